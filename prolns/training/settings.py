"""Everything that decides what a training run learns. A checkpoint stores it, and train.py has a flag for each."""

from dataclasses import dataclass, fields, replace
from typing import Any

from prolns.checks import check_number, check_whole
from prolns.errors import InputError, at, quoted
from prolns.rl.checkpoint import MOST
from prolns.rl.loading import PolicyChoice, name_of, policy_class
from prolns.rl.ppo import PPOConfig

OBJECTIVES = ("weighted", "makespan", "both")


@dataclass(frozen=True)
class Settings(PPOConfig):
    policy: str = "shared"
    total_timesteps: int = 500_000
    anneal_timesteps: int = 0
    shops: str = "paper"
    carbon_weight: float | None = None
    scale_rewards: bool = False
    validate_every: int = 5
    seed: int = 0
    objective: str = "weighted"
    width: int | None = None  # None: the policy's own
    depth: int | None = None

    def __post_init__(self) -> None:
        for name in ("n_envs", "n_steps", "batch_size", "n_epochs", "group_size", "total_timesteps", "validate_every"):
            check_whole(flag(name), getattr(self, name), low=1, high=1e15)
        for name in ("anneal_timesteps", "seed"):
            check_whole(flag(name), getattr(self, name), high=1e15)
        for name in ("learning_rate", "clip_range", "ent_coef", "vf_coef", "max_grad_norm"):
            check_number(flag(name), getattr(self, name))
        for name in ("gamma", "gae_lambda", "carbon_weight"):
            check_number(flag(name), getattr(self, name) or 0, high=1)
        for name in ("width", "depth"):
            check_whole(flag(name), 1 if getattr(self, name) is None else getattr(self, name), low=1, high=MOST[name])
        if self.objective not in OBJECTIVES:
            raise InputError(f"--objective must be one of {', '.join(OBJECTIVES)}, not {quoted(self.objective)}")
        for name in ("n_envs", "batch_size"):
            if getattr(self, name) % self.group_size:
                raise InputError(f"{flag(name)} must be a multiple of --group-size, which is {self.group_size}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def settings_for(policy: PolicyChoice, given: dict[str, Any]) -> Settings:
    """What was given wins, then the policy's own hyperparameters, then the paper's."""
    own = policy_class(policy).hyperparameters
    with at(name_of(policy)):
        if unknown := set(own) - {field.name for field in fields(Settings)}:
            raise InputError(f"unknown hyperparameter {min(unknown)!r}")
    return replace(Settings(**own | given), policy=name_of(policy))
