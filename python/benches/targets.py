"""spblock beside SciPy, MKL, AOCL and torch, on ../shared/matrices and ../shared/large.

Every time is the least of many whole calls in float32, with their results allocated. The methods
take turns on each matrix, since a shared machine's speed drifts. For `matmul` each library has a
process of its own, which keeps their OpenMP runtimes apart.
"""

import argparse
import contextlib
import math
import multiprocessing
import operator
import os
import signal
import statistics
import time
import timeit
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import peers
import scipy.sparse
from common import matrices, print_head, print_row, random_matrix

import spblock

Matrices = dict[str, Any]
# Makes one call, and returns the seconds that count.
Sample = Callable[[], float]
# Makes calls for so many seconds, and returns the least time.
Turn = Callable[[float], float]

ROUNDS = 3


def least(sample: Sample, seconds: float) -> float:
    end = time.perf_counter() + seconds
    samples = [sample()]
    while time.perf_counter() < end:
        samples.append(sample())
    return min(samples)


def race(turns: dict[str, Turn], seconds: float, pause: float = 0.03) -> dict[str, float]:
    """Each method's least time in milliseconds. In the pause, spinning threads go to sleep."""
    times = dict.fromkeys(turns, math.inf)
    for _ in range(ROUNDS):
        for name, turn in turns.items():
            time.sleep(min(seconds, pause))
            times[name] = min(times[name], 1e3 * turn(seconds / ROUNDS))
    return times


def timed(call: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return call(*arguments), time.perf_counter() - start


def dense(rows: int, n: int) -> Any:
    return np.random.default_rng(n).random((rows, n), np.float32) - 0.5


def to_torch(a: Any) -> Any:
    import torch

    warnings.filterwarnings("ignore", "Sparse")
    offsets, columns, values = map(torch.from_numpy, (a.indptr, a.indices, a.data))
    return torch.sparse_csr_tensor(offsets, columns, values, a.shape)


def turn_of(call: Callable[..., Any], *arguments: Any) -> Turn:
    return partial(least, lambda: timed(call, *arguments)[1])


def report(title: str, rows: dict[str, dict[str, float]]) -> None:
    """A table of times, with the speed-up of the first method over the fastest of the rest."""
    methods, ratios = list(next(iter(rows.values()))), []
    print_head(title, "matrix", *methods, "speed-up")
    for matrix, times in rows.items():
        ours, *others = times.values()
        ratios.append(min(others) / ours)
        print_row([matrix, ours, *others, ratios[-1]])
    print_row(["geometric mean", *[""] * len(methods), statistics.geometric_mean(ratios)])


class Library:
    """What the process of one library holds between its turns."""

    product: peers.Product
    turn: Turn

    @staticmethod
    def load(name: str) -> bool:
        own: Any = spblock.matmul if name == "spblock" else operator.matmul
        try:
            Library.product = {"MKL": peers.mkl, "AOCL": peers.aocl}.get(name, lambda: own)()
        except OSError as error:
            print(f"{name} is left out: {error}")
            return False
        return True

    @staticmethod
    def take(name: str, a: Any) -> None:
        b = dense(a.shape[1], 128)
        expected = a @ b[:, 0]
        if name == "torch":
            import torch

            a, b = to_torch(a), torch.from_numpy(b)
        found = Library.product(a, b)[:, 0]
        np.testing.assert_allclose(found, expected, atol=1e-3 * abs(expected).max())
        Library.turn = turn_of(Library.product, a, b)

    @staticmethod
    def run(seconds: float) -> float:
        return Library.turn(seconds)


def matmul(inputs: Matrices, seconds: float, names: list[str]) -> None:
    def call(name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """A process is stopped between its turns, since its threads may spin for a long time."""
        os.kill(processes[name], signal.SIGCONT)
        try:
            return pools[name].apply(function, arguments)
        finally:
            os.kill(processes[name], signal.SIGSTOP)

    with contextlib.ExitStack() as stack:
        context, rows = multiprocessing.get_context("spawn"), {}
        pools = {name: stack.enter_context(context.Pool(1)) for name in names}
        processes = {name: pool.apply(os.getpid) for name, pool in pools.items()}
        for process in processes.values():
            stack.callback(os.kill, process, signal.SIGCONT)
        names = [name for name in names if call(name, Library.load, name)]
        for matrix, a in inputs.items():
            for name in names:
                call(name, Library.take, name, a)
            turns: dict[str, Turn] = {name: partial(call, name, Library.run) for name in names}
            rows[matrix] = race(turns, seconds, pause=0)
    report("One product at N = 128, in ms", rows)


def training(inputs: Matrices, seconds: float) -> None:
    import torch

    from spblock.torch import SparseOperator

    def steps(x: Any, forward: Callable[[Any], Any], *learnt: Any) -> Turn:
        def step() -> float:
            """Each half follows a parallel operator of torch, which is not counted."""
            b = x.relu()
            c, there = timed(forward, b)
            return there + timed(torch.autograd.grad, c, (b, *learnt), c.detach().relu())[1]

        return partial(least, step)

    fixed, learnt, reduce = {}, {}, partial(torch.sparse.mm, reduce="sum")
    for matrix, a in inputs.items():
        x, csr = torch.tensor(dense(a.shape[1], 64), requires_grad=True), to_torch(a)
        op = SparseOperator(a, n=64)
        turns = {
            "spblock": steps(x, op),
            "torch CSR": steps(x, csr.matmul),
            'torch reduce="sum"': steps(x, partial(reduce, csr)),
            "torch COO": steps(x, partial(torch.sparse.mm, csr.to_sparse_coo())),
        }
        fixed[matrix] = race(turns, seconds)
        values, weights = op.values.clone().requires_grad_(), csr.clone().requires_grad_()
        turns = {
            "spblock": steps(x, partial(op, values=values), values),
            'torch reduce="sum"': steps(x, partial(reduce, weights), weights),
        }
        learnt[matrix] = race(turns, seconds)
    report("Forward and backward at N = 64, in ms", fixed)
    report("The same with the gradient of the values, in ms", learnt)


def used_once(sizes: dict[str, tuple[int, int]], seconds: float) -> None:
    """Two layers on a graph of so many nodes and edges, with nothing kept from step to step."""
    import torch

    import spblock.torch

    def steps(x: Any, multiply: Callable[[Any, Any], Any], a: Any) -> Turn:
        g = torch.ones_like(x)
        return turn_of(lambda: torch.autograd.grad(multiply(a, multiply(a, x).relu()), x, g))

    rows, by_layout = {}, {}
    for name, (nodes, edges) in sizes.items():
        ends = np.random.default_rng(0).integers(0, nodes, (2, edges))
        csr = to_torch(scipy.sparse.csr_array((np.ones(edges, np.float32), ends), (nodes, nodes)))
        coo = csr.to_sparse_coo()
        csr, csc = coo.to_sparse_csr(), coo.to_sparse_csc()
        x = torch.tensor(dense(nodes, 64), requires_grad=True)
        turns = {
            "spblock": steps(x, spblock.torch.matmul, csr),
            "torch CSR": steps(x, torch.sparse.mm, csr),
            'torch reduce="sum"': steps(x, partial(torch.sparse.mm, reduce="sum"), csr),
            "torch CSC": steps(x, torch.sparse.mm, csc),
            "torch COO": steps(x, torch.sparse.mm, coo),
            "COO": steps(x, spblock.torch.matmul, coo),
            "CSC": steps(x, spblock.torch.matmul, csc),
        }
        rows[name] = times = race(turns, seconds)
        by_layout[name] = [times["spblock"], times.pop("CSC"), times.pop("COO")]
    report("Two layers on a new graph, forward and backward at N = 64, in ms", rows)
    print_head("The same with spblock, by layout", "graph", "CSR", "CSC", "COO")
    for name, own in by_layout.items():
        print_row([name, *own])


def transposed(inputs: Matrices, seconds: float) -> None:
    for dtype in np.float32, np.float64:
        rows = {}
        for matrix, a in inputs.items():
            csc, vector = a.astype(dtype).T, dense(a.shape[0], 1)[:, 0].astype(dtype)
            ways: Any = {"spblock": spblock.matmul, "SciPy": operator.matmul}
            turns = {name: turn_of(way, csc, vector) for name, way in ways.items()}
            rows[matrix] = race(turns, seconds, pause=0)
        report(f"a.T times a vector in {np.dtype(dtype)}, in ms", rows)


def sddmm(inputs: Matrices, seconds: float) -> None:
    import torch

    for n in 64, 128:
        rows = {}
        for matrix, a in inputs.items():
            x, y = (torch.tensor(dense(size, n)) for size in a.shape)
            ours = partial(spblock.Plan(a, products=1).sddmm, x.numpy(), y.numpy())
            theirs = partial(torch.sparse.sampled_addmm, to_torch(a), x, y.T, beta=0.0)
            np.testing.assert_allclose(ours(), theirs().values(), atol=1e-4)
            rows[matrix] = race({"spblock": turn_of(ours), "torch": turn_of(theirs)}, seconds)
        report(f"SDDMM at N = {n}, in ms", rows)


def overhead(calls: int) -> None:
    a = random_matrix(10, 0.3)
    plan = spblock.Plan(a)
    print_head("A call on a 10 x 10 matrix, in µs", "B", "SciPy", "matmul", "plan @", "worst ratio")
    for b in dense(10, 1)[:, 0], dense(10, 10), dense(10, 128):
        ways: Any = (operator.matmul, a), (spblock.matmul, a), (operator.matmul, plan)
        times = [min(timeit.repeat(partial(*way, b), number=calls)) / calls * 1e6 for way in ways]
        print_row([" x ".join(map(str, b.shape)), *times, max(times[1:]) / times[0]])


def main() -> None:
    tables = ["matmul", "transposed", "training", "once", "sddmm", "overhead"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=tables, action="append")
    parser.add_argument("--seconds", type=float, default=0.1, help="for each time")
    parser.add_argument("--smoke", action="store_true", help="only see that it runs")
    arguments = parser.parse_args()
    smoke, chosen = arguments.smoke, arguments.only or tables
    seconds = 0 if smoke else arguments.seconds
    large = {"random": random_matrix(50, 0.1)} if smoke else matrices("large")
    everything = large if smoke else matrices("matrices") | large
    if "matmul" in chosen:
        libraries = ["spblock", "SciPy", "MKL", "AOCL", "torch"]
        matmul(everything, seconds, libraries[:2] if smoke else libraries)
    if "transposed" in chosen:
        transposed(everything, seconds)
    if "overhead" in chosen:
        overhead(1 if smoke else 2000)
    if "training" in chosen:
        training(large, seconds)
    if "once" in chosen:
        sizes = {"Cora's size": (2708, 13_264), "100,000 edges": (10_000, 100_000)}
        used_once({"small": (50, 200)} if smoke else sizes, seconds)
    if "sddmm" in chosen:
        sddmm(everything, seconds)


if __name__ == "__main__":
    main()
