"""What `python train.py` trains: one small MLP scores every candidate move with the same weights.

So whatever it learns about one move holds for all of them, in shops of any size.
"""

from typing import Any, ClassVar

from torch import Tensor

from prolns.policies.feature_policy import FeaturePolicy
from prolns.rl.policy import mlp

LONG_RUN: dict[str, Any] = {  # PPO's settings as tuned for an hour or so on one core
    "shops": "varied",
    "scale_rewards": True,
    "balance_shops": True,
    "total_timesteps": 12_000_000,
    "anneal_timesteps": 12_000_000,
    "n_envs": 64,
    "group_size": 4,
    "n_steps": 512,
    "batch_size": 512,
    "n_epochs": 1,
    "learning_rate": 1e-3,
    "gamma": 1.0,
    "gae_lambda": 0.97,
    "ent_coef": 0.002,
    "vf_coef": 0.05,
    "max_grad_norm": 1.0,
    "validate_every": 10,
}


class SharedMLP(FeaturePolicy):
    """It reads eight features, and PPO keeps the paper's settings."""

    reads = {  # noqa: RUF012 - `features/table.py` has a line for each
        "candidate": [
            *("start", "start delay", "regret", "modified due date", "interchange gain"),
            *("reduced cost", "external delay cost", "fractional assignment"),
        ],
        "job": ["slack", "job's work", "ready in", "horizon", "cost of lateness", "share at risk"],  # for the critic
    }
    first_gain = 4.0  # large hidden values let the paper's small learning rate move the logits far enough

    def __init__(self, width: int = 48, depth: int = 2):
        super().__init__(width, depth)
        hidden = [self.width] + [max(1, 2 * self.width // 3)] * (self.depth - 1)
        self.actor = mlp(self.sizes["candidate"], *hidden, 1, last_gain=0.1 / self.first_gain)
        self.actor[0].weight.data *= self.first_gain

    def logits(self, features: dict[str, Tensor]) -> Tensor:
        candidates = features["candidate"]  # [B, A, features]
        scores = self.actor(candidates).squeeze(2)  # [B, A]
        return 3 * scores  # the factor lets a small step sharpen the policy sooner


class Scorer(SharedMLP):
    """The same network on every feature, for a long run."""

    reads = {}  # noqa: RUF012
    hyperparameters: ClassVar[dict[str, Any]] = LONG_RUN
    first_gain = 1.0
