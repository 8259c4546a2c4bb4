"""A sparse matrix whose rows are spread over the ranks of a process group.

A rank's entries are *local* if their column's row of B is its own, and *remote* otherwise. The rows
of B that the remote ones need arrive while the local ones are multiplied.
"""

import copy
import operator
from collections.abc import Callable
from typing import Any, Self, Unpack

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from .._dense import Array
from .._options import Options
from ._agreement import Shard, check_product, gather_shards
from ._base import WithValues
from ._engine import CHEAPEST
from ._exchange import Exchange
from ._pattern import Pattern, autocast, check_shapes, check_tensors, take_apart


class ShardedOperator(WithValues):
    """This rank's rows of a sparse matrix A: `op(own_rows_of_b)` gives its rows of A·B.

    Making it, calling it and its backward pass are collective: all ranks do them, in one order. No
    rank ever holds more of A or of B than its own rows and the rows of B that they use.

    Args:
        own_rows: A run of consecutive rows of A, in the order of the ranks, with A's own column
            numbers. It may be any matrix that `SparseOperator` takes, and may have no rows.
        group: The process group, by default the whole world.
        b_rows: The number of rows of B that this rank holds. For a square A it may be left out,
            and B is then cut where A is.
        check: Whether the ranks compare their operands before each product, in one small
            `all_gather`. Without it, ranks that disagree fail as the back end has them fail.
        **options: As for `SparseOperator`.

    Attributes:
        values: The value of each of this rank's entries, as in `SparseOperator`.
        shape: The rows and columns of the whole of A.
        rows_received: The rows of B that this rank receives in one product.
        rows_sent: Those that it sends.

    Raises:
        ValueError, TypeError: On every rank, if the arguments of any do not fit.
    """

    def __init__(
        self,
        own_rows: Any,
        group: dist.ProcessGroup | None = None,
        *,
        b_rows: int | None = None,
        check: bool = True,
        **options: Unpack[Options],
    ) -> None:
        super().__init__()
        if not dist.is_initialized() or dist.get_rank(group) < 0:
            raise RuntimeError("this process is in no such group; call `init_process_group` first")
        own: Shard | Exception
        try:
            whole, values = take_apart(own_rows, options)
            self.register_buffer("values", values)
            if b_rows is not None and operator.index(b_rows) < 0:
                raise ValueError(f"`b_rows` is {b_rows}; give 0 or more")
            own = Shard(whole.rows, whole.cols, len(self.values), b_rows, bool(check))
        except (TypeError, ValueError, MemoryError) as error:
            own = error
        self._group, self._check, self._shards = group, check, gather_shards(own, group)
        self.shape = torch.Size((sum(shard.rows for shard in self._shards), whole.cols))

        cut = np.cumsum([0, *(shard.b_rows for shard in self._shards)])
        start, end = map(int, cut[dist.get_rank(group) :][:2])
        needed = self._split(whole, start, end)
        self._received: list[int] = np.diff(np.searchsorted(needed, cut)).tolist()
        self._sent, asked = _ask_for(needed, self._received, group)
        self.rows_received, self.rows_sent = len(needed), len(asked)
        # Picking rows is a product too, whose transpose adds up their gradients in a fixed order.
        numbers = torch.arange(len(asked), dtype=torch.int32, device="cpu")
        picks = torch.stack([numbers, asked - start])
        self._picks = Pattern(picks, len(asked), end - start, CHEAPEST)
        self._ones = torch.ones(len(asked), device=self.values.device)

    def _split(self, whole: Pattern, start: int, end: int) -> Array:
        """Parts the local entries from the remote ones. Returns the columns that those need."""
        indices = whole.indices.numpy()
        is_local = (indices[1] >= start) & (indices[1] < end)
        local, remote = indices.compress(is_local, axis=1), indices.compress(~is_local, axis=1)
        needed, remote[1] = np.unique(remote[1], return_inverse=True)
        local[1] -= start
        self._local = whole._replace(indices=torch.from_numpy(local), cols=end - start)
        self._remote = whole._replace(indices=torch.from_numpy(remote), cols=len(needed))
        numbers = np.arange(len(is_local), dtype=np.int32 if len(is_local) < 2**31 else np.int64)
        parts = numbers[is_local], numbers[~is_local]
        self._entries = [torch.from_numpy(part).to(self.values.device) for part in parts]
        return needed

    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def forward(self, b: Tensor, values: Tensor | None = None) -> Tensor:
        """Returns this rank's rows of A·B, from its rows of B. Otherwise as `SparseOperator`."""
        if torch._C._are_functorch_transforms_active():
            raise NotImplementedError(
                "`torch.func` cannot transform an exchange between ranks; use `torch.autograd`"
            )
        values = self.values if values is None else values
        b = autocast(b) if isinstance(b, Tensor) and b.is_floating_point() else b
        if self._check:
            check_product(b, values, self._shards, self._ones.device, self._group)
        check_tensors(b, values)
        check_shapes(b.shape, values.shape, self._local.cols, sum(map(len, self._entries)))
        matrix = b if b.dim() > 1 else b[:, None]

        exchange = Exchange(self._sent, self._received, self._group)
        ticket = exchange.start(self._picks.multiply(self._ones, matrix).movedim(-2, 0))
        local_values, remote_values = (values.index_select(-1, at) for at in self._entries)
        c = self._local.multiply(local_values, matrix)
        c += self._remote.multiply(remote_values, exchange.wait(ticket).movedim(0, -2))
        return c if b.dim() > 1 else c[..., 0]

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        super()._apply(fn, recurse)  # type: ignore[no-untyped-call]
        device = self.values.device
        self._entries = [entries.to(device) for entries in self._entries]
        self._ones = self._ones.to(device)
        return self

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The copy has the same process group, which cannot be copied."""
        memo[id(self._group)] = self._group
        twin = memo[id(self)] = type(self).__new__(type(self))
        twin.__setstate__(copy.deepcopy(self.__dict__, memo))  # type: ignore[no-untyped-call]
        return twin

    def extra_repr(self) -> str:
        rows, cols = self.shape
        return f"{self._local.rows} rows of {rows} x {cols}, receiving {self.rows_received} of B"


def _ask_for(needed: Array, counts: list[int], group: Any) -> tuple[list[int], Tensor]:
    """Tells each rank which of its rows of B this one needs, and returns what they ask of it."""
    device = _device_type(dist.get_backend_config(group))
    wanted = torch.tensor(counts, device=device)
    asked_counts = torch.empty_like(wanted)
    dist.all_to_all_single(asked_counts, wanted, group=group)
    sent: list[int] = asked_counts.tolist()
    asked = torch.empty(sum(sent), dtype=torch.int32, device=device)
    dist.all_to_all_single(asked, torch.from_numpy(needed).to(device), sent, counts, group)
    return sent, asked.cpu()


def _device_type(back_ends: str) -> str:
    """The CPU if a group of these `back_ends`, such as "cpu:gloo,cuda:nccl", takes its tensors.

    A group's own name does not tell: that of a plain `init_process_group()` is "undefined".
    """
    devices = [pair.partition(":")[0] for pair in back_ends.split(",")]
    return "cpu" if "cpu" in devices else devices[0]
