"""`--compile`: when it pays, and what happens if it fails."""

import os
import shutil
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

import torch
from torch.utils._triton import has_triton

from prolns.support import parallel
from prolns.support.errors import first_lines, warn
from prolns.training.config import TrainConfig

WORTH_COMPILING = 60_000  # rollout steps and gradient steps; compiling takes a minute, and saves a millisecond a step
COMPILER = {"win32": "cl", "darwin": "clang++"}.get(sys.platform, "g++")  # that torch looks for on a CPU


def pays_to_compile(config: TrainConfig, device: torch.device) -> bool:
    steps = config.total_timesteps * (1 / config.n_envs + config.n_epochs / config.batch_size)
    if steps / parallel.world_size() < WORTH_COMPILING:
        return False
    return has_triton() if device.type == "cuda" else bool(shutil.which(os.getenv("CXX", COMPILER)))


class Compiled:
    """A function compiled as one graph.

    The compiler's own errors come before any of the graph has run, so the eager function can take over. An error of
    the running graph is passed on, as the step may be half done.
    """

    def __init__(self, function: Callable, backend: Any = "inductor"):
        self.eager = self.function = function
        # Torch keeps a few compilations for each code object, so each run of a process gets a copy of its own.
        own = FunctionType(function.__code__.replace(), function.__globals__)
        try:
            self.function = torch.compile(own, fullgraph=True, dynamic=False, backend=backend)
        except RuntimeError as error:  # as on a Python that it does not support yet
            self._give_up(error)

    def __call__(self, *arguments: Any) -> Any:
        if self.function is not self.eager:
            errors = torch._dynamo.exc.TorchDynamoException, torch._dynamo.exc.FailOnRecompileLimitHit
            try:
                with torch._functorch.config.patch(force_non_lazy_backward_lowering=True):
                    return self.function(*arguments)
            except errors as error:
                self._give_up(error)
        return self.eager(*arguments)

    def _give_up(self, error: Exception) -> None:
        warn(f"compiling {self.eager.__name__} failed, so it goes on eagerly ({first_lines(error)})")
        self.function = self.eager
