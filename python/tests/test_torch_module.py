"""`SparseOperator` in the tools that take any module."""

import copy
import pickle

import pytest
import torch
from torch import nn
from torch._dynamo.testing import CompileCounterWithBackend
from torch.func import functional_call, stack_module_state
from torch.nn.utils import parametrize, prune
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from spblock.torch import SparseOperator
from spblock.torch._pattern import Pattern
from support import messy
from torch_support import INDICES, A, by_dense, tensor, with_gradients

pytestmark = pytest.mark.filterwarnings("ignore:Sparse:UserWarning")


def as_dense(a):
    return torch.tensor(a.toarray())


def test_the_operator_and_its_transpose():
    op, b, g, values = SparseOperator(A), tensor(5, 3), tensor(7, 3), tensor(16, seed=2)
    assert (op.T.shape, op.T.T) == ((5, 7), op)
    torch.testing.assert_close(op @ b, as_dense(A) @ b)
    torch.testing.assert_close(op.T @ g[:, 0], as_dense(A).T @ g[:, 0])
    torch.testing.assert_close(
        with_gradients(op.T, g, values),
        with_gradients(lambda g, values: by_dense(torch.eye(5).double(), values).T @ g, g, values),
    )
    for both, whole in (lambda b: op.T(op(b)), True), (lambda b: op.T @ (op @ b), False):
        compiled = torch.compile(both, backend="aot_eager", fullgraph=whole)
        torch.testing.assert_close(compiled(b), nn.Sequential(op, op.T)(b))
    with pytest.raises(ValueError, match="give one of 7 rows"):
        op.T @ b


@pytest.mark.parametrize("learnt", [False, True])
def test_each_member_of_an_ensemble_has_its_own_pattern_and_values(learnt):
    matrices, b = [A, 5 * A, messy(7, 5, 16, seed=3)], tensor(5, 3)
    models = [nn.Sequential(SparseOperator(a), nn.PReLU(init=1.0).double()) for a in matrices]
    for op, _ in models:
        op.values = nn.Parameter(op.values) if learnt else op.values
    base, state = copy.deepcopy(models[0]).to("meta"), stack_module_state(models)
    found = torch.vmap(lambda *state: functional_call(base, state, (b,)))(*state)
    torch.testing.assert_close(found, torch.stack([as_dense(a) @ b for a in matrices]))
    if learnt:
        found.sum().backward()
        torch.testing.assert_close(state[0]["0.values"].grad[2], b.sum(1)[matrices[2].col])


@pytest.mark.parametrize("learnt", [False, True])
def test_parametrized_values(learnt):
    def model(a):
        op = SparseOperator(a)
        op.values = nn.Parameter(op.values) if learnt else op.values
        return parametrize.register_parametrization(op, "values", nn.Softplus())

    op, twin, b = model(A), model(messy(7, 5, 16, seed=3)), tensor(5, 3)
    original = op.parametrizations.values.original
    inputs = (b, original) if learnt else (b,)
    expected = with_gradients(lambda *_: by_dense(b, nn.Softplus()(original)), *inputs)
    torch.testing.assert_close(with_gradients(lambda *_: op(b), *inputs), expected)
    state = dict(op.named_parameters()), dict(op.named_buffers())
    torch.testing.assert_close(functional_call(twin, state, (b,)), expected[0])
    twin.load_state_dict(op.state_dict())
    torch.testing.assert_close(twin.float()(b.float()), expected[0].float())
    torch.testing.assert_close(parametrize.remove_parametrizations(op, "values")(b), expected[0])


def test_pruned_values():
    op, b = SparseOperator(A), tensor(5, 3)
    op.values = nn.Parameter(op.values)
    prune.l1_unstructured(op, "values", 8)
    torch.testing.assert_close(op(b), by_dense(b, op.values_orig * op.values_mask))


@pytest.mark.parametrize("nested", [False, True])
def test_one_compiled_graph_serves_matrices_of_every_size(nested):
    torch.compiler.reset()
    counter = CompileCounterWithBackend("aot_eager")
    step = torch.compile(lambda op, b: op(b).relu(), backend=counter, fullgraph=True, dynamic=True)
    for size in range(30, 42):
        a, b = messy(size + 20, size, 5 * size), tensor(size, 4)
        op = nn.Sequential(SparseOperator(a)) if nested else SparseOperator(a)
        torch.testing.assert_close(
            with_gradients(lambda b, op=op: step(op, b), b),
            with_gradients(lambda b, a=a: (as_dense(a) @ b).relu(), b),
        )
    assert counter.frame_count == 1


@pytest.mark.parametrize("strict", [False, True])
def test_export_with_its_own_values(strict):
    b = tensor(5, 3).detach()
    program = torch.export.export(nn.Sequential(SparseOperator(A)), (b,), strict=strict)
    torch.testing.assert_close(program.run_decompositions().module()(b), as_dense(A) @ b)


def test_buffers_may_be_written_in_any_way():
    op, other, b = SparseOperator(A), messy(7, 5, 16, seed=3), tensor(5, 3)
    first = op(b)
    op.values.data.mul_(2)
    torch.testing.assert_close(op(b), 2 * first)
    op.values.numpy()[:] *= 2
    torch.testing.assert_close(op(b), 4 * first)
    for own, new in zip(op.buffers(), SparseOperator(other).buffers(), strict=True):
        own.copy_(new)
    torch.testing.assert_close(op(b), as_dense(other) @ b)
    with pytest.raises(RuntimeError, match="indices of A were changed"):
        first.sum().backward()


def test_an_average_of_the_buffers_keeps_the_pattern():
    a, b = messy(300, 200, 900), tensor(200, 3)
    op = SparseOperator(a)
    average = AveragedModel(op, multi_avg_fn=get_ema_multi_avg_fn(0.99), use_buffers=True)
    for _ in range(5):
        average.update_parameters(op)
    torch.testing.assert_close(average(b), as_dense(a) @ b)
    average.update_parameters(SparseOperator(messy(300, 200, 900, seed=3)))
    with pytest.raises(ValueError, match="no longer whole numbers"):
        average(b)


def test_the_indices_outlast_a_new_type_and_the_meta_device():
    op, b = SparseOperator(A).type(torch.float16).to("meta").to_empty(device="cpu"), tensor(5, 3)
    op.double().values.copy_(torch.tensor(A.data))
    torch.testing.assert_close(op(b), as_dense(A) @ b)


def test_what_a_first_release_stored_still_loads():
    values, b = torch.tensor(A.data), tensor(5, 3)
    op = SparseOperator(messy(7, 5, 16, seed=3))
    op.load_state_dict({"values": values, "indices": INDICES.int()})
    assert list(op.state_dict()) == ["values", "indices"]
    torch.testing.assert_close(op(b), as_dense(A) @ b)

    whole, pattern = SparseOperator.__new__(SparseOperator), Pattern(INDICES.int(), 7, 5, "{}")
    whole.__setstate__({**vars(nn.Module()), "_pattern": pattern, "values": values})
    torch.testing.assert_close(pickle.loads(pickle.dumps(whole))(b), as_dense(A) @ b)


def test_a_matrix_that_requires_a_gradient_is_not_detached_in_silence():
    a = torch.sparse_coo_tensor(INDICES, tensor(16), A.shape)
    with pytest.warns(UserWarning, match="spblock.torch.matmul") as seen:
        SparseOperator(a)
    assert seen[0].filename == __file__
