"""Candidates, their jobs and the busiest machines attend to each other before each candidate is scored."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prolns.policies.feature_policy import FeaturePolicy
from prolns.policies.shared_mlp import LONG_RUN
from prolns.rl.policy import mlp

MACHINES = 8  # that get a token of their own


class Block(nn.Module):
    """A transformer block with two heads: one looks at everything, and one at the same job or machine.

    Checkpoints store its layers' names: `ask` is the QKV projection, `hear` the output projection, `think` the MLP.
    """

    def __init__(self, width: int):
        super().__init__()
        self.ask = nn.Sequential(nn.LayerNorm(width), nn.Linear(width, 3 * width))
        self.think = nn.Sequential(nn.LayerNorm(width), mlp(width, width, width, last_gain=0.1))
        self.hear = mlp(width, width, last_gain=0.1)

    def forward(self, x: Tensor, allowed: Tensor) -> Tensor:
        query, key, value = self.ask(x).unflatten(2, (3, 2, -1)).permute(2, 0, 3, 1, 4)  # [B, heads, T, width / 2]
        attended = nn.functional.scaled_dot_product_attention(query, key, value, allowed)
        x = x + self.hear(attended.transpose(1, 2).flatten(2))  # [B, T, width]
        return x + self.think(x)


class Attention(FeaturePolicy):
    inputs = ("candidate", "job", "machine")
    hyperparameters: ClassVar[dict[str, Any]] = LONG_RUN | {"batch_size": 256}

    def __init__(self, width: int = 32, depth: int = 1):
        super().__init__(width, depth)
        width += width % 2  # for two heads
        self.embed = nn.ModuleDict({kind: mlp(self.sizes[kind], width, last_gain=1.0) for kind in self.inputs})
        self.blocks = nn.ModuleList(Block(width) for _ in range(self.depth))
        self.actor = mlp(width, width, 1, last_gain=0.1)

    def logits(self, features: dict[str, Tensor]) -> Tensor:
        mask, job, machine = features["mask"], features["job_of"], features["machine_of"]  # [B, A]
        load = features["machine"][..., 0]  # [B, M]
        busy, busiest = load.topk(min(MACHINES, load.shape[1]))
        jobs = job[:, : features["first"].shape[1]]  # the first candidates are one for each job
        picked = {
            "candidate": features["candidate"],
            "job": features["job"].take_along_dim(jobs[..., None], 1),
            "machine": features["machine"].take_along_dim(busiest[..., None], 1),
        }
        x = torch.cat([self.embed[kind](rows) for kind, rows in picked.items()], 1).relu()  # [B, T, width]

        real = torch.cat([mask, features["first"], busy > 0], 1)[:, None]  # [B, 1, T]
        job = torch.cat([job, jobs, -1 - busiest], 1)  # [B, T]; a machine's token has no job, and so matches none
        machine = torch.cat([machine, -1 - jobs, busiest], 1)
        related = (job[:, None] == job[..., None]) | (machine[:, None] == machine[..., None])  # [B, T, T]
        allowed = torch.stack([real.expand_as(related), related & (real | ~real.mT)], 1)  # [B, heads, T, T]
        for block in self.blocks:
            x = block(x, allowed)
        return 3 * self.actor(x[:, : mask.shape[1]])[..., 0]  # [B, A]
