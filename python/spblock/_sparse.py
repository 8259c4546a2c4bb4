"""SciPy's sparse matrices as the arrays that the library takes.

SciPy checks little of what its matrices hold, and its own conversions crash on a bad index. So
whatever is passed to one of them is checked here first.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from . import _native
from ._dense import Array, Shape, Type, contiguous

Sparse: TypeAlias = "scipy.sparse.sparray[Any, Any] | scipy.sparse.spmatrix[Any]"

_INT32 = np.dtype(np.int32)
_INT64 = np.dtype(np.int64)
_MOST_ROWS = 2**31 - 1


class Entries(NamedTuple):
    """The row, the column and the value of each stored entry, in the matrix's own order."""

    rows: Array
    columns: Array
    values: Array


def checked(a: Any) -> Any:
    """`a`, which must be a SciPy sparse matrix or array of two dimensions."""
    shape: tuple[int, ...] = getattr(a, "shape", ())
    if not scipy.sparse.issparse(a):
        raise TypeError(
            f"A is of type {type(a).__name__}; "
            "give a SciPy sparse matrix or array, such as `scipy.sparse.csr_array(a)`"
        )
    if len(shape) != 2:
        raise ValueError(f"A has {len(shape)} dimensions; give it two")
    if shape[0] > _MOST_ROWS or shape[1] > _MOST_ROWS:
        raise ValueError(
            f"a {shape[0]} x {shape[1]} matrix is past the limit of {_MOST_ROWS} rows or columns; "
            "cut the matrix into parts"
        )
    return a


def entries(a: Any, dtype: Type) -> Entries:
    """The entries of `a`, within its shape. The arrays may be its own."""
    if a.format in ("csr", "csc"):
        offsets, inner, values = _compressed(a)
        lines = np.arange(len(offsets) - 1, dtype=inner.dtype)
        outer = np.repeat(lines, np.diff(offsets))
        rows, columns = (outer, inner) if a.format == "csr" else (inner, outer)
    else:
        a = a.tocoo(copy=False)
        (rows, columns), values = _same_type(a.row, a.col), a.data
        _check_lengths(values, rows, columns)
        check_indices("row", rows, a.shape[0])
        check_indices("column", columns, a.shape[1])
    if values.dtype.kind == "f" and values.itemsize > dtype.itemsize:
        _check_rows_survive(rows, values, dtype)
    return Entries(rows, columns, contiguous(values, dtype))


def csr_arrays(a: Any, dtype: Type) -> tuple[Array, Array, Array]:
    """The offsets, columns and values of `a`: its own if it is CSR, which the library checks."""
    if a.format != "csr":
        a = _converted(a, dtype)
    offsets, columns = _same_type(a.indptr, a.indices)
    return offsets, columns, contiguous(a.data, dtype)


def canonical(a: Any, dtype: Type) -> Any:
    """A CSR copy of `a` whose columns ascend strictly in each row."""
    copy = _converted(a, dtype)
    copy.sum_duplicates()
    return copy


def _converted(a: Any, dtype: Type) -> Any:
    shape: Shape = a.shape
    _native.ensure_memory(8 * shape[0], "a CSR copy of A", "use a smaller matrix")
    # The values are converted first, since repeated integers could overflow when they are added.
    if a.format == "csc":
        offsets, rows, values = _compressed(a)
        return scipy.sparse.csc_array((contiguous(values, dtype), rows, offsets), shape).tocsr()
    rows, columns, values = entries(a, dtype)
    return scipy.sparse.coo_array((values, (rows, columns)), shape).tocsr()


def _compressed(a: Any) -> tuple[Array, Array, Array]:
    """The checked arrays of a CSR or CSC matrix, without any spare room at their ends."""
    by_rows = a.format == "csr"
    outer, inner = ("row", "column") if by_rows else ("column", "row")
    lines, end = a.shape if by_rows else a.shape[::-1]
    offsets, indices = _same_type(a.indptr, a.indices)
    _check_lengths(a.data, indices)
    if (
        offsets.shape != (lines + 1,)
        or offsets[0] != 0
        or offsets[-1] > len(indices)
        or (offsets[1:] < offsets[:-1]).any()
    ):
        raise ValueError(
            f"the {outer} offsets of A (`indptr`) are damaged; give {lines + 1} that never fall, "
            f"from 0 up to the {len(indices)} stored entries"
        )
    indices = indices[: offsets[-1]]
    check_indices(inner, indices, end)
    return offsets, indices, a.data[: offsets[-1]]


def _same_type(left: Array, right: Array) -> tuple[Array, Array]:
    dtype = _INT32 if left.dtype == _INT32 and right.dtype == _INT32 else _INT64
    if dtype is _INT64 and (left.dtype.kind not in "iu" or right.dtype.kind not in "iu"):
        raise TypeError(f"the indices of A are {left.dtype} and {right.dtype}; give integers")
    return contiguous(left, dtype), contiguous(right, dtype)


def _check_lengths(values: Array, *indices: Array) -> None:
    if values.ndim != 1 or any(array.shape != values.shape for array in indices):
        counts = " and ".join(str(array.size) for array in indices)
        raise ValueError(
            f"A has {counts} indices, and {values.size} values; "
            "give one of each for every stored entry"
        )


def _check_rows_survive(rows: Array, values: Array, dtype: Type) -> None:
    """Raises if all the nonzeros of a row are too small for `dtype`, as the library does."""
    is_small = np.abs(values) < np.finfo(dtype).smallest_normal
    suspects = rows[is_small & (values != 0)]
    if suspects.size and (lost := np.setdiff1d(suspects, rows[~is_small])).size:
        raise ValueError(
            f"the values in row {lost[0]} of A are too small for {dtype}; "
            "use float64, or scale them"
        )


def check_indices(name: str, indices: Array, end: int) -> None:
    """Raises unless all `indices`, of rows or of columns, are from 0 up to `end`."""
    # Seen without its sign, a negative index is too large as well.
    unsigned = indices.view(f"u{indices.itemsize}")
    if indices.size and unsigned.max() >= end:
        place = int(np.argmax(unsigned >= end))
        raise ValueError(
            f"the {name} index at position {place} is {indices[place]}, and A has {end} {name}s; "
            f"count the {name}s from 0, and give a shape that holds them"
        )
