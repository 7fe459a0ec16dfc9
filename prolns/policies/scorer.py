"""The policy that prolns ships: the network of `shared.py` on every feature, with PPO tuned for a long run."""

from typing import Any, ClassVar

from prolns.policies.shared_mlp import SharedMLP

TUNED: dict[str, Any] = {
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


class Scorer(SharedMLP):
    reads: ClassVar[dict[str, list[str]]] = {}  # every feature
    hyperparameters: ClassVar[dict[str, Any]] = TUNED
    first_gain = 1.0
