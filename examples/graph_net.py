"""A network of your own on raw features. Train it with: python train.py --policy examples/graph_net.py:MyNet

Each move, a job on a machine, is compared with the other moves of its job and of its machine.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prolns import GraphPolicy


class MyNet(GraphPolicy):
    # Defaults for the flags of train.py. What is not listed is the paper's.
    hyperparameters: ClassVar[dict[str, Any]] = {
        **{"shops": "sd2:8x4", "objective": "makespan", "scale_rewards": True, "total_timesteps": 100_000},
        **{"n_envs": 64, "group_size": 4, "n_steps": 32, "batch_size": 256, "n_epochs": 2},
        **{"learning_rate": 0.002, "gamma": 1.0, "gae_lambda": 1.0},
    }

    def __init__(self, width: int = 32):
        super().__init__()
        self.move = nn.Linear(self.sizes["move"], width)
        self.job = nn.Linear(self.sizes["job"], width)
        self.actor = nn.Sequential(nn.Linear(3 * width, width), nn.ReLU(), nn.Linear(width, 1))
        self.critic = nn.Linear(width, 1)

    def logits_and_value(self, features: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        is_legal = features["move"][..., :1]  # [B, J, M, 1]
        x = self.move(features["move"].asinh())  # [B, J, M, width]
        x = x.relu() * is_legal
        of_job = x.amax(2, keepdim=True).expand_as(x)
        of_machine = x.amax(1, keepdim=True).expand_as(x)
        logits = self.actor(torch.cat([x, of_job, of_machine], 3)).flatten(1)  # [B, J * M]
        value = self.critic(self.job(features["job"].asinh()).relu().mean(1))[:, 0]  # [B]
        return logits, value
