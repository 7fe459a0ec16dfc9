"""PPO's `collect` and `update` as a run calls them: perhaps compiled, across processes, or replayed on a GPU."""

import os
import shutil
import sys
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from prolns.rl import ppo
from prolns.support import parallel
from prolns.support.errors import first_lines, warn
from prolns.training.config import TrainConfig
from prolns.training.cuda_graphs import CudaGraphs, Step

WORTH_COMPILING = 60_000  # rollout steps and gradient steps; compiling takes a minute, and saves a millisecond a step


def collect_and_update(
    config: TrainConfig, device: torch.device, loss: Callable, graphs: CudaGraphs | None
) -> tuple[Callable, Callable]:
    """Return the two functions for the training loop. With `graphs`, they record their steps and replay them."""
    play = Compiled(ppo.play) if config.compile else ppo.play
    # On a CPU the loss is mostly matrix products, and is slower if compiled.
    fast_loss = _compiled_loss(loss) if config.compile and device.type != "cpu" else loss
    is_alone = parallel.world_size() == 1
    update = partial(ppo.update, learn=partial(ppo.learn if is_alone else _learn_on_all_ranks, loss_of=fast_loss))
    if graphs is None:
        return partial(ppo.collect, play=play), update
    recorded = RecordedPPO(graphs, config, play, loss, fast_loss)
    return recorded.collect, recorded.update if is_alone else update  # ranks must meet within a gradient step


def pays_to_compile(config: TrainConfig, device: torch.device) -> bool:
    steps = config.total_timesteps * (1 / config.n_envs + config.n_epochs / config.batch_size)
    compiler = os.environ.get("CXX", {"win32": "cl", "darwin": "clang++"}.get(sys.platform, "g++"))
    can_compile = device.type == "cuda" or (device.type == "cpu" and bool(shutil.which(compiler)))
    return can_compile and steps / parallel.world_size() >= WORTH_COMPILING


class Compiled:
    """A function compiled as one graph.

    The compiler's own errors come before any of the graph has run, so the eager function can take over. An error of
    the running graph is passed on, as the step may be half done.
    """

    def __init__(self, function: Callable, backend: Any = "inductor"):
        self.eager = self.function = function
        # Torch keeps a few compilations for each code object, so each run of a process gets a copy of its own.
        own = FunctionType(function.__code__.replace(), function.__globals__, None, function.__defaults__)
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


def _compiled_loss(loss: Callable) -> Callable:
    """An epoch's last minibatch may be smaller. It stays eager, so that nothing is compiled twice."""
    compiled = Compiled(loss)

    def loss_of(agent: ppo.Agent, batch: ppo.Batch, config: ppo.PPOConfig) -> tuple[Tensor, ppo.Metrics]:
        function = compiled if len(batch.action) == config.batch_size else loss
        return function(agent, batch, config)

    return loss_of


def _learn_on_all_ranks(
    agent: ppo.Agent, optimizer: Optimizer, batch: ppo.Batch, config: ppo.PPOConfig, loss_of: Callable
) -> ppo.Metrics:
    """`ppo.learn` under torchrun, where the gradients are averaged before the step."""
    loss, metrics = loss_of(agent, batch, config)
    optimizer.zero_grad()
    loss.backward()
    parallel.average_gradients(agent)
    ppo.clip_and_step(optimizer, config)
    if config.target_kl is not None:  # so that all ranks stop together
        metrics["approx_kl"] = parallel.mean(metrics["approx_kl"])
    return metrics


class RecordedPPO:
    """PPO on CUDA graphs. To be one launch, a step writes its own row of the rollout, or picks its own minibatch."""

    def __init__(self, graphs: CudaGraphs, config: TrainConfig, play: Callable, loss: Callable, fast_loss: Callable):
        self.graphs = graphs
        self.play = play
        self.loss = loss
        self.fast_loss = fast_loss
        self.env: Any = None
        self.rows = torch.zeros(config.batch_size, dtype=torch.long, device=graphs.device)  # of this minibatch
        self.metrics: ppo.Metrics = {}  # of the last gradient step

    @torch.no_grad()
    def collect(self, agent: ppo.Agent, env: Any, config: ppo.PPOConfig) -> ppo.Batch:
        if env is not self.env:  # the first call, or a pool that outgrew the bank
            self.graphs.discard()
            self.env = env
            self.buffer = ppo.RolloutBuffer(config.n_steps)
            self.batch: ppo.Batch | None = None
        buffer = self.buffer

        @torch.no_grad()  # also where a stale graph is looked for
        def play_into_buffer(play: Callable) -> None:
            buffer.add(*play(agent, env))

        def changes() -> dict[str, list[Tensor]]:
            return {
                "environments": list(env.state_dict().values()),
                "rollout": [table[0] for table in (*buffer.features.values(), *buffer.tables)],  # the first row
                "step counter": [buffer.t] if buffer.tables else [],
                "network's buffers": list(agent.buffers()),
            }

        step = Step("rollout", changes, partial(play_into_buffer, ppo.play), partial(play_into_buffer, self.play))
        for _ in range(config.n_steps):
            self.graphs.run(step)
        return buffer.finish(agent, env, config)

    def update(self, agent: ppo.Agent, optimizer: Optimizer, batch: ppo.Batch, config: ppo.PPOConfig) -> ppo.Metrics:
        batch = self._resident(batch)
        _make_capturable(optimizer)

        def learn_from_rows(loss_of: Callable) -> None:
            for name, value in ppo.learn(agent, optimizer, batch.take(self.rows), config, loss_of).items():
                self.metrics.setdefault(name, torch.zeros_like(value)).copy_(value)

        def changes() -> dict[str, list[Tensor]]:
            adam = [x for state in optimizer.state.values() for x in state.values()]
            return {
                "weights": list(agent.parameters()),
                "optimizer's moments": [x for x in adam if x.dim()],
                "optimizer's counts": [x for x in adam if not x.dim()],
                "losses": list(self.metrics.values()),
                "network's buffers": list(agent.buffers()),
            }

        step = Step("gradient", changes, partial(learn_from_rows, self.loss), partial(learn_from_rows, self.fast_loss))

        def learn_from(rows: Tensor) -> ppo.Metrics:
            if len(rows) < config.batch_size:
                return ppo.learn(agent, optimizer, batch.take(rows), config, self.loss)
            self.rows.copy_(rows)
            self.graphs.run(step)
            values = torch.stack(list(self.metrics.values()))  # a copy, as the next replay overwrites its own
            return dict(zip(self.metrics, values.unbind(), strict=True))

        return ppo.run_epochs(learn_from, batch, config)

    def _resident(self, batch: ppo.Batch) -> ppo.Batch:
        """Move the batch to where the first one lay. Its views of the rollout buffer are there already."""
        if self.batch is None:
            self.batch = batch
        for own, new in zip(self.batch[1:], batch[1:], strict=True):
            if own.data_ptr() != new.data_ptr():
                own.copy_(new)
        return self.batch


def _make_capturable(optimizer: Optimizer) -> None:
    """A recorded Adam reads its learning rate from a tensor, and counts its steps on the GPU."""
    for group in optimizer.param_groups:
        if not isinstance(group["lr"], Tensor):
            group["lr"] = torch.tensor(group["lr"], device=group["params"][0].device)
            group["capturable"] = True
