"""Schedules that follow prices, in one pass: jobs enter in the prices' order, and take machines by priced cost."""

from collections.abc import Callable
from itertools import product

import torch
from torch import Tensor

from prolns.prices.ascent import Prices
from prolns.problem.congestion import shortlist, width_needed
from prolns.problem.dispatch import dispatch, rows
from prolns.problem.plan import Plan, chosen
from prolns.problem.shops import Shops

WAIT_WEIGHTS = (0.1, 0.2, 0.35, 0.8)  # typical costs for a typical operation's wait
PLACE_WEIGHTS = (0.001, 0.003, 0.01)  # typical operations by which each place in the queue puts a job back
WIDTH, WINDOW = 6, 96  # options of an operation, and jobs, in view; at least two jobs for each machine


def priced_plans(shop: Shops, prices: Prices, stop: Callable[[], bool]) -> Plan:
    cost, queue = prices.option_costs(shop, prices.start), prices.start[shop.first].argsort(stable=True)
    weights = shop.due.new_tensor(list(product(WAIT_WEIGHTS, PLACE_WEIGHTS)))
    wait_cost = weights[:, 0, None, None] * shop.typical_cost / shop.typical_minutes
    kept = shortlist(shop, cost, int(width_needed(shop, cost, WIDTH)))
    regret = (cost - cost.amin(1, keepdim=True)).gather(1, kept)
    place = queue.argsort()[shop.job] * shop.typical_minutes

    def choose(operation: Tensor, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
        time, option = torch.addcdiv(start, rows(regret, operation), wait_cost).min(2, keepdim=True)
        return option, torch.addcmul(time[..., 0], weights[:, 1, None], place.take(operation))

    plan = dispatch(shop.keep(kept), queue, max(WINDOW, 2 * shop.n_machines), len(weights), choose, stop)
    return plan._replace(option=chosen(kept, plan.option))
