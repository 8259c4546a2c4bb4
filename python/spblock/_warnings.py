"""Warnings about numbers that are not what they should be.

Python shows a warning once for each text and line. So no text holds a figure that could differ from
call to call, and each names the line that called the package.
"""

import inspect
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

# float64 holds every integer up to this one.
_LAST_EXACT = 2**53


def warn_caller(text: str, category: type[Warning] = RuntimeWarning) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("spblock."):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def out_of_range(how: str, dtype: np.dtype[Any]) -> None:
    """`how` is what the library has found of a product: "overflow" or "underflow"."""
    wider = "multiply in float64, or " if dtype.itemsize < 8 else ""
    if how == "overflow":
        cause, direction = "the operands are finite, but the product overflows", "down"
    else:
        cause, direction = "a whole row of the product underflows to zeros in", "up"
    warn_caller(f"{cause} {dtype}; {wider}scale A or B {direction}")


def check_integers(name: str, array: NDArray[Any]) -> None:
    """Warns if `array` has integers that float64 may round."""
    if array.dtype.kind in "iu" and array.itemsize == 8 and largest(array) > _LAST_EXACT:
        _rounded(f"{name} has")


def check_integer_product(left: NDArray[Any], right: NDArray[Any], result: NDArray[Any]) -> None:
    """Warns if the `result` of integer factors, or a term of it, may have been rounded."""
    factors = largest(left), largest(right)
    # Larger factors have had their own warning.
    if max(factors) <= _LAST_EXACT <= max(factors[0] * factors[1], largest(result)):
        _rounded("the product may have")


def largest(array: NDArray[Any]) -> float:
    """The greatest magnitude, which is exact for integers."""
    ends: list[float] = [array.max().item(), -array.min().item()] if array.size else []
    return max(ends, default=0)


def _rounded(subject: str) -> None:
    warn_caller(
        f"{subject} integers past 2**53, which float64 rounds; "
        "convert the operands to float64 if that will do, or else use SciPy's `@`"
    )
