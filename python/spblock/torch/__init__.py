"""Sparse times dense products for PyTorch, with gradients for both operands.

`matmul` is for a matrix that is used once, and the modules for one that is used again and again.
"""

from ._matmul import matmul
from ._module import SparseOperator
from ._sharded import ShardedOperator

__all__ = ["ShardedOperator", "SparseOperator", "matmul"]
