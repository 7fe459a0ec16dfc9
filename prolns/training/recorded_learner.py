"""PPO's `collect` and `update` on CUDA graphs. They call the same `play` and `learn` as the plain ones do.

A graph always reads and writes the same addresses. So the step's number, the minibatch's rows and the learning rate
are tensors here, which are overwritten before each replay.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from prolns.rl import ppo
from prolns.rl.train import Learner
from prolns.support import parallel
from prolns.training.config import TrainConfig
from prolns.training.cuda_graphs import CudaGraphs, Step, TensorGroups


class RecordedLearner(Learner):
    def __init__(self, policy: ppo.Agent, config: TrainConfig, play: Callable, loss_of: ppo.Loss, graphs: CudaGraphs):
        super().__init__(policy, config, play, loss_of)
        self.graphs = graphs
        self.env: Any = None
        self.rows = torch.zeros(config.minibatch_size, dtype=torch.long, device=graphs.device)
        self.t = self.rows.new_zeros(1)
        self.rate = torch.zeros((), device=graphs.device)
        self.metrics: ppo.Metrics = {}  # of the last gradient step

    @torch.no_grad()
    def collect(self, env: Any) -> ppo.Batch:
        if env is not self.env:  # the first call, or a pool that outgrew the bank
            self.graphs.discard()
            self.env = env
            self.buffer = ppo.RolloutBuffer(self.config.n_steps)
            self.batch: Any = None
        step = Step("rollout", self._play, self._changed_by_play)
        for _ in range(self.config.n_steps):
            self.graphs.run(step)
        self.t.zero_()
        return self.buffer.finish(self.policy, env, self.config)

    @torch.no_grad()
    def _play(self) -> None:
        self.buffer.store(self.t, *self.play(self.policy, self.env))
        self.t += 1

    def _changed_by_play(self) -> TensorGroups:
        return {
            "environments": [*self.env.state_dict().values()],
            "rollout": [table[0] for table in (*self.buffer.features.values(), *self.buffer.outcomes.values())],
            "step counter": [self.t],
            "network's buffers": [*self.policy.buffers()],
        }

    def update(self, batch: ppo.Batch) -> ppo.Metrics:
        if parallel.world_size() > 1:  # the ranks must meet within a gradient step
            return super().update(batch)
        self.batch = self.batch or batch
        for own, new in zip(self.batch[1:], batch[1:], strict=True):  # the features are views of the same buffer
            own.copy_(new)
        group = self.optimizer.param_groups[0]
        group.update(lr=self.rate.fill_(group["lr"]), capturable=True)
        history = []
        for rows in ppo.minibatches(batch, self.config):
            if len(rows) == len(self.rows):
                self.rows.copy_(rows)
                self.graphs.run(Step("gradient", self._learn, self._changed_by_learning))
            else:  # an epoch's last minibatch may be smaller
                self._learn(rows)
            history.append({name: x.clone() for name, x in self.metrics.items()})  # the next step overwrites them
            if ppo.has_moved_too_far(self.metrics, self.config):
                break
        return ppo.summarise(history, batch)

    def _learn(self, rows: Tensor | None = None) -> None:
        minibatch = self.batch.take(self.rows if rows is None else rows)
        for name, value in ppo.learn(self.policy, self.optimizer, minibatch, self.config, self.loss_of).items():
            self.metrics.setdefault(name, value.clone()).copy_(value)

    def _changed_by_learning(self) -> TensorGroups:
        adam = self.optimizer.state.values()
        return {
            "weights": [*self.policy.parameters()],
            "optimizer's moments": [state[name] for state in adam for name in ("exp_avg", "exp_avg_sq")],
            "optimizer's counts": [state["step"] for state in adam],
            "losses": [*self.metrics.values()],
            "network's buffers": [*self.policy.buffers()],
        }
