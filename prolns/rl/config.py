"""The hyperparameters of PPO and of its training loop. Each is also a flag of train.py."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from prolns.support.settings import Amount, Count, Settings, Share, Whole


@dataclass(frozen=True)
class PPOConfig(Settings):
    """PPO. The defaults are those of the paper's section 3.2.4, and a policy may bring its own."""

    n_envs: Annotated[Count, Field(le=2**20)] = 8
    """Environments that each process steps side by side."""
    n_steps: Count = 2048
    """Steps of each environment in a rollout."""
    batch_size: Count = 64
    """Steps in a minibatch."""
    n_epochs: Count = 10
    """Passes over each rollout."""
    learning_rate: Amount = 5e-5
    """Adam's step size."""
    gamma: Share = 0.99
    """The discount per step."""
    gae_lambda: Share = 0.95
    """GAE's lambda: 0 trusts the critic, and 1 trusts the rewards."""
    clip_range: Amount = 0.2
    """How far the probability ratio may move from 1."""
    ent_coef: Amount = 0.001
    """The weight of the entropy bonus."""
    vf_coef: Amount = 0.5
    """The weight of the value loss."""
    max_grad_norm: Amount = 0.5
    """Gradients are scaled down to this norm."""
    group_size: Count = 1
    """Environments that play the same shop, and whose mean is their shared baseline."""
    target_kl: Amount | None = None
    """End an update once the policy has moved 1.5 times this far."""
    clip_range_vf: Amount | None = None
    """How far an update may move the critic's values."""


@dataclass(frozen=True)
class LoopConfig(PPOConfig):
    """The training loop."""

    total_timesteps: Count = 500_000
    """Environment steps over all processes, rounded up to whole rollouts."""
    anneal_timesteps: Whole = 0
    """Steps over which the learning rate falls linearly to 3%; 0 keeps it constant."""
    balance_shops: bool = False
    """Divide advantages by their spread in each shop. The default policy turns this on."""
    validate_every: Count = 5
    """Rollouts between validations. The default policy takes 2."""
    seed: Whole = 0
    """The seed of the weights, the shops and the actions."""
