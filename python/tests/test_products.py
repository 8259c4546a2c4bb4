"""`matmul` and `Plan @` as stand-ins for SciPy's `@`."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import spblock
from support import BOUNDS, assert_product, dense, messy, unsorted

FORMATS = ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"]
TYPES = [np.bool_, np.int8, np.uint16, np.int32, np.int64, np.float32, np.float64]


@pytest.fixture(params=["matmul", "plan"])
def multiply(request):
    if request.param == "matmul":
        return spblock.matmul
    return lambda a, b, **keywords: spblock.Plan(a).multiply(b, **keywords)


@pytest.mark.parametrize("kind", [f"{name}_{of}" for name in FORMATS for of in ("array", "matrix")])
def test_every_format(multiply, kind):
    a, b = getattr(sp, kind)(messy(24, 18)), dense(18, 5)
    a = a.tobsr((4, 3)) if a.format == "bsr" else a
    assert_product(multiply(a, b), a, b)


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("index", [np.int32, np.int64, np.uint16, ">i4"])
def test_unsorted_and_repeated_indices_are_left_as_they_are(multiply, kind, index):
    a, b = unsorted(messy(), kind), dense(17, 5)
    a.indices = a.indices.astype(index)
    before = a.indices.copy(), a.data.copy()
    assert_product(multiply(a, b), messy(), b)
    np.testing.assert_equal((a.indices, a.data), before)


@pytest.mark.parametrize("of_a", TYPES)
@pytest.mark.parametrize("of_b", [*TYPES, np.float16, np.complex64, np.complex128])
def test_the_result_has_scipys_floating_type(multiply, of_a, of_b):
    a, b = abs(messy()).tocsr().astype(of_a), abs(dense(17, 3)).astype(of_b)
    b = b + 1j * b[::-1] if b.dtype.kind == "c" else b
    c, scipys = multiply(a, b), (a @ b).dtype
    assert c.dtype == (scipys if scipys.kind in "fc" else np.float64)
    assert_product(c.real, a, b.real)
    assert_product(c.imag, a, b.imag)


def test_repeated_small_integers_do_not_overflow(multiply):
    a = sp.coo_array((np.full(3, 100, np.int8), ([0] * 3, [0] * 3)), (1, 1))
    assert multiply(a, np.ones(1)) == [300]


def misaligned(b):
    return np.frombuffer(b"\0" + b.tobytes(), b.dtype, offset=1).reshape(b.shape)


def in_records(b):
    records = np.zeros(b.shape, [("value", b.dtype), ("tag", np.uint8)])
    records["value"] = b
    return records["value"]


LAYOUTS = {
    "vector": lambda b: b[:, 3],
    "column": lambda b: b[:, 3:4],
    "no columns": lambda b: b[:, :0],
    "fortran": np.asfortranarray,
    "strided": lambda b: b[:, ::3],
    "reversed": lambda b: b[::-1, ::-1],
    "read-only": lambda b: np.broadcast_to(b[0], b.shape),
    "byte-swapped": lambda b: b.astype(b.dtype.newbyteorder()),
    "misaligned": misaligned,
    "records": in_records,
    "list": np.ndarray.tolist,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_layout_of_b(multiply, layout, dtype):
    a, b = messy(dtype=dtype).tocsr(), LAYOUTS[layout](dense(17, 40, dtype=dtype))
    assert_product(multiply(a, b), a, b)


@pytest.mark.parametrize("shape", [(0, 4), (4, 0), (0, 0), (4, 4)])
@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array, sp.coo_array])
def test_empty_matrices(multiply, shape, kind):
    c = multiply(kind(shape), dense(shape[1], 3))
    np.testing.assert_array_equal(c, np.zeros((shape[0], 3)), strict=True)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [1, 3, 8, 9])
def test_csc_keeps_the_bound_on_a_long_row_and_its_bits_on_any_threads(dtype, n):
    """Added in sequence, the 200,000 equal terms of the first row would be far past the bound."""
    rest = messy(49, 200_000, 1_000_000, dtype)
    a, b = (
        sp.vstack([np.full((1, 200_000), 0.1, dtype), rest]).tocsc(),
        np.ones((200_000, n), dtype),
    )
    b[:, 1:] = dense(200_000, n - 1)
    c = spblock.matmul(a, b)
    assert abs(c[0, 0] / (200_000 * float(dtype(0.1))) - 1) < BOUNDS[c.dtype.name]
    assert_product(c[1:], rest, b)
    try:
        spblock.set_num_threads(3)
        np.testing.assert_equal(spblock.matmul(a, np.asfortranarray(b)), c)
    finally:
        spblock.set_num_threads(None)


def test_csc_keeps_the_bound_on_a_long_row_that_a_sample_of_its_entries_misses():
    rows = np.arange(61 * 2000).reshape(2000, 61) // 61 + 1
    rows[:, 1:] = 0
    a = sp.csc_array((np.full(rows.size, 0.1), rows.ravel(), np.arange(2001) * 61), (2001, 2000))
    assert abs(spblock.matmul(a, np.ones(2000))[0] / 12_000 - 1) < BOUNDS["float64"]


def test_a_sparse_vector_is_one_row():
    a, b = sp.coo_array(np.array([1.0, 0, 2])), dense(3, 4)
    np.testing.assert_allclose(spblock.matmul(a, b), a @ b, strict=True)


def test_a_product_allocates_only_its_result():
    a, b = messy(300, 4000, 50_000, np.float32).tocsr(), dense(4000, 128, dtype=np.float32)[:, ::2]
    tracemalloc.start()
    c = spblock.matmul(a, b)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < c.nbytes + 10_000
    assert_product(c, a, b)


def test_out(multiply):
    a, b, out = messy(17, 17), dense(17, 4), np.full((4, 17), np.nan).T
    assert multiply(a, b, out=out) is out
    assert_product(out, a, b)
    with pytest.raises(TypeError, match="float64"):
        multiply(a, b, out=out.astype(np.float32))
    one_row = np.lib.stride_tricks.as_strided(np.zeros(4), (17, 4), (0, 8))
    for wrong in out[1:], b, one_row, np.broadcast_to(out, out.shape):
        with pytest.raises(ValueError, match="`out`"):
            multiply(a, b, out=wrong)


def test_every_layout_of_out(multiply):
    a, both = messy(17, 17), dense(17, 8)
    b = both[:, :4]
    for out in both[:, 4:], in_records(b), np.empty((17, 4))[::-1, ::-1]:
        assert multiply(a, b, out=out) is out
        assert_product(out, a, b)
    out = np.empty((17, 4), complex, order="F")
    assert multiply(a, b * 1j, out=out) is out
    assert_product(out.imag, a, b)


def test_a_warning_names_the_callers_line():
    a, b = sp.csr_array(np.float32([[1e30]])), np.float32([1e30])
    with pytest.warns(RuntimeWarning) as seen:
        _ = spblock.matmul(a, b), spblock.Plan(a) @ b, spblock.Plan(a).multiply(b)
    assert [warning.filename for warning in seen] == [__file__] * 3


def test_values_of_two_dimensions_are_refused_in_words():
    a = messy().tocsr()
    a.data = a.data[np.newaxis]
    with pytest.raises(TypeError, match="give a 1-dimensional one of float64"):
        spblock.matmul(a, dense(17))


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_array])
def test_a_result_out_of_range_is_returned_with_a_warning(multiply, kind):
    a = kind(np.array([[1e30], [1]], np.float32))
    with pytest.warns(RuntimeWarning, match="overflows"):
        assert multiply(a, np.float32([2**100])).tolist() == [np.inf, 2**100]
    with pytest.warns(RuntimeWarning, match="underflows"):
        assert multiply(a * np.float32(2**-100), np.float32([2**-100]))[1] == 0


@pytest.mark.parametrize("n", [3, 20])
def test_a_nan_spreads_as_in_scipy(multiply, n):
    a, b = messy(), dense(17, n)
    b[a.col[0], 2], b[5, 1] = np.inf, np.nan
    for given in a, unsorted(a, sp.csc_array):
        np.testing.assert_allclose(multiply(given, b), unsorted(a) @ b, atol=1e-12)


def damaged(name, array, place, value):
    a = messy().asformat(name)
    getattr(a, array)[place] = value
    return a


def shortened(name, array):
    a = messy().asformat(name)
    setattr(a, array, getattr(a, array)[:-1])
    return a


@pytest.mark.parametrize(
    ("a", "message"),
    [
        (damaged("csr", "indices", 5, 17), "position 5.* is 17"),
        (damaged("csr", "indices", 5, -1), "position 5.* is -1"),
        (damaged("csc", "indices", 5, 10**9), "row index at position 5"),
        (damaged("coo", "row", 5, -3), "row index at position 5 is -3"),
        (damaged("csr", "indptr", 5, 10**6), "offset"),
        (damaged("csc", "indptr", -1, 10**6), "offset"),
        (shortened("csr", "indptr"), "offsets"),
        (shortened("csr", "data"), "values"),
        (shortened("coo", "data"), "values"),
        (sp.coo_array((2**40, 17)), "past the limit"),
    ],
)
def test_a_damaged_matrix_is_a_value_error(multiply, a, message):
    with pytest.raises(ValueError, match=message):
        multiply(a, dense(17, 3))


@pytest.mark.parametrize(
    ("a", "b", "error", "message"),
    [
        (messy(), dense(3, 17), ValueError, r"B is 3 x 17; give a B of 17 rows \(is it transposed"),
        (messy(), dense(16), ValueError, "a vector of 16"),
        (messy(), dense(17, 2, 2), ValueError, "3 dimensions"),
        (messy(), 2.0, ValueError, "0 dimensions"),
        (messy(), None, TypeError, "numbers"),
        (messy(), ["x"] * 17, TypeError, "<U1"),
        (messy(), messy().T, TypeError, "B is sparse"),
        (messy().toarray(), dense(17), TypeError, "give a SciPy sparse"),
        (messy() * 1j, dense(17), TypeError, "complex128"),
        (messy(), np.broadcast_to(1.0, (17, 2**40)), MemoryError, "fewer columns"),
    ],
)
def test_wrong_operands(multiply, a, b, error, message):
    with pytest.raises(error, match=message):
        multiply(a, b)
