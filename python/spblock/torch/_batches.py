"""Products whose operands have leading dimensions, which broadcast against each other."""

import itertools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from ._engine import Engine
from ._gradients import side_by_side

# A batch of narrower matrices is multiplied as one wide one, which repays the two copies.
_NARROW = 16


def broadcast(left: torch.Size, right: torch.Size) -> tuple[int, ...]:
    return tuple(torch.broadcast_shapes(left, right) if left and right else left or right)


def multiply(engine: Engine, values: Tensor, b: Tensor, c: Tensor) -> None:
    batch = c.shape[:-2]
    if values.dim() > 1:
        return _multiply_each(engine, values, b, c)
    engine.set_values(values)
    if not batch:
        engine.multiply(b, c)
    elif b.shape[-1] < _NARROW:
        wide = side_by_side(b)
        product = c.new_empty((c.shape[-2], wide.shape[1]))
        engine.multiply(wide, product)
        c.copy_(product.view(-1, *batch, b.shape[-1]).movedim(0, -2))
    else:
        for index in _each(batch):
            engine.multiply(b[index], c[index])
    return None


def _multiply_each(engine: Engine, values: Tensor, b: Tensor, c: Tensor) -> None:
    """Takes each vector of values once, for all the products that share it."""
    batch = c.shape[:-2]
    own = (1,) * (len(batch) + 1 - values.dim()) + values.shape[:-1]
    values, b = values.reshape(*own, -1), b.expand(*batch, -1, -1)
    for head in _each(own):
        engine.set_values(values[head])
        shared = [
            range(all) if one == 1 else [at] for at, one, all in zip(head, own, batch, strict=True)
        ]
        for index in itertools.product(*shared):
            engine.multiply(b[index], c[index])


def sample(engine: Engine, x: Tensor, y: Tensor, dots: Tensor) -> None:
    batch = dots.shape[:-1]
    x, y = x.expand(*batch, -1, -1), y.expand(*batch, -1, -1)
    for index in _each(batch):
        engine.sddmm(x[index], y[index], dots[index])


def under_vmap(
    op: Any, ranks: tuple[int, int], info: Any, dims: tuple[int | None, ...], *arguments: Any
) -> tuple[Tensor, int]:
    """`op` for `torch.vmap`. One product takes so many `ranks` of its first two arguments."""
    if any(dim is not None for dim in dims[2:]):
        # An ensemble, whose members each have a pattern.
        def member(index: int) -> Any:
            pairs = zip(arguments, dims, strict=True)
            return op(*(it if dim is None else it.select(dim, index) for it, dim in pairs))

        return torch.stack([member(index) for index in range(info.batch_size)]), 0
    # The mapped dimension becomes the first of the batch.
    operands = list(zip(arguments, dims, ranks, strict=False))
    leading = max(it.dim() - (dim is not None) - rank for it, dim, rank in operands)
    aligned = [
        it if dim is None else it.movedim(dim, 0)[:, *[None] * (1 + leading + rank - it.dim())]
        for it, dim, rank in operands
    ]
    return op(*aligned, *arguments[2:]), 0


def _each(batch: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    return itertools.product(*map(range, batch))
