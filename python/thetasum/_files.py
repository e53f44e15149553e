"""Tells paths from literals, and reads both."""

import errno
import os
import re

from . import _native
from ._native import Shape

#: Text that ends like a file's name, or that has letters and nothing that separates numbers.
_NAME = re.compile(r"[^\n]*\.[A-Za-z]\w*(:[\w.]*)?|(?=.*[^\W\d])[^,;\[{(\n]*")
#: No system has longer paths.
_LONGEST_PATH = 1 << 15


class MissingFileError(FileNotFoundError, ValueError):
    """Text that is neither a file nor a matrix is a fault of either kind."""


def file_of(value: object) -> os.PathLike[str] | None:
    """The file that a path names, also as ``FILE:NAME``, if there is one."""
    if isinstance(value, str) and (len(value) > _LONGEST_PATH or os.path.isdir(value)):
        return None
    return _native.Matrix.file_of(value) if isinstance(value, str | os.PathLike) else None


def read_file(path: str | os.PathLike[str], shape: Shape, exactly: bool = False) -> _native.Matrix:
    file = file_of(path) or path
    os.stat(file)  # For Python's own FileNotFoundError.
    if exactly and not (os.path.isfile(file) or os.path.isdir(file)):
        raise ValueError(f"{os.fspath(path)} is a pipe, which cannot be read twice; use thetasum.load first")
    return (_native.Matrix.read_exactly if exactly else _native.Matrix.read)(path, shape)


def read(value: str | os.PathLike[str], shape: Shape, exactly: bool = False) -> _native.Matrix:
    """The matrix in a file or in a literal. With `exactly`, every decimal is exact."""
    if not isinstance(value, str) or file_of(value):
        return read_file(value, shape, exactly)
    try:
        return (_native.Matrix.parse_exactly if exactly else _native.Matrix.parse)(value.encode(), shape)
    except ValueError as error:
        is_number = "finite" in str(error) or "past the limit" in str(error)
        if is_number or len(value) > _LONGEST_PATH or not _NAME.fullmatch(value):
            raise
    raise MissingFileError(errno.ENOENT, "No such file, and not a list of numbers either", value)
