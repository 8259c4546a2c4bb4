"""One product, with no plan."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _dense, _native, _sparse, _warnings
from ._dense import Array
from ._sparse import Sparse


def matmul(a: Sparse, b: ArrayLike, *, out: Array | None = None) -> Array:
    """Returns `a @ b`, with the shape and the floating type that SciPy gives, on all cores.

    Nothing is planned. A CSR matrix of the type of `b` is read where it lies, and so is a CSC one,
    such as `a.T`, unless sorting it by rows is faster. For many products with one matrix, a `Plan`
    is faster.

    Args:
        a: A SciPy sparse matrix or array, of real numbers.
        b: A vector or a matrix, with any strides. If neither is floating, the result is float64.
        out: An array to hold the result, which spares allocating one.

    Raises:
        ValueError: If the shapes do not fit, or an index of `a` is outside it.
        TypeError: If an operand is not of these kinds.
        MemoryError: If the result would not fit in memory.

    Warns:
        RuntimeWarning: If finite operands overflow, if a whole row underflows to zeros, or if
            integers are too large for float64.
    """
    if getattr(a, "ndim", 2) == 1 and hasattr(a, "tocoo"):
        vector: Any = a
        row = vector.copy().tocoo().reshape((1, -1))
        out = out[np.newaxis] if isinstance(out, np.ndarray) else out
        return matmul(row, b, out=out)[0]  # type: ignore[no-any-return]
    matrix, b = _sparse.checked(a), _dense.as_array("B", b)
    dtype = _dense.float_type(matrix.dtype, _dense.real_type(b))
    pattern, values = _sparse.stored(matrix)
    _warnings.check_integers("A", values)
    multiply = partial(_native.matmul, None, pattern, _dense.contiguous(values, dtype))
    c = _dense.product(pattern.shape, b, dtype, multiply, out)
    if _dense.are_integers(values.dtype, b.dtype):
        _warnings.check_integer_product(values, b, c)
    return c
