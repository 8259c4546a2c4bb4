"""The library's operators behind torch's: made when first needed, and kept with their pattern."""

import ctypes
import json
import threading
import weakref

import torch
from torch import Tensor

from .. import _native
from .._dense import Array, Shape

TYPES = (torch.float32, torch.float64, torch.float16, torch.bfloat16)


def sum_type(dtype: torch.dtype) -> torch.dtype:
    """The type of A's values and of the sums, where B and C have this one."""
    return torch.float64 if dtype == torch.float64 else torch.float32


class Stamp:
    """Tells whether a tensor is still what it was, by the version that autograd relies on too."""

    def __init__(self, tensor: Tensor) -> None:
        self._tensor, self._state = weakref.ref(tensor), self._state_of(tensor)

    def is_of(self, tensor: Tensor) -> bool:
        return self._tensor() is tensor and self._state == self._state_of(tensor)

    @staticmethod
    def _state_of(tensor: Tensor) -> object:
        # A tensor that was made in inference mode has no version, so it never counts as the same.
        return object() if tensor.is_inference() else (tensor._version, tensor.data_ptr())


class Engine:
    """A or its transpose, planned for one device and one type of B.

    A transpose has an engine of its own, with the entries in the same order. So a forward pass and
    a backward pass each take new values once.
    """

    def __init__(
        self, rows: Tensor, columns: Tensor, shape: Shape, options: str, like: Tensor
    ) -> None:
        self._gpu = like.device.index if like.is_cuda else None
        self._sum_type = sum_type(like.dtype)
        keywords = json.loads(options)
        if not like.is_cuda:
            keywords.update(precision=None, tile=None)
        elif like.dtype != torch.float32:
            keywords.update(precision=None, device="cuda")
        else:
            keywords.update(precision=keywords.get("precision") or "f32", device="cuda")
        entries = _host(rows), _host(columns), _host(torch.ones(len(rows), dtype=self._sum_type))
        storage = str(like.dtype).removeprefix("torch.")
        threads = torch.get_num_threads()
        self._operator = _native.Operator(storage, shape, entries, keywords, self._gpu, threads)
        # Of the constant tensor whose values the operator has.
        self._held: Stamp | None = None
        self._last_stream: torch.cuda.Stream | None = None
        # Held from setting the values until the last product with them.
        self.lock = threading.Lock()

    def set_values(self, values: Tensor, constant: bool) -> None:
        """Takes a vector of values, unless it is `constant` and they are there already."""
        if constant and self._held and self._held.is_of(values):
            return
        self._held = None
        exact = values.to(self._sum_type).contiguous()
        if self._gpu is None:
            self._operator.set_values(_host(exact), torch.get_num_threads())
        else:
            _native.set_values_on_gpu(self._operator, exact.data_ptr(), self._stream())
        self._held = Stamp(values) if constant else None

    def multiply(self, b: Tensor, c: Tensor) -> None:
        """Sets the matrix `c`. An overflow is an infinity, as in torch, and draws no warning."""
        if self._gpu is None:
            self._operator.multiply(False, _host(b), _host(c), torch.get_num_threads())
        else:
            b, purpose = _row_major(b), (False, b.shape[1], self._stream())
            _native.multiply_on_gpu(self._operator, purpose, _rows(b), _rows(c))

    def sddmm(self, x: Tensor, y: Tensor, dots: Tensor) -> None:
        if self._gpu is None:
            self._operator.sddmm(_host(x), _host(y), _host(dots), torch.get_num_threads())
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


# The engines of each pattern, which go when the memory of its indices does.
_ENGINES: weakref.WeakKeyDictionary[torch.UntypedStorage, dict[object, Engine]] = (
    weakref.WeakKeyDictionary()
)


def engine(indices: Tensor, shape: Shape, transposed: bool, options: str, like: Tensor) -> Engine:
    """The engine for the device and the type of `like`. `indices` must never change."""
    engines = _ENGINES.setdefault(indices.untyped_storage(), {})
    # Several patterns may be views of one memory.
    view = indices.storage_offset(), indices.shape, indices.stride(), indices.dtype
    key = view, shape, transposed, options, like.device, like.dtype
    if key not in engines:
        rows, columns = indices.cpu()
        matrix = (columns, rows, shape[::-1]) if transposed else (rows, columns, shape)
        engines.setdefault(key, Engine(*matrix, options, like))
    return engines[key]


def _host(tensor: Tensor) -> Array:
    """The same memory. NumPy has no bfloat16, so that goes as its bits."""
    tensor = tensor.detach().resolve_neg()
    return (tensor.view(torch.int16) if tensor.dtype == torch.bfloat16 else tensor).numpy()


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
