"""PPO's `collect` and `update` on CUDA graphs. They call the same `play` and `learn` as the plain ones do.

Each rollout and each update records its step anew, and drops the graph when it ends. So new shops, a new learning rate
and whatever a callback has changed all take effect, and only one graph lives at a time.
"""

from functools import partial
from typing import Any

import torch
from torch.utils._pytree import tree_leaves

from prolns.rl import ppo
from prolns.rl.train import Learner
from prolns.support import parallel
from prolns.support.errors import first_lines, warn
from prolns.support.tensors import indices_along
from prolns.training.cuda_graphs import State, Step, check_recordable, dry_run, record


class RecordedLearner(Learner):
    def __init__(self, *arguments: Any):
        super().__init__(*arguments)
        self.optimizer.param_groups[0]["capturable"] = True
        self.is_recordable: dict[str, bool] = {}  # of each step that has been checked

    @torch.no_grad()
    def collect(self, env: Any) -> ppo.Batch:
        play = self._recorded(
            "rollout", partial(self.play, self.policy, env), lambda: [env.state_dict().values(), self.policy.buffers()]
        )
        return ppo.collect(self.policy, env, self.config, lambda *_: play())

    def update(self, batch: ppo.Batch) -> ppo.Metrics:
        steps = indices_along(batch.action)
        recorded_rows = steps[: self.config.batch_size]  # the graph reads this tensor, so each minibatch overwrites it
        if len(steps) % len(recorded_rows) or parallel.world_size() > 1:  # a graph has one size, and one process
            return super().update(batch)

        def learn() -> ppo.Metrics:
            return ppo.learn(self.policy, self.optimizer, batch.take(recorded_rows), self.config, self.loss_of)

        def state() -> list[Any]:
            return [self.policy.parameters(), tree_leaves([*self.optimizer.state.values()]), self.policy.buffers()]

        replay = self._recorded("gradient", learn, state)
        history = []
        for rows in ppo.minibatches(batch, self.config):
            recorded_rows.copy_(rows)
            history.append({name: x.clone() for name, x in replay().items()})  # the next replay overwrites them
            if ppo.has_moved_too_far(history[-1], self.config):
                break
        return ppo.summarise(history, batch)

    def _recorded(self, name: str, step: Step, state: State) -> Step:
        """Return the step's replay. A step that once could not be recorded is returned itself, and a line says why."""
        is_new = name not in self.is_recordable
        if is_new:
            with dry_run(state):  # a fault of the network itself is raised here, as it is
                step()
        try:
            if is_new:
                check_recordable(step, state)
            if self.is_recordable.setdefault(name, True):
                return record(step, state)
        except RuntimeError as error:
            warn(f"the {name} step runs without a CUDA graph, and so more slowly ({first_lines(error)})")
            self.is_recordable[name] = False
        return step
