"""A network of your own. Train it with: python train.py --policy examples/my_net.py:MyNet

`FeaturePolicy` picks the candidate moves, computes their features and brings a critic. Only the actor is left.
This one scores each candidate beside the mean of all of them, so that it can tell a good move from the best one.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prolns import FeaturePolicy


class MyNet(FeaturePolicy):
    # Defaults for the flags of train.py. What is not listed is the paper's.
    hyperparameters: ClassVar[dict[str, Any]] = {
        **{"shops": "varied", "scale_rewards": True, "n_envs": 16, "group_size": 4, "n_steps": 128},
        **{"batch_size": 128, "n_epochs": 1, "learning_rate": 0.003, "gamma": 1.0, "total_timesteps": 100_000},
    }

    def __init__(self) -> None:
        super().__init__()
        n_features, width = self.sizes["candidate"], self.width
        self.embed = nn.Sequential(nn.Linear(n_features, width), nn.ReLU())
        self.actor = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, 1))

    def logits(self, features: dict[str, Tensor]) -> Tensor:
        x = self.embed(features["candidate"])  # [B, A, width], a row for each candidate
        real = features["mask"][..., None]  # [B, A, 1], False for padding
        mean = (x * real).sum(1, keepdim=True) / real.sum(1, keepdim=True).clamp(min=1)  # [B, 1, width]
        both = torch.cat([x, mean.expand_as(x)], 2)  # [B, A, 2 * width]
        return self.actor(both)[..., 0]  # [B, A]
