"""PPO's `collect` and `update` as a run calls them: perhaps compiled, across processes, or replayed on a GPU."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch.optim import Optimizer

from prolns.rl import ppo
from prolns.support import parallel
from prolns.training.compiling import Compiled
from prolns.training.config import TrainConfig
from prolns.training.cuda_graphs import CudaGraphs, Step


class Algorithm:
    """In an eager run of one process, these are exactly the functions of `rl/ppo.py`."""

    def __init__(self, config: TrainConfig, device: torch.device, loss: Callable[..., Any]):
        self.play = Compiled(ppo.play) if config.compile else ppo.play
        self.eager_loss = loss
        # On a CPU the loss is mostly matrix products, and is slower if compiled.
        self.loss = Compiled(loss) if config.compile and device.type != "cpu" else loss

    def collect(self, agent: ppo.Agent, env: Any, config: ppo.PPOConfig) -> ppo.Batch:
        return ppo.collect(agent, env, config, self.play)

    def update(self, agent: ppo.Agent, optimizer: Optimizer, batch: ppo.Batch, config: ppo.PPOConfig) -> ppo.Metrics:
        return ppo.update(agent, optimizer, batch, config, self.learn)

    def learn(self, agent: ppo.Agent, optimizer: Optimizer, batch: ppo.Batch, config: ppo.PPOConfig) -> ppo.Metrics:
        loss_of = self.loss if len(batch.action) == config.batch_size else self.eager_loss  # an epoch's last is smaller
        learn = ppo.learn if parallel.world_size() == 1 else _learn_on_all_ranks
        return learn(agent, optimizer, batch, config, loss_of)

    def validation_step(self, validation: Any) -> Callable[[], None]:
        return validation.step

    def after_callback(self) -> None:
        """Eager code sees a callback's changes by itself, and compiled code guards against them."""

    def close(self) -> None:
        """There is nothing to free."""


def _learn_on_all_ranks(
    agent: ppo.Agent, optimizer: Optimizer, batch: ppo.Batch, config: ppo.PPOConfig, loss_of: Callable[..., Any]
) -> ppo.Metrics:
    loss, metrics = loss_of(agent, batch, config)
    optimizer.zero_grad()
    loss.backward()
    parallel.average_gradients(agent)
    ppo.clip_and_step(optimizer, config)
    if config.target_kl is not None:  # so that all ranks stop together
        metrics["approx_kl"] = parallel.mean(metrics["approx_kl"])
    return metrics


class RecordedAlgorithm(Algorithm):
    """The same with CUDA graphs. A step writes its own row of the rollout, or gathers its own minibatch."""

    def __init__(self, config: TrainConfig, device: torch.device, loss: Callable[..., Any]):
        super().__init__(config, device, loss)
        self.graphs = CudaGraphs(device)
        self.env: Any = None
        self.rows = torch.zeros(config.batch_size, dtype=torch.long, device=device)  # of the present minibatch
        self.metrics: ppo.Metrics = {}  # of the last gradient step

    @torch.no_grad()
    def collect(self, agent: ppo.Agent, env: Any, config: ppo.PPOConfig) -> ppo.Batch:
        if env is not self.env:  # the first call, or a pool that outgrew the bank
            self.graphs.discard()
            self.env = env
            self.buffer = ppo.RolloutBuffer(config.n_steps)
            self.batch: ppo.Batch | None = None
        buffer = self.buffer

        @torch.no_grad()
        def play_into_buffer(play: Callable[..., Any]) -> None:
            buffer.add(*play(agent, env))

        def changes() -> dict[str, list[Tensor]]:
            first_row = [table[0] for table in (*buffer.features.values(), *buffer.tables)]
            counter = [buffer.t] if buffer.tables else []
            environments = list(env.state_dict().values())
            return {"environments": environments, "rollout": first_row, "step counter": counter} | _buffers(agent)

        step = Step("rollout", changes, partial(play_into_buffer, ppo.play), partial(play_into_buffer, self.play))
        for _ in range(config.n_steps):
            self.graphs.run(step)
        return buffer.finish(agent, env, config)

    def update(self, agent: ppo.Agent, optimizer: Optimizer, batch: ppo.Batch, config: ppo.PPOConfig) -> ppo.Metrics:
        if parallel.world_size() > 1:  # the ranks must meet in the middle of a gradient step
            return super().update(agent, optimizer, batch, config)
        batch = self._resident(batch)
        _make_capturable(optimizer)

        def learn_from_rows(loss_of: Callable[..., Any]) -> None:
            for name, value in ppo.learn(agent, optimizer, batch.take(self.rows), config, loss_of).items():
                self.metrics.setdefault(name, torch.zeros_like(value)).copy_(value)

        def changes() -> dict[str, list[Tensor]]:
            moments = [x for state in optimizer.state.values() for x in state.values() if x.dim()]
            counts = [x for state in optimizer.state.values() for x in state.values() if not x.dim()]
            adam = {"optimizer's moments": moments, "optimizer's counts": counts, "losses": [*self.metrics.values()]}
            return {"weights": [*agent.parameters()], **adam, **_buffers(agent)}

        step = Step("gradient", changes, partial(learn_from_rows, self.eager_loss), partial(learn_from_rows, self.loss))

        def learn_from(rows: Tensor) -> ppo.Metrics:
            if len(rows) < config.batch_size:
                return self.learn(agent, optimizer, batch.take(rows), config)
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

    def validation_step(self, validation: Any) -> Callable[[], None]:
        step = Step("validation", lambda: {"schedules": validation.tensors()}, validation.step, validation.step)
        return partial(self.graphs.run, step)

    def after_callback(self) -> None:
        self.graphs.discard_if_stale()

    def close(self) -> None:
        self.graphs.discard()


def _buffers(agent: ppo.Agent) -> dict[str, list[Tensor]]:
    return {"network's buffers": list(agent.buffers())}


def _make_capturable(optimizer: Optimizer) -> None:
    """A recorded Adam reads its learning rate from a tensor, and counts its steps on the GPU."""
    for group in optimizer.param_groups:
        if not isinstance(group["lr"], Tensor):
            group["lr"] = torch.tensor(group["lr"], device=group["params"][0].device)
            group["capturable"] = True
