"""CUDA graphs: record a step once, and then replay its hundreds of kernels with one launch.

A wrong graph fails silently, so these rules hold by construction:
- Each graph has a stream of its own, and so its own cuBLAS workspace. Graphs are destroyed only all together.
- Every call before the first real one is a dry run, whose effects are undone. So no step ever takes effect twice.
- A step is recorded only if it never needs the host and always makes the same operations (see `Trace`).
- A graph is used only if one replay has the same effect as the step itself.
A step that fails one of these tests runs without a graph, and one line says why.
"""

import gc
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from prolns.support.errors import first_lines, warn

WARM_UP_CALLS = 3  # in which kernels are compiled and tuned
TOLERANCE = 0.05  # of the size of a step's effect; `scatter_add` adds in no fixed order on a GPU
INDEXING = (torch.ops.aten.index, torch.ops.aten.index_put, torch.ops.aten.index_put_)
TORCH_FOLDER = Path(torch.__file__).parent

Tensors = dict[str, list[Tensor]]  # in named groups, each of which is compared as a whole


@dataclass(frozen=True)
class Step:
    """A function that takes nothing, returns nothing, and changes tensors in place."""

    name: str
    changes: Callable[[], Tensors]  # all that it may change; a tensor that its first call creates starts at zero
    eager: Callable[[], None]
    compiled: Callable[[], None] | None = None  # the same, if it has a compiled form

    def __call__(self) -> None:
        (self.compiled or self.eager)()


class NotRecordable(Exception):
    """Its message says why."""


def are_supported(device: torch.device) -> bool:
    return device.type == "cuda"


class CudaGraphs:
    """The graphs of one training run. `device` must be the current one."""

    def __init__(self, device: torch.device):
        self.device = device
        self._replays: dict[str, Callable[[], None]] = {}
        self._traces: dict[Step, Trace] = {}
        self._graphs: list[torch.cuda.CUDAGraph] = []  # also those that were refused
        self._streams: dict[str, torch.cuda.Stream] = {}
        self._refused: set[str] = set()

    def run(self, step: Step) -> None:
        """Take the step once. Its first call records it."""
        if step.name not in self._replays and step.name not in self._refused:
            try:
                self._replays[step.name] = self._record(step).replay
            except NotRecordable as cause:
                warn(f"the {step.name} step runs without a CUDA graph, and so more slowly: {cause}")
                self._refused.add(step.name)
        self._replays.get(step.name, step)()

    def discard_if_stale(self) -> None:
        """Call this after Python code may have changed the network. The next steps are then recorded anew."""
        if any(self._trace(step).operations != trace.operations for step, trace in self._traces.items()):
            self.discard()

    def discard(self) -> None:
        if self._graphs:
            torch.cuda.synchronize()
        self._replays.clear()
        self._graphs.clear()
        self._traces.clear()

    def _record(self, step: Step) -> torch.cuda.CUDAGraph:
        if step.name not in self._streams:
            self._streams[step.name] = torch.cuda.Stream(self.device)
        with _on_stream(self._streams[step.name]):
            with self._dry_run(step):
                step.eager()  # a fault of the network itself is raised here, as it is
            trace = self._trace(step)
            if trace.host_read:
                raise NotRecordable(f"it waits for the host, by {trace.host_read}")
            if self._trace(step).operations != trace.operations:
                raise NotRecordable("its operations or their Python numbers change from call to call")
            for _ in range(WARM_UP_CALLS):
                expected = self._effect(step, step)
            graph = self._capture(step)
        for name, effect in self._effect(step, graph.replay).items():
            if (effect - expected[name]).norm() > TOLERANCE * expected[name].norm():
                raise NotRecordable(f"a replay and the step itself differ in the {name}")
        self._traces[step] = trace
        return graph

    def _trace(self, step: Step) -> "Trace":
        with self._dry_run(step):
            return Trace(step.eager, self.device)

    def _capture(self, step: Step) -> torch.cuda.CUDAGraph:
        gc.collect()  # a graph of the user's that died during the capture would spoil it
        self._graphs.append(graph := torch.cuda.CUDAGraph())
        stream = self._streams[step.name]
        try:
            # The outer stream context gives the stream back even where the end of the capture raises.
            with self._dry_run(step), torch.cuda.stream(stream), torch.cuda.graph(graph, stream=stream):
                step()
        except RuntimeError as error:
            raise NotRecordable(f"recording it failed ({first_lines(error)})") from None
        return graph

    def _effect(self, step: Step, call: Callable[[], None]) -> dict[str, Tensor]:
        """Return by how much a call would change each group of tensors."""
        before = _flattened(step.changes())
        with self._dry_run(step):
            call()
            return {name: after - before[name] for name, after in _flattened(step.changes()).items()}

    @contextmanager
    def _dry_run(self, step: Step) -> Iterator[None]:
        """Undo what the block does to the step's tensors and to the random generators."""
        saved = {x.data_ptr(): x.detach().clone() for group in step.changes().values() for x in group}
        try:
            with torch.random.fork_rng(devices=[self.device] if self.device.type == "cuda" else []):
                yield
        finally:
            for x in (x.detach() for group in step.changes().values() for x in group):
                if x.data_ptr() in saved and x.numel():
                    x.copy_(saved[x.data_ptr()])
                else:
                    x.zero_()


def _flattened(tensors: Tensors) -> dict[str, Tensor]:
    """Join each group into one vector. Infinite entries, such as times that never come, count as large ones."""
    vectors = {name: [x.detach().flatten().double() for x in group] for name, group in tensors.items() if group}
    return {name: torch.cat(group).nan_to_num(1e30, 1e30, -1e30) for name, group in vectors.items()}


@contextmanager
def _on_stream(stream: torch.cuda.Stream) -> Iterator[None]:
    """Work on a side stream, after all that is queued and before all that follows."""
    torch.cuda.synchronize()
    try:
        with torch.cuda.stream(stream):
            yield
    finally:
        torch.cuda.synchronize()


class Trace(TorchDispatchMode):
    """The tensor operations of one call of `step`, and the first place at which it needs the host.

    A graph repeats those operations on the same addresses, with the same Python numbers, and runs no Python. So a step
    must not read a tensor back to the host, and its graph is stale once the list has changed.
    """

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
        """Return what a graph would hold of an operation's argument."""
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
    """Notes the reads of the host that do not pass through torch's dispatcher."""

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
    if operator.overloadpacket in (torch.ops.aten._to_copy, torch.ops.aten.copy_):
        return len({x.device for x in (*args, *made) if isinstance(x, Tensor)}) > 1
    tags = torch.Tag.data_dependent_output, torch.Tag.dynamic_output_shape
    return operator.overloadpacket is torch.ops.aten.lift_fresh or any(tag in operator.tags for tag in tags)


def _address(tensor: Tensor) -> int:
    return tensor.untyped_storage().data_ptr() if tensor.layout == torch.strided else id(tensor)
