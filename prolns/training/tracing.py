"""List the tensor operations that a step makes, to learn whether a CUDA graph of it would be right.

A graph repeats those operations on the same addresses, with the same Python numbers, and runs no Python. So a step
must not read a tensor back to the host, and its graph is stale once the list has changed.
"""

import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

aten = torch.ops.aten
INDEXING = (aten.index, aten.index_put, aten.index_put_)
TORCH_FOLDER = Path(torch.__file__).parent


class Trace(TorchDispatchMode):
    """The operations of one call of `step`, and the first place at which it needs the host."""

    def __init__(self, step: Callable[[], None], device: torch.device):
        super().__init__()
        self.device_type = device.type
        self.operations: list[tuple[object, ...]] = []
        self.host_read: str | None = None
        self.inputs: dict[int, Tensor] = {}  # held, so that no address in a graph is freed while this trace lives
        self._temporaries: set[int] = set()
        with _Conversions(self), self:
            step()

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operator(*args, **kwargs or {})
        if operator.namespace != "profiler":
            given = tree_leaves((args, kwargs))
            made = [x for x in tree_leaves(result) if isinstance(x, Tensor)]
            if _needs_host(operator, args, made):
                self.note_host_read(operator.overloadpacket.__name__)
            self.operations.append((operator, *map(self._describe, given)))
            self._temporaries |= {_address(x) for x in made} - self.inputs.keys()
        return result

    def _describe(self, value: object) -> object:
        if not isinstance(value, Tensor):
            return "generator" if isinstance(value, torch.Generator) else repr(value)
        if _address(value) in self._temporaries:
            return value.shape
        self.inputs[_address(value)] = value
        is_baked_in = value.device.type != self.device_type and value.numel() == 1
        return value.shape, value.data_ptr(), value.item() if is_baked_in else None

    def note_host_read(self, name: str) -> None:
        frames = [frame for frame in traceback.extract_stack() if frame.filename != __file__]
        frames = [frame for frame in frames if not Path(frame.filename).is_relative_to(TORCH_FOLDER)]
        place = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else "the backward pass"
        name = {"_local_scalar_dense": "item", "lift_fresh": "torch.tensor"}.get(name, name)
        self.host_read = self.host_read or f"`{name}` at {place}"


class _Conversions(TorchFunctionMode):
    """These reads do not pass through the dispatcher."""

    def __init__(self, trace: Trace):
        super().__init__()
        self.trace = trace

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function in (Tensor.tolist, Tensor.numpy, Tensor.cpu):
            self.trace.note_host_read(function.__name__)
        return function(*args, **kwargs or {})


def _needs_host(operator: Any, args: Any, made: list[Tensor]) -> bool:
    if operator.overloadpacket in INDEXING:  # a mask selects a number of entries that only the host can allocate
        return any(index is not None and index.dtype in (torch.bool, torch.uint8) for index in args[1])
    if operator.overloadpacket in (aten._to_copy, aten.copy_):
        return len({x.device for x in (*args, *made) if isinstance(x, Tensor)}) > 1
    tags = torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape
    return operator.overloadpacket is aten.lift_fresh or any(tag in operator.tags for tag in tags)


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr() if tensor.layout == torch.strided else id(tensor)
