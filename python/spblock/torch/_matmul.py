"""One product, with no plan."""

from typing import Any

import torch
from torch import Tensor

from .. import _dense, _sparse, _warnings
from ._engine import unplanned
from ._ops import UNPLANNED, on_huge_pages
from ._pattern import Parts, autocast, check_shapes, check_tensors, parts_of


# `torch.compile` can trace neither a sparse tensor nor a view of one.
@torch.compiler.disable  # type: ignore[untyped-decorator]
def matmul(a: Any, b: Tensor) -> Tensor:
    """Returns A·B in the type of B, as `torch.sparse.mm` does, with no planning.

    This is for a matrix that is used once or twice, such as the graph of a mini-batch. For more
    products, and on a GPU, a `SparseOperator` is faster.

    Args:
        a: A torch sparse matrix (COO, CSR or CSC), or a SciPy one. If it requires a gradient, it
            gets a sparse one, at its own positions.
        b: A vector, a matrix, or a batch of matrices in its last two dimensions.
    """
    parts = _parts(a)
    check_tensors(b, parts.values)
    check_shapes(b.shape, parts.values.shape, parts.shape[1], parts.minor.shape[0])
    if b.dim() == 1:
        return _multiply(parts, autocast(b)[:, None], transposed=False)[..., 0]
    return _multiply(parts, autocast(b), transposed=False)


def _multiply(a: Parts, b: Tensor, transposed: bool) -> Tensor:
    layout, shape, major, minor, values = a
    if _is_plain(b) and b.dim() == 2 and b.dtype == values.dtype and not values.requires_grad:
        c: Tensor = _ByConstant.apply(b, a, transposed)
    else:
        c = UNPLANNED.spmm(values, b, major, minor, *shape, layout, transposed)
    return c


def _is_plain(b: Tensor) -> bool:
    """Whether `b` is float32 or float64 on the host, and nothing traces or transforms it."""
    return (
        type(b) is Tensor
        and b.is_cpu
        and b.element_size() >= 4
        and not torch._C._are_functorch_transforms_active()
        and not torch._C._len_torch_dispatch_stack()
        and not torch._C._functorch.is_legacy_batchedtensor(b)
    )


class _ByConstant(torch.autograd.Function):
    """The operator's usual case, without the dispatcher, whose time tells on a small graph."""

    @staticmethod
    def forward(ctx: Any, b: Tensor, a: Parts, transposed: bool) -> Tensor:
        ctx.matrix, ctx.transposed = a, transposed
        # For autograd to notice if they are changed in place.
        ctx.save_for_backward(*(part for part in a[2:] if not part.is_inference()))
        c = on_huge_pages(b.new_empty((a.shape[transposed], b.shape[1])))
        engine = unplanned(a.major, a.minor, a.shape, a.layout, transposed, b)
        engine.set_values(a.values)
        engine.multiply(b, c)
        return c

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        _ = ctx.saved_tensors
        return _multiply(ctx.matrix, gradient, not ctx.transposed), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Tensor:
        return _multiply(ctx.matrix, tangents[0], ctx.transposed)


def _parts(a: Any) -> Parts:
    if not isinstance(a, Tensor):
        (layout, shape, major, minor), values = _sparse.stored(_sparse.checked(a))
        _warnings.check_integers("A", values)
        values = _dense.contiguous(values, _dense.float_type(values.dtype, _dense.FLOAT32))
        # Copies, since SciPy might sort its own before the backward pass.
        arrays = (torch.from_numpy(array.copy()) for array in (major, minor, values))
        return Parts(layout, shape, *arrays)
    if torch._C._functorch.is_functorch_wrapped_tensor(a):
        return parts_of(a)
    # `torch.func` would wrap even a constant matrix to look at it, and cannot wrap CSR or CSC.
    with torch._C._DisableFuncTorch():
        return parts_of(a)
