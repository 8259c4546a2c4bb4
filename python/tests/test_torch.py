"""`SparseOperator` against torch's dense arithmetic."""

import copy
import gc
import io
import weakref

import numpy as np
import pytest
import torch
from torch import nn

import spblock
from spblock.torch import SparseOperator, _engine, matmul
from support import BOUNDS, assert_product, dense, messy
from torch_support import INDICES, A, by_dense, tensor, with_gradients

pytestmark = pytest.mark.filterwarnings("ignore:Sparse:UserWarning")


@pytest.mark.parametrize("layout", ["uncoalesced", "coalesced", "csr", "csc", "integers"])
def test_torchs_sparse_tensors(layout):
    a = torch.sparse_coo_tensor(INDICES, A.data, A.shape, check_invariants=True)
    a = {
        "uncoalesced": lambda: a,
        "coalesced": a.coalesce,
        "csr": a.to_sparse_csr,
        "csc": a.to_sparse_csc,
        "integers": a.long,
    }[layout]()
    op, b = SparseOperator(a), tensor(5, 3)
    assert torch.equal(op.values, (a._values() if a.is_sparse else a.values()).double())
    torch.testing.assert_close(op(b), a.to_dense().double() @ b)


SHAPES = [
    ((5, 3), ()),
    ((5,), ()),
    ((5,), (2,)),
    ((2, 5, 3), ()),
    ((2, 3, 5, 16), ()),
    ((5, 3), (2,)),
    ((2, 3, 5, 2), (3,)),
    ((3, 5, 2), (2, 1)),
    ((0, 5, 2), ()),
    ((5, 0), ()),
]


@pytest.mark.parametrize(("b_shape", "heads"), SHAPES)
def test_batches_and_heads_match_dense_products(b_shape, heads):
    inputs = tensor(*b_shape), tensor(*heads, 16, seed=2)
    torch.testing.assert_close(
        with_gradients(SparseOperator(A), *inputs), with_gradients(by_dense, *inputs)
    )


@pytest.mark.parametrize(("b_shape", "heads"), [((5, 2), ()), ((2, 5, 1), ()), ((5, 1), (2,))])
def test_gradcheck_to_second_order(b_shape, heads):
    op, inputs = SparseOperator(A), (tensor(*b_shape), tensor(*heads, 16, seed=2))
    assert torch.autograd.gradcheck(op, inputs, check_forward_ad=True)
    assert torch.autograd.gradgradcheck(op, inputs, check_fwd_over_rev=True)
    assert torch.autograd.gradgradcheck(op, inputs[:1])
    torch.testing.assert_close(*(torch.func.jvp(f, inputs, inputs) for f in (op, by_dense)))


@pytest.mark.parametrize("heads", [(), (2,)])
def test_opcheck(heads):
    pattern, ops = SparseOperator(A)._pattern, torch.ops.spblock
    torch.library.opcheck(ops.spmm, (tensor(*heads, 16), tensor(5, 3), *pattern, False, False))
    torch.library.opcheck(ops.sddmm, (tensor(*heads, 7, 3), tensor(5, 3), *pattern))


@pytest.mark.parametrize("name", BOUNDS)
def test_every_type_keeps_its_bound(name):
    a, dtype = messy(200, 150, 4000, np.float32), getattr(torch, name)
    b, values = tensor(150, 40, dtype=dtype), torch.tensor(a.data, requires_grad=True)
    c, of_b, of_values = with_gradients(SparseOperator(a), b, values)
    assert (c.dtype, of_b.dtype, of_values.dtype) == (dtype, dtype, torch.float32)
    b, g, c, of_b = (
        x.detach().double().numpy() for x in (b, tensor(200, 40, dtype=dtype, seed=9), c, of_b)
    )
    assert_product(c, a, b, BOUNDS[name])
    assert_product(of_b, a.T, g, BOUNDS[name])
    np.testing.assert_allclose(of_values, (g @ b.T)[a.row, a.col], atol=1e-4)


def test_autocast_and_the_infinities_that_a_scaler_looks_for():
    op, b = SparseOperator(A), tensor(5, 3, dtype=torch.float32)
    with torch.autocast("cpu", torch.float16):
        c = op(b)
        assert op(b.double()).dtype == torch.float64
    assert torch.equal(c, op(b.half()))
    c.backward(torch.full_like(c, 60_000))
    assert b.grad.dtype == torch.float32
    assert b.grad.isinf().any()


class Layer(nn.Module):
    def __init__(self):
        super().__init__()
        self.op = SparseOperator(A)

    def forward(self, b, values):
        return self.op(b.sin(), values.exp()).relu() + self.op(b.cos(), values.tanh()) + self.op(b)


@pytest.mark.parametrize("backend", ["aot_eager", "inductor"])
def test_compile_in_one_graph(backend):
    layer = Layer()
    compiled = torch.compile(layer, fullgraph=True, backend=backend, dynamic=backend != "inductor")
    for seed in range(2):
        inputs = tensor(5, 3, seed=seed), tensor(16, seed=seed)
        torch.testing.assert_close(
            with_gradients(compiled, *inputs), with_gradients(layer, *inputs)
        )
        layer.op.values.mul_(2)


def test_export():
    inputs = tensor(5, 3).detach(), tensor(16).detach()
    file = io.BytesIO()
    torch.export.save(torch.export.export(Layer(), inputs), file)
    file.seek(0)
    torch.testing.assert_close(torch.export.load(file).module()(*inputs), Layer()(*inputs))


def test_values_never_go_stale():
    op, b, other = SparseOperator(A), tensor(5, 3), tensor(16, seed=2)
    first, second = op(b), op(b, other)
    for c, values in (first, op.values), (second, other):
        torch.testing.assert_close(
            *(torch.autograd.grad(x.sum(), b) for x in (c, by_dense(b, values)))
        )
    torch.testing.assert_close(op(b), first)
    op.values.mul_(2)
    torch.testing.assert_close(op(b), 2 * first)
    op.values = nn.Parameter(op.values)
    op(b).sum().backward()
    assert op.values.grad[A.data == 0].all(), "a stored zero has its gradient"
    op.values.data.mul_(2)
    torch.testing.assert_close(op(b), 4 * first)
    with torch.inference_mode():
        torch.testing.assert_close(SparseOperator(A)(b), first)


@pytest.mark.parametrize("learnt", [False, True])
def test_to_state_dict_and_deepcopy(learnt):
    def model(a):
        op = SparseOperator(a, format="tiles")
        op.values = nn.Parameter(op.values) if learnt else op.values
        return nn.Sequential(op).to(torch.float32)

    saved, other, b = model(A), model(messy(7, 5, 16, seed=3)), tensor(5, 3, dtype=torch.float32)
    expected, file = saved(b), io.BytesIO()
    assert saved[0].values.dtype == torch.float32
    assert len(list(saved.parameters())) == learnt
    assert not torch.equal(other(b), expected)
    torch.save(saved.state_dict(), file)
    file.seek(0)
    other.load_state_dict(torch.load(file, weights_only=True))
    twin = copy.deepcopy(saved)
    saved[0].values.detach().zero_()
    assert torch.equal(other(b), expected)
    assert torch.equal(twin(b), expected)
    assert torch.equal(twin[0].indices(), INDICES)
    assert twin.to("meta")(b.to("meta")).shape == expected.shape

    for wrong, message in (messy(7, 5, 15), "shape"), (messy(9, 9, 16), "does not fit"):
        with pytest.raises(RuntimeError, match=message):
            saved.load_state_dict(model(wrong).state_dict())
    with pytest.raises(RuntimeError, match="Missing"):
        saved.load_state_dict({})


def test_a_state_loads_under_another_default_device():
    op, other = SparseOperator(A), SparseOperator(messy(7, 5, 16, seed=3))
    with torch.device("meta"):
        other.load_state_dict(op.state_dict())
    assert torch.equal(other.indices(), INDICES)


def test_patterns_that_share_memory_have_their_own_plans():
    patterns = torch.tensor([[[0, 1], [0, 1]], [[0, 1], [1, 0]]], dtype=torch.int32)
    values, b = torch.ones(2), torch.tensor([[1.0], [2.0]])
    for indices in patterns:
        c = torch.ops.spblock.spmm(values, b, indices, 2, 2, "{}", False, False)
        assert torch.equal(c, b[indices[1]])


def test_plans_outlive_their_module_only_for_a_backward_pass():
    op, b = SparseOperator(A), tensor(5, 3)
    c = op(b)
    (engine,) = (
        weakref.ref(plan)
        for _, plan in _engine._PLANS[op._pattern.indices.untyped_storage()].values()
    )
    del op
    c.sum().backward()
    assert engine() is not None
    del c
    gc.collect()
    assert engine() is None


def test_no_thread_count_and_no_data_loader_changes_a_bit():
    op, inputs = SparseOperator(messy(2000, 1500, 60_000)), (tensor(1500, 64), tensor(60_000))
    default, expected = torch.get_num_threads(), with_gradients(op, *inputs)
    try:
        for count in 1, 3:
            torch.set_num_threads(count)
            assert all(map(torch.equal, with_gradients(op, *inputs), expected))
    finally:
        torch.set_num_threads(default)
    loader = torch.utils.data.DataLoader(
        [0],
        collate_fn=lambda _: op(*inputs).detach().numpy(),
        num_workers=1,
        timeout=300,
        multiprocessing_context="fork",
    )
    np.testing.assert_equal(next(iter(loader)), expected[0].detach().numpy())


def test_flushing_on_one_thread_changes_no_bit():
    a = messy(2000, 1500, 60_000, np.float32)
    op, b = SparseOperator(a), torch.full((1500, 64), 1e-39)
    calls = [op, lambda b: matmul(a, b), lambda b: torch.from_numpy(spblock.matmul(a, b.numpy()))]
    expected, default = [call(b).view(torch.int32) for call in calls], torch.get_num_threads()
    assert all(bits[1:].all() for bits in expected)
    if not torch.set_flush_denormal(True):
        pytest.skip("this processor does not flush")
    try:
        for count in default, 1:
            torch.set_num_threads(count)
            assert all(map(torch.equal, [call(b).view(torch.int32) for call in calls], expected))
        assert not (b[0] * 2).view(torch.int32).any(), "the caller's mode is put back"
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(default)


def one_entry(column):
    return torch.sparse_coo_tensor([[0], [column]], [1.0], (2, 2), check_invariants=False)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda op: op(tensor(4, 3)), ValueError, "give one of 5 rows"),
        (lambda op: op(tensor(5, 3), tensor(15)), ValueError, "stores 16 entries"),
        (lambda op: op(tensor(2, 5, 3), tensor(3, 16)), ValueError, "broadcast"),
        (lambda op: op(tensor(5, 3).long()), TypeError, "torch.int64"),
        (lambda op: op(dense(5, 3)), TypeError, "no dense tensor"),
        (lambda op: op(tensor(5, 3).to("meta")), ValueError, "B is on meta"),
        (lambda _: SparseOperator(torch.eye(2)), TypeError, "layout"),
        (lambda _: SparseOperator(torch.ones(2, 2, 2).to_sparse()), ValueError, "3 dimensions"),
        (lambda _: SparseOperator(A, format="ell"), ValueError, "no format"),
        (lambda _: SparseOperator(A, precision="f8"), ValueError, "no precision"),
        (lambda _: SparseOperator(one_entry(column=9)), ValueError, "is 9"),
        (lambda _: SparseOperator(one_entry(column=2**32)), ValueError, "is 4294967296"),
    ],
)
def test_wrong_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call(SparseOperator(A))
