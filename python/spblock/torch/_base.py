"""What both modules need in order to get along with torch's tools."""

from typing import Any

from torch import Tensor, nn
from torch.nn.modules.module import register_module_module_registration_hook
from torch.nn.parallel import DistributedDataParallel


class WithValues(nn.Module):
    """A matrix whose `values` are a buffer, until a parameter is assigned to them."""

    values: Tensor

    def __matmul__(self, b: Tensor) -> Tensor:
        c: Tensor = self(b)
        return c

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "parametrizations" and type(value) is nn.ModuleDict:
            value = _Parametrizations(dict(value.items()))
        super().__setattr__(name, value)


class _Parametrizations(nn.ModuleDict):
    """torch keeps each parametrization as an attribute of a `ModuleDict`, named for its tensor.

    That fails for one called `values`, so this does without the method of that name.
    """

    @property
    def values(self) -> Any:
        return self.__getattr__("values")


def _keep_buffers_local(parent: nn.Module, _: str, model: nn.Module | None) -> None:
    """Keeps `DistributedDataParallel` from sending rank 0's matrix to ranks that have their own.

    It sends every buffer before every step, and only the outermost module could opt out. This hook
    runs whenever a module takes a child, which the wrapper does before it sends anything.
    """
    if isinstance(parent, DistributedDataParallel) and model is not None:
        for prefix, module in model.named_modules():
            if isinstance(module, WithValues):
                parent.parameters_to_ignore.update(name for name, _ in module.named_buffers(prefix))


register_module_module_registration_hook(_keep_buffers_local)
