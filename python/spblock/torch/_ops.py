"""The operators `spblock::spmm` and `spblock::sddmm`.

Each is a pure function of its tensors, so torch may trace, copy and export it; the plans are only
a cache.

`indices` has the row and the column of each entry. The leading dimensions of the other two tensors
broadcast against each other. Exported programs store both signatures, so those must stay.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from .. import _native
from ._engine import Engine, engine, sum_type

# A batch of narrower matrices is multiplied as one wide one, which repays the two copies.
_NARROW = 16

_PATTERN = "Tensor indices, SymInt rows, SymInt cols, str options"
_library = torch.library.Library("spblock", "DEF")
_library.define(
    f"spmm(Tensor values, Tensor b, {_PATTERN}, bool transposed, bool constant) -> Tensor",
    tags=torch.Tag.pt2_compliant_tag,
)
_library.define(
    f"sddmm(Tensor x, Tensor y, {_PATTERN}) -> Tensor", tags=torch.Tag.pt2_compliant_tag
)
SPMM = torch.ops.spblock.spmm.default
SDDMM = torch.ops.spblock.sddmm.default


def _spmm_result(values: Tensor, b: Tensor, *rest: Any) -> Tensor:
    _, rows, cols, _, transposed, _ = rest
    batch = _broadcast(values.shape[:-1], b.shape[:-2])
    return b.new_empty((*batch, cols if transposed else rows, b.shape[-1]))


def _spmm(
    values: Tensor,
    b: Tensor,
    indices: Tensor,
    rows: int,
    cols: int,
    options: str,
    transposed: bool,
    constant: bool,
) -> Tensor:
    """A·B or Aᵀ·B. `constant` promises that `values` changes only together with its version."""
    c = _on_huge_pages(_spmm_result(values, b, indices, rows, cols, options, transposed, constant))
    _check(indices.shape == (2, values.shape[-1]) and values.device == b.device)
    _check(b.shape[-2] == (rows if transposed else cols))
    if not c.numel() or not values.numel():
        return c.zero_()
    planned, batch = engine(indices, (rows, cols), transposed, options, b), c.shape[:-2]
    with planned.lock:
        if values.dim() > 1:
            _multiply_each(planned, values, b, c)
            return c
        planned.set_values(values, constant)
        if not batch:
            planned.multiply(b, c)
        elif b.shape[-1] < _NARROW:
            wide = side_by_side(b)
            product = c.new_empty((c.shape[-2], wide.shape[1]))
            planned.multiply(wide, product)
            c.copy_(product.view(-1, *batch, b.shape[-1]).movedim(0, -2))
        else:
            for index in _each(batch):
                planned.multiply(b[index], c[index])
    return c


def _multiply_each(planned: Engine, values: Tensor, b: Tensor, c: Tensor) -> None:
    """Takes each vector of values once, for all the products that share it."""
    batch = c.shape[:-2]
    own = (1,) * (len(batch) + 1 - values.dim()) + values.shape[:-1]
    values, b = values.reshape(*own, -1), b.expand(*batch, -1, -1)
    for head in _each(own):
        planned.set_values(values[head], False)
        shared = [
            range(all) if one == 1 else [at] for at, one, all in zip(head, own, batch, strict=True)
        ]
        for index in itertools.product(*shared):
            planned.multiply(b[index], c[index])


def _sddmm_result(
    x: Tensor, y: Tensor, indices: Tensor, rows: int, cols: int, options: str
) -> Tensor:
    batch = _broadcast(x.shape[:-2], y.shape[:-2])
    return x.new_empty((*batch, indices.shape[1]), dtype=sum_type(x.dtype))


def _sddmm(x: Tensor, y: Tensor, indices: Tensor, rows: int, cols: int, options: str) -> Tensor:
    """X·Yᵀ at the entries, in the type of the sums."""
    dots = _on_huge_pages(_sddmm_result(x, y, indices, rows, cols, options))
    _check((x.shape[-2], y.shape[-2], y.shape[-1]) == (rows, cols, x.shape[-1]))
    _check(x.dtype == y.dtype and x.device == y.device)
    if not dots.numel() or not x.shape[-1]:
        return dots.zero_()
    planned, batch = engine(indices, (rows, cols), False, options, x), dots.shape[:-1]
    x, y = x.expand(*batch, -1, -1), y.expand(*batch, -1, -1)
    with planned.lock:
        for index in _each(batch):
            planned.sddmm(x[index], y[index], dots[index])
    return dots


def side_by_side(batch: Tensor) -> Tensor:
    """One matrix with the columns of all in a batch."""
    return batch.movedim(-2, 0).flatten(1)


def _on_huge_pages(result: Tensor) -> Tensor:
    if result.is_cpu:
        _native.advise_huge_pages(result.data_ptr(), result.nbytes)
    return result


def _broadcast(left: torch.Size, right: torch.Size) -> tuple[int, ...]:
    return tuple(torch.broadcast_shapes(left, right) if left and right else left or right)


def _each(batch: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    return itertools.product(*map(range, batch))


def _check(fits: bool) -> None:
    """A GPU is given bare addresses, so even these inner operators trust no shape."""
    if not fits:
        raise ValueError("the operands do not fit the pattern or each other; use `SparseOperator`")


for _device in ("CPU", "CUDA"):
    _library.impl("spmm", _spmm, _device)
    _library.impl("sddmm", _sddmm, _device)
torch.library.register_fake(SPMM, _spmm_result)
torch.library.register_fake(SDDMM, _sddmm_result)
