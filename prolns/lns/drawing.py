"""Plans drawn at random, waits included. In a tiny shop they reach what small moves from a rule's plan do not."""

import torch
from torch import Tensor

from prolns.problem.plan import Plan, chosen, plan_from_times
from prolns.problem.shops import Shops

PLANS = 1024


def drawn_plans(shop: Shops, near: Plan, start: Tensor, change: float, rng: torch.Generator) -> Plan:
    """Each operation's turn, option and wait is drawn afresh with chance `change`, and is else that of `near`."""

    def uniform() -> Tensor:
        return torch.rand(PLANS, shop.n_operations, generator=rng, dtype=torch.float64, device=shop.device)

    turn = uniform().where(uniform() < change, start.argsort().argsort() / shop.n_operations)
    option = (uniform() * shop.allowed.sum(1)).long().where(uniform() < change, near.option)
    plans = plan_from_times(shop, turn, option)
    if shop.intensity is None:
        return plans
    edge = (uniform() ** 2 * len(shop.intensity.excess)).floor() * shop.intensity.step  # early ones more often
    wait = (edge - chosen(shop.minutes, option) * (uniform() < 0.5)).clamp(min=0) * (uniform() < 0.5)
    return plans._replace(hold=wait.where(uniform() < change, near.hold))
