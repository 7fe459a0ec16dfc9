"""Plans for a tiny shop: every plan where they are few, and else plans that are drawn at random, waits included.

They reach what small moves from a rule's plan do not, such as a slow machine that pays only after a wait.
"""

import math

import torch
from torch import Tensor

from prolns.problem.plan import Plan, chosen, eager_plan, plan_from_times
from prolns.problem.shops import Shops

PLANS = 1024


def drawn_plans(shop: Shops, near: Plan, start: Tensor, change: float, rng: torch.Generator) -> Plan:
    """Draw each operation's turn, option and wait afresh with chance `change`, and else keep that of `near`."""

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


def count_plans(shop: Shops) -> int:
    """Count the ways to choose the options and to interleave the jobs."""
    orders = math.factorial(shop.n_operations) // math.prod(map(math.factorial, (shop.stop - shop.first).tolist()))
    return orders * math.prod(shop.allowed.sum(1).tolist())


def every_plan(shop: Shops) -> Plan:
    """Return all plans in which nothing waits on purpose. Without a grid, one of them is optimal."""
    following = shop.first[None]  # [B, J] each job's next operation
    order = following[:, :0]
    option = torch.zeros_like(shop.job)[None]
    for _ in range(shop.n_operations):
        is_legal = (following < shop.stop)[..., None] & shop.allowed[following.clamp(max=shop.n_operations - 1)]
        row, job, choice = is_legal.nonzero().unbind(1)
        operation = following[row, job][:, None]
        order = torch.cat([order[row], operation], 1)
        option = option[row].scatter(1, operation, choice[:, None])
        following = following[row].scatter(1, job[:, None], operation + 1)
    return eager_plan(order, option)
