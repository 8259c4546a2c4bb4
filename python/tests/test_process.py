"""Living in a Python process: imports, threads, signals and forks."""

import multiprocessing
import re
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import threadpoolctl

import spblock
from support import ROOT, dense, messy, run_python

A, B = messy(2000, 1500, 60_000, np.float32).tocsr(), dense(1500, 64, dtype=np.float32)


def everything(plan):
    g = spblock.matmul(A, B)
    return g, plan @ B, plan.T @ g, plan.sddmm(g, B), spblock.block(A).ids


def test_the_package_needs_no_torch_and_no_driver():
    script = """
import sys, scipy.sparse, spblock
assert spblock.Plan(scipy.sparse.identity(2)).choice.device == "cpu"
assert "torch" not in sys.modules
assert sys.platform != "linux" or "libcuda" not in open("/proc/self/maps").read()
"""
    run_python("-c", script)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_examples_of_the_documentation_run(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    exec("\n".join(block for block in blocks if "cupy" not in block), {})


def test_no_thread_count_changes_a_bit():
    default, expected = spblock.get_num_threads(), everything(spblock.Plan(A))
    try:
        for count in 1, 3:
            spblock.set_num_threads(count)
            assert spblock.get_num_threads() == count
            np.testing.assert_equal(everything(spblock.Plan(A)), expected)
    finally:
        spblock.set_num_threads(None)
    assert spblock.get_num_threads() == default
    with pytest.raises(ValueError, match="thread count is 0"):
        spblock.set_num_threads(0)


@pytest.mark.skipif(sys.platform != "linux", reason="it counts threads in /proc")
@pytest.mark.parametrize(
    ("openmp", "rayon", "count"), [("1", "", 1), ("3,2", "", 3), ("1", "5", 5)]
)
def test_the_environment_sets_the_default(monkeypatch, openmp, rayon, count):
    script = """
import os, numpy as np, scipy.sparse as sp, spblock
before = len(os.listdir("/proc/self/task"))
spblock.matmul(sp.identity(10**5, format="csr"), np.ones((10**5, 32)))
print(spblock.get_num_threads(), len(os.listdir("/proc/self/task")) - before)
"""
    monkeypatch.setenv("OMP_NUM_THREADS", openmp)
    monkeypatch.setenv("RAYON_NUM_THREADS", rayon)
    assert run_python("-c", script) == f"{count} {count}\n"


def test_threadpoolctl_sets_the_count():
    default = spblock.get_num_threads()
    with threadpoolctl.threadpool_limits(default + 1):
        assert spblock.get_num_threads() == default + 1
    assert spblock.get_num_threads() == default


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_threads_that_could_not_start_do_so_later():
    script = """
import os, resource, numpy as np, scipy.sparse as sp, spblock
a, b = sp.identity(4000, "f4", "csr"), np.ones((4000, 64), "f4")
tasks = lambda: len(os.listdir("/proc/self/task"))
c, before = 0 * b, tasks()
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
for limit in size + (1 << 20), resource.RLIM_INFINITY:
    resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
    print(spblock.matmul(a, b, out=c).sum(), tasks() > before, spblock.Plan(a[:9]).nnz)
"""
    assert run_python("-c", script) == "256000.0 False 9\n256000.0 True 9\n"


def test_threads_share_a_plan():
    expected, plan = everything(spblock.Plan(A)), spblock.Plan(A)

    def work(_):
        plan.set_values(A.data)
        return everything(plan)

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_equal(list(pool.map(work, range(4))), [expected] * 4)


@pytest.mark.parametrize("planned", [False, True])
def test_python_runs_during_a_product(planned):
    """Another thread sees a result that is partly written, which it could not under the GIL."""
    b, out, seen = np.tile(B, 16), np.empty((2000, 1024), np.float32), threading.Event()
    multiply = spblock.Plan(A).multiply if planned else lambda b, out: spblock.matmul(A, b, out=out)
    started, stop = threading.Event(), threading.Event()

    def watch():
        while not stop.is_set():
            # `tolist` holds the GIL, so this is one moment of the array.
            if started.is_set() and len({x != x for x in out[::250, 0].tolist()}) == 2:
                seen.set()

    watcher = threading.Thread(target=watch)
    watcher.start()
    for _ in range(200):
        if not seen.is_set():
            for row in range(0, 2000, 250):
                out[row, 0] = np.nan
            started.set()
            multiply(b, out=out)
            started.clear()
    stop.set()
    watcher.join()
    assert seen.is_set()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("count", [None, 2])
def test_a_forked_child_multiplies(count):
    def child():
        np.testing.assert_equal(everything(plan), expected)
        np.testing.assert_equal(everything(spblock.Plan(A)), expected)

    spblock.set_num_threads(count)
    plan = spblock.Plan(A)
    expected = everything(plan)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    spblock.set_num_threads(None)
    process.join(300)
    process.kill()
    assert process.exitcode == 0


def test_ctrl_c_stops_a_long_search():
    script = f"""
import os, threading, numpy as np, scipy.sparse as sp, spblock
rows = 300_000
columns = np.random.default_rng(0).integers(0, 400, (rows, 12)).ravel()
a = sp.csr_array((np.ones(len(columns)), columns, np.arange(rows + 1) * 12), (rows, 400))
main = threading.main_thread().ident
def press_once_searching():
    import sys, time
    while sys._current_frames()[main].f_code.co_filename.endswith("_planned.py") is False:
        time.sleep(0.01)
    time.sleep(1)
    os.kill(os.getpid(), {signal.SIGINT.value})
threading.Thread(target=press_once_searching).start()
try:
    spblock.Plan(a, format="vbr", blocking=dict(tau=0.4, width=1, merge="similarity"))
except KeyboardInterrupt:
    print((spblock.Plan(a[:50], format="vbr") @ np.ones(400)).sum())
"""
    script = "import signal; signal.signal(2, signal.default_int_handler)" + script
    assert run_python("-c", script, seconds=300) == "600.0\n"


def test_ctrl_c_stops_a_long_product():
    """The key is pressed once the first row is written, and the last ones then never are."""
    script = """
import os, signal, threading, time, numpy as np, scipy.sparse as sp, spblock
signal.signal(signal.SIGINT, signal.default_int_handler)
spblock.set_num_threads(2)
a = sp.csr_array((np.ones(10**7), np.zeros(10**7, "i4"), np.arange(1001, dtype="i4") * 10**4))
b = np.ones((1, 10**4))
c = np.zeros((1000, 10**4))
def press():
    while not c[0, 0]:
        time.sleep(0.001)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=press).start()
try:
    spblock.matmul(a, b, out=c)
except KeyboardInterrupt:
    print(c.all(), spblock.matmul(a, b[:, :2]).sum())
"""
    assert run_python("-c", script, seconds=300) == "False 20000000.0\n"
