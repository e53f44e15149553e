"""Between Python's many kinds of numbers and arrays, and the library's matrices."""

import contextlib
import itertools
import math
import operator
import os
import sys
import warnings
from decimal import Decimal
from fractions import Fraction
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _files, _native, _pari
from ._native import Shape

#: A NumPy array, nested sequences, a matrix of fpylll, SymPy or Sage, a path, or a literal such as "1/2,3".
MatrixLike: TypeAlias = Any
#: A float, an integer of any size, a fraction, or text such as "2^-128".
NumberLike: TypeAlias = Any
#: The rows, the columns, the real and imaginary parts, and the entries that floats would round, by index.
Parts: TypeAlias = tuple[int, int, NDArray[np.float64], NDArray[np.float64] | None, list[tuple[int, str]]]
Stored: TypeAlias = tuple[int, int, bytes, bytes | None, list[tuple[int, str]]]

EXACT_INTEGERS = 2**53
#: Past this power of two, a number of mpmath is as good as zero or infinite.
MOST_EXPONENT = 300_000
#: The library takes no more entries, and NumPy no more axes.
MOST_LENGTH = 2**30
MOST_AXES = 64
_PLAIN = frozenset([int, float, complex])
_DOUBLE = np.dtype(float)
_COMPLEX = np.dtype(complex)


def to_integer(text: str) -> int:
    """`int(text)` without Python's limit on the number of digits."""
    return int(text) if len(text) < 600 else int(Decimal(text))


def to_exact(text: str) -> int | Fraction:
    numerator, _, denominator = text.partition("/")
    return Fraction(to_integer(numerator), to_integer(denominator)) if denominator else to_integer(numerator)


def _value(attribute: Any) -> Any:
    """Sage and FLINT have methods where others have attributes."""
    return attribute() if callable(attribute) else attribute


def _long_float(value: Any) -> Fraction | None:
    """The exact value of a real number of NumPy, Sage or gmpy2 that no double holds."""
    try:
        numerator, denominator = map(operator.index, value.as_integer_ratio())
    except (AttributeError, OverflowError, TypeError, ValueError):
        return None
    if max(numerator.bit_length(), denominator.bit_length()) > MOST_EXPONENT:
        return None
    fraction = Fraction(numerator, denominator)
    return None if abs(fraction) <= sys.float_info.max and float(fraction) == fraction else fraction


def _entry(value: Any, name: str) -> complex | str:
    """One number as a double or a pair of them, or as text if that would round it."""
    if isinstance(value, float | complex | str):
        return value
    if _pari.is_pari(value):
        return _entry(_pari.to_python(value), name)
    if isinstance(value, Decimal) and value.is_finite():
        value = Fraction(value)
    elif hasattr(value, "_mpf_") and math.isfinite(value) and abs(value._mpf_[2]) <= MOST_EXPONENT:
        sign, mantissa, exponent, _ = value._mpf_
        value = (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)
    elif hasattr(value, "modulus"):
        value = int(value)
    for parts in ((), ("p", "q"), ("numerator", "denominator")):
        try:
            whole = [operator.index(_value(getattr(value, part))) for part in parts] or [
                operator.index(value),
                1,
            ]
        except (AttributeError, TypeError, ValueError):
            continue
        if whole[1] == 1 and abs(whole[0]) <= EXACT_INTEGERS:
            return float(whole[0])
        return "/".join(str(Decimal(part)) for part in whole)
    if (fraction := _long_float(value)) is not None:
        return _entry(fraction, name)
    try:
        return complex(value)
    except (TypeError, ValueError):
        if isinstance(value, list | tuple | np.ndarray):
            raise ValueError(f"the rows of {name} must all have the same length") from None
        raise TypeError(f"{name} must hold numbers, not {type(value).__name__}") from None


def _text_parts(text: str) -> tuple[float | str, float | str]:
    """The parts of a complex number in text, both exact. Other text is left for the library to read."""
    if set(text.lower()) & set("ij"):
        with contextlib.suppress(ValueError):
            _, _, real, imaginary, exact = as_typed(f"[{text}]").parts()
            if real.size == 1 and imaginary is not None:
                return dict(exact).get(0, float(real[0])), dict(exact).get(1, float(imaginary[0]))
    return text, 0.0


def _parts(value: Any, name: str) -> tuple[float | str, float | str]:
    """The real and the imaginary part, which SymPy, Sage and mpmath may hold as fractions."""
    entry = _entry(value, name)
    if isinstance(value, str):
        return _text_parts(value)
    if isinstance(entry, str | float):
        return entry, 0.0
    is_long = isinstance(value, np.clongdouble) or hasattr(value, "_mpc_") or hasattr(value, "prec")
    if isinstance(value, complex) or not (entry.imag or is_long):
        return entry.real, entry.imag
    parts = (
        value.as_real_imag()
        if hasattr(value, "as_real_imag")
        else (_value(getattr(value, part, getattr(entry, part))) for part in ("real", "imag"))
    )
    real, imaginary = (_entry(part, name) for part in parts)
    return real if isinstance(real, str) else real.real, imaginary if isinstance(
        imaginary, str
    ) else imaginary.real


def _of_frame(frame: Any) -> NDArray[Any]:
    """A table of pandas or polars. Columns of different types would all become floats."""
    if getattr(frame, "ndim", 2) == 2 and len({str(kind) for kind in getattr(frame, "dtypes", ())}) > 1:
        return (
            np.array(frame.rows(), dtype=object)
            if callable(getattr(type(frame), "rows", None))
            else np.asarray(frame.astype(object).to_numpy())
        )
    return np.asarray(frame.to_numpy())


def _noted(matrix: _native.Matrix, name: str) -> _native.Matrix:
    """Passes on what the reader was unsure of."""
    for note in matrix.notes():
        warnings.warn(f"{name}: {note}", stacklevel=5)
    return matrix


def _listed(value: Any, depth: int = 0) -> Any:
    """Sequences as nested lists. NumPy would drop a mask, and follow an endless iterator for ever."""
    if np.ma.is_masked(value):
        raise ValueError("the array has masked entries; fill them first")
    if _pari.is_pari(value):
        return _pari.to_python(value)
    if type(value) in (list, tuple) and _PLAIN.issuperset(map(type, value)):
        return value
    if isinstance(value, str | bytes | dict | np.ndarray | np.generic) or not hasattr(value, "__getitem__"):
        return value
    try:
        length = len(value)
    except (NotImplementedError, OverflowError, TypeError):
        # To NumPy too, what has no length is a single entry.
        return value
    is_bounded = length <= MOST_LENGTH and depth <= MOST_AXES
    entries = list(itertools.islice(value, length + 1)) if is_bounded else None
    if entries is None or len(entries) != length:
        raise TypeError(f"this {type(value).__name__} is not a finite array of numbers")
    return [_listed(entry, depth + 1) for entry in entries]


def to_array(value: MatrixLike) -> NDArray[Any]:
    """An array with the same entries, of objects if they need that to stay exact."""
    if isinstance(value, np.ndarray):
        return np.asarray(_listed(value))
    if _pari.is_pari(value):
        value = _pari.to_python(value)
    elif hasattr(value, "nrows") and hasattr(value, "ncols"):
        value = [[value[i, j] for j in range(_value(value.ncols))] for i in range(_value(value.nrows))]
    elif hasattr(value, "toarray"):
        return np.asarray(value.toarray())
    elif hasattr(value, "to_numpy"):
        return _of_frame(value)
    elif hasattr(value, "tolist"):
        value = value.tolist()
    value = _listed(value)
    if isinstance(value, list) and all(isinstance(row, np.ndarray) and row.dtype == float for row in value):
        return np.array(value)
    # NumPy would turn a large integer among floats, or another library's fraction, into a float.
    return np.array(value, dtype=object)


def _require_module(value: Any) -> None:
    if hasattr(value, "base_ring") and value.base_ring().is_field():
        raise TypeError("a vector space is not a lattice; give the module over the integers")


def basis_of(value: MatrixLike) -> MatrixLike:
    """The basis of a free module of Sage. Anything else stays as it is."""
    if hasattr(value, "Hessian_matrix"):
        raise TypeError("a quadratic form has no basis; use from_gram")
    if not hasattr(value, "basis_matrix"):
        return value
    _require_module(value)
    if hasattr(value, "inner_product_matrix"):
        product = to_array(value.inner_product_matrix())
        if not np.array_equal(product, np.eye(len(product), dtype=int)):
            raise ValueError("this module has an inner product of its own; use from_gram")
    return value.basis_matrix()


def gram_of(value: MatrixLike) -> MatrixLike:
    """The Gram matrix of a quadratic form or a lattice of Sage. Anything else stays as it is.

    For a form Q it is the B with ``x @ B @ x == Q(x)``, which is half of ``Q.matrix()``.
    """
    if hasattr(value, "Hessian_matrix"):
        if modulus_of(value):
            raise ValueError("this quadratic form is over residues; lift it to the integers")
        return value.Hessian_matrix() / 2
    if hasattr(value, "gram_matrix"):
        _require_module(value)
        return value.gram_matrix()
    return value


def modulus_of(value: MatrixLike) -> int | None:
    """The q of a matrix of Sage or FLINT whose entries are residues modulo q."""
    for _ in range(MOST_AXES):
        value = value[0] if isinstance(value, list | tuple) and value else value
    if isinstance(value, np.ndarray) and value.size:
        value = value.flat[0]
    if _pari.is_pari(value):
        return _pari.modulus(value)
    if hasattr(value, "base_ring"):
        return int(value.base_ring().characteristic()) or None
    return int(value.modulus()) if hasattr(value, "modulus") else None


def to_matrix(
    value: MatrixLike, name: str, shape: Shape = Shape.ANY
) -> tuple[_native.Matrix, tuple[int, ...]]:
    """The matrix whose rows are the array's last axis, and the array's shape."""
    if type(value) is list and all(
        type(row) is np.ndarray and row.dtype == _DOUBLE and row.shape == value[0].shape for row in value
    ):
        value = np.array(value)
    if type(value) is np.ndarray and (flags := value.flags).c_contiguous and flags.aligned:
        if value.dtype == _DOUBLE:
            return _native.Matrix.plain(value), value.shape
        if value.dtype == _COMPLEX:
            return _native.Matrix.complex(value), value.shape
    if isinstance(value, _native.Matrix):
        return value, value.shape()[value.shape()[0] == 1 :]
    if isinstance(value, str | os.PathLike):
        matrix = _files.read(value, shape)
        return _noted(matrix, name), matrix.shape()[matrix.shape()[0] == 1 :]
    array = to_array(value)
    flat, exact = array.ravel(), []
    if array.dtype.kind in "iu" and array.itemsize == 8:
        large = np.flatnonzero((flat > EXACT_INTEGERS) | (flat < -EXACT_INTEGERS))
        exact = [(int(index), str(flat[index])) for index in large]
    elif array.dtype.kind in "OU" or array.dtype.char in "gG":
        entries = [_parts(entry, name) for entry in flat.tolist()]
        parts = [entry[0] for entry in entries] + [entry[1] for entry in entries]
        exact = [(index, part) for index, part in enumerate(parts) if isinstance(part, str)]
        real, other = np.reshape([0.0 if isinstance(part, str) else part for part in parts], (2, -1))
        flat = real
        if any(entry[1] for entry in entries):
            flat = real.astype(complex)
            flat.imag = other
    elif array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}")
    table = flat.reshape(math.prod(array.shape[:-1]), math.prod(array.shape[-1:]))
    imaginary = np.require(table.imag, float, "A") if flat.dtype.kind == "c" else None
    return _native.Matrix(np.require(table.real, float, "A"), imaginary, exact), array.shape


def as_typed(value: MatrixLike, shape: Shape = Shape.ANY) -> MatrixLike:
    """Text or a file as a matrix in which every decimal is exact. Anything else stays as it is."""
    if not isinstance(value, str | os.PathLike):
        return value
    return _files.read(value, shape, exactly=True).with_exact_decimals()


def to_plane(value: MatrixLike, name: str, shape: Shape = Shape.ANY) -> _native.Matrix:
    """A matrix from an array of at most two axes."""
    matrix, axes = to_matrix(value, name, shape)
    if len(axes) > 2:
        raise ValueError(f"{name} must have at most two axes, but its shape is {axes}")
    return matrix


def to_number(value: NumberLike, name: str) -> float | _native.Matrix:
    """A float, or else a matrix with one real entry."""
    if type(value) is float or (type(value) is int and abs(value) <= EXACT_INTEGERS):
        return float(value)
    entry = _entry(value, name) if to_array(value).ndim == 0 else None
    if entry is None or (isinstance(entry, complex) and entry.imag != 0):
        raise TypeError(f"{name} must be one real number, not {value!r}")
    return to_plane([entry], name)


def to_vectors(value: MatrixLike, name: str, length: int) -> tuple[_native.Matrix, tuple[int, ...]]:
    """Vectors along the last axis, and the shape of the other axes.

    A column is one vector, and vectors of length 1 need no axis of their own.
    """
    matrix, axes = to_matrix(value, name, Shape.VECTOR if length > 1 else Shape.ANY)
    if length == 1 and axes[-1:] != (1,):
        rows, columns, real, imaginary, exact = store(matrix.with_exact_decimals())
        return restore((rows * columns, 1, real, imaginary, exact)), axes
    if length > 1 and axes == (length, 1):
        return matrix.transposed(), ()
    return matrix, axes[:-1]


def broadcast(
    matrix: _native.Matrix, own: tuple[int, ...], shape: tuple[int, ...], item: tuple[int, ...]
) -> _native.Matrix:
    """A stack with the leading axes `own` as one with those of `shape`. Each entry has the shape `item`."""
    if own == shape:
        return matrix
    return to_matrix(
        np.broadcast_to(from_parts(matrix.parts()).reshape(own + item), shape + item), "the input"
    )[0]


def from_parts(parts: Parts, integers: bool = False) -> NDArray[Any]:
    """An array of floats or complex numbers, of int64 if `integers`, or of exact Python numbers."""
    rows, columns, real, imaginary, exact = parts
    array: NDArray[Any] = real
    if imaginary is not None:
        array = array + 1j * imaginary
    elif exact:
        array = np.array([int(x) if x.is_integer() else x for x in array.tolist()], dtype=object)
        for index, text in exact:
            array[index] = to_exact(text)
        array = narrowed(array)
    elif integers and not np.isnan(real).any():
        array = array.astype(np.int64)
    return array.reshape(rows, columns)


def to_exact_list(parts: Parts) -> list[Any]:
    """Integers and fractions, of which a float stands for its shortest decimal."""
    _, _, real, _, exact = parts
    is_whole = (real == np.rint(real)) & (abs(real) <= EXACT_INTEGERS)
    numbers: list[Any] = np.where(is_whole, real, 0).astype(np.int64).tolist()
    for index, text in exact:
        numbers[index], is_whole[index] = to_exact(text), True
    for index in np.flatnonzero(~is_whole).tolist():
        numbers[index] = Fraction(repr(float(real[index])))
    return numbers


def narrowed(values: Any) -> NDArray[Any]:
    """The array of int64 or float64 that holds these Python numbers exactly, or else an array of them."""
    array = np.array(values, dtype=object)
    if all(isinstance(x, int) for x in array.flat):
        return array.astype(np.int64) if all(abs(x) < 2**63 for x in array.flat) else array
    is_plain = all(
        isinstance(x, float) or x is None or (isinstance(x, int) and abs(x) <= EXACT_INTEGERS)
        for x in array.flat
    )
    return array.astype(float) if is_plain else array


def store(matrix: _native.Matrix) -> Stored:
    """A matrix in plain Python types, for a pickle."""
    rows, columns, real, imaginary, exact = matrix.parts()
    packed = None if imaginary is None else imaginary.astype("<f8").tobytes()
    return rows, columns, real.astype("<f8").tobytes(), packed, exact


def restore(stored: Stored) -> _native.Matrix:
    rows, columns, real, imaginary, exact = stored

    def unpack(packed: bytes) -> NDArray[np.float64]:
        return np.frombuffer(packed, "<f8").astype(float).reshape(rows, columns)

    return _native.Matrix(unpack(real), None if imaginary is None else unpack(imaginary), exact)


def check_version(version: int) -> None:
    if version > _native.FORMAT_VERSION:
        raise ValueError(
            f"format version {version} needs a newer release; this one reads up to {_native.FORMAT_VERSION}"
        )


def load(source: str | os.PathLike[str] | IO[Any]) -> NDArray[Any]:
    """Reads a matrix or vector from a path or an open file, in any format that the command line reads.

    ``FILE:NAME`` picks one of several arrays in a file.

    One row or one column gives a vector. Whole numbers give an integer array. Fractions and integers
    beyond 64 bits give an array of Python objects, which keeps them exact.

    >>> import io
    >>> load(io.StringIO("[2, 1/3; 1/3, 5]"))
    array([[2, Fraction(1, 3)],
           [Fraction(1, 3), 5]], dtype=object)
    """
    if isinstance(source, str | os.PathLike):
        matrix = _files.read_file(source, Shape.ANY)
    else:
        content = source.read()
        matrix = _native.Matrix.parse(content.encode() if isinstance(content, str) else content, Shape.ANY)
    array = from_parts(_noted(matrix, "the file").parts())
    if array.dtype == float and np.all(np.abs(array) <= EXACT_INTEGERS) and np.all(array == np.round(array)):
        array = array.astype(np.int64)
    return array.ravel() if min(array.shape) == 1 and array.size > 1 else array
