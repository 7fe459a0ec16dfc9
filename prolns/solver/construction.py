"""First schedules. A pass that is cut short is finished by the quick rule."""

from dataclasses import replace
from itertools import count

import torch

from prolns.baselines.rules import instant_plan, quick_plan, rule_plans
from prolns.lagrangian.fluid import fluid_multipliers
from prolns.policies.decoding import Decoding, construct
from prolns.policies.parallel_decoding import decode_in_parallel, needs_parallel_decoding
from prolns.problem.calendar import SLACK
from prolns.problem.congestion import rough_horizon
from prolns.problem.instance import NO_DUE_DATE
from prolns.problem.pieces import rest_of, spliced
from prolns.problem.plan import Plan, join
from prolns.problem.shops import Shops
from prolns.rl.policy import Policy
from prolns.solver import tuning
from prolns.support.clock import Budget, Stop

GRACE = 0.1  # seconds past its budget, and as large a share of it, that the quick rule may take to finish a plan


def by_rule(shop: Shops, budget: Budget) -> tuple[Plan, bool]:
    """Whole plans, and whether the method itself made all of them."""
    return _finished(shop, rule_plans(shop, budget.expired), budget)


def by_policy(shop: Shops, policy: Policy, samples: int, budget: Budget, seed: int) -> tuple[Plan, bool]:
    return _finished(shop, _constructed(shop, policy, samples, budget, budget.expired, seed), budget)


def by_policy_if_in_time(shop: Shops, policy: Policy, samples: int, budget: Budget, seed: int) -> Plan | None:
    """Gives up once the pace of its steps shows that it would not get near the end."""
    steps, large = count(1), needs_parallel_decoding(policy, shop)

    def is_hopeless() -> bool:
        allowed = tuning.POLICY_PRICES + tuning.POLICY_LEEWAY + next(steps) / shop.n_operations  # share of the time
        return budget.iterations is None and not large and budget.elapsed > allowed * budget.seconds

    begun = _constructed(shop, policy, 1 if large else samples, budget, lambda: is_hopeless() or budget.expired(), seed)
    return _finished(shop, begun, budget)[0] if 2 * begun.order.shape[1] > shop.n_operations else None


def _constructed(shop: Shops, policy: Policy, samples: int, budget: Budget, stop: Stop, seed: int) -> Plan:
    rng = torch.Generator(shop.device).manual_seed(seed)
    if not needs_parallel_decoding(policy, shop):
        return construct(policy, shop, Decoding(samples), rng, stop)
    prices = None
    if shop.span_cost == 0 and shop.n_jobs > tuning.MANY_JOBS:
        horizon = float(rough_horizon(shop[None]))
        prices = fluid_multipliers(shop, horizon, budget.part(tuning.POLICY_PRICES, budget.iterations))
    plans = [decode_in_parallel(policy, shop, prices, None, stop)]
    while len(plans) < samples and not stop():
        plans.append(decode_in_parallel(policy, shop, prices, rng, stop))
    return join([plan for plan in plans if plan.order.shape == plans[0].order.shape])


def by_closing_windows(shop: Shops, budget: Budget) -> Plan | None:
    """If some option is too long for the windows that repeat: plans in which jobs that have no other go first."""
    if not (shop.windows and (too_long := shop.minutes > shop.windows.longest.take(shop.machine) + SLACK).any()):
        return None
    is_urgent = torch.zeros_like(shop.due).index_add_(0, shop.job, too_long.all(1).to(shop.due.dtype)) > 0
    due, weight = torch.where(is_urgent, 0, NO_DUE_DATE).to(shop.due), torch.ones_like(shop.due)
    return by_rule(replace(shop, due=due, weight=weight, cost=0 * shop.cost, late_cost=weight[0]), budget)[0]


def _finished(shop: Shops, begun: Plan, budget: Budget) -> tuple[Plan, bool]:
    if begun.order.shape[1] == shop.n_operations:
        return begun, True
    grace = Budget(min(budget.left, 0) + GRACE * (1 + budget.seconds / 2))
    plan = begun.take(begun.order.new_tensor([len(begun.order) // 3]))  # of the rules' plans, a middling one
    for method in (lambda rest: quick_plan(rest, grace.expired), instant_plan):
        if plan.order.shape[1] < shop.n_operations:
            rest, rows = rest_of(shop, plan)
            plan = spliced(plan, plan.order.shape[1], method(rest), rows)
    return plan, False
