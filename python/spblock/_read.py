"""Reading a sparse matrix from a file."""

import os
import warnings

import numpy as np
import scipy.sparse

from . import _native


def read(
    path: str | os.PathLike[str],
    *,
    pattern: bool = False,
    symmetrize: bool = False,
    read_as: str | None = None,
    base: int | None = None,
    shape: tuple[int, int] | None = None,
) -> "scipy.sparse.csr_array[np.float64]":
    """Reads a sparse matrix, with duplicates summed and zeros dropped.

    The format is told from the content: Matrix Market, an edge list, METIS, DIMACS, SciPy's `.npz`
    or any other that the command reads, also under gzip, bzip2, tar or zip. A file that could be
    read in two ways is refused.

    Args:
        path: The file.
        pattern: Sets every value to 1.
        symmetrize: Adds the mirror of each entry whose mirror is absent.
        read_as: Forces one reading: "edges", "counted", "edge-index", "adjacency", "dense", "mtx",
            "smtx", "metis", "dimacs", "pajek", "petsc" or "libsvm".
        base: The index of the first row and column, 0 or 1. An edge list has 0 if any index is 0.
        shape: The shape of an edge list, which is otherwise the least square that holds it.

    Raises:
        OSError: If the file cannot be read.
        ValueError: If its content is wrong. The message has the line.
        MemoryError: If the matrix would not fit in memory.

    Warns:
        UserWarning: At signs that the matrix is not the one that was meant.
    """
    if base not in (None, 0, 1):
        raise ValueError(f"the base is {base}; give 0 or 1")
    if shape is not None and (len(shape) != 2 or not all(0 <= size < 2**63 for size in shape)):
        raise ValueError(f"the shape is {shape}; give the numbers of rows and of columns")
    given = None if shape is None else (shape[0], shape[1])
    found, arrays, doubts = _native.read(
        os.fsdecode(path), bool(pattern), bool(symmetrize), read_as, base, given
    )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    values, columns, offsets = arrays
    index = np.int32 if len(values) < 2**31 else np.int64
    columns = columns.view(np.int32).astype(index, copy=False)
    return scipy.sparse.csr_array((values, columns, offsets.astype(index)), found)
