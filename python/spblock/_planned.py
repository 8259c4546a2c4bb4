"""What a `Plan` and its transpose share: the library's operators for one matrix."""

import copy
import sys
import threading
from typing import Any

import numpy as np

from . import _dense, _native, _warnings
from ._dense import FLOAT32, FLOAT64, Array, Shape, Type
from ._device import Call
from ._options import Choice
from ._order import Origin
from ._sparse import Entries
from ._workspaces import Workspaces


def sum_type(storage: str) -> Type:
    """The type of A's values and of the sums, where B and C have the type of this name."""
    return FLOAT64 if storage == "float64" else FLOAT32


class Planned:
    """A matrix with an operator for each type of B that has come so far.

    The operator for `dtype` is made at once. It holds the only copy of the entries, and the others
    are made from it.

    Values that are set on the GPU reach the operators of their own type at once. The others and
    the host get them by way of a copy when they are next needed.
    """

    def __init__(self, shape: Shape, entries: Entries, options: dict[str, Any]) -> None:
        self.shape, self.options = shape, copy.deepcopy(options)
        self.dtype: Type = entries.values.dtype
        self.count = len(entries.values)
        # The GPU is that of the calling thread, and plans are made on another.
        wants_gpu = options.get("device") not in (None, "cpu") and sys.platform == "linux"
        gpu = _native.current_gpu() if wants_gpu else None
        self._first = _native.Operator(self.dtype.name, shape, entries, self.options, gpu, None)
        self.choice = Choice(**self._first.choice())
        if self.choice.not_tuned:
            _warnings.warn_caller(f"not tuned, since {self.choice.not_tuned}", UserWarning)
        self.gpu = (gpu or 0) if self.choice.device == "cuda" else None
        self._operators = {self.dtype.name: self._first}
        # The type of B and whether A is transposed, for all that is planned.
        self._sides = {(self.dtype.name, False)}
        self.origin: Origin | None = None
        self.workspaces = Workspaces()
        # A copy of the values that were last set on the GPU, and whether the host lacks them.
        self._gpu_values: _native.DeviceMemory | None = None
        self._is_behind = False
        # If a CUDA graph sets the values, which it does unseen: the sides that it reaches.
        self._set_by_graphs: set[tuple[str, bool]] | None = None
        # The types that graphs multiply, and the memory that they use.
        self._types_in_graphs: set[str] = set()
        self._memory_in_graphs: list[_native.DeviceMemory] = []
        self._lock = threading.RLock()

    def positions(self) -> tuple[Array, Array]:
        rows, columns = self._first.positions()
        return rows.view(np.int32), columns.view(np.int32)

    def values(self) -> Array:
        self._fetch_values()
        return self._first.values()

    def operator(self, storage: str, transposed: bool) -> _native.Operator:
        """The operator for a B of the type of this name, with the latest values on the host."""
        self._fetch_values()
        if (storage, transposed) not in self._sides:
            with self._lock:
                self._fetch_values()
                if storage not in self._operators:
                    self._operators[storage] = self._plan(storage)
                    self._sides.add((storage, False))
                if transposed:
                    self._operators[storage].plan_transpose()
                    self._sides.add((storage, True))
        return self._operators[storage]

    def operator_on_gpu(self, call: Call, storage: str, transposed: bool) -> _native.Operator:
        """The same for a `call`, which does without the host if the GPU has the latest values."""
        with self._lock:
            current = self._sides if self._set_by_graphs is None else self._set_by_graphs
            missed_values = self._is_behind and sum_type(storage) != self.dtype
            if (storage, transposed) in current and not missed_values:
                self._types_in_graphs |= {storage} if call.captured else set()
                return self._operators[storage]
        if call.captured:
            raise RuntimeError(
                f"the plan is not ready for this call in {storage}, and a CUDA graph cannot "
                "capture its preparation; make each call once before any capture"
            )
        return self.operator(storage, transposed)

    def keep_for_graph(self, call: Call) -> None:
        """Nothing tells when a graph is destroyed, so what it uses stays as long as the plan."""
        if call.captured:
            self._memory_in_graphs += call.allocated

    def set_values(self, values: Array) -> None:
        values = _dense.contiguous(values, self.dtype)
        with self._lock:
            self._set_on_host(values)
            if self._set_by_graphs is not None and self._gpu_values is not None:
                self._gpu_values.upload(values.view(np.uint8))

    def set_values_on_gpu(self, call: Call, address: int) -> None:
        """The values have the type `dtype`."""
        with self._lock:
            own = {storage for storage in self._operators if sum_type(storage) == self.dtype}
            others_in_graphs = self._types_in_graphs - own
            if call.captured and others_in_graphs:
                raise RuntimeError(
                    f"a CUDA graph multiplies this plan in {min(others_in_graphs)}, and one that "
                    f"sets {self.dtype} values would not reach it; make a plan for each type"
                )
            if self._gpu_values is None:
                self._gpu_values = call.allocate(self.count * self.dtype.itemsize)
            call.use(self._gpu_values)
            self._gpu_values.fill(address, call.stream)
            self._is_behind = True
            for storage in own:
                _native.set_values_on_gpu(self._operators[storage], address, call.stream)
            if call.captured and self._set_by_graphs is None:
                self._set_by_graphs = {side for side in self._sides if side[0] in own}
            if others_in_graphs:
                self._fetch_values()

    def _fetch_values(self) -> None:
        """Brings all operators up to date, if the GPU may have later values than the host."""
        if self._gpu_values is not None:
            with self._lock:
                if self._is_behind or self._set_by_graphs is not None:
                    values = np.empty(self.count, self.dtype)
                    self._gpu_values.download(values.view(np.uint8))
                    self._set_on_host(values)

    def _set_on_host(self, values: Array) -> None:
        for storage, operator in self._operators.items():
            operator.set_values(_dense.contiguous(values, sum_type(storage)), None)
        self._is_behind = False

    def _plan(self, storage: str) -> _native.Operator:
        entries = *self.positions(), _dense.contiguous(self.values(), sum_type(storage))
        # A precision and a tile shape belong to the type that they were asked for.
        options = {**self.options, "device": self.choice.device, "precision": None, "tile": None}
        if self.gpu is not None and storage in ("float32", "float64"):
            # Tensor cores, which the other formats are for, would round what the first type keeps.
            options.update(precision=storage.replace("float", "f"), format="csr")
        return _native.Operator(storage, self.shape, entries, options, self.gpu, None)
