"""Derivatives and `torch.func`, against the same transforms of dense arithmetic."""

import io
import itertools

import pytest
import torch
from torch.autograd import forward_ad
from torch.func import grad, hessian, jacfwd, jacrev, jvp, vmap

from spblock.torch import SparseOperator
from torch_support import INDICES, A, by_dense, tensor

B, VALUES = tensor(5, 2).detach(), tensor(16, seed=2).detach()


def exported():
    file = io.BytesIO()
    torch.export.save(torch.export.export(SparseOperator(A), (B, VALUES)), file)
    file.seek(0)
    return torch.export.load(file).module()


def unplanned(b, values):
    return torch.ops.spblock.spmm_unplanned(values, b, *INDICES, 7, 5, "coo", False)


@pytest.fixture(scope="module", params=["module", "exported", "unplanned"])
def product(request):
    makers = {"module": lambda: SparseOperator(A), "exported": exported}
    return makers[request.param]() if request.param in makers else unplanned


def along_itself(f):
    return lambda x: jvp(f, (x,), (x.cos(),))[1]


def of_sum(f):
    return grad(lambda x: f(x).square().sum())


def for_two(f):
    return lambda x: vmap(f, in_dims=1)(torch.stack([x, x.flip(0)], 1))


def curved(product):
    """A function of one vector, on which both operands depend, and not linearly."""
    return lambda x: product(B * x[:2].sin(), VALUES * x.square().repeat(4)).tanh()


TRANSFORMS = [along_itself, of_sum, for_two, jacfwd, jacrev]
CHAINS = [
    *itertools.product(TRANSFORMS, repeat=2),
    (along_itself, along_itself, along_itself),
    (along_itself, of_sum, along_itself),
    (of_sum, for_two, along_itself),
    (hessian,),
]


@pytest.mark.parametrize("chain", CHAINS, ids=lambda chain: "-".join(it.__name__ for it in chain))
def test_transforms_compose(product, chain):
    found = []
    for function in curved(product), curved(by_dense):
        for transform in chain:
            function = transform(function)
        found.append(function(torch.tensor([0.3, -0.5, 0.2, 0.4], dtype=torch.float64)))
    assert found[1].any()
    torch.testing.assert_close(*found)


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad])
@pytest.mark.parametrize("dual", [0, 1])
def test_dual_tensors(product, mode, dual):
    with mode(), forward_ad.dual_level():
        inputs = [B, VALUES]
        inputs[dual] = forward_ad.make_dual(inputs[dual], inputs[dual].exp())
        found = [forward_ad.unpack_dual(f(*inputs)).tangent for f in (product, by_dense)]
    torch.testing.assert_close(*found)


def test_an_operand_with_no_tangent_spreads_no_infinity():
    op, b = SparseOperator(torch.eye(2).to_sparse()), torch.tensor([torch.inf, 1])
    assert jvp(op, (b,), (torch.ones(2),))[1].tolist() == [1, 1]


def test_ordinary_autograd_sees_through_a_transform(product):
    values = VALUES.clone().requires_grad_()
    found = [
        torch.autograd.grad(of_sum(lambda b, f=f: f(b, values))(B).sum(), values)
        for f in (product, by_dense)
    ]
    torch.testing.assert_close(*found)


@pytest.mark.parametrize(
    ("b_shape", "values_shape", "dims"),
    [
        ((5, 3), (16,), (1, None)),
        ((5, 2), (16, 3), (None, 1)),
        ((4, 5, 2), (3, 16), (None, 0)),
        ((5, 3, 2), (4, 16), (1, None)),
        ((3, 5, 2), (4, 3, 16), (0, 1)),
    ],
)
def test_vmap_over_any_dimension(b_shape, values_shape, dims):
    inputs = tensor(*b_shape), tensor(*values_shape, seed=2)
    torch.testing.assert_close(*(vmap(f, dims)(*inputs) for f in (SparseOperator(A), by_dense)))
