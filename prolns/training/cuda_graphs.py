"""CUDA graphs: record a step once, and then replay its hundreds of kernels with one launch.

A wrong graph fails silently, so these rules hold by construction:
- Each graph has a stream of its own, and so its own cuBLAS workspace. Graphs are destroyed only all together.
- Every call before the first real one is a dry run, whose effects are undone. So no step ever takes effect twice.
- A step is recorded only if it never needs the host and always makes the same operations (see `tracing.py`).
- A graph is used only if one replay has the same effect as the step itself.
A step that fails one of these tests runs without a graph, and one line says why.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import Tensor

from prolns.support.errors import first_lines, warn
from prolns.training.tracing import Trace

WARM_UP_CALLS = 3  # in which kernels are compiled and tuned
TOLERANCE = 0.05  # of the size of a step's effect; `scatter_add` adds in no fixed order on a GPU

Tensors = dict[str, list[Tensor]]  # in named groups, each of which is compared as a whole


@dataclass(frozen=True)
class Step:
    """A function that takes nothing, returns nothing, and changes tensors in place."""

    name: str
    changes: Callable[[], Tensors]  # all that it may change; a tensor that its first call creates starts at zero
    eager: Callable[[], None]
    compiled: Callable[[], None]  # the same, or `eager` itself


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
        self._replays.get(step.name, step.compiled)()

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
            trace = self._repeatable_trace(step)
            for _ in range(WARM_UP_CALLS):
                expected = self._effect(step, step.compiled)
            graph = self._capture(step)
        for name, effect in self._effect(step, graph.replay).items():
            if (effect - expected[name]).norm() > TOLERANCE * expected[name].norm():
                raise NotRecordable(f"a replay and the step itself differ in the {name}")
        self._traces[step] = trace
        return graph

    def _repeatable_trace(self, step: Step) -> Trace:
        trace = self._trace(step)
        if trace.host_read:
            raise NotRecordable(f"it waits for the host, by {trace.host_read}")
        if self._trace(step).operations != trace.operations:
            raise NotRecordable("its operations or their Python numbers change from call to call")
        return trace

    def _trace(self, step: Step) -> Trace:
        with self._dry_run(step):
            return Trace(step.eager, self.device)

    def _capture(self, step: Step) -> torch.cuda.CUDAGraph:
        gc.collect()  # a graph of the user's that died during the capture would spoil it
        self._graphs.append(graph := torch.cuda.CUDAGraph())
        stream = self._streams[step.name]
        try:
            # The outer stream context gives the stream back even where the end of the capture raises.
            with self._dry_run(step), torch.cuda.stream(stream), torch.cuda.graph(graph, stream=stream):
                step.compiled()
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
                x.copy_(saved[x.data_ptr()]) if x.data_ptr() in saved and x.numel() else x.zero_()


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
