"""First schedules. A pass that is cut short is finished by the quick rule."""

from dataclasses import replace
from itertools import count

import torch

from prolns.baselines.rules import instant_plan, quick_plan, rule_plans
from prolns.clock import Budget
from prolns.problem.calendar import SLACK
from prolns.problem.pieces import rest_of, spliced
from prolns.problem.plan import Plan
from prolns.problem.shops import Shops
from prolns.rl.construct import construct
from prolns.rl.policy import Policy

GRACE = 0.1  # seconds past its budget, and as large a share of it, that the quick rule may take to finish a plan


def by_rule(shop: Shops, budget: Budget) -> tuple[Plan, bool]:
    """Whole plans, and whether the method itself made all of them."""
    return _finished(shop, rule_plans(shop, budget.expired), budget)


def by_policy(shop: Shops, policy: Policy, samples: int, budget: Budget, seed: int) -> tuple[Plan, bool]:
    rng = torch.Generator(shop.device).manual_seed(seed)
    return _finished(shop, construct(policy, shop, samples, rng, budget.expired), budget)


def by_policy_if_in_time(shop: Shops, policy: Policy, samples: int, budget: Budget, seed: int) -> Plan | None:
    """Gives up once the pace of its steps shows that it would not get near the end."""
    steps = count(1)

    def is_hopeless() -> bool:
        share_done, share_spent = next(steps) / shop.n_operations, budget.elapsed / budget.seconds
        return budget.iterations is None and share_spent > 0.05 + 1.5 * share_done

    samples = samples if shop.n_jobs <= (policy.view or shop.n_jobs) else 1  # they would run one after another
    rng = torch.Generator(shop.device).manual_seed(seed)
    begun = construct(policy, shop, samples, rng, lambda: is_hopeless() or budget.expired())
    return _finished(shop, begun, budget)[0] if 2 * begun.order.shape[1] > shop.n_operations else None


def by_closing_windows(shop: Shops, budget: Budget) -> Plan | None:
    """If some option is too long for the windows that repeat: plans in which jobs that have no other go first."""
    if not (shop.windows and (too_long := shop.minutes > shop.windows.longest.take(shop.machine) + SLACK).any()):
        return None
    is_urgent = torch.zeros_like(shop.due).index_add_(0, shop.job, too_long.all(1).to(shop.due.dtype)) > 0
    due, weight = torch.where(is_urgent, 0, 1e9).to(shop.due), torch.ones_like(shop.due)
    return by_rule(replace(shop, due=due, weight=weight, cost=0 * shop.cost, late_cost=weight[0]), budget)[0]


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
