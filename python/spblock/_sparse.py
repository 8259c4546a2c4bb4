"""SciPy's sparse matrices as the arrays that the library takes.

SciPy checks little of what its matrices hold, and its own conversions crash on a bad index, or on
one that another thread changes meanwhile. So they are given only copies, which have been checked.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from . import _native, _warnings
from ._dense import FLOAT32, Array, Shape, Type, contiguous

Sparse: TypeAlias = "scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]"

_INT32 = np.dtype(np.int32)
_INT64 = np.dtype(np.int64)
_MOST_ROWS = 2**31 - 1


class Stored(NamedTuple):
    """The positions of a matrix's entries, in its owner's arrays. The library checks them."""

    # "csr", "csc" or "coo".
    layout: str
    shape: Shape
    # The offsets and the indices, or the rows and the columns.
    major: Array
    minor: Array

    def transposed(self) -> "Stored":
        layout, (rows, cols), major, minor = self
        if layout == "coo":
            return Stored(layout, (cols, rows), minor, major)
        return Stored("csc" if layout == "csr" else "csr", (cols, rows), major, minor)


class Entries(NamedTuple):
    """The row, the column and the value of each stored entry, in the matrix's own order."""

    rows: Array
    columns: Array
    values: Array


def checked(a: Any) -> Any:
    """`a`, which must be a SciPy sparse matrix or array of two dimensions."""
    if not scipy.sparse.issparse(a):
        raise TypeError(f"A is of type {type(a).__name__}; {_how_to_make_sparse(a)}")
    shape: tuple[int, ...] = getattr(a, "shape", ())
    if len(shape) != 2:
        raise ValueError(f"A has {len(shape)} dimensions; give it two")
    if shape[0] > _MOST_ROWS or shape[1] > _MOST_ROWS:
        raise ValueError(
            f"a {shape[0]} x {shape[1]} matrix is past the limit of {_MOST_ROWS} rows or columns; "
            "cut the matrix into parts"
        )
    return a


def _how_to_make_sparse(a: object) -> str:
    """Names a call only where that call gives a matrix that is then taken."""
    wanted = "give a SciPy sparse matrix or array"
    if type(a).__module__.partition(".")[0] == "torch":
        return f"{wanted}, or give a sparse tensor to `spblock.torch`"
    if not isinstance(a, np.ndarray) or a.ndim != 2 or a.dtype.kind not in "biuf":
        return f"{wanted}, of real numbers in two dimensions"
    if a.dtype.isnative and a.dtype != np.float16 and a.itemsize <= 8:
        return f"{wanted}, such as `scipy.sparse.csr_array(a)`"
    dtype = "float32" if a.dtype.kind == "f" and a.itemsize <= 4 else "float64"
    return f'{wanted}, such as `scipy.sparse.csr_array(a.astype("{dtype}"))`'


def stored(a: Any) -> tuple[Stored, Array]:
    """The arrays of a `checked` matrix, which are its own if it is CSR, CSC or COO."""
    layout = a.format
    if layout in ("csr", "csc"):
        major, minor = a.indptr, a.indices
    else:
        a = a if layout == "coo" else a.copy().tocoo(copy=False)
        layout, major, minor = "coo", a.row, a.col
    dtype = _INT32 if major.dtype == _INT32 and minor.dtype == _INT32 else _INT64
    if dtype is _INT64 and (major.dtype.kind not in "iu" or minor.dtype.kind not in "iu"):
        raise TypeError(f"the indices of A are {major.dtype} and {minor.dtype}; give integers")
    return Stored(layout, a.shape, contiguous(major, dtype), contiguous(minor, dtype)), a.data


def positions(a: Stored, values: tuple[int, ...]) -> tuple[Array, Array]:
    """The row and the column of each entry, checked and in new arrays of 32 bits.

    `values` is the shape of its values. Like the indices, those may have spare room at their end.
    """
    if values != a.minor.shape:
        raise ValueError(
            f"A has {a.minor.size} indices, and values of the shape {values}; "
            "give one of each for every stored entry"
        )
    rows, columns = _native.positions(a)
    return rows.view(np.int32), columns.view(np.int32)


def entries(a: Any, dtype: Type) -> Entries:
    """The entries of a `checked` matrix. The values may be its own."""
    pattern, values = stored(a)
    rows, columns = positions(pattern, values.shape)
    values = values[: len(rows)]
    if dtype != values.dtype:
        _warnings.check_integers("A", values)
    if dtype == FLOAT32 and values.dtype.kind == "f" and values.itemsize > dtype.itemsize:
        row = _native.row_lost_in_f32(rows, contiguous(values, np.dtype(np.float64)))
        if row is not None:
            raise ValueError(
                f"the values in row {row} of A are too small for {dtype}; "
                "use float64, or scale them"
            )
    return Entries(rows, columns, contiguous(values, dtype))


def canonical(a: Any, dtype: Type) -> Any:
    """A CSR copy of `a` whose columns ascend strictly in each row."""
    shape: Shape = a.shape
    _native.ensure_memory(8 * shape[0], "a CSR copy of A", "use a smaller matrix")
    # The values are converted first, since repeated integers could overflow when they are added.
    rows, columns, values = entries(a, dtype)
    return scipy.sparse.coo_array((values, (rows, columns)), shape).tocsr()
