"""PPO's two steps, each compiled as one graph; on CUDA, also recorded once and then replayed with a single launch."""

import os
import shutil
import sys
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import torch
from torch.optim import Optimizer
from torch.utils._pytree import tree_leaves, tree_map_only

from prolns.rl import ppo
from prolns.support import parallel
from prolns.support.errors import warn
from prolns.training.imitation import imitation_loss
from prolns.training.settings import Settings

WORTH_COMPILING = 60_000  # rollout steps and gradient steps of a run, from which a CPU repays the warm-up
CALLS_BEFORE_RECORDING = 3  # in which kernels are tuned and Adam makes its state


def pays_to_compile(settings: Settings, device: torch.device) -> bool:
    if device.type != "cpu":
        return device.type == "cuda"
    steps = settings.total_timesteps * (1 / settings.n_envs + settings.n_epochs / settings.batch_size)
    has_compiler = shutil.which(os.environ.get("CXX", {"win32": "cl", "darwin": "clang++"}.get(sys.platform, "g++")))
    return steps / parallel.world_size() >= WORTH_COMPILING and bool(has_compiler)


class Steps:
    """`play` and `learn` stand in for those of `ppo`. Eager, they are those very functions."""

    def __init__(self, settings: Settings, device: torch.device, backend: Any = "inductor"):
        self.batch_size = settings.batch_size
        self.play: Callable[..., Any] = ppo.play
        self.eager_loss = imitation_loss if settings.teacher else ppo.ppo_loss
        self.loss: Callable[..., Any] = self.eager_loss
        if settings.compile:
            self.play = Compiled(ppo.play, backend)
        if settings.compile and device.type != "cpu":  # on a CPU it is matrix products, and slower if compiled
            self.loss = Compiled(self.eager_loss, backend)
        self._learn: Callable[..., ppo.Log] = partial(ppo.learn, loss_of=self._loss)
        self.records = bool(settings.compile) and device.type == "cuda"
        if self.records:
            self.play = Recorded(self.play)
        if self.records and parallel.world_size() == 1:  # ranks must meet in the middle of a gradient step
            self._learn = Recorded(self._learn)

    def _loss(self, agent: ppo.Agent, batch: ppo.Batch, config: ppo.PPOConfig) -> tuple[torch.Tensor, ppo.Log]:
        loss, log = (self.loss if len(batch.action) == self.batch_size else self.eager_loss)(agent, batch, config)
        if parallel.world_size() > 1:
            parallel.average_gradients_of(loss, agent)
        if parallel.world_size() > 1 and config.target_kl is not None:  # so that all ranks stop together
            log["approx_kl"] = parallel.mean(log["approx_kl"])
        return loss, log

    def learn(self, agent: ppo.Agent, optimizer: Optimizer, batch: ppo.Batch, config: ppo.PPOConfig) -> ppo.Log:
        if len(batch.action) != self.batch_size:  # the odd one at an epoch's end
            return ppo.learn(agent, optimizer, batch, config, self._loss)
        return self._learn(agent, optimizer, batch, config)

    def set_learning_rate(self, optimizer: Optimizer, rate: float) -> None:
        """A recorded step reads its rate from a tensor, and keeps Adam's count of steps on the GPU."""
        group = optimizer.param_groups[0]
        group["capturable"] = self.records
        if not self.records:
            group["lr"] = rate
        elif isinstance(group["lr"], torch.Tensor) and group["lr"].device == group["params"][0].device:
            group["lr"].fill_(rate)
        else:
            group["lr"] = torch.tensor(rate, device=group["params"][0].device)


def _cause(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    return f"{type(error).__name__}: {' '.join(lines[:2])[:200]}"


class Compiled:
    """Compiling fails before any of the function has run, so the eager one can take over."""

    def __init__(self, function: Callable[..., Any], backend: Any):
        # Torch keeps a few compilations for each code object, so each run of a process gets a copy of its own.
        own = FunctionType(function.__code__.replace(), function.__globals__, None, function.__defaults__)
        self.eager, self.function = function, torch.compile(own, fullgraph=True, dynamic=False, backend=backend)

    def __call__(self, *arguments: Any) -> Any:
        if self.function is self.eager:
            return self.eager(*arguments)
        try:
            with torch._functorch.config.patch(force_non_lazy_backward_lowering=True):
                return self.function(*arguments)
        except Exception as error:  # each backend and each network fails in its own way
            warn(f"compiling {self.eager.__name__} failed, so it goes on eagerly ({_cause(error)})")
            self.function = self.eager
            return self.eager(*arguments)


class Recorded:
    """A CUDA graph of a function. It is recorded again for other objects or shapes, as each new pool brings."""

    def __init__(self, function: Callable[..., Any]):
        self.function, self.failed = function, False
        self.known: list[Any] = []

    def __call__(self, *arguments: Any) -> Any:
        if self.failed:
            return self.function(*arguments)
        given = tree_leaves(arguments)
        if len(given) != len(self.known) or not all(map(_is_alike, given, self.known)):
            self.inputs = tree_map_only(torch.Tensor, torch.clone, arguments)
            self.known, self.calls = tree_leaves(self.inputs), 0
        self.calls += 1
        if self.calls <= CALLS_BEFORE_RECORDING:
            return self._on_a_side_stream(arguments)
        for own, new in zip(self.known, given, strict=True):
            if isinstance(own, torch.Tensor):
                own.copy_(new)
        if self.calls == CALLS_BEFORE_RECORDING + 1:
            try:
                self.graph = torch.cuda.CUDAGraph()
                with torch.cuda.graph(self.graph):
                    self.outputs = self.function(*self.inputs)
            except Exception as error:  # while it is recorded, nothing has run
                warn(f"recording a CUDA graph failed, so the step goes on without one ({_cause(error)})")
                self.failed = True
                return self.function(*arguments)
        self.graph.replay()
        return tree_map_only(torch.Tensor, torch.clone, self.outputs)  # the next replay overwrites its own

    def _on_a_side_stream(self, arguments: tuple[Any, ...]) -> Any:
        main, side = torch.cuda.current_stream(), torch.cuda.Stream()
        side.wait_stream(main)
        with torch.cuda.stream(side):
            outputs = self.function(*arguments)
        main.wait_stream(side)
        torch.cuda.synchronize()
        return outputs


def _is_alike(a: Any, b: Any) -> bool:
    return a.shape == b.shape if isinstance(a, torch.Tensor) and isinstance(b, torch.Tensor) else a is b
