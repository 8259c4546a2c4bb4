"""`spblock.torch.matmul` against torch's dense arithmetic."""

from functools import partial

import pytest
import torch

from spblock.torch import matmul
from support import BOUNDS, assert_product, messy
from torch_support import INDICES, A, by_dense, tensor, with_gradients

pytestmark = pytest.mark.filterwarnings("ignore:Sparse:UserWarning")

COO = torch.sparse_coo_tensor(INDICES, A.data, A.shape, check_invariants=True)
LAYOUTS = {
    "uncoalesced": lambda a: a,
    "coalesced": torch.Tensor.coalesce,
    "csr": torch.Tensor.to_sparse_csr,
    "csc": torch.Tensor.to_sparse_csc,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("shape", [(5,), (5, 3), (5, 40), (2, 5, 3), (5, 0)])
def test_the_product_and_both_gradients(layout, shape):
    a, b = LAYOUTS[layout](COO.clone()).requires_grad_(), tensor(*shape)
    c, of_a, of_b = with_gradients(matmul, a, b)
    expected = with_gradients(torch.matmul, COO.to_dense().requires_grad_(), b)
    is_stored = torch.zeros(A.shape).index_put(tuple(INDICES), torch.ones(1))
    assert of_a.layout == a.layout
    torch.testing.assert_close(
        (c, of_a.to_dense(), of_b), (expected[0], expected[1] * is_stored, expected[2])
    )
    torch.testing.assert_close(with_gradients(lambda b: matmul(a.detach(), b), b), (c, of_b))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_gradients_reach_the_weights_that_a_was_made_of(layout):
    def product(b, weights):
        return matmul(LAYOUTS[layout](torch.sparse_coo_tensor(INDICES, weights, A.shape)), b)

    inputs = tensor(5, 3), tensor(16, seed=2)
    torch.testing.assert_close(with_gradients(product, *inputs), with_gradients(by_dense, *inputs))


def test_the_weights_under_an_outer_transform():
    def of_weights(product):
        def inner(weights):
            return torch.func.grad(lambda b: product(b, weights).square().sum())(b).sum()

        return torch.func.grad(inner)(tensor(16, seed=2))

    def product(b, weights):
        return matmul(torch.sparse_coo_tensor(INDICES, weights, A.shape), b)

    b = tensor(5, 3).detach()
    torch.testing.assert_close(of_weights(product), of_weights(by_dense))
    with pytest.raises(NotImplementedError):
        torch.func.jvp(lambda weights: product(b, weights), (tensor(16),), (tensor(16),))


@pytest.mark.parametrize("a", [A, A.tocsc(), A.copy().todok(), *(f(COO) for f in LAYOUTS.values())])
def test_the_transpose_and_higher_derivatives(a):
    g, transposed = tensor(7, 2), a.t() if isinstance(a, torch.Tensor) else a.T
    torch.testing.assert_close(matmul(transposed, g), COO.to_dense().T @ g)
    hessians = [
        torch.func.hessian(lambda b, f=f: f(b).sin().sum())(tensor(5))
        for f in (lambda b: matmul(a, b), COO.to_dense().matmul)
    ]
    torch.testing.assert_close(*hessians)


@pytest.mark.parametrize("name", BOUNDS)
@pytest.mark.parametrize("n", [3, 40])
def test_every_type_keeps_its_bound(name, n):
    a, dtype = messy(200, 150, 4000, "float32").tocsr(), getattr(torch, name)
    b, g = tensor(150, n, dtype=dtype), tensor(200, n, dtype=dtype, seed=9)
    c, of_b = with_gradients(lambda b: matmul(a, b), b)
    assert (c.dtype, of_b.dtype) == (dtype, dtype)
    b, g, c, of_b = (x.detach().double().numpy() for x in (b, g, c, of_b))
    assert_product(c, a, b, BOUNDS[name])
    assert_product(of_b, a.T, g, BOUNDS[name])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_gradcheck_with_a_constant_matrix(layout):
    a, modes = LAYOUTS[layout](COO.clone()), {"check_batched_grad": True}
    assert torch.autograd.gradcheck(
        partial(matmul, a), tensor(5, 2), check_forward_ad=True, **modes
    )
    assert torch.autograd.gradgradcheck(
        lambda b: matmul(a, b).sin(), tensor(5, 2), check_fwd_over_rev=True, **modes
    )
    c = matmul(a, tensor(5, 2))
    (a._values() if a.is_sparse else a.values()).mul_(2)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        c.sum().backward()


def test_opcheck():
    pattern, ops = (*INDICES, 7, 5, "coo"), torch.ops.spblock
    torch.library.opcheck(ops.spmm_unplanned, (tensor(16), tensor(5, 3), *pattern, False))
    torch.library.opcheck(ops.sddmm_unplanned, (tensor(7, 3), tensor(5, 3), *pattern))


def test_a_compiled_function_may_call_it():
    b, a = tensor(5, 3), COO.to_sparse_csr()
    layer = torch.compile(lambda a, b: matmul(a, b.sin()).relu(), backend="aot_eager")
    torch.testing.assert_close(
        with_gradients(lambda b: layer(a, b), b),
        with_gradients(lambda b: (COO.to_dense() @ b.sin()).relu(), b),
    )


def damaged(column):
    return torch.sparse_coo_tensor([[0], [column]], [1.0], (7, 5), check_invariants=False)


@pytest.mark.parametrize(
    ("a", "b", "error", "message"),
    [
        (COO, tensor(4, 3), ValueError, "give one of 5 rows"),
        (COO.to_dense(), tensor(5, 3), TypeError, "layout"),
        (COO * 1j, tensor(5, 3), TypeError, "imaginary parts"),
        (COO, tensor(5, 3) * 1j, TypeError, "`.imag`"),
        (damaged(5), tensor(5, 3), ValueError, "is 5"),
        (damaged(2**32), tensor(5, 3), ValueError, "is 4294967296"),
    ],
)
def test_wrong_operands(a, b, error, message):
    with pytest.raises(error, match=message):
        matmul(a, b)
