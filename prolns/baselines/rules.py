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
WIDTH = 12  # options of an operation that the rules weigh


def rule_plans(shop: Shops, stop: Callable[[], bool] = lambda: False) -> Plan | None:
    """16 plans: the machine by carbon plus weighted finish time, the job by start plus weighted modified due date."""
    weights = shop.due.new_tensor(list(product(FINISH_WEIGHTS, DUE_WEIGHTS)))
    finish_cost, due_weight = weights[:, 0, None, None] * shop.late_cost, weights[:, 1, None]
    kept = shortlist(shop, shop.cost + 2 * shop.late_cost * shop.minutes, WIDTH)
    short, due = shop.keep(kept), shop.due[shop.job]

    def choose(operation: Tensor, job_ready: Tensor, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
        option = torch.addcmul(rows(short.cost, operation), end, finish_cost).argmin(2, keepdim=True)
        finish = end.gather(2, option)[..., 0] + shop.work_after.take(operation)
        return option, start.gather(2, option)[..., 0] + due_weight * torch.maximum(due.take(operation), finish)

    plan = dispatch(short, len(weights), choose, stop)
    return None if plan is None else Plan(plan.order, chosen(kept, plan.option))


def instant_plan(shop: Shops) -> Plan:
    """One plan with no pass over the operations, for when there is no time for a rule.

    Each operation takes its best machine by a guess at congestion, and jobs enter at a steady pace.
    """
    option = congested_costs(shop[None])[0][0].argmin(1)[None]  # [1, N]
    minutes, machine = chosen(shop.minutes, option)[0], chosen(shop.machine, option)[0]
    pace = torch.zeros_like(shop.carbon_per_minute).index_add_(0, machine, minutes).max() / shop.n_jobs
    entry = jobs_by_urgency(shop).argsort() * pace  # [J]
    step = torch.arange(shop.n_operations, device=shop.device) - shop.first[shop.job]
    return Plan((entry[shop.job] + 2 * minutes.mean() * step).argsort(stable=True)[None], option)
