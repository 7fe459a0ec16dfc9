"""A quick guess at which machines will be busy, made before anything is scheduled."""

import torch
from torch import Tensor

from prolns.problem.shops import Shops


def bottleneck_weights(busy: Tensor) -> Tensor:
    """Shares that sum to 1 over the last axis and favour the busiest machines: a soft maximum."""
    weight = (busy / busy.amax(-1, keepdim=True).clamp(min=1e-20)) ** 3
    return weight / weight.sum(-1, keepdim=True).clamp(min=1e-20)


def congested_costs(shops: Shops, rounds: int = 12) -> tuple[Tensor, Tensor]:
    """Each option's cost with the delay that it causes, and its likely share of its operation: [S, N, K] each.

    Operations favour their cheap options, the machines that they crowd get dearer, and so on in turn.
    """
    machine = shops.machine.flatten(1)  # [S, N * K]
    late_cost, temperature = shops.late_cost[:, None], 0.1 * shops.typical_cost[:, None, None]
    real, slack = shops.stop > shops.first, shops.due - shops.work  # [S, J]
    price = torch.zeros_like(shops.carbon_per_minute)  # [S, M] cost of one minute
    share = torch.zeros_like(shops.cost)
    for done in range(rounds):
        cost = shops.cost + shops.minutes * (price + 0.3 * late_cost).gather(1, machine).view_as(share)
        wish = (-cost / temperature).masked_fill(~shops.allowed, -1e30).softmax(-1)
        share = share.lerp(wish, 2 / (done + 2))
        load = torch.zeros_like(price).scatter_add(1, machine, (share * shops.minutes).flatten(1))  # [S, M]
        longest = load.amax(1, keepdim=True).clamp(min=1e-20)
        late_jobs = (real * (1 - slack / longest).clamp(0, 1)).sum(1, keepdim=True)
        price = price.lerp(0.5 * late_cost * late_jobs * bottleneck_weights(load), 2 / (done + 3))
    return cost, share


def shortlist(shops: Shops, cost: Tensor, width: int) -> Tensor:
    """[..., N, width] each operation's cheapest options by `cost` ([..., N, K]), best first and padding last."""
    return cost.masked_fill(~shops.allowed, torch.inf).topk(min(width, cost.shape[-1]), largest=False).indices
