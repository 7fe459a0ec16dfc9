"""First schedules. A pass that is cut short is finished by the quick rule."""

from collections.abc import Callable

import torch

from prolns.baselines.rules import instant_plan, quick_plan, rule_plans
from prolns.clock import Budget
from prolns.problem.pieces import rest_of, spliced
from prolns.problem.plan import Plan
from prolns.problem.shops import Shops
from prolns.rl.construct import construct
from prolns.rl.policy import Policy

Stop = Callable[[], bool]
GRACE = 0.1  # seconds past its budget, and as large a share of it, that the quick rule may take to finish a plan


def by_rule(shop: Shops, budget: Budget) -> tuple[Plan, bool]:
    """Whole plans, and whether the method itself made all of them."""
    return _finished(shop, rule_plans(shop, budget.expired), budget)


def by_policy(shop: Shops, policy: Policy, samples: int, budget: Budget, seed: int) -> tuple[Plan, bool]:
    rng = torch.Generator(shop.device).manual_seed(seed)
    return _finished(shop, construct(policy, shop, samples, rng, budget.expired), budget)


def _finished(shop: Shops, begun: Plan, budget: Budget) -> tuple[Plan, bool]:
    if begun.order.shape[1] == shop.n_operations:
        return begun, True
    grace = Budget(min(budget.left, 0) + GRACE * (1 + budget.seconds / 2))
    plan = begun.take(begun.order.new_tensor([len(begun.order) // 3]))
    for method in (lambda rest: quick_plan(rest, grace.expired), instant_plan):
        if plan.order.shape[1] < shop.n_operations:
            rest, rows = rest_of(shop, plan)
            plan = spliced(plan, plan.order.shape[1], method(rest), rows)
    return plan, False
