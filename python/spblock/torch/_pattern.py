"""The positions of a matrix's entries, and the checked products on them."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .. import _dense, _native, _sparse, _warnings
from .._dense import Shape
from ._engine import TYPES, host, stored
from ._ops import PLANNED

_LAYOUTS = {torch.sparse_coo: "coo", torch.sparse_csr: "csr", torch.sparse_csc: "csc"}


class Pattern(NamedTuple):
    """The arguments that the operators take for a matrix, apart from its values."""

    # The rows above the columns, as integers or in float64.
    indices: Tensor
    rows: int
    cols: int
    # The keywords of its plans, as JSON.
    options: str

    def multiply(self, values: Tensor, b: Tensor, transposed: bool = False) -> Tensor:
        """A·B or Aᵀ·B, for a B of two or more dimensions."""
        pattern = self.indices, self.rows, self.cols, self.options
        c: Tensor = PLANNED.spmm(values, b, *pattern, transposed, False)
        return c


class Parts(NamedTuple):
    """A sparse matrix in its owner's memory, as in `_sparse.Stored`."""

    layout: str
    shape: Shape
    major: Tensor
    minor: Tensor
    values: Tensor


def parts_of(a: Tensor) -> Parts:
    """If `a` requires a gradient, the values pass theirs on to it."""
    layout = _LAYOUTS.get(a.layout)
    if layout is None:
        raise TypeError(f"A has the layout {a.layout}; give COO, CSR or CSC, as `to_sparse()` does")
    if a.dim() != 2 or a.dense_dim():
        raise ValueError(f"A has {a.dim()} dimensions, {a.dense_dim()} dense; give two sparse ones")
    if layout == "csr":
        major, minor, values = a.crow_indices(), a.col_indices(), a.values()
    elif layout == "csc":
        major, minor, values = a.ccol_indices(), a.row_indices(), a.values()
    elif a.requires_grad or torch._C._functorch.is_functorch_wrapped_tensor(a):
        # torch has gradients only for values whose positions all differ.
        a = a.coalesce()
        (major, minor), values = a.indices(), a.values()
    else:
        (major, minor), values = a._indices(), a._values()
    return Parts(layout, (a.shape[0], a.shape[1]), major, minor, _floating(values))


def _floating(values: Tensor) -> Tensor:
    """`values` in a type that is multiplied, and that holds them if any does."""
    if values.dtype in TYPES:
        return values
    if values.is_complex():
        raise TypeError(
            f"spblock does not multiply values of type {values.dtype}; make one matrix of their "
            "real parts and one of their imaginary parts"
        )
    if values.dtype in (torch.int64, torch.uint64):
        _warnings.check_integers("A", host(values))
    return values.to(torch.float32 if values.element_size() <= 2 else torch.float64)


def take_apart(a: Any, options: Mapping[str, Any]) -> tuple[Pattern, Tensor]:
    """Copies of the pattern and of the values of a torch or SciPy sparse matrix."""
    if isinstance(a, Tensor):
        if a.requires_grad and torch.is_grad_enabled():
            _warnings.warn_caller(
                "A requires a gradient, and gets none from a module, which copies it; use "
                "`spblock.torch.matmul(a, b)`, or give the module `a.detach()` and learn its "
                "`values`",
                UserWarning,
            )
        layout, shape, major, minor, values = parts_of(a.detach())
        rows, columns = _sparse.positions(stored(layout, shape, major, minor), values.shape)
        values = values[: len(rows)].clone()
    else:
        shape = _sparse.checked(a).shape
        rows, columns, own = _sparse.entries(a, _dense.float_type(a.dtype, _dense.FLOAT32))
        values = torch.tensor(own)
    indices = torch.from_numpy(np.stack([rows, columns]))
    return Pattern(indices, *shape, _encoded(options)), values


def _encoded(options: Mapping[str, Any]) -> str:
    if "device" in options or "grouping" in options:
        raise TypeError(
            "a module takes no `device` or `grouping`; move it with `.to()`, and give `blocking`"
        )
    if options.get("precision") not in (None, "f32", "tf32", "f16", "bf16"):
        raise ValueError(
            f"{options['precision']!r} is no precision for float32; use f32, tf32, f16 or bf16"
        )
    if options.get("tuning") is not None:
        options = {**options, "tuning": os.fspath(options["tuning"])}
    # Planning an empty matrix now tells of a bad option here, and not in the first product.
    nothing = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.float32)
    _native.Operator(
        "float32", (0, 0), nothing, {**options, "precision": None, "tile": None}, None, 1
    )
    return json.dumps(options, sort_keys=True, default=lambda number: number.item())


def autocast(b: Tensor) -> Tensor:
    """`b` in the type that autocast, if it is on, would give an operand of `torch.matmul`."""
    device = b.device.type
    if device in ("cpu", "cuda") and torch.is_autocast_enabled(device) and b.dtype != torch.float64:
        return b.to(torch.get_autocast_dtype(device))
    return b


def check_tensors(b: object, values: object) -> None:
    """Raises unless both are dense floating tensors on one device."""
    for name, tensor in ("B", b), ("`values`", values):
        if not isinstance(tensor, Tensor) or tensor.layout != torch.strided:
            raise TypeError(f"{name} is no dense tensor; give one")
        if tensor.is_complex():
            raise TypeError(
                f"{name} has the type {tensor.dtype}; multiply its `.real` and its `.imag` apart"
            )
        if tensor.dtype not in TYPES:
            raise TypeError(
                f"{name} has the type {tensor.dtype}; "
                "convert it to float32, float64, float16 or bfloat16"
            )
    if isinstance(b, Tensor) and isinstance(values, Tensor) and b.device != values.device:
        raise ValueError(
            f"B is on {b.device} and the values of A on {values.device}; move one with `.to()`"
        )


def check_shapes(b: Sequence[int], values: Sequence[int], b_rows: int, count: int) -> None:
    """Raises unless B has `b_rows` rows, and there are `count` values, in batches that fit."""
    if len(b) == 0 or b[-2 if len(b) > 1 else 0] != b_rows:
        raise ValueError(f"B has the shape {tuple(b)}; give one of {b_rows} rows")
    if len(values) == 0 or values[-1] != count:
        raise ValueError(
            f"A stores {count} entries, and the values have the shape {tuple(values)}; "
            "give one for each entry, stored zeros included"
        )
    for left, right in zip(b[:-2][::-1], values[:-1][::-1], strict=False):
        if left != right and left != 1 and right != 1:
            raise ValueError(
                f"B has the shape {tuple(b)} and the values {tuple(values)}; "
                "give leading dimensions that broadcast"
            )
