"""A policy with features of its own: python train.py --policy examples/own_features.py:MyNet"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prolns import Observation, Policy, Shops, State


class MyNet(Policy):
    """Scores up to four options of every job's ready operation, from four features each."""

    hyperparameters: ClassVar[dict[str, Any]] = {
        **{"shops": "varied", "scale_rewards": True, "n_envs": 16, "group_size": 4, "n_steps": 128},
        **{"batch_size": 128, "n_epochs": 1, "learning_rate": 0.01, "gamma": 1.0, "total_timesteps": 100_000},
    }

    def __init__(self) -> None:
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(4, 8), nn.Tanh(), nn.Linear(8, 1))
        self.critic = nn.Sequential(nn.Linear(4, 8), nn.Tanh(), nn.Linear(8, 1))

    def prepare(self, shops: Shops) -> dict[str, Tensor]:
        few = shops.keep((shops.cost + shops.late_cost[:, None, None] * shops.minutes).argsort(2)[..., :4])
        return {"machine": few.machine, "minutes": few.minutes, "cost": few.cost}  # [S, N, K]

    def observe(self, state: State, tables: dict[str, Tensor]) -> Observation:
        shops = state.shops
        machine, minutes, cost = (state.of_ready(table) for table in tables.values())  # [B, J, K]
        mask = state.open[..., None].expand_as(machine)  # True means allowed
        start = state.start_on(machine)
        wait = start - start.masked_fill(~mask, torch.inf).amin((1, 2), keepdim=True)
        slack = (shops.due[state.shop] - state.of_ready(shops.work_after))[..., None] - start - minutes
        unit = minutes.amin(2).mean(1)[:, None, None] + 1e-6
        extra_carbon = cost / (cost.amin(2, keepdim=True) + 1e-12) - 1
        features = torch.stack([wait / unit, minutes / unit, slack / unit, extra_carbon], 3).asinh() * mask[..., None]
        job = torch.arange(shops.n_jobs, device=shops.device)[:, None].expand_as(machine)
        return Observation({"options": features.flatten(1, 2)}, job.flatten(1), machine.flatten(1), mask.flatten(1))

    def logits(self, features: dict[str, Tensor]) -> Tensor:
        return self.actor(features["options"])[..., 0]  # [B, J * K]

    def value(self, features: dict[str, Tensor]) -> Tensor:
        return self.critic(features["options"].mean(1))[:, 0]  # [B]
