"""`ShardedOperator` over gloo on loopback, against `SparseOperator` in one process."""

import copy
import datetime
import functools
import multiprocessing
import os

import numpy as np
import pytest
import torch
import torch.distributed as dist
from torch import nn

import spblock
from spblock.torch import ShardedOperator, SparseOperator, _sharded
from support import BOUNDS, dense, messy, unsorted

SQUARE, WIDE = unsorted(messy(40, 40, 150)), unsorted(messy(12, 40, 90))
# Uneven, and from three ranks on with empty shards.
CUTS = {1: [0, 40], 2: [0, 13, 40], 3: [0, 25, 25, 40], 4: [0, 0, 9, 31, 40]}

# The ranks are forked from a process that has imported torch and done nothing with it.
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["torch", "torch._dynamo", "spblock.torch", "pytest"])


def as_rank(work, rank, world, file, back_end):
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"
    torch.set_num_threads(1)
    store, patience = dist.FileStore(str(file), world), datetime.timedelta(seconds=200)
    dist.init_process_group(back_end, store=store, rank=rank, world_size=world, timeout=patience)
    work(rank, world)
    dist.destroy_process_group()


def exit_codes(work, world, folder, back_end="gloo"):
    arguments = [(work, rank, world, folder / "store", back_end) for rank in range(world)]
    processes = [CONTEXT.Process(target=as_rank, args=each) for each in arguments]
    for process in processes:
        process.start()
    for process in processes:
        process.join(300)
        process.kill()
    return [process.exitcode for process in processes]


def own(cut, rank):
    return slice(cut[rank], cut[rank + 1])


def shard(a, rows):
    """Slicing `a` could reorder or merge its entries."""
    entries = slice(a.indptr[rows.start], a.indptr[rows.stop])
    offsets = a.indptr[rows.start : rows.stop + 1] - entries.start
    arrays = a.data[entries], a.indices[entries], offsets
    return type(a)(arrays, (rows.stop - rows.start, a.shape[1])), entries


def derivatives(op, b, values, g):
    """The product, its two gradients, and the gradients of a function of those."""
    inputs = b.clone().requires_grad_(), values.clone().requires_grad_()
    c = op(*inputs)
    first = torch.autograd.grad(c, inputs, g, create_graph=True)
    return c, *first, *torch.autograd.grad(sum(x.square().sum() for x in first) / 64, inputs)


def compare(a, cut, b_cut, rank, dtype=torch.float64, batch=(), heads=()):
    rows, b_rows = own(cut, rank), own(b_cut, rank)
    own_rows, entries = shard(a, rows)
    op = ShardedOperator(own_rows, b_rows=None if cut is b_cut else b_rows.stop - b_rows.start)
    remote = set(own_rows.indices) - set(range(b_rows.start, b_rows.stop))
    foreseen = spblock.traffic(a, cut, b_cut)
    assert op.rows_received == len(remote) == foreseen.received[rank]
    assert op.rows_sent == foreseen.rows[:, rank].sum()

    b, g = (torch.tensor(dense(*batch, size, 6), dtype=dtype) for size in a.shape[::-1])
    values = torch.tensor(dense(*heads, a.nnz, seed=2))
    whole = derivatives(SparseOperator(a), b.double(), values, g.double())
    operands = b[..., b_rows, :], values[..., entries], g[..., rows, :]
    found = derivatives(op, *operands)
    assert all(map(torch.equal, found, derivatives(op, *operands)))
    of_b, of_values = (..., b_rows, slice(None)), (..., entries)
    parts = [(..., rows, slice(None)), of_b, of_values, of_b, of_values]
    bound = BOUNDS[str(dtype).removeprefix("torch.")]
    for ours, expected, part in zip(found, whole, parts, strict=True):
        limit = bound * expected.abs().max().item()
        torch.testing.assert_close(ours.double(), expected[part], rtol=0, atol=limit)

    vector = b.reshape(-1, *b.shape[-2:])[0, :, 0].double()
    for factor in 1, 2:
        op.values.mul_(factor)
        torch.testing.assert_close(
            op(vector[b_rows]), torch.tensor(factor * a @ vector.numpy())[rows]
        )


def products(rank, world):
    cut = CUTS[world]
    for dtype in torch.float64, torch.float32, torch.float16, torch.bfloat16:
        compare(SQUARE, cut, cut, rank, dtype)
    compare(SQUARE, cut, cut, rank, batch=(2, 3), heads=(3,))
    compare(WIDE, spblock.cut_rows(WIDE, world), cut, rank)


@pytest.mark.parametrize("world", CUTS)
def test_products_and_gradients_match_one_process_and_repeat(world, tmp_path):
    assert exit_codes(products, world, tmp_path) == [0] * world


@pytest.mark.skipif(torch.cuda.is_available(), reason="the plain group would need a GPU a rank")
def test_a_plain_group(tmp_path):
    assert exit_codes(products, 2, tmp_path, back_end=None) == [0, 0]


@pytest.mark.parametrize(
    ("back_end", "device"),
    [(None, "cuda"), ("nccl", "cuda"), ("gloo", "cpu"), ("cuda:nccl,cpu:gloo", "cpu")],
)
def test_the_device_that_a_group_takes_on_a_machine_with_a_gpu(back_end, device, monkeypatch):
    monkeypatch.setattr(torch.accelerator, "current_accelerator", lambda **_: torch.device("cuda"))
    assert _sharded._device_type(str(dist.BackendConfig(back_end or "undefined"))) == device


class Model(nn.Module):
    def __init__(self, op):
        super().__init__()
        torch.manual_seed(0)
        self.op, self.first, self.second = op, nn.Linear(4, 8), nn.Linear(8, 2)

    def forward(self, x, values):
        return self.op(self.second(self.op(self.first(x)).tanh()), values)


def data_parallel(rank, world):
    rows, x = own(CUTS[world], rank), torch.tensor(dense(40, 4))
    own_rows, entries = shard(SQUARE, rows)
    group = dist.new_group()
    whole, part = Model(SparseOperator(SQUARE)), Model(ShardedOperator(own_rows, group))
    part = copy.deepcopy(part).double()
    part.load_state_dict(part.state_dict())
    wrapped, values = nn.parallel.DistributedDataParallel(part), torch.tensor(SQUARE.data)
    values, own_values = values.clone().requires_grad_(), values[entries].requires_grad_()
    for _ in range(3):
        whole.double()(x, values).square().sum().backward()
        # The wrapper takes the mean over the ranks.
        (wrapped(x[rows], own_values).square().sum() * world).backward()
    for ours, expected in zip(part.parameters(), whole.parameters(), strict=True):
        torch.testing.assert_close(ours.grad, expected.grad)
    torch.testing.assert_close(own_values.grad / world, values.grad[entries])

    local = nn.Sequential(nn.Linear(4, 4).double(), SparseOperator(own_rows))
    expected = copy.deepcopy(local[1].state_dict())
    nn.parallel.DistributedDataParallel(local)(x).sum().backward()
    torch.testing.assert_close(local[1].state_dict(), expected, msg="each rank keeps its graph")


def test_inside_distributed_data_parallel(tmp_path):
    assert exit_codes(data_parallel, 3, tmp_path) == [0] * 3


def disagreements(rank, world):
    def fails_alike(error, message, call, usual, odd):
        with pytest.raises(error, match=message) as raised:
            call(odd if rank == 1 else usual)
        messages = [None] * world
        dist.all_gather_object(messages, str(raised.value))
        assert len(set(messages)) == 1

    rows = SQUARE[own(CUTS[world], rank)]
    fails_alike(ValueError, r"\[40, 39\] columns", ShardedOperator, rows, rows[:, 1:])
    fails_alike(TypeError, "on rank 1, A is of type", ShardedOperator, rows, None)
    fails_alike(ValueError, "b_rows", ShardedOperator, rows, rows[1:])
    fails_alike(ValueError, "40 in all", lambda n: ShardedOperator(rows, b_rows=n), 20, 21)
    fails_alike(ValueError, "`check`", lambda on: ShardedOperator(rows, check=on), True, False)
    with torch.device("meta"):
        assert ShardedOperator(rows).rows_received > 0, "the default device takes only the values"
    op, b = ShardedOperator(rows), torch.ones(rows.shape[0], 3)
    fails_alike(ValueError, "rows x 3 .* rank 0.* rows x 2 .* rank 1", op, b, b[:, 1:])
    fails_alike(ValueError, "float32 .* rank 0.*float64 .* rank 1", op, b, b.double())
    fails_alike(ValueError, "without a gradient", op, b, b.clone().requires_grad_())
    fails_alike(ValueError, "on rank 1, B has the shape", op, b, b[1:])
    fails_alike(TypeError, "on rank 1, B is no dense floating", op, b, b.long())
    fails_alike(ValueError, "on rank 1, A stores", lambda v: op(b, v), op.values, op.values[1:])
    with pytest.raises(NotImplementedError, match=r"use `torch\.autograd`"):
        torch.func.jvp(op, (b,), (b,))
    np.testing.assert_allclose((op @ b.double()), rows @ np.ones((40, 3)), atol=1e-12)


def test_ranks_that_disagree_get_one_error_and_can_go_on(tmp_path):
    assert exit_codes(disagreements, 2, tmp_path) == [0, 0]


def dies(rank, world, in_backward, check):
    rows = own([0, 10, 25, 40], rank)
    op = ShardedOperator(SQUARE[rows], check=check)
    b = torch.ones(rows.stop - rows.start, 3, requires_grad=True)
    c = op(b)
    dist.barrier()
    if rank == 1:
        os._exit(7)
    with pytest.raises(RuntimeError):
        c.sum().backward() if in_backward else op(b)
    assert b.grad is None


@pytest.mark.parametrize(("in_backward", "check"), [(False, True), (False, False), (True, True)])
def test_a_rank_that_dies_fails_the_others(in_backward, check, tmp_path):
    work = functools.partial(dies, in_backward=in_backward, check=check)
    assert exit_codes(work, 3, tmp_path) == [0, 7, 0]


@pytest.mark.parametrize("ranks", [1, 3, 7, 50])
def test_no_cut_is_nearer_to_equal_shares(ranks):
    cut = spblock.cut_rows(SQUARE.tocoo(), ranks)
    assert (cut[0], cut[-1], len(cut)) == (0, 40, ranks + 1)
    for rank, row in enumerate(cut):
        misses = abs(SQUARE.indptr - rank * SQUARE.nnz / ranks)
        assert misses[row] == pytest.approx(misses.min())


def test_traffic_by_eye():
    a = type(SQUARE)(np.array([[1, 0, 1, 1], [0, 0, 1, 0], [0, 0, 1, 0], [0, 1, 0, 1]]))
    found = spblock.traffic(a.tocsc(), [0, 2, 4])
    assert (found.rows.tolist(), found.share) == ([[0, 2], [1, 0]], 3 / 4)
    with pytest.raises(ValueError, match="never fall, from 0 up to 4"):
        spblock.traffic(a, [0, 3, 2, 4])
    with pytest.raises(ValueError, match="give `b_cut`"):
        spblock.traffic(WIDE, [0, 12])
