"""What does the work of torch's operators: a plan that is kept with its pattern, or no plan."""

import contextlib
import ctypes
import json
import threading
import weakref

import torch
from torch import Tensor

from .. import _native
from .._dense import Array, Shape
from .._sparse import Stored, positions

TYPES = (torch.float32, torch.float64, torch.float16, torch.bfloat16)
# The options of a plan that searches for nothing.
CHEAPEST = '{"format": "csr", "products": 1}'


def sum_type(dtype: torch.dtype) -> torch.dtype:
    """The type of A's values and of the sums, where B and C have this one."""
    return torch.float64 if dtype == torch.float64 else torch.float32


class Planned:
    """A or its transpose, planned for one device and one type of B.

    A transpose has an engine of its own, with the entries in the same order. So a forward pass and
    a backward pass each take new values once.
    """

    def __init__(self, pattern: Stored, options: str, like: Tensor) -> None:
        self._gpu = like.device.index if like.is_cuda else None
        self._sum_type = sum_type(like.dtype)
        keywords = json.loads(options)
        if not like.is_cuda:
            keywords.update(precision=None, tile=None)
        elif like.dtype != torch.float32:
            keywords.update(precision=None, device="cuda")
        else:
            keywords.update(precision=keywords.get("precision") or "f32", device="cuda")
        rows, columns = positions(pattern, pattern.minor.shape)
        entries = rows, columns, host(torch.ones(len(rows), dtype=self._sum_type, device="cpu"))
        storage = str(like.dtype).removeprefix("torch.")
        shape, threads = pattern.shape, torch.get_num_threads()
        self._operator = _native.Operator(storage, shape, entries, keywords, self._gpu, threads)
        self._last_stream: torch.cuda.Stream | None = None
        # Held from setting the values until the last product with them.
        self.lock = threading.Lock()

    def set_values(self, values: Tensor) -> None:
        """Nothing tells whether a tensor has changed: `.data`, NumPy and CUDA graphs write unseen.

        So the host compares the values with those that it has, and a GPU takes them every time.
        """
        exact = values.to(self._sum_type).contiguous()
        if self._gpu is not None:
            _native.set_values_on_gpu(self._operator, exact.data_ptr(), self._stream())
        elif not self._operator.holds(host(exact), torch.get_num_threads()):
            self._operator.set_values(host(exact), torch.get_num_threads())

    def multiply(self, b: Tensor, c: Tensor) -> None:
        """Sets the matrix `c`. An overflow is an infinity, as in torch, and draws no warning."""
        if self._gpu is None:
            self._operator.multiply(False, host(b), host(c), torch.get_num_threads())
        else:
            b, purpose = _row_major(b), (False, b.shape[1], self._stream())
            # torch's allocator orders this with the stream, and keeps it for a graph that uses it.
            size = _native.workspace_bytes(self._operator, False, b.shape[1])
            room = b.new_empty(size, dtype=torch.uint8)
            workspace = room.data_ptr(), size
            _native.multiply_on_gpu(self._operator, purpose, _rows(b), _rows(c), workspace)

    def sddmm(self, x: Tensor, y: Tensor, dots: Tensor) -> None:
        if self._gpu is None:
            self._operator.sddmm(host(x), host(y), host(dots), torch.get_num_threads())
        else:
            x, y = _row_major(x), _row_major(y)
            factors = _rows(x), _rows(y), x.shape[1]
            _native.sddmm_on_gpu(self._operator, *factors, dots.data_ptr(), self._stream())

    def _stream(self) -> int:
        """torch's current stream, once it follows the one that last used the operator's values."""
        stream = torch.cuda.current_stream(self._gpu)
        # A graph that is being captured may not wait for work outside it.
        if self._last_stream not in (None, stream) and not torch.cuda.is_current_stream_capturing():
            stream.wait_stream(self._last_stream)
        self._last_stream = stream
        return int(stream.cuda_stream)


class Unplanned:
    """A or its transpose in the arrays of a sparse tensor on the host, with `Planned`'s methods."""

    lock = contextlib.nullcontext()

    def __init__(self, pattern: Stored) -> None:
        self._pattern = pattern

    def set_values(self, values: Tensor) -> None:
        self._values = values

    def multiply(self, b: Tensor, c: Tensor) -> None:
        values = host(self._values.to(sum_type(b.dtype)).contiguous())
        _native.matmul(torch.get_num_threads(), self._pattern, values, host(b), host(c))

    def sddmm(self, x: Tensor, y: Tensor, dots: Tensor) -> None:
        _native.sddmm(torch.get_num_threads(), self._pattern, host(x), host(y), host(dots))


Engine = Planned | Unplanned

# The plans of each pattern, with the version that it had. They go when its memory does.
_PLANS: weakref.WeakKeyDictionary[torch.UntypedStorage, dict[object, tuple[int, Planned]]] = (
    weakref.WeakKeyDictionary()
)


def planned(indices: Tensor, shape: Shape, options: str, transposed: bool, like: Tensor) -> Planned:
    """The plan for the device and the type of `like`."""
    plans = _PLANS.setdefault(indices.untyped_storage(), {})
    # Several patterns may be views of one memory.
    view = indices.storage_offset(), indices.shape, indices.stride(), indices.dtype
    key = view, shape, transposed, options, like.device, like.dtype
    version, known = 0 if indices.is_inference() else indices._version, plans.get(key)
    if known is None or known[0] != version:
        pattern = stored("coo", shape, *whole(indices))
        pattern = pattern.transposed() if transposed else pattern
        known = plans[key] = version, Planned(pattern, options, like)
    return known[1]


def unplanned(
    major: Tensor, minor: Tensor, shape: Shape, layout: str, transposed: bool, like: Tensor
) -> Engine:
    """For one use. A GPU has no kernel that reads these arrays, so it gets the cheapest plan."""
    pattern = stored(layout, shape, major, minor)
    pattern = pattern.transposed() if transposed else pattern
    return Planned(pattern, CHEAPEST, like) if like.is_cuda else Unplanned(pattern)


def whole(indices: Tensor) -> Tensor:
    """`indices` as integers, if they are a module's floating buffer."""
    if not indices.is_floating_point():
        return indices
    nearest = indices.round()
    if indices.dtype != torch.float64 or not torch.allclose(indices, nearest, rtol=0, atol=1e-3):
        raise ValueError(
            "the indices of A are no longer whole numbers in float64; leave a module's buffer "
            "`_indices` out of any cast, and average only modules of one pattern"
        )
    return nearest.to(torch.int32)


def stored(layout: str, shape: Shape, major: Tensor, minor: Tensor) -> Stored:
    return Stored(layout, shape, host(major.contiguous()), host(minor.contiguous()))


def host(tensor: Tensor) -> Array:
    """The same memory, or a copy of a GPU's. NumPy has no bfloat16, so that goes as its bits."""
    if tensor.dtype == torch.bfloat16:
        tensor = tensor.detach().resolve_neg().view(torch.int16)
    return tensor.numpy(force=True)


def _row_major(matrix: Tensor) -> Tensor:
    has_gaps = matrix.stride(1) != 1 or matrix.stride(0) < matrix.shape[1]
    return matrix.contiguous() if has_gaps else matrix


def _rows(matrix: Tensor) -> tuple[int, int]:
    # The stride of a lone row may be anything.
    return matrix.data_ptr(), max(matrix.stride(0), matrix.shape[1])


def _share_threads() -> None:
    """Has the library work on torch's own OpenMP threads, if it has any."""
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return
    _native.use_openmp(ctypes.cast(parallel, ctypes.c_void_p).value or 0)


_share_threads()
