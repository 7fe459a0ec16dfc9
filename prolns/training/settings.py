"""Everything that decides what a training run learns. A checkpoint stores it, and train.py has a flag for each."""

from dataclasses import dataclass, fields, replace
from typing import Any

from prolns.errors import InputError, at
from prolns.problem.instance import check_number, check_whole
from prolns.rl.loading import policy_class
from prolns.rl.ppo import PPOConfig


@dataclass(frozen=True)
class Settings(PPOConfig):
    policy: str = "mlp"
    total_timesteps: int = 500_000
    anneal_timesteps: int = 0
    shops: str = "paper"
    carbon_weight: float | None = None
    scale_rewards: bool = False
    validate_every: int = 5
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("n_envs", "n_steps", "batch_size", "n_epochs", "group_size", "total_timesteps", "validate_every"):
            check_whole(flag(name), getattr(self, name), low=1, high=1e15)
        for name in ("anneal_timesteps", "seed"):
            check_whole(flag(name), getattr(self, name), high=1e15)
        for name in ("learning_rate", "clip_range", "ent_coef", "vf_coef", "max_grad_norm"):
            check_number(flag(name), getattr(self, name))
        for name in ("gamma", "gae_lambda", "carbon_weight"):
            check_number(flag(name), getattr(self, name) or 0, high=1)
        for name in ("n_envs", "batch_size"):
            if getattr(self, name) % self.group_size:
                raise InputError(f"{flag(name)} must be a multiple of --group-size, which is {self.group_size}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def settings_for(policy: str, given: dict[str, Any]) -> Settings:
    """What was given wins, then the policy's own hyperparameters, then the paper's."""
    own = policy_class(policy).hyperparameters
    with at(policy):
        if unknown := set(own) - {field.name for field in fields(Settings)}:
            raise InputError(f"unknown hyperparameter {min(unknown)!r}")
    return replace(Settings(**own | given), policy=policy)
