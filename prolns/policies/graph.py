"""The reference network on `GraphPolicy`: jobs and machines pass messages over the pairs that link them."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prolns.policies.graph_policy import GraphPolicy
from prolns.policies.scorer import TUNED
from prolns.rl.env import State, Step
from prolns.rl.policy import mlp
from prolns.support.tensors import rows


class Side(nn.Module):
    """The jobs, or the machines: each hears the strongest and the mean signal of its pairs, and the whole shop."""

    def __init__(self, width: int, pair_width: int, axis: int):
        super().__init__()
        self.axis, self.norm = axis, nn.LayerNorm(width)
        self.own, self.shop = nn.Linear(width + 2 * pair_width, width), nn.Linear(2 * width, width)

    def forward(self, node: Tensor, pair: Tensor, linked: Tensor, shop: Tensor) -> Tensor:
        mean = pair.sum(self.axis) / linked.sum(self.axis).clamp(min=1)
        heard = self.own(torch.cat([node, pair.amax(self.axis), mean], 2)) + self.shop(shop)
        return self.norm(node + heard.relu())  # [B, J or M, width]


class Pairs(nn.Module):
    """Each pair hears its job and its machine. There are many pairs, so they are narrower."""

    def __init__(self, inputs: int, width: int, pair_width: int):
        super().__init__()
        self.own, self.job, self.machine = (nn.Linear(size, pair_width) for size in (inputs, width, width))

    def forward(self, pair: Tensor, job: Tensor, machine: Tensor, linked: Tensor) -> Tensor:
        heard = self.own(pair) + self.job(job)[:, :, None] + self.machine(machine)[:, None]
        return (heard * linked).relu()  # [B, J, M, pair_width]


class GraphNet(GraphPolicy):
    width: ClassVar[int] = 48
    hyperparameters: ClassVar[dict[str, Any]] = TUNED | {"shops": "small", "n_steps": 128, "n_epochs": 2}

    def __init__(self) -> None:
        super().__init__()
        width, narrow = self.width, max(1, self.width // 2)
        self.embed = nn.ModuleDict({kind: nn.Linear(2 * self.sizes[kind], width) for kind in ("job", "machine")})
        self.first_pairs = Pairs(2 * self.sizes["move"], width, narrow)
        self.jobs = nn.ModuleList(Side(width, narrow, axis=2) for _ in range(self.depth))
        self.machines = nn.ModuleList(Side(width, narrow, axis=1) for _ in range(self.depth))
        self.pairs = nn.ModuleList(Pairs(narrow, width, narrow) for _ in range(self.depth))
        self.actor = mlp(narrow, 1, last_gain=0.1)
        self.critic = mlp(2 * width, width, 1, last_gain=0.1)

    def logits_and_value(self, features: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
        is_open, in_use = features["job"][..., :1], features["machine"][..., :1]  # [B, J, 1], [B, M, 1]
        linked = (features["move"][..., :1] + features["move"][..., -1:]).sign()  # 1 if usable, now or later
        job, machine = (layer(both_scales(features[kind], (1,))).relu() for kind, layer in self.embed.items())
        pair = self.first_pairs(both_scales(features["move"], (1, 2)), job, machine, linked)
        for jobs, machines, pairs in zip(self.jobs, self.machines, self.pairs, strict=True):
            shop = torch.cat([(job * is_open).amax(1), (machine * in_use).amax(1)], 1)[:, None].relu()
            job, machine = jobs(job, pair, linked, shop), machines(machine, pair, linked, shop)
            pair = pairs(pair, job, machine, linked)
        whole = torch.cat([(job * is_open).sum(1), (machine * in_use).sum(1)], 1) / 8  # about 1 in a small shop
        return 3 * self.actor(pair).flatten(1), self.critic(whole)[:, 0]  # [B, J * M], [B]

    def reward(self, before: State, after: State, step: Step) -> Tensor:
        """The same sum over an episode, but for a constant; a delay is charged as soon as it is certain."""
        return step.reward + shaping_potential(before) - shaping_potential(after)


def both_scales(x: Tensor, axes: tuple[int, ...]) -> Tensor:
    """Each figure squashed, and again as a share of the largest of its kind, which carries over to larger shops."""
    largest = x.abs().amax(axes, keepdim=True).clamp(min=1e-3)
    return torch.cat([(2 * x.abs() + 1).log().copysign(x), x / largest], -1)


def shaping_potential(state: State) -> Tensor:
    """[B] the cost to come if no job ever waited again, each on its fastest or its cleanest machines."""
    shops, shop, is_open = state.shops, state.shop, state.open
    end = (state.job_ready + state.of_ready(shops.minutes).amin(2) + state.of_ready(shops.work_after)) * is_open
    late = ((end - rows(shops.due, shop)).relu() * rows(shops.weight, shop) * is_open).sum(1)
    longer = (end.amax(1) - state.machine_ready.amax(1)).relu()
    next_of_its_job = state.next_operation.gather(1, rows(shops.job, shop))  # [B, N]
    to_do = torch.arange(shops.n_operations, device=shops.device) >= next_of_its_job
    carbon = (rows(shops.cost.amin(2), shop) * to_do).sum(1)
    return carbon + shops.late_cost[shop] * late + shops.span_cost[shop] * longer
