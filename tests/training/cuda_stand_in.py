"""A stand-in for CUDA graphs on a CPU, which keeps CUDA's rules.

Capturing has no effect, and fails if it needs the host. A replay runs no Python, and writes to the tensors that were
captured. A graph shares the cuBLAS workspace of its stream, which is freed when any graph of that stream dies.
In the sync debug mode, an operation that would wait for the GPU raises.
`torch.cuda.graph` itself is the real one, with its habit of not giving the stream back after an error.
"""

import contextlib
import itertools
import weakref

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

NEEDS_THE_HOST = ("_local_scalar_dense", "nonzero", "masked_select", "lift_fresh", "unique")


class Gpu:
    def __init__(self, monkeypatch):
        self.stream = "default"
        self.captures = []  # the stream of each
        self.replays = 0
        self.alive = weakref.WeakSet()
        self.records_nothing = False  # as when the work is on another GPU than the current one
        self.refuses = None  # an operator that cannot be captured, though nothing says so beforehand
        numbers = itertools.count()
        replaced = {
            "Stream": lambda device=None: f"stream {next(numbers)}",
            "stream": self.on_stream,
            "CUDAGraph": lambda: Graph(self),
            "synchronize": lambda: None,
            "current_device": lambda: 0,
            "get_rng_state": lambda device: None,
            "set_rng_state": lambda state, device: None,
            "empty_cache": lambda: None,
            "get_sync_debug_mode": lambda: 0,
            "set_sync_debug_mode": self.set_sync_debug_mode,
        }
        for name, value in replaced.items():
            monkeypatch.setattr(torch.cuda, name, value)
        monkeypatch.setattr(torch._C, "_host_emptyCache", lambda: None, raising=False)
        monkeypatch.setattr("prolns.training.trainer.RECORDING_DEVICE", "cpu")

    def set_sync_debug_mode(self, mode):
        if mode == "error":
            self.sync_check = SyncCheck().__enter__()
        else:
            self.sync_check.__exit__(None, None, None)

    def on_stream(self, stream):
        gpu = self

        class Context(contextlib.AbstractContextManager):
            def __enter__(self):
                self.before, gpu.stream = gpu.stream, stream

            def __exit__(self, *_):
                gpu.stream = self.before

        return Context()


class Graph:
    def __init__(self, gpu):
        self.gpu = gpu
        self.tape = []

    def capture_begin(self, **_):
        assert self.gpu.stream != "default"
        self.stream = self.gpu.stream
        self.neighbours = [weakref.ref(graph) for graph in self.gpu.alive]
        assert all(graph().stream != self.stream for graph in self.neighbours), "two graphs share a workspace"
        self.gpu.captures.append(self.stream)
        self.gpu.alive.add(self)
        self.rng = torch.get_rng_state()
        self.capture = contextlib.nullcontext() if self.gpu.records_nothing else Capture(self.tape, self.gpu.refuses)
        self.capture.__enter__()

    def capture_end(self):
        capture, self.capture = self.capture, None
        capture.__exit__(None, None, None)
        if isinstance(capture, Capture):
            for tensor, before in reversed(capture.undo):
                tensor.copy_(before)
            torch.set_rng_state(self.rng)
            if capture.failed:
                raise RuntimeError("CUDA error: operation failed due to a previous error during capture")

    @torch.no_grad()
    def replay(self):
        assert all(graph() for graph in self.neighbours), "a graph was destroyed while this one lived"
        self.gpu.replays += 1
        for operator, args, kwargs, outputs in self.tape:
            for captured, new in zip(outputs, tree_leaves(operator(*args, **kwargs)), strict=False):
                if isinstance(captured, torch.Tensor):
                    captured.data.copy_(new)


class SyncCheck(TorchDispatchMode):
    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if any(word in str(operator) for word in NEEDS_THE_HOST):
            raise RuntimeError("called a synchronizing CUDA operation")
        return operator(*args, **kwargs or {})


class Capture(TorchDispatchMode):
    def __init__(self, tape, refuses):
        super().__init__()
        self.tape = tape
        self.refused = (*NEEDS_THE_HOST, refuses) if refuses else NEEDS_THE_HOST
        self.undo = []
        self.failed = False

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        if any(word in str(operator) for word in self.refused):
            self.failed = True
            raise RuntimeError("CUDA error: operation not permitted when stream is capturing")
        pairs = zip(operator._schema.arguments, args, strict=False)
        written = tree_leaves([value for one, value in pairs if one.alias_info and one.alias_info.is_write])
        self.undo += [(tensor.data, tensor.data.clone()) for tensor in written]
        result = operator(*args, **kwargs or {})
        if operator.namespace == "aten" and not operator.is_view:
            self.tape.append((operator, args, kwargs or {}, [] if written else tree_leaves(result)))
        return result
