"""Dispatching rules."""

from collections.abc import Callable
from itertools import product

import torch
from torch import Tensor

from prolns.problem.congestion import congested_costs, shortlist
from prolns.problem.dispatch import dispatch, jobs_by_urgency, rows
from prolns.problem.plan import Plan, chosen
from prolns.problem.shops import Shops

FINISH_WEIGHTS = (0.25, 0.7, 1.5, 4.0)  # of the finish time in the choice of machine, in late minutes
DUE_WEIGHTS = (0.03, 0.15, 0.4, 1.0)  # of the modified due date in the choice of job
WIDTH, WINDOW = 12, 128  # options of an operation, and jobs, that the rules weigh
HUGE = 20_000  # operations from which they weigh a quarter as many jobs, to finish sooner
WAIT_WEIGHTS = (0.12, 0.3, 1.0)  # in the priced rules: typical costs for a typical operation's wait
TARGET_WEIGHTS = (0.003, 0.03)  # and the weight of the time that the prices favour


def rule_plans(shop: Shops, stop: Callable[[], bool] = lambda: False) -> Plan | None:
    """16 plans: the machine by carbon plus weighted finish time, the job by start plus weighted modified due date."""
    weights = shop.due.new_tensor(list(product(FINISH_WEIGHTS, DUE_WEIGHTS)))
    finish_cost, due_weight = weights[:, 0, None, None] * shop.late_cost, weights[:, 1, None]
    kept = shortlist(shop, shop.cost + 2 * shop.late_cost * shop.minutes, WIDTH)
    short, due = shop.keep(kept), shop.due[shop.job]

    def choose(operation: Tensor, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
        option = torch.addcmul(rows(short.cost, operation), end, finish_cost).argmin(2, keepdim=True)
        finish = end.gather(2, option)[..., 0] + shop.work_after.take(operation)
        return option, start.gather(2, option)[..., 0] + due_weight * torch.maximum(due.take(operation), finish)

    window = WINDOW if shop.n_operations < HUGE else WINDOW // 4
    plan = dispatch(short, jobs_by_urgency(shop), window, len(weights), choose, stop)
    return None if plan is None else Plan(plan.order, chosen(kept, plan.option))


def priced_plans(shop: Shops, cost: Tensor, target: Tensor, stop: Callable[[], bool]) -> Plan | None:
    """Plans that follow prices: `cost` ([N, K]) includes them, and `target` ([N]) is when they would start things."""
    weights = shop.due.new_tensor(list(product(WAIT_WEIGHTS, TARGET_WEIGHTS)))
    start_cost, target_weight = (
        weights[:, 0, None, None] * shop.typical_cost / shop.typical_minutes,
        weights[:, 1, None],
    )
    kept = shortlist(shop, cost, WIDTH // 2)
    regret = (cost - cost.amin(1, keepdim=True)).gather(1, kept)

    def choose(operation: Tensor, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
        time, option = torch.addcdiv(start, rows(regret, operation), start_cost).min(2, keepdim=True)
        return option, torch.addcmul(time[..., 0], target_weight, target.take(operation))

    queue = target[shop.first].argsort(stable=True)
    plan = dispatch(shop.keep(kept), queue, WINDOW // 2, len(weights), choose, stop)
    return None if plan is None else Plan(plan.order, chosen(kept, plan.option))


def instant_plan(shop: Shops) -> Plan:
    """One plan with no pass over the operations, for when there is no time for a rule.

    Operations are spread over machines by a guess at congestion, and jobs enter at a steady pace.
    """
    number = torch.arange(shop.n_operations, device=shop.device)
    share = congested_costs(shop[None])[1][0].cumsum(1)
    option = (share < (number * 0.618034 % 1)[:, None] * share[:, -1:]).sum(1)[None]  # [1, N] drawn evenly
    minutes, machine = chosen(shop.minutes, option)[0], chosen(shop.machine, option)[0]
    pace = torch.zeros_like(shop.carbon_per_minute).index_add_(0, machine, minutes).max() / shop.n_jobs
    entry = jobs_by_urgency(shop).argsort() * pace  # [J]
    lag = 2 * minutes.mean() + pace * shop.n_jobs**0.5  # between a job's operations, so that queues can even out
    return Plan((entry[shop.job] + lag * (number - shop.first[shop.job])).argsort(stable=True)[None], option)
