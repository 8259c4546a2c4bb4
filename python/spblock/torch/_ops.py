"""The operators `spblock::spmm` and `spblock::sddmm`, and the same two with no plan.

Each is a pure function of its tensors, so torch may trace, copy and export it; the plans are only
a cache. The leading dimensions of the first two tensors broadcast against each other.

A *pattern* is one or two tensors of indices, A's rows and columns, and a text:

- with a plan, the row of each entry above its column, and the plan's options as JSON;
- with none, the two index arrays of a sparse tensor, and its layout.

Exported programs store the signatures, so those must stay. That is why `spmm` has `constant`, which
means nothing.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from .. import _native
from . import _batches, _gradients
from ._engine import Engine, planned, sum_type, unplanned
from ._gradients import Products

_library = torch.library.Library("spblock", "DEF")


def _spmm_result(size: int, values: Tensor, b: Tensor, *rest: Any) -> Tensor:
    """`rest` starts with a pattern of so many arguments."""
    *_, rows, cols, _, transposed = rest[: size + 1]
    batch = _batches.broadcast(values.shape[:-1], b.shape[:-2])
    return b.new_empty((*batch, cols if transposed else rows, b.shape[-1]))


def _spmm(
    engine_of: Callable[..., Engine], size: int, values: Tensor, b: Tensor, *rest: Any
) -> Tensor:
    """A·B or Aᵀ·B."""
    c = on_huge_pages(_spmm_result(size, values, b, *rest))
    *indices, rows, cols, text, transposed = rest[: size + 1]
    _check(indices[-1].shape[-1] == values.shape[-1] and values.device == b.device)
    _check(b.shape[-2] == (rows if transposed else cols))
    if not c.numel() or not values.numel():
        return c.zero_()
    engine = engine_of(*indices, (rows, cols), text, transposed, b)
    with engine.lock:
        _batches.multiply(engine, values, b, c)
    return c


def _sddmm_result(x: Tensor, y: Tensor, *pattern: Any) -> Tensor:
    *indices, _, _, _ = pattern
    batch = _batches.broadcast(x.shape[:-2], y.shape[:-2])
    return x.new_empty((*batch, indices[-1].shape[-1]), dtype=sum_type(x.dtype))


def _sddmm(engine_of: Callable[..., Engine], x: Tensor, y: Tensor, *pattern: Any) -> Tensor:
    """X·Yᵀ at the entries, in the type of the sums."""
    dots = on_huge_pages(_sddmm_result(x, y, *pattern))
    *indices, rows, cols, text = pattern
    _check((x.shape[-2], y.shape[-2], y.shape[-1]) == (rows, cols, x.shape[-1]))
    _check(x.dtype == y.dtype and x.device == y.device)
    if not dots.numel() or not x.shape[-1]:
        return dots.zero_()
    engine = engine_of(*indices, (rows, cols), text, False, x)
    with engine.lock:
        _batches.sample(engine, x, y, dots)
    return dots


def on_huge_pages(result: Tensor) -> Tensor:
    if result.is_cpu:
        _native.advise_huge_pages(result.data_ptr(), result.nbytes)
    return result


def _check(fits: bool) -> None:
    """A GPU is given bare addresses, so even these inner operators trust no shape."""
    if not fits:
        raise ValueError("the operands do not fit the pattern or each other; use `SparseOperator`")


def _define(
    suffix: str, pattern: list[str], flags: list[str], engine_of: Callable[..., Engine]
) -> Products:
    """Defines both operators. `spmm` takes the booleans `flags` after `transposed`."""

    def define(
        name: str, arguments: list[str], kernel: Any, result: Any, ranks: tuple[int, int]
    ) -> Any:
        schema = f"{name}{suffix}({', '.join(arguments)}) -> Tensor"
        _library.define(schema, tags=torch.Tag.pt2_compliant_tag)
        op = getattr(torch.ops.spblock, name + suffix).default
        for device in "CPU", "CUDA":
            _library.impl(op, kernel, device)
        torch.library.register_fake(op, result, lib=_library)
        torch.library.register_vmap(op, partial(_batches.under_vmap, op, ranks), lib=_library)
        return op

    size, booleans = len(pattern), [f"bool {flag}" for flag in ("transposed", *flags)]
    arguments = ["Tensor values", "Tensor b", *pattern, *booleans]
    kernels = partial(_spmm, engine_of, size), partial(_spmm_result, size)
    spmm = define("spmm", arguments, *kernels, (1, 2))
    arguments = ["Tensor x", "Tensor y", *pattern]
    sddmm = define("sddmm", arguments, partial(_sddmm, engine_of), _sddmm_result, (2, 2))
    ops = Products(spmm, sddmm, size, (False,) * len(flags))
    _gradients.register(_library, ops)
    return ops


_SHAPE = ["SymInt rows", "SymInt cols"]
PLANNED = _define("", ["Tensor indices", *_SHAPE, "str options"], ["constant"], planned)
UNPLANNED = _define(
    "_unplanned", ["Tensor major", "Tensor minor", *_SHAPE, "str layout"], [], unplanned
)
