"""A matrix that is prepared once and multiplied many times."""

import contextlib
from collections.abc import Iterator
from typing import Any, Self, Unpack

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from . import _dense, _device, _native, _order, _sparse, _warnings
from ._dense import FLOAT32, FLOAT64, Array, Shape, Type
from ._options import Choice, Options
from ._planned import Planned, sum_type
from ._sparse import Entries, Sparse


class Plan(LinearOperator):
    """A sparse matrix A, blocked and packed for one device: `plan @ b`, and `plan.T @ g`.

    It has its own copy of A, stored zeros included. It gives the same bits on every run and for
    every thread count, and threads may share it. It is a SciPy `LinearOperator`, so `svds`,
    `lobpcg` and the iterative solvers take it. It is pickled as its matrix and its options.

    Args:
        a: A SciPy sparse matrix or array, of real numbers. Its *entries* are those of `a.data`
            for CSR, CSC and COO, and those of `a.tocoo()` for the other formats. They keep the
            order that they have now, even if SciPy sorts `a` later.
        **options: See `Options`.

    Raises:
        ValueError: If an option is out of its range, an index of `a` is outside it, or its values
            are out of the range of a `precision` that was asked for.
        TypeError: If `a` or an option is of the wrong kind.
        MemoryError: If the plan would not fit in memory.
        RuntimeError: If a GPU was asked for, and there is none or it fails.
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        # That of `LinearOperator` takes the arguments of its factory.
        return object.__new__(cls)

    def __init__(self, a: Sparse, **options: Unpack[Options]) -> None:
        matrix = _sparse.checked(a)
        keywords: dict[str, Any] = dict(options)
        if keywords.get("grouping") is not None:
            keywords["grouping"] = _group_ids(keywords["grouping"])
        dtype = _held_type(matrix.dtype, options.get("precision"))
        entries = _sparse.entries(matrix, dtype)
        planned = Planned(matrix.shape, entries, keywords)
        planned.origin = _order.Origin.watch(matrix, entries)
        self._adopt(planned, matrix.dtype, transposed=False)

    def _adopt(self, planned: Planned, given_type: Type, transposed: bool) -> Self:
        self._planned, self._given_type, self._transposed = planned, given_type, transposed
        self._size: Shape = (planned.shape[1], planned.shape[0]) if transposed else planned.shape
        super().__init__(planned.dtype, self._size)  # type: ignore[call-arg]
        return self

    @property
    def nnz(self) -> int:
        """The number of entries, with stored zeros and repeated positions."""
        return self._planned.count

    @property
    def choice(self) -> Choice:
        """The device, format and kernel that A itself is multiplied with, and why."""
        return self._planned.choice

    def multiply(self, b: Any, *, out: Any = None, stream: Any = None) -> Any:
        """Returns A·B, which `plan @ b` does too.

        On the host the result has the shape and the floating type that SciPy gives, or the type of
        the plan if it has a `precision`. For a B on the plan's GPU the work is only enqueued, and
        the result is a `DeviceArray` of B's type.

        Args:
            b: A vector or a matrix. On the host it may have any strides; on a GPU it is row-major,
                and offers DLPack or `__cuda_array_interface__`.
            out: An array to hold the result, which spares allocating one.
            stream: The CUDA stream, or its handle. By default it is the one that B names.

        Warns:
            RuntimeWarning: If finite operands on the host overflow, if a whole row underflows, or
                if integers are too large for float64.
        """
        if _device.is_on_gpu(b):
            return self._multiply_on_gpu(b, out, stream)
        b = _dense.as_array("B", b)
        _dense.check_rows(self._size, b.shape)
        dtype = self._result_type(_dense.real_type(b))
        transposed = self._transposed
        operator = self._planned.operator(_name(dtype), transposed)
        c = _dense.product(
            self._size, b, dtype, lambda b, c: operator.multiply(transposed, b, c, None), out
        )
        if _dense.are_integers(self._given_type, b.dtype):
            _warnings.check_integer_product(self._planned.values(), b, c)
        return c

    def sddmm(self, x: Any, y: Any, *, stream: Any = None) -> Any:
        """Returns `x[i] @ y[j]` for each entry (i, j), in their order. A's values take no part.

        With the gradient of A·B as `x`, and B as `y`, that is the gradient of the values. Arrays
        on a GPU are taken as by `multiply`, and those of 16 bits give float32.

        Warns:
            RuntimeWarning: If SciPy has sorted `a` since, so that `a.data` is in another order.
        """
        self._warn_if_reordered("`sddmm` gives its results")
        if _device.is_on_gpu(x) or _device.is_on_gpu(y):
            return self._sddmm_on_gpu(x, y, stream)
        x, y = _dense.as_array("X", x), _dense.as_array("Y", y)
        self._check_factors(x.shape, y.shape)
        dtype = self._result_type(x.dtype, y.dtype)
        factors = [_dense.readable("X", x, dtype), _dense.readable("Y", y, dtype)]
        factors = [factor if factor.ndim == 2 else factor[:, None] for factor in factors]
        left, right = factors[::-1] if self._transposed else factors
        dots = _dense.empty("the result", (self.nnz,), dtype)
        self._planned.operator(_name(dtype), False).sddmm(left, right, dots, None)
        if _dense.are_integers(x.dtype, y.dtype):
            _warnings.check_integer_product(x, y, dots)
        return dots

    def set_values(self, values: Any, *, stream: Any = None) -> None:
        """Takes new values, in one pass and with no new search.

        They are rounded to the plan's `dtype`, and hold for `plan.T` too.

        Args:
            values: A vector with one for each entry. On the plan's GPU it must have that `dtype`
                already, and does not pass through the host. Or a SciPy sparse matrix in any format
                and order, whose nonzeros are all at positions that the plan stores.
            stream: As for `multiply`.

        Warns:
            RuntimeWarning: If SciPy has sorted `a` since the plan was made, as it does in `abs(a)`,
                so that it is unclear which order a vector has. `a.data` itself is taken rightly.
        """
        if scipy.sparse.issparse(values):
            return self._set_matrix(_sparse.checked(values), self._transposed)
        origin = self._planned.origin
        if origin and origin.is_reordered() and (a := origin.owner_of(values)) is not None:
            return self._set_matrix(a, transposed=False)
        self._warn_if_reordered("`set_values` takes a vector")
        if _device.is_on_gpu(values):
            return self._set_values_on_gpu(values, stream)
        values = _dense.as_array("`values`", values)
        _dense.float_type(values.dtype)
        self._check_values(values.shape)
        return self._planned.set_values(values)

    def _set_matrix(self, a: Any, transposed: bool) -> None:
        planned = self._planned
        shape = planned.shape[::-1] if transposed else planned.shape
        if a.shape != shape:
            raise ValueError(f"the matrix has the shape {a.shape}; give one of {shape}")
        _dense.float_type(a.dtype)
        given = _sparse.entries(a, planned.dtype)
        rows, columns = planned.positions()[:: -1 if transposed else 1]
        planned.set_values(_order.values_at(rows, columns, shape, given))

    def _warn_if_reordered(self, what: str) -> None:
        if self._planned.origin and self._planned.origin.is_reordered():
            _warnings.warn_caller(
                f"SciPy has sorted the plan's matrix, and {what} in the order that `a.data` had "
                "before; call `a.sum_duplicates()` before making the plan, or give `set_values` "
                "the matrix itself"
            )

    @contextlib.contextmanager
    def _call(self, stream: Any, first: object) -> Iterator[_device.Call]:
        with _device.call(self._gpu(), stream, first) as call:
            yield call
            self._planned.keep_for_graph(call)

    def _multiply_on_gpu(self, given: Any, out: Any, stream: Any) -> Any:
        workspaces, transposed = self._planned.workspaces, self._transposed
        with self._call(stream, given) as call:
            b = call.borrow("B", given)
            _dense.check_rows(self._size, b.shape)
            operator = self._planned.operator_on_gpu(call, b.dtype, transposed)
            out, c = call.result(out, (self._size[0], *b.shape[1:]), b.dtype)
            room = workspaces.take(call, _native.workspace_bytes(operator, transposed, b.n))
            purpose = transposed, b.n, call.stream
            _native.multiply_on_gpu(operator, purpose, b.rows, c.rows, (room.address, room.bytes))
        workspaces.give_back(call, room)
        return out

    def _sddmm_on_gpu(self, given_x: Any, given_y: Any, stream: Any) -> Any:
        with self._call(stream, given_x) as call:
            x, y = call.borrow("X", given_x), call.borrow("Y", given_y)
            self._check_factors(x.shape, y.shape)
            if x.dtype != y.dtype:
                raise TypeError(f"X is {x.dtype} and Y is {y.dtype}; on a GPU give them one type")
            operator = self._planned.operator_on_gpu(call, x.dtype, False)
            out, dots = call.result(None, (self.nnz,), sum_type(x.dtype).name)
            x, y = (y, x) if self._transposed else (x, y)
            _native.sddmm_on_gpu(operator, x.rows, y.rows, x.n, dots.address, call.stream)
        return out

    def _set_values_on_gpu(self, given: Any, stream: Any) -> None:
        with self._call(stream, given) as call:
            values, dtype = call.borrow("`values`", given), self._planned.dtype.name
            self._check_values(values.shape)
            if values.dtype != dtype or values.leading != 1:
                raise TypeError(f"values on a GPU must be {dtype}, with no gaps; convert them")
            self._planned.set_values_on_gpu(call, values.address)

    def _gpu(self) -> int:
        if self._planned.gpu is None:
            raise ValueError("an array is on a GPU, and the plan is not; give it `device='cuda'`")
        return self._planned.gpu

    def _result_type(self, *types: Type) -> Type:
        promoted = _dense.float_type(self._given_type, *types)
        return promoted if self._planned.options.get("precision") is None else self._planned.dtype

    def _check_factors(self, x: tuple[int, ...], y: tuple[int, ...]) -> None:
        rows, cols = self._size
        if (x[0], y[0]) != self._size or x[1:] != y[1:]:
            raise ValueError(
                f"A is {rows} x {cols}, and X and Y have the shapes {x} and {y}; "
                f"give an X of {rows} rows and a Y of {cols}, with equal columns"
            )

    def _check_values(self, shape: tuple[int, ...]) -> None:
        if shape != (self.nnz,):
            raise ValueError(
                f"A stores {self.nnz} entries, and the values have the shape {shape}; "
                "give one for each entry, stored zeros included"
            )

    def __matmul__(self, b: Any) -> Any:
        return self.dot(b) if isinstance(b, LinearOperator) else self.multiply(b)

    def _matmat(self, b: Array) -> Any:
        return self.multiply(b)

    def _transpose(self) -> "Plan":
        return Plan.__new__(Plan)._adopt(self._planned, self._given_type, not self._transposed)

    _matvec = _matmat
    _adjoint = _transpose

    def __reduce__(self) -> tuple[Any, ...]:
        planned = self._planned
        matrix = planned.shape, (*planned.positions(), planned.values()), self._given_type
        return _unpickle, (*matrix, planned.options, self._transposed)

    def __repr__(self) -> str:
        (rows, cols), choice = self._size, self.choice
        matrix = f"{rows} x {cols} {self.dtype} with {self.nnz} entries"
        return f"<spblock.Plan of {matrix}, as {choice.format} on {choice.device}>"


def _unpickle(
    shape: Shape,
    entries: tuple[Array, Array, Array],
    given_type: Type,
    options: dict[str, Any],
    transposed: bool,
) -> Plan:
    """Stored pickles name this module, this function and its arguments, so all of them stay."""
    planned = Planned(shape, Entries(*entries), options)
    return Plan.__new__(Plan)._adopt(planned, given_type, transposed)


def _name(dtype: Type) -> str:
    """`dtype.name`, which takes microseconds."""
    return "float32" if dtype.itemsize == 4 else "float64"


def _held_type(given: Type, precision: object) -> Type:
    """The type that holds all values of the `given` one, unless a precision is asked for."""
    exact = _dense.float_type(given, FLOAT32)
    if precision is None:
        return exact
    return FLOAT64 if str(precision).lower() == "f64" else FLOAT32


def _group_ids(grouping: ArrayLike) -> Array:
    ids = np.asarray(grouping)
    if ids.ndim != 1 or (ids.size and ids.dtype.kind not in "biu"):
        raise TypeError("`grouping` must be an integer for each row, such as `block(a).ids`")
    return ids.astype(np.int64)
