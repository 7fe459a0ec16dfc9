"""`--teacher`: learn the moves of a trained policy, which is a far stronger signal than PPO's first rewards.

The student plays, so it learns to recover from its own mistakes (DAgger; Ross, Gordon and Bagnell, 2011).
"""

from typing import Any

import torch
from torch import Tensor

from prolns.rl import ppo
from prolns.rl.policy import Policy, observe
from prolns.rl.vector_env import VectorEnv


class DaggerEnv(VectorEnv):
    """An environment whose features also hold "teacher" [B, A]: the teacher's probability of each of the moves."""

    def __init__(self, teacher: Policy, *arguments: Any):
        super().__init__(*arguments)
        with torch.no_grad():  # in training mode, tables have one shape for all pools
            self.teachers_tables = teacher.train().prepare(self.shops)
        self.teacher = teacher.eval()

    def observe(self) -> tuple[ppo.Features, Tensor]:
        features, mask = super().observe()
        theirs = observe(self.teacher, self.state, self.teachers_tables, self.moves)
        probability = ppo.masked_log_probs(self.teacher.logits(theirs.features), theirs.mask).exp()
        n_machines = self.shops.n_machines
        by_move = probability.new_zeros(self.n_envs, self.shops.n_jobs * n_machines)
        by_move = by_move.scatter_add(1, (theirs.job * n_machines + theirs.machine) * theirs.mask, probability)
        own_move = self.observation.job * n_machines + self.observation.machine
        return features | {"teacher": by_move.gather(1, own_move * mask) * mask}, mask


def imitation_loss(agent: ppo.Agent, batch: ppo.Batch, config: ppo.PPOConfig) -> tuple[Tensor, ppo.Metrics]:
    """The cross-entropy to the teacher stands in for `ppo_loss`. The critic learns as it does in PPO."""
    logits, value = agent.logits_and_value(batch.features)  # [batch, A], [batch]
    log_probs = ppo.masked_log_probs(logits, batch.mask)
    policy_loss = -(batch.features["teacher"] * log_probs).sum(1).mean()
    value_loss = ppo.critic_loss(value, batch, config)
    loss = policy_loss + config.vf_coef * value_loss + agent.extra_loss(batch)
    entropy = ppo.entropy_of(log_probs)
    return loss, {"policy_loss": policy_loss.detach(), "value_loss": value_loss.detach(), "entropy": entropy.detach()}
