"""One product, with no plan."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from . import _dense, _native, _sparse
from ._dense import Array
from ._sparse import Sparse


def matmul(a: Sparse, b: ArrayLike, *, out: Array | None = None) -> Array:
    """Returns `a @ b`, with the shape and the floating type that SciPy gives, on all cores.

    Nothing is planned, and nothing is copied if `a` is CSR and has the type of `b`. For many
    products with one matrix, or for another format, a `Plan` is faster.

    Args:
        a: A SciPy sparse matrix or array, of real numbers.
        b: A vector or a matrix, with any strides. If neither is floating, the result is float64.
        out: An array to hold the result, which spares allocating one.

    Raises:
        ValueError: If the shapes do not fit, or an index of `a` is outside it.
        TypeError: If an operand is not of these kinds.
        MemoryError: If the result would not fit in memory.

    Warns:
        RuntimeWarning: If finite operands overflow, or a whole row underflows to zeros.
    """
    if getattr(a, "ndim", 2) == 1 and hasattr(a, "tocoo"):
        row = a.tocoo().reshape((1, -1))
        out = out[np.newaxis] if isinstance(out, np.ndarray) else out
        return matmul(row, b, out=out)[0]  # type: ignore[no-any-return]
    matrix, b = _sparse.checked(a), _dense.as_array("B", b)
    shape, dtype = matrix.shape, _dense.float_type(matrix.dtype, _dense.real_type(b))
    multiply = partial(_native.matmul, shape, _sparse.csr_arrays(matrix, dtype))
    return _dense.product(shape, b, dtype, multiply, out)
