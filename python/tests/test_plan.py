"""What a `Plan` does besides `@`, and reading and blocking."""

import copy
import gzip
import pickle

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import scipy.sparse.linalg as linalg

import spblock
from support import assert_product, dense, messy, unsorted

MATRICES = {
    "coo": messy(),
    "csr": messy().tocsr(),
    "csc": messy().tocsc(),
    "unsorted": unsorted(messy()),
    "bsr": messy(24, 18).tobsr((2, 3)),
}


@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("format", ["auto", "csr", "tiles", "vbr"])
def test_transpose_gradient_and_new_values_keep_the_order_of_a(name, format):
    a = MATRICES[name].copy()
    plan, b, g = spblock.Plan(a, n=20, format=format), dense(a.shape[1], 20), dense(a.shape[0], 20)
    assert format in ("auto", plan.choice.format)
    assert_product(plan.T @ g, a.T, g)
    assert_product((g.T @ plan).T, a.T, g)

    coo = a.tocoo()
    dots = np.einsum("en,en->e", g[coo.row], b[coo.col])
    np.testing.assert_allclose(plan.sddmm(g, b), dots, atol=1e-12, strict=True)
    np.testing.assert_allclose(plan.T.sddmm(b, g), dots, atol=1e-12)
    np.testing.assert_allclose(plan.sddmm(g[:, 0], b[:, 0]), g[coo.row, 0] * b[coo.col, 0])

    a.data[...] = dots.reshape(a.data.shape)
    plan.set_values(dots)
    assert_product(plan @ b, a, b)
    assert_product(plan.T @ g, a.T, g)


def test_new_values_reach_the_plan_of_a_wider_type():
    a, b = messy(dtype=np.float32), dense(17, 2)
    plan = spblock.Plan(a)
    assert_product(plan @ b, a, b)
    a.data += 1
    assert not np.allclose(plan @ b, a @ b), "a plan has its own copy"
    plan.set_values(a.data)
    assert_product(plan @ b, a, b)


def test_a_precision_sets_the_type():
    a, b = messy(), dense(17, 2)
    c = spblock.Plan(a, precision="f32") @ b
    assert c.dtype == np.float32
    assert_product(c, a, b)
    with pytest.raises(ValueError, match="too large for float32"):
        spblock.Plan(a * 1e300, precision="f32")


def test_a_precision_may_lose_small_values_but_no_whole_row():
    a = sp.csr_array([[1, 1e-60], [0, 0], [0, 1e-60]])
    assert (spblock.Plan(a[:2], precision="f32") @ np.ones(2)).tolist() == [1, 0]
    with pytest.raises(ValueError, match="row 2 of A are too small for float32"):
        spblock.Plan(a, precision="f32")


def test_a_precision_survives_pickling_of_the_plan_or_of_its_matrix():
    a, b = messy(dtype=np.float32).tocsr(), dense(17, 2, dtype=np.float32)
    assert_product(pickle.loads(pickle.dumps(spblock.Plan(a, precision="f32"))) @ b, a, b)
    assert_product(spblock.Plan(pickle.loads(pickle.dumps(a)), precision="f32") @ b, a, b)


def test_a_stored_pickle_still_opens():
    """A pickle is the name of a function and its arguments. These are those of a first release."""
    function = pickle.loads(b"cspblock._plan\n_unpickle\n.")
    entries = np.int32([0, 1]), np.int32([2, 0]), np.float32([5, 7])
    plan = function((2, 3), entries, np.dtype(np.float32), {"format": "csr"}, True)
    assert (plan @ np.float32([1, 10])).tolist() == [70, 0, 5]


def test_a_missing_gpu_is_a_runtime_error():
    if spblock.Plan(messy(), device="auto").choice.device == "cuda":
        pytest.skip("there is a GPU")
    with pytest.raises(RuntimeError, match="use the device cpu"):
        spblock.Plan(messy(), device="cuda")


def test_scipys_solvers_take_a_plan():
    a = messy(60, 40, 500)
    found = linalg.svds(spblock.Plan(a), k=3, return_singular_vectors=False, random_state=0)
    np.testing.assert_allclose(np.sort(found), np.linalg.svd(a.toarray())[1][2::-1])

    gram = (a.T @ a + sp.identity(40)).tocsr()
    plan = spblock.Plan(gram)
    found = linalg.lobpcg(plan, dense(40, 2), tol=1e-6, maxiter=200)[0]
    np.testing.assert_allclose(np.sort(found), np.linalg.eigvalsh(gram.toarray())[-2:])
    np.testing.assert_allclose(gram @ linalg.cg(plan, np.ones(40))[0], 1, rtol=1e-3)
    b = dense(40, 2)
    np.testing.assert_allclose((2 * plan + plan.T @ plan) @ b, 2 * gram @ b + gram @ (gram @ b))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_has_the_values_the_order_and_the_options(duplicate):
    a, b, g = messy(dtype=np.float32), dense(17, 4), dense(23, 4)
    plan = spblock.Plan(a, format="vbr", blocking={"width": 4}, grouping=np.arange(23) // 5)
    plan.set_values(np.arange(a.nnz))
    twin = duplicate(plan.T).T
    assert twin.choice == plan.choice
    np.testing.assert_equal((twin @ b, twin.sddmm(g, b)), (plan @ b, plan.sddmm(g, b)))
    twin.set_values(np.zeros(a.nnz))
    assert (plan @ b).any()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"format": "ell"}, ValueError, "`ell` is no format; use one of auto"),
        ({"n": -1}, ValueError, "`n` is -1"),
        ({"n": 1.5}, TypeError, "whole number"),
        ({"colour": 1}, TypeError, "no option `colour`"),
        ({"blocking": {"tau": 2}}, ValueError, "tau is 2"),
        ({"blocking": 0.5}, TypeError, "give a dict"),
        ({"grouping": [0, 1]}, ValueError, "cover 2 rows"),
        ({"precision": "f16"}, ValueError, "the CPU"),
    ],
)
def test_wrong_options(options, error, message):
    with pytest.raises(error, match=message):
        spblock.Plan(messy(), **options)


def test_wrong_sizes():
    plan = spblock.Plan(messy())
    with pytest.raises(ValueError, match="give an X of 23 rows and a Y of 17"):
        plan.sddmm(dense(17, 2), dense(23, 2))
    with pytest.raises(ValueError, match="stores 120 entries"):
        plan.set_values(dense(119))


def test_read(tmp_path):
    a = messy().tocsr()
    scipy.io.mmwrite(tmp_path / "a.mtx", a)
    np.testing.assert_allclose(spblock.read(tmp_path / "a.mtx").toarray(), a.toarray())

    edges = tmp_path / "edges.gz"
    edges.write_bytes(gzip.compress(b"0 1 5\n1 2 7\n"))
    found = spblock.read(str(edges), pattern=True, symmetrize=True, shape=(4, 4))
    assert sorted(found.todok().items()) == [(at, 1) for at in [(0, 1), (1, 0), (1, 2), (2, 1)]]
    edges.write_text("0 1 1700000000\n1 2 1700000500\n")
    with pytest.warns(UserWarning, match="pattern=True"):
        spblock.read(edges)
    edges.write_text("0 1 5\n1 2 7\n")
    assert spblock.read(edges, read_as="dense").toarray().tolist() == [[0, 1, 5], [1, 2, 7]]
    edges.write_text("0,1,1\n1,0,0\n1,0,0\n")
    with pytest.raises(ValueError, match='pass read_as="dense", or read_as="edges" to'):
        spblock.read(edges)
    edges.write_text("0 1\n1 2\n2 x\n")
    with pytest.raises(ValueError, match="line 3"):
        spblock.read(edges)
    with pytest.raises(FileNotFoundError, match="absent"):
        spblock.read(tmp_path / "absent")


def test_block():
    a = sp.coo_array(np.array([[1, 1, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0]]))
    found = spblock.block(a, width=2)
    assert found.ids.tolist() == [0, 1, 0]
    assert (found.groups, found.blocks, found.stored, found.density) == (2, 2, 6, 4 / 6)
    assert (found.mean_height, found.vectors, found.reuse) == (1.5, 3, 4 / 3)
    with pytest.raises(ValueError, match="no algorithm"):
        spblock.block(a, algorithm="best")
