"""The derivatives of `spmm` and `sddmm`. They are made of the two, and so exist to any order.

They are registered as torch's own are: as the operators' autograd kernels, which run once for each
transform of `torch.func` that is active. `torch.library.register_autograd` has no forward mode and
gives zeros for it, and so does an ordinary `autograd.Function` where forward modes are nested.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch._functorch.utils import enable_single_level_autograd_function
from torch.autograd.function import _SingleLevelFunction

Gradients = tuple[Tensor | None, Tensor | None]


class Products(NamedTuple):
    """The two operators for one way of giving A's pattern.

    They are `spmm(values, b, *pattern, transposed, ...)` and `sddmm(x, y, *pattern)`.
    """

    spmm: Any
    sddmm: Any
    # The number of arguments in `pattern`.
    pattern: int
    # What `spmm` is given after `transposed`.
    rest: tuple[object, ...]


def register(library: torch.library.Library, ops: Products) -> None:
    for op, gradients in (ops.spmm, _of_spmm), (ops.sddmm, _of_sddmm):
        kernel = _autograd_kernel(op, partial(gradients, ops))
        library.impl(op, kernel, "Autograd", with_keyset=True)


def side_by_side(batch: Tensor) -> Tensor:
    """One matrix with the columns of all in a batch."""
    return batch.movedim(-2, 0).flatten(1)


def _of_spmm(ops: Products, ctx: Any, gradient: Tensor) -> Gradients:
    (values, b), (values_shape, b_shape) = ctx.saved_tensors, ctx.shapes
    pattern, transposed = ctx.rest[: ops.pattern], ctx.rest[ops.pattern]
    of_values = of_b = None
    if ctx.needs_input_grad[0]:
        factors = [b, gradient] if transposed else [gradient, b]
        if len(values_shape) == 1 and len(b_shape) > 2:
            # A sum over the batch is one longer dot product.
            factors = [side_by_side(factor) for factor in factors]
        of_values = ops.sddmm(*factors, *pattern).sum_to_size(values_shape).to(ctx.left_type)
    if ctx.needs_input_grad[1]:
        of_b = ops.spmm(values, gradient, *pattern, not transposed, *ops.rest).sum_to_size(b_shape)
    return of_values, of_b


def _of_sddmm(ops: Products, ctx: Any, gradient: Tensor) -> Gradients:
    (x, y), (x_shape, y_shape) = ctx.saved_tensors, ctx.shapes
    of_x = of_y = None
    if ctx.needs_input_grad[0]:
        of_x = ops.spmm(gradient, y, *ctx.rest, False, *ops.rest).sum_to_size(x_shape)
    if ctx.needs_input_grad[1]:
        of_y = ops.spmm(gradient, x, *ctx.rest, True, *ops.rest).sum_to_size(y_shape)
    return of_x, of_y


def _versions(arguments: tuple[Any, ...]) -> list[int]:
    """Of the indices, which are the first one or two of these."""
    return [it._version for it in arguments[:2] if type(it) is Tensor and not it.is_inference()]


def _autograd_kernel(op: Any, gradients: Callable[[Any, Tensor], Gradients]) -> Callable[..., Any]:
    """For an `op` that is linear in each of its first two arguments."""

    class Bilinear(_SingleLevelFunction):
        @staticmethod
        def forward(ctx: Any, left: Tensor, right: Tensor, call: tuple[Any, ...]) -> Any:
            # The indices are not saved as tensors: a hook that copied them would lose their plans.
            keys, ctx.modes, ctx.rest = call
            ctx.shapes, ctx.left_type = (left.shape, right.shape), left.dtype
            ctx.versions = _versions(ctx.rest)
            of_left, of_right, _ = ctx.needs_input_grad
            ctx.save_for_backward(left if of_right else None, right if of_left else None)
            ctx.save_for_forward(left, right)
            ctx.set_materialize_grads(False)
            # `apply` has turned both modes off, and will restore them. Outer transforms need them.
            torch._C._set_grad_enabled(ctx.modes[0])
            torch._C._set_fwd_grad_enabled(ctx.modes[1])
            with torch._C._AutoDispatchBelowAutograd():
                return op.redispatch(keys & torch._C._after_autograd_keyset, left, right, *ctx.rest)

        @staticmethod
        def backward(ctx: Any, *results: Any) -> Any:
            if ctx.versions != _versions(ctx.rest):
                raise RuntimeError(
                    "the indices of A were changed in place after the forward pass; change a copy"
                )
            return (None, None, None) if results[0] is None else (*gradients(ctx, results[0]), None)

        @staticmethod
        def jvp(ctx: Any, *tangents: Any) -> Any:
            with torch.autograd.forward_ad._set_fwd_grad_enabled(True):
                left, right = (torch._unpack_dual(it, 0)[0] for it in ctx.saved_tensors)
                factors = (tangents[0], right), (left, tangents[1])
                terms = [op(x, y, *ctx.rest) for x, y in factors if x is not None and y is not None]
                return sum(terms[1:], terms[0])

    def kernel(keys: torch.DispatchKeySet, left: Tensor, right: Tensor, *rest: Any) -> Any:
        modes = torch.is_grad_enabled(), torch._C._is_fwd_grad_enabled()
        with enable_single_level_autograd_function():
            return Bilinear.apply(left, right, (keys, modes, rest))  # type: ignore[attr-defined]

    return kernel
