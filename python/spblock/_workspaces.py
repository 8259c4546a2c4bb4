"""The device memory that a `Plan` lends to its products."""

import threading

from . import _native
from ._device import Call

# The most streams that keep a workspace of their own.
_KEPT = 16


class Workspaces:
    """One for each stream, so that products on different streams may overlap."""

    def __init__(self) -> None:
        # By stream, with the one last used at the end.
        self._idle: dict[int, _native.DeviceMemory] = {}
        self._lock = threading.Lock()

    def take(self, call: Call, size: int) -> _native.DeviceMemory:
        """Memory of at least `size` bytes for this call alone, in the order of its stream."""
        # A graph may be replayed at any time and on any stream, so it gets one of its own.
        with self._lock:
            memory = None if call.captured else self._idle.pop(call.stream, None)
        if memory is None or memory.bytes < size:
            memory = call.allocate(size)
        # The same handle may be another stream by now, or on another thread.
        call.use(memory)
        return memory

    def give_back(self, call: Call, memory: _native.DeviceMemory) -> None:
        """After the call has ended."""
        if not call.captured:
            with self._lock:
                self._idle[call.stream] = memory
                if len(self._idle) > _KEPT:
                    del self._idle[next(iter(self._idle))]
