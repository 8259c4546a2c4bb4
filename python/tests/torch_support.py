"""What the tests of `spblock.torch` share: a small matrix, and its product in dense arithmetic."""

import numpy as np
import torch

from support import dense, messy

A = messy(7, 5, 16)
INDICES = torch.tensor(np.stack([A.row, A.col]), dtype=torch.int64)


def tensor(*shape, dtype=torch.float64, seed=1):
    return torch.tensor(dense(*shape, seed=seed), dtype=dtype, requires_grad=True)


def by_dense(b, values):
    flat = values.new_zeros(*values.shape[:-1], 35).index_add(
        -1, INDICES[0] * 5 + INDICES[1], values
    )
    return flat.unflatten(-1, (7, 5)) @ b


def with_gradients(function, *inputs):
    c = function(*inputs)
    return c, *torch.autograd.grad(c, inputs, tensor(*c.shape, dtype=c.dtype, seed=9))
