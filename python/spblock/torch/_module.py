"""A sparse matrix as a module."""

from collections.abc import Callable
from typing import Any, Self, Unpack

import torch
from torch import Tensor, nn

from .._options import Options
from ._base import WithValues
from ._engine import whole
from ._pattern import Pattern, autocast, check_shapes, check_tensors, take_apart


class SparseOperator(WithValues):
    """A sparse matrix A that multiplies dense tensors: `op(b)` or `op @ b`, and `op.T @ g`.

    It is planned on first use, for each device and type, and so is its transpose. The same operands
    give the same bits on every run and for every thread count.

    Args:
        a: A torch sparse matrix (COO, CSR or CSC), or a SciPy one. Its *entries* keep the order
            that they have now, with any stored zeros and repeated positions. It is copied.
        **options: See `spblock.Options`. `precision` and `tile` apply on a GPU alone, where
            float32 is multiplied in "f32" unless a lower precision is asked for.

    Attributes:
        values: A buffer with the value of each entry. To learn them, assign
            `nn.Parameter(op.values)`.

    Warns:
        UserWarning: If `a` requires a gradient, since it gets none. `matmul` gives it one.
    """

    def __init__(self, a: Any, **options: Unpack[Options]) -> None:
        super().__init__()
        self._adopt(*take_apart(a, options))

    def _adopt(self, pattern: Pattern, values: Tensor | None) -> None:
        if values is not None:
            self.register_buffer("values", values)
        self._set_indices(pattern.indices)
        self._options = pattern.options
        # `torch.compile` takes a module's integers for constants, but not the sizes of a tensor.
        self._sizes = torch.empty(pattern.rows, pattern.cols, 0, device="cpu")

    def _set_indices(self, indices: Tensor) -> None:
        """They are a buffer, so that each member of an ensemble has its own.

        It is float64 because an average of models, such as `AveragedModel`, truncates integer
        buffers, and would turn a 7 into 6. A state has them as "indices", which is a method here.
        """
        # A tensor that is made in inference mode has no version, by which plans notice a change.
        with torch.inference_mode(False):
            copy = indices.to(torch.float64, copy=True, memory_format=torch.contiguous_format)
        self.register_buffer("_indices", copy, persistent=False)

    @property
    def shape(self) -> torch.Size:
        """The rows and columns of A."""
        return self._sizes.shape[:2]

    @property
    def T(self) -> "Transposed":
        """Aᵀ, which shares this module's values and plans."""
        return Transposed(self)

    def indices(self) -> Tensor:
        """The row of each entry above its column, as a COO tensor has them."""
        return whole(self._pattern.indices).to(self.values.device, torch.int64)

    def forward(self, b: Tensor, values: Tensor | None = None) -> Tensor:
        """Returns A·B in the type of B, with derivatives of any order for `b` and the values.

        Args:
            b: A vector, a matrix, or a batch of matrices in its last two dimensions.
            values: Takes the place of A's own in this product: one for each entry, in the last
                dimension. Any others, such as attention heads, broadcast against those of `b`.
        """
        return self._multiply(b, values, transposed=False)

    def _multiply(self, b: Tensor, values: Tensor | None, transposed: bool) -> Tensor:
        if values is None:
            values = self._sized_freely.get("values")
        if values is None:
            # They are a parameter, or are computed.
            values = self.values
        pattern = self._pattern
        check_tensors(b, values)
        b_rows = pattern.rows if transposed else pattern.cols
        check_shapes(b.shape, values.shape, b_rows, pattern.indices.shape[1])
        if b.dim() == 1:
            return pattern.multiply(values, autocast(b)[:, None], transposed)[..., 0]
        return pattern.multiply(values, autocast(b), transposed)

    @property
    def _pattern(self) -> Pattern:
        rows, cols = self.shape
        return Pattern(self._sized_freely["_indices"], rows, cols, self._options)

    @property
    def _sized_freely(self) -> dict[str, Tensor]:
        """The buffers. `torch.compile` would fix the size of one that is read as an attribute."""
        buffers: dict[str, Tensor] = vars(self)["_buffers"]
        return buffers

    def extra_repr(self) -> str:
        rows, cols = self.shape
        return f"{rows} x {cols}, {self._pattern.indices.shape[1]} entries"

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """The indices follow the values to another device, but keep their type and content."""
        indices, self._buffers["_indices"] = self._pattern.indices, None
        try:
            super()._apply(fn, recurse)  # type: ignore[no-untyped-call]
            with torch.inference_mode(False):
                indices = indices if self.values.is_meta else indices.to(self.values.device)
        finally:
            self._buffers["_indices"] = indices
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A first release had both the pattern and constant values as plain attributes."""
        pattern, values = state.pop("_pattern", None), state.pop("values", None)
        super().__setstate__(state)  # type: ignore[no-untyped-call]
        if pattern is not None:
            self._adopt(pattern, values)

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[prefix + "indices"] = whole(self._pattern.indices).cpu()

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        """The saved pattern takes the place of this one, if it has as many entries and fits."""
        *_, missing, _, errors = rest
        key, (own, rows, cols, _) = prefix + "indices", self._pattern
        indices = state.pop(key, None)
        if indices is None:
            missing.append(key)
        elif indices.shape != own.shape:
            errors.append(f"{key} has the shape {indices.shape}, not {own.shape}")
        elif (indices < 0).any() or (indices[0] >= rows).any() or (indices[1] >= cols).any():
            errors.append(f"{key} does not fit a matrix of {rows} x {cols}")
        elif not torch.equal(indices := indices.to(own), own):
            # Not in place: a backward pass may still need the old ones.
            self._set_indices(indices)
        super()._load_from_state_dict(state, prefix, *rest)


class Transposed(nn.Module):
    """The transpose of a `SparseOperator`, which is its `T`. Values keep that one's order."""

    def __init__(self, operator: SparseOperator) -> None:
        super().__init__()
        self.T = operator

    @property
    def shape(self) -> torch.Size:
        """The rows and columns of Aᵀ."""
        return self.T.shape[::-1]

    def forward(self, b: Tensor, values: Tensor | None = None) -> Tensor:
        """Returns Aᵀ·B. Otherwise as `SparseOperator`."""
        return self.T._multiply(b, values, transposed=True)

    __matmul__ = WithValues.__matmul__
