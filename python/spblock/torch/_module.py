"""A sparse matrix as a module."""

from collections.abc import Callable
from typing import Any, Self, Unpack

import torch
from torch import Tensor, nn

from .._options import Options
from ._pattern import Pattern, autocast, check_shapes, check_tensors, take_apart


class WithValues(nn.Module):
    """A module whose `values` move and are saved as a buffer would be, until they are a parameter.

    They are no real buffer because `DistributedDataParallel` would send those from rank 0 to all
    others before every step.
    """

    values: Tensor

    @property
    def _is_constant(self) -> bool:
        return not isinstance(self.values, nn.Parameter)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        if self._is_constant:
            self.values = fn(self.values)
        super()._apply(fn, recurse)  # type: ignore[no-untyped-call]
        return self

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        if self._is_constant:
            destination[prefix + "values"] = self.values if keep_vars else self.values.detach()

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        metadata, _, missing, _, errors = rest
        key = prefix + "values"
        if self._is_constant and key not in state:
            missing.append(key)
        elif self._is_constant and state[key].shape != self.values.shape:
            errors.append(f"{key} has the shape {state.pop(key).shape}, not {self.values.shape}")
        elif self._is_constant and metadata.get("assign_to_params_buffers"):
            self.values = state.pop(key).detach()
        elif self._is_constant:
            self.values = state.pop(key).detach().to(self.values, copy=True)
        super()._load_from_state_dict(state, prefix, *rest)


class SparseOperator(WithValues):
    """A sparse matrix A that multiplies dense tensors: `op(b)`, or `op(b, values)`.

    It is planned on first use, for each device and type, and its transpose on the first backward
    pass. The same operands give the same bits on every run and for every thread count.

    Args:
        a: A torch sparse matrix (COO, CSR or CSC), or a SciPy one. Its *entries* keep their order,
            with any stored zeros and repeated positions. It is copied, and gets no gradient.
        **options: See `spblock.Options`. `precision` and `tile` apply on a GPU alone, where
            float32 is multiplied in "f32" unless a lower precision is asked for.

    Attributes:
        values: The value of each entry. To learn them, assign `nn.Parameter(op.values)`.
    """

    def __init__(self, a: Any, **options: Unpack[Options]) -> None:
        super().__init__()
        self._pattern, self.values = take_apart(a, options)

    @property
    def shape(self) -> torch.Size:
        """The rows and columns of A."""
        return torch.Size((self._pattern.rows, self._pattern.cols))

    def indices(self) -> Tensor:
        """The row of each entry above its column, as a COO tensor has them."""
        return self._pattern.indices.to(self.values.device, torch.int64)

    def forward(self, b: Tensor, values: Tensor | None = None) -> Tensor:
        """Returns A·B in the type of B, with gradients of any order for `b` and the values.

        Args:
            b: A vector, a matrix, or a batch of matrices in its last two dimensions.
            values: Takes the place of A's own in this product: one for each entry, in the last
                dimension. Any others, such as attention heads, broadcast against those of `b`.
        """
        constant = values is None and self._is_constant and not self.values.requires_grad
        values = self.values if values is None else values
        check_tensors(b, values)
        check_shapes(b.shape, values.shape, self._pattern.cols, self._pattern.indices.shape[1])
        if b.dim() == 1:
            return self._pattern.multiply(values, autocast(b)[:, None], constant)[..., 0]
        return self._pattern.multiply(values, autocast(b), constant)

    def extra_repr(self) -> str:
        rows, cols = self.shape
        return f"{rows} x {cols}, {self._pattern.indices.shape[1]} entries"

    def _save_to_state_dict(self, destination: Any, prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(destination, prefix, keep_vars)
        destination[prefix + "indices"] = self._pattern.indices.clone()

    def _load_from_state_dict(self, state: Any, prefix: str, *rest: Any) -> None:
        """The saved pattern takes the place of this one, if it has as many entries and fits."""
        *_, missing, _, errors = rest
        key, (own, rows, cols, options) = prefix + "indices", self._pattern
        indices = state.pop(key, None)
        if indices is None:
            missing.append(key)
        elif indices.shape != own.shape:
            errors.append(f"{key} has the shape {indices.shape}, not {own.shape}")
        elif (indices < 0).any() or (indices[0] >= rows).any() or (indices[1] >= cols).any():
            errors.append(f"{key} does not fit a matrix of {rows} x {cols}")
        elif not torch.equal(indices := indices.to(own), own):
            copy = indices.clone(memory_format=torch.contiguous_format)
            self._pattern = Pattern(copy, rows, cols, options)
        super()._load_from_state_dict(state, prefix, *rest)
