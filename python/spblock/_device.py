"""Arrays on a GPU, which come and go through DLPack or `__cuda_array_interface__`."""

import contextlib
import math
import operator
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from . import _native
from ._dense import Array

# Both protocols give the driver's legacy default stream this number.
_DEFAULT_STREAM = 1
# DLPack's numbers for device memory and for managed memory.
_CUDA, _MANAGED = 2, 13


class _Type(NamedTuple):
    size: int
    dlpack: tuple[int, int]
    typestr: str | None


_TYPES = {
    "float16": _Type(2, (2, 16), "<f2"),
    "bfloat16": _Type(2, (4, 16), None),
    "float32": _Type(4, (2, 32), "<f4"),
    "float64": _Type(8, (2, 64), "<f8"),
}


class DeviceArray:
    """A result on a GPU. `cupy.from_dlpack`, `torch.from_dlpack` and others take it uncopied.

    Attributes:
        shape: Its shape. It is row-major, with no gaps.
        dtype: The name of its type.
    """

    def __init__(self, memory: _native.DeviceMemory, shape: tuple[int, ...], dtype: str) -> None:
        self.shape, self.dtype = shape, dtype
        # It keeps an event for its last use, and no stream: that might be destroyed before it.
        self._memory, self._gpu = memory, memory.gpu
        self._named_default_stream = self._is_in_graph = False

    def numpy(self) -> Array:
        """Waits for the GPU, and returns a copy on the host. bfloat16 comes as float32."""
        host = np.empty(self.shape, _TYPES[self.dtype].typestr or np.uint16)
        self._memory.download(host.reshape(-1).view(np.uint8))
        return host if host.dtype.kind == "f" else (host.astype(np.uint32) << 16).view(np.float32)

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        typestr = _TYPES[self.dtype].typestr
        if typestr is None:
            raise AttributeError("`__cuda_array_interface__` has no bfloat16; use DLPack")
        # The interface needs a stream that lives as long as the array, as the default one does.
        self._memory.order_before(_DEFAULT_STREAM)
        self._named_default_stream = True
        layout = {"shape": self.shape, "typestr": typestr, "strides": None}
        return {
            **layout,
            "data": (self._memory.address, False),
            "stream": _DEFAULT_STREAM,
            "version": 3,
        }

    def __dlpack_device__(self) -> tuple[int, int]:
        return _CUDA, self._gpu

    def __dlpack__(
        self,
        *,
        stream: int | None = None,
        max_version: tuple[int, int] | None = None,
        dl_device: tuple[int, int] | None = None,
        copy: bool | None = None,
    ) -> object:
        if copy or dl_device not in (None, self.__dlpack_device__()):
            raise BufferError("a DeviceArray is lent only where it is; copy it afterwards")
        # With -1 the consumer sees to the order itself.
        if stream != -1:
            self._memory.order_before(stream or _DEFAULT_STREAM)
        versioned = max_version is not None and max_version[0] >= 1
        return _native.to_dlpack(self._memory, _TYPES[self.dtype].dlpack, self.shape, versioned)

    def __repr__(self) -> str:
        return f"<DeviceArray of {self.shape} {self.dtype} on GPU {self._gpu}>"


class Borrowed(NamedTuple):
    """Somebody's vector or matrix on a GPU, whose rows have no gaps."""

    address: int
    # The entries from the start of one row to that of the next.
    leading: int
    shape: tuple[int, ...]
    dtype: str
    read_only: bool

    @property
    def rows(self) -> tuple[int, int]:
        return self.address, self.leading

    @property
    def n(self) -> int:
        return self.shape[1] if len(self.shape) == 2 else 1


class Call:
    """The arrays of one call, which runs on one stream of one GPU.

    Attributes:
        captured: Whether the work goes into a CUDA graph.
        allocated: The memory that the call has allocated, which such a graph goes on using.
    """

    def __init__(self, gpu: int, stream: int, is_chosen: bool) -> None:
        """The stream `is_chosen` if the caller has given it."""
        self.gpu, self.stream, self._is_chosen = gpu, stream, is_chosen
        self.captured = _native.is_capturing(gpu, stream)
        self.allocated: list[_native.DeviceMemory] = []
        self._used: list[_native.DeviceMemory] = []
        self._other_streams: set[int] = set()
        self._capsules: list[object] = []
        self._must_wait = False

    def borrow(self, name: str, array: Any, is_written: bool = False) -> Borrowed:
        """Has the stream wait for whatever writes `array`, and describes it."""
        if not is_on_gpu(array):
            raise TypeError(f"{name} is on the host, and another array on a GPU; move one of them")
        if isinstance(array, DeviceArray):
            self._check_gpu(name, array._gpu)
            self.use(array._memory)
            array._is_in_graph |= is_written and self.captured
            if array._named_default_stream:
                self._share_with(_DEFAULT_STREAM)
            return _described(name, array._memory.address, array.dtype, array.shape, None, False)
        owners = _stream_of(array)
        # The interface names the array's stream, if it has one. Else only DLPack can wait for it.
        if _interface(array).get("stream") is None and hasattr(array, "__dlpack__"):
            # DLPack has no way to make the owner's stream wait in turn, so the host does.
            self._must_wait |= owners is None and (is_written or not self._is_chosen)
            borrowed = self._from_dlpack(name, array)
        else:
            borrowed = self._from_interface(name, _interface(array))
        if owners is not None:
            self._share_with(owners)
        return borrowed

    def result(self, out: Any, shape: tuple[int, ...], dtype: str) -> tuple[Any, Borrowed]:
        """`out`, or else a new array, and its description."""
        if out is None:
            out = DeviceArray(self.allocate(math.prod(shape) * _TYPES[dtype].size), shape, dtype)
        borrowed = self.borrow("`out`", out, is_written=True)
        if borrowed.dtype != dtype:
            raise TypeError(f"the result has the type {dtype}; give an array of that as `out`")
        if borrowed.shape != shape or borrowed.read_only:
            raise ValueError(f"give an `out` of the shape {shape} that can be written")
        return out, borrowed

    def allocate(self, size: int) -> _native.DeviceMemory:
        self.allocated.append(_native.DeviceMemory(self.gpu, size))
        return self.allocated[-1]

    def use(self, memory: _native.DeviceMemory) -> None:
        """Puts the call after the last use of our own `memory`, and before the next."""
        memory.order_before(self.stream)
        self._used.append(memory)

    def end(self) -> None:
        """The arrays' owners may go on to read, write or free them on their own streams."""
        for memory in self._used:
            memory.note_use(self.stream)
        for other in self._other_streams:
            _native.order_streams(self.gpu, self.stream, other)
        if self._must_wait and not self.captured:
            _native.wait_for_stream(self.gpu, self.stream)

    def _share_with(self, other: int) -> None:
        # A graph cannot be ordered with work outside it. Whoever launches it sees to that.
        if other != self.stream and (not self.captured or _native.is_capturing(self.gpu, other)):
            _native.order_streams(self.gpu, other, self.stream)
            self._other_streams.add(other)

    def _from_dlpack(self, name: str, array: Any) -> Borrowed:
        self._check_gpu(name, array.__dlpack_device__()[1])
        try:
            capsule = array.__dlpack__(stream=self.stream, max_version=(1, 0))
        except TypeError:
            capsule = array.__dlpack__(stream=self.stream)
        self._capsules.append(capsule)
        address, code, shape, strides, read_only = _native.from_dlpack(capsule)
        dtype = next((dtype for dtype, known in _TYPES.items() if known.dlpack == code), None)
        return _described(name, address, dtype, tuple(shape), strides, read_only)

    def _from_interface(self, name: str, interface: dict[str, Any]) -> Borrowed:
        (address, read_only), shape = interface["data"], tuple(interface["shape"])
        typestr, strides = interface["typestr"], interface.get("strides")
        dtype = next((dtype for dtype, known in _TYPES.items() if known.typestr == typestr), None)
        if interface.get("mask") is not None:
            raise ValueError(f"{name} has a mask; give an array with none")
        if 0 not in shape:
            self._check_gpu(name, _native.gpu_of(address))
        if dtype is not None and strides is not None:
            size = _TYPES[dtype].size
            strides = [-1 if stride % size else stride // size for stride in strides]
        return _described(name, address, dtype, shape, strides, read_only)

    def _check_gpu(self, name: str, gpu: int | None) -> None:
        if gpu != self.gpu:
            place = "no GPU's memory" if gpu is None else f"the memory of GPU {gpu}"
            raise ValueError(f"{name} is in {place}, and the plan is on GPU {self.gpu}; move it")


def is_on_gpu(array: Any) -> bool:
    """Whether `array` offers GPU memory by either protocol."""
    if isinstance(array, np.ndarray):
        return False
    if hasattr(array, "__dlpack_device__"):
        return array.__dlpack_device__()[0] in (_CUDA, _MANAGED)
    return bool(_interface(array))


@contextlib.contextmanager
def call(gpu: int, stream: Any, first: object) -> Iterator[Call]:
    """A call on `stream`, or else on that of the array `first`, or else on the default one."""
    if stream is None and isinstance(first, DeviceArray) and first._is_in_graph:
        # On the default stream the work would run at once, and be missing from the graph.
        raise ValueError("a result of a CUDA graph names no stream; give `stream`")
    handle = _stream_of(first) if stream is None else _handle(stream)
    arrays = Call(gpu, handle or _DEFAULT_STREAM, stream is not None)
    try:
        yield arrays
    finally:
        arrays.end()


def _stream_of(array: Any) -> int | None:
    """The stream on which another library works with its `array`, if that can be known."""
    torch = sys.modules.get("torch")
    if isinstance(array, DeviceArray):
        return None
    # Its tensors name none by either protocol.
    if torch is not None and isinstance(array, torch.Tensor) and array.is_cuda:
        stream = torch.cuda.current_stream(array.device).cuda_stream
    else:
        stream = _interface(array).get("stream")
    return None if stream is None else stream or _DEFAULT_STREAM


def _interface(array: object) -> dict[str, Any]:
    return getattr(array, "__cuda_array_interface__", {})


def _handle(stream: Any) -> int:
    if hasattr(stream, "__cuda_stream__"):
        return int(stream.__cuda_stream__()[1])
    # The names that torch and CuPy use.
    handle = getattr(stream, "cuda_stream", getattr(stream, "ptr", stream))
    if not hasattr(handle, "__index__"):
        raise TypeError(f"`stream` is {stream!r}; give a CUDA stream, or its handle")
    if not 0 <= operator.index(handle) < 2**64:
        raise ValueError(f"`stream` is {handle}, which is no handle of a CUDA stream")
    return operator.index(handle)


def _described(
    name: str,
    address: int,
    dtype: str | None,
    shape: tuple[int, ...],
    strides: list[int] | None,
    read_only: bool,
) -> Borrowed:
    if dtype is None:
        raise TypeError(f"{name} on a GPU must be one of {', '.join(_TYPES)}; convert it")
    if len(shape) not in (1, 2):
        raise ValueError(f"{name} has {len(shape)} dimensions; give a vector or a matrix")
    leading = n = shape[1] if len(shape) == 2 else 1
    if strides is not None and 0 not in shape:
        leading = strides[0] if shape[0] > 1 else n
        if leading < n or (n > 1 and strides[1] != 1):
            raise ValueError(f"{name} on a GPU must be row-major; give a contiguous copy")
    return Borrowed(address, leading, shape, dtype, read_only)
