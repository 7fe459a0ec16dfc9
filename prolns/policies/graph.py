"""The reference network on `GraphPolicy`: message passing on the bipartite graph of jobs and machines."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prolns.policies.graph_policy import GraphPolicy
from prolns.policies.shared_mlp import LONG_RUN
from prolns.rl.env import State, Step
from prolns.rl.policy import mlp
from prolns.support.tensors import rows


class NodeUpdate(nn.Module):
    """Updates each job, or each machine, from the maximum and the mean of its edges and from the whole shop."""

    def __init__(self, width: int, pair_width: int, axis: int):
        super().__init__()
        self.axis = axis
        self.norm = nn.LayerNorm(width)
        self.own = nn.Linear(width + 2 * pair_width, width)
        self.shop = nn.Linear(2 * width, width)

    def forward(self, node: Tensor, pair: Tensor, linked: Tensor, shop: Tensor) -> Tensor:
        mean = pair.sum(self.axis) / linked.sum(self.axis).clamp(min=1)
        message = self.own(torch.cat([node, pair.amax(self.axis), mean], 2)) + self.shop(shop)
        return self.norm(node + message.relu())  # [B, J or M, width]


class EdgeUpdate(nn.Module):
    """Updates each edge, a pair of a job and a machine, from its two nodes. Edges are many, so they are narrower."""

    def __init__(self, inputs: int, width: int, pair_width: int):
        super().__init__()
        self.own = nn.Linear(inputs, pair_width)
        self.job = nn.Linear(width, pair_width)
        self.machine = nn.Linear(width, pair_width)

    def forward(self, pair: Tensor, job: Tensor, machine: Tensor, linked: Tensor) -> Tensor:
        message = self.own(pair) + self.job(job)[:, :, None] + self.machine(machine)[:, None]
        return (message * linked).relu()  # [B, J, M, pair_width]


class GraphNet(GraphPolicy):
    hyperparameters: ClassVar[dict[str, Any]] = LONG_RUN | {"shops": "small", "n_steps": 128, "n_epochs": 2}
    gpu_hyperparameters: ClassVar[dict[str, Any]] = {
        "shops": ["sd1:10x5", "sd2:10x5", "jsp:10x5"],
        "pool_size": 1024,
        "n_envs": 4096,
        "n_steps": 32,
        "batch_size": 4096,
        "learning_rate": 3e-3,
        "tf32": True,
    }

    def __init__(self, width: int = 48, depth: int = 2):
        super().__init__(width, depth)
        narrow = max(1, width // 2)
        self.embed = nn.ModuleDict({kind: nn.Linear(2 * self.sizes[kind], width) for kind in ("job", "machine")})
        self.first_pairs = EdgeUpdate(2 * self.sizes["move"], width, narrow)
        self.jobs = nn.ModuleList(NodeUpdate(width, narrow, axis=2) for _ in range(self.depth))
        self.machines = nn.ModuleList(NodeUpdate(width, narrow, axis=1) for _ in range(self.depth))
        self.pairs = nn.ModuleList(EdgeUpdate(narrow, width, narrow) for _ in range(self.depth))
        self.actor = mlp(narrow, 1, last_gain=0.1)
        self.critic = mlp(2 * width, width, 1, last_gain=0.1)

    def logits_and_value(self, features: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        is_open = features["job"][..., :1]  # [B, J, 1]
        in_use = features["machine"][..., :1]  # [B, M, 1]
        linked = (features["move"][..., :1] + features["move"][..., -1:]).sign()  # 1 if usable, now or later
        job, machine = (layer(both_scales(features[kind], (1,))).relu() for kind, layer in self.embed.items())
        pair = self.first_pairs(both_scales(features["move"], (1, 2)), job, machine, linked)
        for jobs, machines, pairs in zip(self.jobs, self.machines, self.pairs, strict=True):
            shop = torch.cat([(job * is_open).amax(1), (machine * in_use).amax(1)], 1)[:, None].relu()
            job = jobs(job, pair, linked, shop)
            machine = machines(machine, pair, linked, shop)
            pair = pairs(pair, job, machine, linked)
        whole = torch.cat([(job * is_open).sum(1), (machine * in_use).sum(1)], 1) / 8  # about 1 in a small shop
        return 3 * self.actor(pair).flatten(1), self.critic(whole)[:, 0]  # [B, J * M], [B]

    def reward(self, before: State, after: State, step: Step) -> Tensor:
        """Potential-based shaping (Ng, Harada and Russell, 1999) charges a delay as soon as it is certain."""
        return step.reward + shaping_potential(before) - shaping_potential(after)


def both_scales(x: Tensor, axes: tuple[int, ...]) -> Tensor:
    """Give each feature squashed, and as a share of the largest of its kind, which carries over to larger shops."""
    largest = x.abs().amax(axes, keepdim=True).clamp(min=1e-3)
    return torch.cat([(2 * x.abs() + 1).log().copysign(x), x / largest], -1)


def shaping_potential(state: State) -> Tensor:
    """Return the cost to go, [B], if each job waited only for its next machine, and took its fastest or cleanest."""
    shops = state.shops
    shop = state.shop
    is_open = state.open
    next_end = state.times_on(state.of_ready(shops.machine), state.of_ready(shops.minutes))[1].amin(2)  # [B, J]
    end = (next_end + state.of_ready(shops.work_after)).where(is_open, 0)
    by_job = shops.job_cost(shops.job_numbers, end, shop[:, None])  # [B, J]
    added_makespan = (end.amax(1) - state.machine_ready.amax(1)).relu()
    carbon = (rows(shops.cleanest_cost, shop) * ~state.placed).sum(1)
    return carbon + by_job.where(is_open, 0).sum(1) + shops.minute_cost[shop] * added_makespan
