"""Large Gram matrices that must not be made dense."""

import os
import warnings

import numpy as np

from . import _native
from ._arrays import MatrixLike, to_plane
from ._files import file_of

#: A smaller matrix, or a shorter text file, is read as any other.
LEAST_DIMENSION = 500
LEAST_BYTES = 3000
#: How zip archives, gzip and MATLAB's files start.
_PACKED = (b"PK", b"\x1f\x8b", b"MATLAB")


def _may_be_sparse(gram: MatrixLike) -> bool:
    path = file_of(gram)
    if path is None or not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(LEAST_BYTES)
    return start.startswith(_PACKED) or (len(start) == LEAST_BYTES and b"%%matrixmarket" in start.lower())


def sparse_lattice(gram: MatrixLike) -> _native.Lattice | None:
    """The lattice of a large matrix of scipy.sparse or file that may be sparse, and else None."""
    if hasattr(gram, "tocoo") and len(gram.shape) == 2 and gram.shape[0] == gram.shape[1] >= LEAST_DIMENSION:
        entries = gram.tocoo(copy=True)
        entries.sum_duplicates()
        triplets = to_plane(np.column_stack([entries.row, entries.col, entries.data]), "the Gram matrix")
        return _native.Lattice.sparse_gram(triplets, float(gram.shape[0]))
    if _may_be_sparse(gram):
        lattice, notes = _native.Lattice.read_gram(gram)
        if lattice.ambient_dimension() >= LEAST_DIMENSION:
            for note in notes:
                warnings.warn(f"the Gram matrix: {note}", stacklevel=3)
            return lattice
    return None
