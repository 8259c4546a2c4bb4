"""The positions of a matrix's entries, and the checked products on them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import torch
from torch import Tensor

from .. import _dense, _native, _sparse
from .._dense import Shape
from ._engine import TYPES
from ._gradients import spmm


class Pattern(NamedTuple):
    """The arguments that the operators take for a matrix, apart from its values."""

    # The rows above the columns, in 32 bits. They stay on the host, and never change.
    indices: Tensor
    rows: int
    cols: int
    # The keywords of its plans, as JSON.
    options: str

    def multiply(self, values: Tensor, b: Tensor, constant: bool) -> Tensor:
        """A·B for a B of two or more dimensions. `constant` is as in `spblock::spmm`."""
        pattern = self.indices, self.rows, self.cols, self.options
        return spmm(values, b, *pattern, False, constant)


def take_apart(a: Any, options: Mapping[str, Any]) -> tuple[Pattern, Tensor]:
    """Copies of the pattern and of the values of a torch or SciPy sparse matrix."""
    if isinstance(a, Tensor):
        matrix, values = _from_torch(a.detach())
    else:
        matrix = _sparse.checked(a)
    entries = _sparse.entries(matrix, _dense.float_type(matrix.dtype, _dense.FLOAT32))
    if not isinstance(a, Tensor):
        values = torch.tensor(entries.values)
    indices = np.stack([entries.rows, entries.columns], dtype=np.int32, casting="same_kind")
    rows, cols = matrix.shape
    return Pattern(torch.from_numpy(indices), rows, cols, _encoded(options)), values


def _from_torch(a: Tensor) -> tuple[Any, Tensor]:
    """A SciPy matrix with the positions of `a` in their order, and its values."""
    if a.layout not in (torch.sparse_coo, torch.sparse_csr, torch.sparse_csc):
        raise TypeError(f"A has the layout {a.layout}; give COO, CSR or CSC, as `to_sparse()` does")
    if a.dim() != 2 or a.dense_dim():
        raise ValueError(f"A has {a.dim()} dimensions, {a.dense_dim()} dense; give two sparse ones")
    values = a._values() if a.layout == torch.sparse_coo else a.values()
    if values.is_complex():
        raise TypeError(f"spblock does not multiply values of type {a.dtype}; give real ones")
    # The arrays are assigned, since SciPy's constructors would check them in their own words.
    shape: Shape = (a.shape[0], a.shape[1])
    matrix: Any
    if a.layout == torch.sparse_coo:
        matrix = scipy.sparse.coo_array(shape)
        rows, columns = a._indices().cpu().numpy()
        # SciPy cuts these to 32 bits, which could turn a bad index into a good one.
        _sparse.check_indices("row", rows, shape[0])
        _sparse.check_indices("column", columns, shape[1])
        matrix.row, matrix.col = rows, columns
    elif a.layout == torch.sparse_csr:
        matrix = scipy.sparse.csr_array(shape)
        matrix.indptr, matrix.indices = (
            a.crow_indices().cpu().numpy(),
            a.col_indices().cpu().numpy(),
        )
    else:
        matrix = scipy.sparse.csc_array(shape)
        matrix.indptr, matrix.indices = (
            a.ccol_indices().cpu().numpy(),
            a.row_indices().cpu().numpy(),
        )
    matrix.data = np.zeros(len(values), np.float32)
    exact = torch.float32 if values.element_size() <= 2 else torch.float64
    dtype = values.dtype if values.dtype in TYPES else exact
    return _sparse.checked(matrix), values.to(dtype, copy=True)


def _encoded(options: Mapping[str, Any]) -> str:
    if "device" in options or "grouping" in options:
        raise TypeError(
            "a module takes no `device` or `grouping`; move it with `.to()`, and give `blocking`"
        )
    if options.get("precision") not in (None, "f32", "tf32", "f16", "bf16"):
        raise ValueError(
            f"{options['precision']!r} is no precision for float32; use f32, tf32, f16 or bf16"
        )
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
