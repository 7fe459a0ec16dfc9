"""CUDA graphs: record a step once, and then replay its hundreds of kernels with one launch.

A replay repeats the kernels on the same addresses, with the same Python numbers, and runs no Python. A wrong graph
fails silently, so `check_recordable` and `record` raise RuntimeError where it would be wrong. They call the step only
in dry runs, whose effects are undone, so no step ever takes effect twice.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

TOLERANCE = 0.05  # of the size of a step's effect; `scatter_add` adds in no fixed order on a GPU

Step = Callable[[], Any]  # it changes tensors in place, and returns new ones
State = Callable[[], list[Iterable[Tensor]]]  # lists all that a step may change, in groups of like tensors


def check_recordable(step: Step, state: State) -> None:
    """Raise if the step waits for the GPU, as `.item()` does, or if its inputs change from call to call."""
    calls = Inputs(), Inputs()
    for inputs in calls:
        with dry_run(state), torch.compiler.set_stance("force_eager"), _refusing_to_wait(), inputs:
            step()
    first, second = ([*map(hash, inputs.read)] for inputs in calls)  # a tensor's hash is its identity
    if first != second:
        raise RuntimeError("the tensors or the Python numbers that it reads change from call to call")


def record(step: Step, state: State) -> Step:
    """Return a function that replays the step. Each replay overwrites the tensors that the last one returned."""
    graph = torch.cuda.CUDAGraph()
    torch.cuda.synchronize()
    try:
        # A stream of its own gives the graph its own cuBLAS workspace. This `with` also gives the old stream back
        # where the end of a capture raises, which `torch.cuda.graph` does not.
        with torch.cuda.stream(stream := torch.cuda.Stream()):
            expected = _effect(step, state)  # also the warm-up, which a capture needs
            with dry_run(state), torch.cuda.graph(graph, stream=stream):
                outputs = step()
    finally:
        torch.cuda.synchronize()
    for replayed, wanted in zip(_effect(graph.replay, state), expected, strict=True):
        if (replayed - wanted).norm() > TOLERANCE * wanted.norm():
            raise RuntimeError("a replay and the step itself differ")

    def replay() -> Any:
        graph.replay()
        return outputs

    return replay


@contextmanager
def dry_run(state: State) -> Iterator[None]:
    """Undo what the block does to the state and to the generators. A tensor that it adds to the state starts at 0."""
    saved = [(x.detach(), x.detach().clone()) for x in chain(*state())]
    try:
        with torch.random.fork_rng([torch.cuda.current_device()]):
            yield
    finally:
        for x in chain(*state()):
            x.detach().zero_()
        for x, before in saved:
            x.copy_(before)


def _effect(step: Step, state: State) -> list[Tensor]:
    """Return by how much the step would change each group of the state."""
    with dry_run(state):
        step()
        after = _vectors(state)
    return [new - old for new, old in zip(after, _vectors(state), strict=True)]


def _vectors(state: State) -> list[Tensor]:
    """Join each group into one vector. Infinite entries, such as times that never come, count as large ones."""
    groups = ([x.detach().to_dense().flatten().double() for x in group] for group in state())
    return [torch.cat(group).nan_to_num(1e30, 1e30, -1e30) for group in groups if group]


@contextmanager
def _refusing_to_wait() -> Iterator[None]:
    before = torch.cuda.get_sync_debug_mode()
    torch.cuda.set_sync_debug_mode("error")
    try:
        yield
    finally:
        torch.cuda.set_sync_debug_mode(before)


class Inputs(TorchFunctionMode):
    """What a graph would hold fixed: the Python numbers and the older tensors that torch reads in a `with` block."""

    def __init__(self) -> None:
        self.read: list[object] = []
        self.made: set[int] = set()  # the identities of the block's own tensors

    def __torch_function__(self, function: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        for x in tree_leaves((args, kwargs)):
            if isinstance(x, Tensor) and x.layout != torch.strided:  # torch's check for waiting does not cover these
                raise RuntimeError("it uses a sparse tensor")
            if isinstance(x, int | float) or (isinstance(x, Tensor) and id(x) not in self.made):
                self.read.append(x)
        result = function(*args, **kwargs or {})
        self.made.update(map(id, tree_leaves(result)))
        return result
