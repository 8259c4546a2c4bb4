"""Arrays that other threads use at the same time. A crash would end pytest, so one test has a
process of its own."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import spblock
from support import assert_product, dense, messy, run_python


def test_whatever_another_thread_does_gives_a_result_or_a_value_error():
    script = """
import sys, threading, warnings, numpy as np, scipy.sparse as sp, spblock
warnings.simplefilter("ignore")
sys.setswitchinterval(1e-5)
whole = sp.random(1500, 1500, density=0.03, format="csr", dtype="f4", random_state=0)
whole.data[::2] = 0

def index_arrays(a):
    return (a.row, a.col) if a.format == "coo" else (a.indptr, a.indices)

def flicker(which, bad):
    def change(a, b):
        part = index_arrays(a)[which][700:900]
        good = part.copy()
        while not done.is_set():
            part[:] = bad
            part[:] = good
    return change

def shrink(a, b):
    try:
        b.resize(1, refcheck=False)
    except ValueError:
        pass

def reshape(a, b):
    b.shape = b.shape[::-1]

changes = [lambda a, b: a.eliminate_zeros(), shrink, reshape]
changes += [flicker(which, bad) for which in (0, 1) for bad in (0, -1, 2**30)]
calls = [
    spblock.matmul,
    lambda a, b: spblock.matmul(a, b * np.float32(np.inf)),
    lambda a, b: spblock.Plan(a, format="csr") @ b,
]
for layout in "csr", "csc", "coo":
    original = whole.asformat(layout)
    for change in changes:
        # NumPy's own arithmetic does not survive `shrink`.
        for call in calls[:1] * 3 if change is shrink else calls:
            for n, delay in (1, 0), (64, 3e-4):
                a, b, done = original.copy(), np.ones((1500, n), "f4"), threading.Event()
                other = threading.Timer(delay, change, (a, b))
                other.start()
                try:
                    call(a, b)
                except ValueError:
                    pass
                done.set()
                other.join()
"""
    run_python("-c", script)


@pytest.mark.parametrize("planned", [False, True])
def test_threads_write_their_own_columns_of_one_result(planned):
    a, b, c = messy(2000, 1500, 60_000).tocsr(), dense(1500, 4 * 50), np.empty((2000, 4 * 50))
    multiply = spblock.Plan(a).multiply if planned else lambda b, out: spblock.matmul(a, b, out=out)
    parts = [slice(left, left + 50) for left in range(0, 200, 50)]
    with ThreadPoolExecutor(4) as pool:
        for _ in range(10):
            c[:] = np.nan
            list(pool.map(lambda part: multiply(b[:, part], out=c[:, part]), parts))
            assert not np.isnan(c).any()
    assert_product(c, a, b)


def test_a_result_may_not_lie_in_a():
    a = messy().tocsr()
    with pytest.raises(ValueError, match="shares memory with A"):
        spblock.matmul(a, dense(17), out=a.data[:23])
