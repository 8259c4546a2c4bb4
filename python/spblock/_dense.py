"""Dense operands on the host: their types, their layout, and room for results."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray

from . import _native, _warnings

Array: TypeAlias = NDArray[Any]
Type: TypeAlias = np.dtype[Any]
Shape: TypeAlias = tuple[int, int]

FLOAT32 = np.dtype(np.float32)
FLOAT64 = np.dtype(np.float64)

_CACHE_LINE = 64
# Smaller results are not worth the microseconds that aligning them takes.
_SMALL_BYTES = 1 << 16


@functools.cache
def float_type(*types: Type) -> Type:
    """The type that SciPy multiplies these in, or float64 where that is no floating type."""
    for given in types:
        if given.kind not in "biuf" or given.itemsize > 8:
            raise TypeError(f"spblock does not multiply values of type {given}; {_remedy(given)}")
    common = np.result_type(*types)
    return FLOAT32 if common.kind == "f" and common.itemsize <= 4 else FLOAT64


def _remedy(refused: Type) -> str:
    if refused.kind == "c":
        return "take the real and the imaginary part, `.real` and `.imag`, one at a time"
    if refused.kind == "f":
        return "convert them to float64, or to complex128 if they are parts of complex numbers"
    return "give numbers of a type such as float32 or float64"


def as_array(name: str, given: ArrayLike) -> Array:
    """`given` as a vector or a matrix, without a copy if it is an array."""
    if type(given) is not np.ndarray:
        if scipy.sparse.issparse(given):
            raise TypeError(f"{name} is sparse; give a dense array, such as its `toarray()`")
        if hasattr(given, "__cuda_array_interface__"):
            raise TypeError(f"{name} is on a GPU; multiply it with a `Plan(a, device='cuda')`")
        given = np.asarray(given)
    if not 1 <= given.ndim <= 2:
        error = TypeError if given.dtype.kind not in "biufc" else ValueError
        raise error(f"{name} has {given.ndim} dimensions; give a vector or a matrix of numbers")
    _warnings.check_integers(name, given)
    return given


def readable(name: str, array: Array, dtype: Type) -> Array:
    """`array` itself, with any strides, if it is aligned and has this type. Otherwise a copy."""
    if array.dtype == dtype and array.flags.aligned and array.size:
        return array
    copy = empty(f"a copy of {name}", array.shape, dtype)
    np.copyto(copy, array, casting="unsafe")
    return copy


def contiguous(array: Array, dtype: Type) -> Array:
    """`array` itself if it is aligned, has no gaps and has this type. Otherwise a copy."""
    flags = array.flags
    if array.dtype == dtype and flags.c_contiguous and flags.aligned and array.size:
        return array
    try:
        with np.errstate(over="raise"):
            return np.array(array, dtype, order="C")
    except FloatingPointError:
        raise ValueError(f"a value is too large for {dtype}; use float64, or scale it") from None


def empty(name: str, shape: tuple[int, ...], dtype: Type) -> Array:
    """An unwritten vector or matrix. A large one starts on a cache line, which is faster."""
    size = shape[0] * (shape[1] if len(shape) == 2 else 1) * dtype.itemsize
    if size < _SMALL_BYTES:
        return np.empty(shape, dtype)
    what = f"{name} ({' x '.join(map(str, shape))})"
    _native.ensure_memory(size, what, "multiply fewer columns at a time")
    room = np.empty(size + _CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, room, -room.ctypes.data % _CACHE_LINE)


def check_rows(a: Shape, b: tuple[int, ...]) -> None:
    """Raises unless B has a row for each column of A."""
    if b[0] != a[1]:
        hint = " (is it transposed?)" if b[-1] == a[1] else ""
        size = " x ".join(map(str, b)) if len(b) == 2 else f"a vector of {b[0]}"
        raise ValueError(f"A is {a[0]} x {a[1]} and B is {size}; give a B of {a[1]} rows{hint}")


def are_integers(left: Type, right: Type) -> bool:
    """Whether SciPy would multiply these exactly."""
    return left.kind in "biu" and right.kind in "biu"


def real_type(b: Array) -> Type:
    """The type of B, or of its parts if it is complex."""
    return b.real.dtype if b.dtype.kind == "c" else b.dtype


def product(
    a: Shape,
    b: Array,
    dtype: Type,
    multiply: Callable[[Array, Array], str | None],
    out: Array | None = None,
) -> Array:
    """A·B in `dtype`, by way of `multiply`, which takes two real matrices of that type.

    That returns "overflow" or "underflow" if the product has left the type's range.
    """
    check_rows(a, b.shape)
    shape = (a[0], *b.shape[1:])
    is_complex = b.dtype.kind == "c"
    whole = np.result_type(dtype, np.complex64) if is_complex else dtype
    c = out if out is not None and _takes_result(out, shape, whole, b) else empty("C", shape, whole)
    b = contiguous(b, whole) if is_complex else readable("B", b, dtype)
    b, c_matrix = (b, c) if b.ndim == 2 else (b[:, None], c[:, None])
    # To a real A, a complex column is two real ones.
    fault = multiply(b.view(dtype), c_matrix.view(dtype)) if is_complex else multiply(b, c_matrix)
    if out is not None and out is not c:
        np.copyto(out, c)
    if fault:
        _warnings.out_of_range(fault, dtype)
    return c if out is None else out


def _takes_result(out: object, shape: tuple[int, ...], dtype: Type, b: Array) -> bool:
    """Whether the library can write to `out` where it lies. Raises if it cannot hold C at all."""
    if not isinstance(out, np.ndarray) or out.dtype != dtype:
        raise TypeError(f"the result has the type {dtype}; give a NumPy array of that as `out`")
    if out.shape != shape:
        raise ValueError(f"`out` has the shape {out.shape}; give one of {shape}")
    spans = sorted(zip(map(abs, out.strides), out.shape, strict=True))
    spans = [(stride, length) for stride, length in spans if length > 1 and out.size]
    steps = [out.itemsize] + [stride * length for stride, length in spans]
    repeats = any(stride < step for (stride, _), step in zip(spans, steps, strict=False))
    near_b = np.may_share_memory(out, b)
    if repeats or not out.flags.writeable or (near_b and np.shares_memory(out, b)):
        raise ValueError("`out` is read-only, or overlaps B or itself; give it memory of its own")
    return out.flags.aligned and not near_b and (dtype.kind != "c" or out.flags.c_contiguous)
