"""New values for a plan whose matrix SciPy has sorted in place since."""

import numpy as np
import pytest
import scipy.sparse as sp

import spblock
from support import assert_product, dense, messy, unsorted

B, G = dense(17, 3), dense(23, 3)


def shuffled(layout):
    """With no position twice, so that sorting leaves as many entries."""
    a = messy().tocsr().tocoo()
    order = np.random.default_rng(0).permutation(a.nnz)
    a = sp.coo_array((a.data[order], (a.row[order], a.col[order])), a.shape)
    return a if layout == "coo" else unsorted(a, getattr(sp, f"{layout}_array"))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_sorting_is_noticed(layout):
    a = shuffled(layout)
    plan, before = spblock.Plan(a), a.data.copy()
    plan.set_values(plan.sddmm(G, B))
    abs(a)
    a.data *= 2
    plan.T.set_values(a.data)
    assert_product(plan @ B, a, B)
    with pytest.warns(RuntimeWarning, match="SciPy has sorted"):
        plan.sddmm(G, B)
    with pytest.warns(RuntimeWarning, match="SciPy has sorted"):
        plan.set_values(before)
    assert_product(plan @ B, a / 2, B)


def test_sorting_is_noticed_through_a_transpose_that_is_gone():
    a = shuffled("csr")
    plan = spblock.Plan(a.T)
    a.sort_indices()
    with pytest.warns(RuntimeWarning, match="SciPy has sorted"):
        plan.set_values(a.data)


def test_a_matrix_that_was_sorted_before_draws_no_warning():
    a = shuffled("csr")
    a.sum_duplicates()
    plan = spblock.Plan(a)
    plan.set_values(abs(a).data)
    assert_product(plan @ B, abs(a), B)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "lil", "dok"])
def test_values_from_a_matrix(layout):
    plan, other = spblock.Plan(messy()), messy()
    other.data = np.arange(other.nnz) % 3
    other.eliminate_zeros()
    plan.set_values(other.copy().asformat(layout))
    assert_product(plan @ B, other, B)
    plan.T.set_values((2 * other.T).asformat(layout))
    assert_product(plan.T @ G, 2 * other.T, G)


def test_a_matrix_of_another_pattern_is_refused():
    plan = spblock.Plan(messy())
    with pytest.raises(ValueError, match=r"nonzero at \(0, 4\)"):
        plan.set_values(sp.coo_array(([1.0], ([0], [4])), (23, 17)))
    with pytest.raises(ValueError, match=r"give one of \(23, 17\)"):
        plan.set_values(messy().T)
    assert_product(plan @ B, messy(), B)
