"""CUDA graphs: record a step once, and then replay its hundreds of kernels with one launch.

A wrong graph fails silently, so these rules hold by construction:
- Each graph has a stream of its own, and so its own cuBLAS workspace. Graphs are destroyed only all together.
- Every call before the first real one is a dry run, whose effects are undone. So no step ever takes effect twice.
- A step is recorded only if it never waits for the host and always makes the same operations.
- A graph is used only if one replay has the same effect as the step itself.
A step that fails one of these tests runs without a graph, and one line says why.
"""

import gc
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from prolns.support.errors import first_lines, warn

WARM_UP_CALLS = 3  # in which kernels are compiled and tuned
TOLERANCE = 0.05  # of the size of a step's effect; `scatter_add` adds in no fixed order on a GPU

TensorGroups = dict[str, list[Tensor]]  # each group is compared as a whole


class Step(NamedTuple):
    """A function that takes nothing, returns nothing, and changes tensors in place."""

    name: str
    function: Callable[[], None]
    changes: Callable[[], TensorGroups]  # all that it may change; a tensor that its first call creates starts at zero


class NotRecordable(Exception):
    """Its message says why."""


class CudaGraphs:
    """The graphs of one training run. `device` must be the current one."""

    def __init__(self, device: torch.device):
        self.device = device
        self._calls: dict[str, Callable[[], None]] = {}  # of each step: its replay, or else its own function
        self._traces: dict[Step, Trace] = {}
        self._graphs: list[torch.cuda.CUDAGraph] = []  # also those that were refused

    def run(self, step: Step) -> None:
        """Take the step once. Its first call records it."""
        if step.name not in self._calls:
            try:
                self._calls[step.name] = self._record(step).replay
            except NotRecordable as cause:
                warn(f"the {step.name} step runs without a CUDA graph, and so more slowly: {cause}")
                self._calls[step.name] = step.function
        self._calls[step.name]()

    def discard_if_stale(self) -> None:
        """Call this after Python code may have changed the network. The next steps are then recorded anew."""
        if any(self._trace(step).operations != trace.operations for step, trace in self._traces.items()):
            self.discard()

    def discard(self) -> None:
        torch.cuda.synchronize()
        self._calls.clear()
        self._graphs.clear()
        self._traces.clear()

    def _record(self, step: Step) -> torch.cuda.CUDAGraph:
        with _on_new_stream() as stream:
            if self._trace(step).has_sparse_tensor:  # a fault of the network itself is raised here, as it is
                raise NotRecordable("it uses a sparse tensor")
            with self._dry_run(step, "force_eager"), _refusing_to_wait():
                step.function()
            trace = self._trace(step)
            if self._trace(step).operations != trace.operations:
                raise NotRecordable("its operations or their Python numbers change from call to call")
            for _ in range(WARM_UP_CALLS):
                expected = self._effect(step, step.function)
            gc.collect()  # a graph of the user's that died during the capture would spoil it
            self._graphs.append(graph := torch.cuda.CUDAGraph())
            try:
                with self._dry_run(step), torch.cuda.graph(graph, stream=stream):
                    step.function()
            except RuntimeError as error:
                raise NotRecordable(f"recording it failed ({first_lines(error)})") from None
        for name, effect in self._effect(step, graph.replay).items():
            if (effect - expected[name]).norm() > TOLERANCE * expected[name].norm():
                raise NotRecordable(f"a replay and the step itself differ in the {name}")
        self._traces[step] = trace
        return graph

    def _trace(self, step: Step) -> "Trace":
        with self._dry_run(step, "force_eager"), Trace(self.device) as trace:
            step.function()
        return trace

    def _effect(self, step: Step, call: Callable[[], None]) -> dict[str, Tensor]:
        """Return by how much a call would change each group of tensors."""
        before = _flattened(step.changes())
        with self._dry_run(step):
            call()
            return {name: after - before[name] for name, after in _flattened(step.changes()).items()}

    @contextmanager
    def _dry_run(self, step: Step, stance: str = "default") -> Iterator[None]:
        """Undo what the block does to the step's tensors and to the generators. `stance` can turn compiling off."""
        saved = [(x.detach(), x.detach().clone()) for x in chain(*step.changes().values())]
        try:
            gpus = [self.device] if self.device.type == "cuda" else []
            with torch.random.fork_rng(gpus), torch.compiler.set_stance(stance):
                yield
        finally:
            for x in chain(*step.changes().values()):  # also those that the block has created
                x.detach().zero_()
            for x, before in saved:
                x.copy_(before)


def _flattened(groups: TensorGroups) -> dict[str, Tensor]:
    """Join each group into one vector. Infinite entries, such as times that never come, count as large ones."""
    return {
        name: torch.cat([x.detach().to_dense().flatten().double() for x in group]).nan_to_num(1e30, 1e30, -1e30)
        for name, group in groups.items()
        if group
    }


@contextmanager
def _on_new_stream() -> Iterator[torch.cuda.Stream]:
    """Work on a side stream, after all that is queued and before all that follows.

    This gives the old stream back even where the end of a capture raises, which `torch.cuda.graph` does not.
    """
    torch.cuda.synchronize()
    try:
        with torch.cuda.stream(stream := torch.cuda.Stream()):
            yield stream
    finally:
        torch.cuda.synchronize()


@contextmanager
def _refusing_to_wait() -> Iterator[None]:
    """Let torch raise wherever the block waits for the GPU, as `.item()` does, and name that line."""
    before = torch.cuda.get_sync_debug_mode()
    torch.cuda.set_sync_debug_mode("error")
    try:
        yield
    except RuntimeError as error:
        frames = traceback.extract_tb(error.__traceback__)
        *_, frame = (one for one in frames if not Path(one.filename).is_relative_to(torch.__path__[0]))
        raise NotRecordable(f"{frame.filename}, line {frame.lineno}: {first_lines(error)}") from None
    finally:
        torch.cuda.set_sync_debug_mode(before)


class Trace(TorchDispatchMode):
    """The tensor operations inside a `with` block.

    A graph repeats them on the same addresses, with the same Python numbers, and runs no Python. So it is stale once
    this list has changed.
    """

    def __init__(self, device: torch.device):
        super().__init__()
        self.device = device
        self.operations: list[tuple[object, ...]] = []
        self.has_sparse_tensor = False  # which has no one address, and which torch's check for waiting does not cover
        self.inputs: dict[int, Tensor] = {}  # held, so that no address in a graph is freed while this trace lives
        self._temporaries: set[int] = set()

    def __torch_dispatch__(self, operator: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        result = operator(*args, **kwargs or {})
        given = tree_leaves((args, kwargs))
        made = [x for x in tree_leaves(result) if isinstance(x, Tensor)]
        self.has_sparse_tensor |= any(x.layout != torch.strided for x in given + made if isinstance(x, Tensor))
        if operator.namespace != "profiler" and not self.has_sparse_tensor:
            self.operations.append((operator, *map(self._describe, given)))
            self._temporaries |= {x.untyped_storage().data_ptr() for x in made} - self.inputs.keys()
        return result

    def _describe(self, value: object) -> object:
        """Return what a graph would hold of an operation's argument."""
        if not isinstance(value, Tensor):
            return "generator" if isinstance(value, torch.Generator) else repr(value)
        address = value.untyped_storage().data_ptr()
        if address in self._temporaries:
            return value.shape
        self.inputs[address] = value
        is_baked_in = value.device.type != self.device.type and value.numel() == 1
        return value.shape, value.data_ptr(), value.item() if is_baked_in else None
