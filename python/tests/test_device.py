"""Arrays on a GPU, made with the driver alone. `cargo xtask python` runs this on the emulator,
which fails a call that races with another stream or reads what was never written."""

import ctypes
import gc
import pickle
from concurrent.futures import ThreadPoolExecutor
from ctypes import byref, c_size_t, c_uint64, c_void_p

import numpy as np
import pytest
import scipy.sparse as sp

import spblock
from support import BOUNDS, assert_product, dense, messy

try:
    DRIVER = ctypes.CDLL("libcuda.so.1")
except OSError:
    pytest.skip("there is no GPU driver, and no emulator", allow_module_level=True)


def cu(name, *arguments):
    assert getattr(DRIVER, "cu" + name)(*arguments) == 0, name


@pytest.fixture(autouse=True, scope="module")
def _context():
    context = c_void_p()
    cu("Init", 0)
    cu("DevicePrimaryCtxRetain", byref(context), 0)
    cu("CtxSetCurrent", context)


def new_stream():
    stream, does_not_wait_for_the_default_one = c_void_p(), 1
    cu("StreamCreate", byref(stream), does_not_wait_for_the_default_one)
    return stream.value


class Foreign:
    """Another library's array, which its own stream is still writing."""

    def __init__(self, host, stream=None, **changes):
        self.host, self.stream = np.ascontiguousarray(host), stream or new_stream()
        self.address, size = c_uint64(), c_size_t(self.host.nbytes)
        cu("MemAlloc_v2", byref(self.address), c_size_t(max(size.value, 1)))
        source = c_void_p(self.host.ctypes.data)
        cu("MemcpyHtoDAsync_v2", self.address, source, size, c_void_p(self.stream))
        self.__cuda_array_interface__ = {
            "shape": host.shape,
            "typestr": host.dtype.str,
            "data": (self.address.value, False),
            "stream": self.stream,
            "version": 3,
            **changes,
        }


def fetch(address, shape, dtype, stream):
    """A copy that waits for `stream` alone."""
    host = np.empty(shape, dtype)
    target, size = c_void_p(host.ctypes.data), c_size_t(host.nbytes)
    cu("MemcpyDtoHAsync_v2", target, c_uint64(address), size, c_void_p(stream))
    cu("StreamSynchronize", c_void_p(stream))
    return host


class OnlyDlpack:
    """A `DeviceArray` that hides its other protocol, and if `old` speaks DLPack 0.x."""

    def __init__(self, array, old):
        self.__dlpack_device__ = array.__dlpack_device__
        self.__dlpack__ = (
            (lambda stream: array.__dlpack__(stream=stream)) if old else array.__dlpack__
        )


A = messy(70, 50, 900, np.float32)


@pytest.fixture
def plan():
    return spblock.Plan(A, device="cuda", precision="f32")


@pytest.mark.parametrize("format", ["csr", "tiles"])
def test_host_arrays(format):
    plan, b, g = spblock.Plan(A, device="cuda", format=format), dense(50, 24), dense(70, 24)
    b, g = b.astype(np.float32), g.astype(np.float32)
    assert (plan.choice.device, plan.choice.precision) == ("cuda", "f16")
    assert_product(plan @ b, A, b, BOUNDS["float16"])
    assert_product(pickle.loads(pickle.dumps(plan)).T @ g, A.T, g, BOUNDS["float16"])
    np.testing.assert_allclose(plan.sddmm(g, b), (g @ b.T)[A.row, A.col], atol=0.05)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("shape", [(50, 24), (50,), (50, 0)])
def test_the_work_goes_on_the_stream_of_b(plan, dtype, shape):
    b = Foreign(dense(*shape, dtype=dtype))
    c = plan @ b
    seen = c.__cuda_array_interface__
    assert seen["typestr"] == b.host.dtype.str
    for stream in seen["stream"], b.stream:
        assert_product(fetch(seen["data"][0], seen["shape"], dtype, stream), A, b.host)
    assert_product(c.numpy(), A, b.host)


def test_a_result_outlasts_its_stream(plan):
    b = Foreign(dense(50, 24, dtype=np.float32))
    first, second, third, fourth = (plan @ b for _ in range(4))
    cu("StreamDestroy_v2", c_void_p(b.stream))
    seen, exact = first.__cuda_array_interface__, A @ b.host
    assert_product(fetch(seen["data"][0], (70, 24), np.float32, seen["stream"]), A, b.host)
    for c in second, OnlyDlpack(third, old=False):
        np.testing.assert_allclose((plan.T @ c).numpy(), A.T @ exact, atol=0.01)
    assert_product(plan.multiply(Foreign(-b.host), out=fourth).numpy(), A, -b.host)


@pytest.mark.parametrize("chosen", [False, True])
def test_the_owner_of_an_out_that_names_no_stream_may_read_it_at_once(plan, chosen):
    b = Foreign(dense(50, 24, dtype=np.float32))
    owners = Foreign(-b.host)
    out = plan @ owners
    address = out.__cuda_array_interface__["data"][0]
    plan.multiply(b, out=OnlyDlpack(out, old=False), stream=new_stream() if chosen else None)
    assert_product(fetch(address, (70, 24), np.float32, owners.stream), A, b.host)


def test_other_streams_are_waited_for_and_wait(plan):
    b, out = Foreign(dense(50, 24, dtype=np.float32)), Foreign(np.zeros((70, 24), np.float32))
    assert plan.multiply(b, out=out, stream=new_stream()) is out
    assert_product(fetch(out.address.value, (70, 24), np.float32, out.stream), A, b.host)


def test_each_threads_default_stream_has_its_own_workspace():
    plan, per_thread = spblock.Plan(A, device="cuda", format="tiles"), 2
    operands = [Foreign(dense(50, 24, dtype=np.float32, seed=seed)) for seed in (1, 2)]
    outs = [Foreign(np.zeros((70, 24), np.float32)) for _ in operands]
    plan.multiply(operands[0], out=outs[0], stream=per_thread)
    with ThreadPoolExecutor(1) as other:
        other.submit(plan.multiply, operands[1], out=outs[1], stream=per_thread).result()
    for b, out in zip(operands, outs, strict=True):
        c = fetch(out.address.value, (70, 24), np.float32, out.stream)
        assert_product(c, A, b.host, BOUNDS["float16"])


def test_rows_may_be_apart(plan):
    host = dense(50, 24, dtype=np.float32)
    assert_product((plan @ Foreign(host, shape=(50, 10), strides=(96, 4))).numpy(), A, host[:, :10])


@pytest.mark.parametrize("old", [False, True])
def test_dlpack_in_and_out(plan, old):
    first = plan @ Foreign(dense(50, 24, dtype=np.float32))
    second = plan.T.multiply(OnlyDlpack(first, old), stream=new_stream())
    assert_product(second.numpy(), A.T, first.numpy())


@pytest.mark.parametrize("version", [None, (1, 0)])
def test_numpy_reads_our_capsules_which_keep_the_memory(plan, version):
    """NumPy refuses GPU memory, so it is told of host memory, and only looks at the layout."""
    c, stream = plan @ Foreign(dense(50, 24, dtype=np.float32)), new_stream()
    expected, capsule = c.numpy(), c.__dlpack__(stream=stream, max_version=version)
    pointer = ctypes.PYFUNCTYPE(c_void_p, ctypes.py_object, ctypes.c_char_p)
    name, offset = (b"dltensor_versioned", 40) if version else (b"dltensor", 8)
    start = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)
    device = (ctypes.c_int32 * 2).from_address(start + offset)
    assert tuple(device) == c.__dlpack_device__() == (2, 0)
    device[0] = 1
    view = np.from_dlpack(type("Lender", (), {"__dlpack__": lambda *_, **__: capsule})())
    layout, address = (view.shape, view.strides, view.dtype), view.ctypes.data
    assert layout == (expected.shape, expected.strides, expected.dtype)

    def is_allocated():
        gc.collect()
        return DRIVER.cuMemGetAddressRange_v2(byref(c_uint64()), None, c_uint64(address)) == 0

    del c
    assert is_allocated()
    np.testing.assert_equal(fetch(address, *layout[::2], stream), expected)
    del view
    assert not is_allocated()


@pytest.mark.parametrize("format", ["csr", "tiles"])
@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_a_training_step_stays_on_the_device(format, dtype):
    plan, stream = spblock.Plan(A, device="cuda", format=format), new_stream()
    b, g = (Foreign(dense(rows, 24, dtype=dtype), stream) for rows in (50, 70))
    dots = plan.sddmm(g, b)
    exact = (g.host.astype(np.float64) @ b.host.T)[A.row, A.col]
    np.testing.assert_allclose(dots.numpy(), exact, atol=0.05)

    plan.set_values(dots)
    a = A.copy()
    a.data = dots.numpy()
    assert_product((plan @ b).numpy(), a, b.host, BOUNDS["float16"])
    # The transpose, another type and a pickle are all made after the values have come.
    assert_product((plan.T @ g).numpy(), a.T, g.host, BOUNDS["float16"])
    assert_product(plan @ b.host.astype(np.float64), a, b.host)
    assert_product(pickle.loads(pickle.dumps(plan)) @ b.host, a, b.host, BOUNDS["float16"])


class Graph:
    """Captures `work` on a new stream, as `torch.cuda.graph` does."""

    def __init__(self, work):
        self.stream, self.runnable, graph = new_stream(), c_void_p(), c_void_p()
        cu("CtxSynchronize")
        cu("StreamBeginCapture_v2", c_void_p(self.stream), 0)
        try:
            self.result = work(self.stream)
        finally:
            cu("StreamEndCapture", c_void_p(self.stream), byref(graph))
        cu("GraphInstantiateWithFlags", byref(self.runnable), graph, c_uint64(0))

    def replay(self):
        cu("CtxSynchronize")
        cu("GraphLaunch", self.runnable, c_void_p(self.stream))
        cu("CtxSynchronize")
        return self.result


def with_values(values):
    a = A.copy()
    a.data = values
    return a


@pytest.mark.parametrize("format", ["csr", "tiles"])
def test_a_graph_keeps_its_workspace_and_its_temporaries(format):
    plan, b = spblock.Plan(A, device="cuda", format=format), Foreign(dense(50, 24, dtype="f4"))
    expected = (plan.T @ (plan @ b)).numpy()
    graph = Graph(lambda stream: plan.T.multiply(plan.multiply(b, stream=stream), stream=stream))
    for n in range(1, 20):
        plan @ Foreign(dense(50, n, dtype="f4"))
    gc.collect()
    for _ in range(2):
        np.testing.assert_equal(graph.replay().numpy(), expected)
    with pytest.raises(ValueError, match="give `stream`"):
        Graph(lambda stream: plan.T @ plan.multiply(b, stream=stream))


def test_values_that_a_graph_sets_reach_every_product(plan):
    b, g = dense(50, 4, dtype="f4"), dense(70, 4, dtype="f4")
    values = Foreign(dense(A.nnz, dtype="f4"))
    plan.set_values(values)
    graph = Graph(lambda stream: plan.set_values(values, stream=stream))
    products = [
        lambda: (plan @ b, False),
        lambda: ((plan @ Foreign(b)).numpy(), False),
        lambda: ((plan.T @ Foreign(g)).numpy(), True),
        lambda: ((plan @ Foreign(b.astype("f8"))).numpy(), False),
        lambda: (pickle.loads(pickle.dumps(plan)) @ b, False),
    ]
    for product in products * 2:
        for a, change in (
            (A, lambda: plan.set_values(A.data)),
            (with_values(values.host), graph.replay),
        ):
            cu("CtxSynchronize")
            change()
            c, transposed = product()
            assert_product(c, a.T if transposed else a, g if transposed else b)


def test_new_values_reach_a_graph_of_another_type(plan):
    b, values = Foreign(dense(50, 4)), Foreign(dense(A.nnz, dtype="f4"))
    with pytest.raises(RuntimeError, match="make each call once before any capture"):
        Graph(lambda stream: plan.multiply(b, stream=stream))
    plan @ b
    graph = Graph(lambda stream: plan.multiply(b, stream=stream))
    plan.set_values(values)
    assert_product(graph.replay().numpy(), with_values(values.host), b.host)
    with pytest.raises(RuntimeError, match="make a plan for each type"):
        Graph(lambda stream: plan.set_values(values, stream=stream))


def test_wrong_arrays(plan):
    host = dense(50, 24, dtype=np.float32)
    for b, error, message in [
        (Foreign(host[1:]), ValueError, "give a B of 50 rows"),
        (Foreign(host, strides=(4, 200)), ValueError, "row-major"),
        (Foreign(host.astype(np.int32)), TypeError, "must be one of"),
        (Foreign(host, data=(host.ctypes.data, False)), ValueError, "no GPU's memory"),
    ]:
        with pytest.raises(error, match=message):
            plan @ b
    with pytest.raises(ValueError, match="the plan is not"):
        spblock.Plan(A) @ Foreign(host)
    with pytest.raises(TypeError, match="on a GPU"):
        spblock.matmul(A, Foreign(host))
    with pytest.raises(TypeError, match="on the host"):
        plan.sddmm(dense(70, 24), Foreign(host))


def test_a_plan_follows_a_tuning_file_or_warns(tmp_path):
    eye, file = sp.eye(3, dtype=np.float32, format="csr"), tmp_path / "tuning.tsv"
    device = spblock.Plan(eye, device="cuda").choice.device_name
    # The pattern is as `spblock tune --save` writes it for this matrix.
    cells = [device, "f32", "f16", "128", "3x3:3:c1216fdb81630ac9", "vbr", "vbr-16x128-s3", "", ""]
    file.write_text("spblock tuning, version 1\n" + "\t".join(cells) + "\n")
    choice = spblock.Plan(eye, device="cuda", tuning=file).choice
    assert choice.kernel.startswith("vbr-16x128-s3")
    assert choice.not_tuned is None
    with pytest.warns(UserWarning, match="has no entry for this matrix"):
        spblock.Plan(eye, device="cuda", n=64, tuning=str(file))
