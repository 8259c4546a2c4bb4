"""Checks that all ranks pass or fail together, with one message, so that none is left waiting."""

from typing import Any, NamedTuple

import torch
import torch.distributed as dist
from torch import Tensor

from ._engine import TYPES
from ._pattern import check_shapes

# The most dimensions of an operand that a description has room for.
_DIMENSIONS = 8


class Shard(NamedTuple):
    """What a rank tells the others of its part of A."""

    rows: int
    cols: int
    entries: int
    # Its rows of B, if it has said so.
    b_rows: int | None
    # Whether it will compare operands before each product.
    check: bool


def gather_shards(own: Shard | Exception, group: Any) -> list[Shard]:
    """Every rank's shard, with its rows of B filled in. Raises on all ranks if any is at fault."""
    reports: list[Any] = [None] * dist.get_world_size(group)
    dist.all_gather_object(reports, own if isinstance(own, Shard) else (type(own), str(own)), group)
    for rank, report in enumerate(reports):
        if not isinstance(report, Shard):
            kind = next(
                kind for kind in (TypeError, MemoryError, ValueError) if issubclass(report[0], kind)
            )
            raise kind(f"on rank {rank}, {report[1]}")
    shards: list[Shard] = reports
    rows, cols = sum(shard.rows for shard in shards), shards[0].cols
    if any(shard.cols != cols for shard in shards):
        raise ValueError(
            f"the ranks' rows of A have {[shard.cols for shard in shards]} columns; "
            "give each shard all the columns of A"
        )
    if len({shard.check for shard in shards}) > 1:
        raise ValueError(
            f"the ranks give `check` as {[shard.check for shard in shards]}; give all the same"
        )
    counts = [shard.b_rows for shard in shards]
    if rows == cols and all(count is None for count in counts):
        return [shard._replace(b_rows=shard.rows) for shard in shards]
    if None in counts or sum(count or 0 for count in counts) != cols:
        raise ValueError(
            f"A is {rows} x {cols}, and the ranks give `b_rows` as {counts}; "
            f"give each rank's number of rows of B, {cols} in all"
        )
    return shards


def check_product(
    b: object, values: object, shards: list[Shard], device: torch.device, group: Any
) -> None:
    """Raises on all ranks unless each one's operands fit its shard and those of the others."""
    own = torch.tensor([_describe(b, device), _describe(values, device)], device=device)
    everyone = [torch.empty_like(own) for _ in shards]
    dist.all_gather(everyone, own, group)
    sent = []
    for rank, (shard, report) in enumerate(
        zip(shards, torch.stack(everyone).tolist(), strict=True)
    ):
        for name, (code, *_) in zip(("B", "`values`"), report, strict=True):
            if code < 0:
                raise TypeError(
                    f"on rank {rank}, {name} is no dense floating tensor of up to {_DIMENSIONS} "
                    "dimensions on the module's device; give one"
                )
        b_shape, values_shape = (tuple(size for size in each[2:] if size >= 0) for each in report)
        try:
            check_shapes(b_shape, values_shape, shard.b_rows or 0, shard.entries)
        except ValueError as error:
            raise ValueError(f"on rank {rank}, {error}") from None
        sizes = [str(size) for size in b_shape]
        sizes[-2 if len(sizes) > 1 else 0] = "rows"
        gradient = "with" if report[0][1] else "without"
        sent.append(f"{TYPES[report[0][0]]} of {' x '.join(sizes)} {gradient} a gradient")
    for rank, kind in enumerate(sent):
        if kind != sent[0]:
            raise ValueError(
                f"B is {sent[0]} on rank 0, and {kind} on rank {rank}; "
                "give all ranks the same but for their rows"
            )


def _describe(operand: object, device: torch.device) -> list[int]:
    """The place of its type in `TYPES`, whether it needs a gradient, and its shape; -1 for none."""
    numbers = []
    if (
        isinstance(operand, Tensor)
        and (operand.layout, operand.device) == (torch.strided, device)
        and operand.dtype in TYPES
        and operand.dim() <= _DIMENSIONS
    ):
        needs_gradient = operand.requires_grad and torch.is_grad_enabled()
        numbers = [TYPES.index(operand.dtype), int(needs_gradient), *operand.shape]
    return numbers + [-1] * (2 + _DIMENSIONS - len(numbers))
