"""Keeping values with their positions, although SciPy sorts a matrix in place.

It does so in many calls that seem only to read, such as `abs(a)`, `a.sum()` and `a > 0`. From then
on `a.data` is in another order than the entries of a plan that was made before.
"""

import weakref
from typing import Any

import numpy as np

from ._dense import Array, Shape
from ._sparse import Entries


class Origin:
    """Tells whether the matrix that some entries came from has been sorted since.

    It looks only at one pair of neighbours that were out of order, which any sorting must change.
    """

    def __init__(self, a: Any, entries: Entries, place: int) -> None:
        self._matrix, self._pair = weakref.ref(a), slice(place, place + 2)
        # `a` may be a view such as `b.T`, which is gone by the time that `b` sorts these.
        self._indices = None if a.format == "coo" else a.indices
        lists = {"csr": [entries.columns], "csc": [entries.rows], "coo": entries[:2]}[a.format]
        self._found = [indices[self._pair].tolist() for indices in lists]

    @classmethod
    def watch(cls, a: Any, entries: Entries) -> "Origin | None":
        """`None` if sorting cannot change the order of the `entries` of `a`."""
        if a.format not in ("csr", "csc", "coo"):
            return None
        major, minor = entries[:2][::-1] if a.format == "csc" else entries[:2]
        falls = (major[1:] < major[:-1]) | ((major[1:] == major[:-1]) & (minor[1:] < minor[:-1]))
        return cls(a, entries, int(falls.argmax())) if falls.any() else None

    def is_reordered(self) -> bool:
        if self._indices is not None:
            return [self._indices[self._pair].tolist()] != self._found
        a = self._matrix()
        return a is not None and [at[self._pair].tolist() for at in (a.row, a.col)] != self._found

    def owner_of(self, values: object) -> Any:
        """The matrix, if `values` is its very `data`."""
        a = self._matrix()
        return a if a is not None and values is a.data else None


def values_at(rows: Array, columns: Array, shape: Shape, given: Entries) -> Array:
    """A value for each of these positions, with which they make the same matrix as `given`."""
    if np.array_equal(rows, given.rows) and np.array_equal(columns, given.columns):
        return given.values
    nonzero = given.values != 0
    keys = given.rows[nonzero].astype(np.int64) * shape[1] + given.columns[nonzero]
    # Where a position is repeated, its first entry takes the whole value.
    known, firsts = np.unique(rows.astype(np.int64) * shape[1] + columns, return_index=True)
    places = np.searchsorted(known, keys)
    if (is_new := np.append(known, -1)[places] != keys).any():
        raise ValueError(
            f"the matrix has a nonzero at {divmod(int(keys[is_new][0]), shape[1])} of A, where the "
            "plan stores no entry; make a new plan for a new pattern"
        )
    return np.bincount(firsts[places], given.values[nonzero], len(rows))
