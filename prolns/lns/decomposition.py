"""Time-window decomposition (a rolling horizon): improve a large schedule one window at a time, from its start on.

A window is a run of the plan's order. What comes before it is fixed. What comes after it can shift as a whole, by as
much as the window's latest job or machine does, so the time that one window saves is handed on to the next.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import torch
from torch import Tensor

from prolns.lns.ticks import SOFTNESS, BoundaryCost
from prolns.problem.instance import NO_DUE_DATE
from prolns.problem.plan import Plan, changeovers_in, chosen, decode, latest_starts
from prolns.problem.shops import Shops
from prolns.problem.subshops import after, part_of, spliced
from prolns.support.clock import Limit
from prolns.support.tensors import stable_order

ON_TIME_SHARE = 0.05  # what the delay of a later job that is on time counts for, against that of a late one

Improve = Callable[[Shops, Tensor, Plan, BoundaryCost, Limit], Plan]  # a window, its operations' numbers, its plan, ...


class Decomposition:
    def __init__(self, shop: Shops, plan: Plan, start: Tensor, length: int):
        """`start` ([N]) is when the plan's operations start, and `length` is the operations in a window."""
        self.shop = shop
        self.start = start
        self.length = length
        minutes, self.machine = (chosen(table, plan.option)[0] for table in (shop.minutes, shop.machine))
        self.changeover = changeovers_in(shop, plan)[0]
        order = plan.order[0]
        self.plan = plan._replace(order=order[stable_order((start + minutes / 2)[order])][None])
        end = shop.end_at(self.machine, minutes, start)[shop.last]  # [J]
        self.is_late = end > shop.due
        self.latest = start  # [N] starts that make no job later than it is or may be
        if not shop.has_calendar and shop.changeover is None:
            finish = end.maximum(shop.due).clamp(max=end.max()).where(shop.span_cost == 0, end.max())
            self.latest = latest_starts(shop, self.plan, finish)[0]

    def run(self, begin: int, end: int, first_length: int, improve: Improve, limit: Limit) -> Plan:
        """Improve the positions from `begin` to `end`. Runs with another `first_length` cut at other places."""
        plan = self.plan
        start = self.start.clone()
        taken = after(self.shop, plan.order[0, :begin], plan.option[0], start)
        cuts = [begin, *range(begin + first_length, end - self.length // 4, self.length), end]
        for done, (position, stop) in enumerate(pairwise(cuts)):
            if limit():
                break
            window, rows = part_of(taken, plan.order[0, position:stop])
            window, boundary = self._with_future(window, rows, plan.order[0, stop:])
            own = Plan(torch.searchsorted(rows, plan.order[:, position:stop]), plan.option[:, rows], plan.hold[:, rows])
            share = limit.share_of_time(1 / (len(cuts) - 1 - done))
            better = improve(window, rows, own, boundary, share)
            plan = spliced(plan, position, better, rows)
            start[rows] = decode(window, better)[0]
            taken = after(taken, rows, plan.option[0], start)
        return plan

    def _with_future(self, window: Shops, rows: Tensor, later: Tensor) -> tuple[Shops, BoundaryCost]:
        """Price what follows the window. Jobs that go on after it count only through the boundary, as machines do."""
        shop = self.shop
        last = rows[window.last]
        goes_on = last + 1 < shop.stop[shop.job[last]]
        next_start = self.latest[(last + 1).clamp(max=shop.n_operations - 1)]
        job_limit = (next_start - shop.lag[last]).where(goes_on, torch.inf)
        no_limit = torch.full_like(shop.free, torch.inf)
        machine_limit = no_limit.scatter_reduce(0, self.machine[later], (self.latest - self.changeover)[later], "amin")
        limits = torch.cat([job_limit, machine_limit])
        if len(later) == 0:  # the last window's boundary cost is the makespan itself
            limits = torch.zeros_like(limits)

        waiting = torch.zeros_like(shop.due, dtype=torch.bool).index_fill_(0, shop.job[later], True)
        cost = shop.late_cost * (shop.weight * waiting * (ON_TIME_SHARE + self.is_late)).sum() + shop.span_cost
        boundary = BoundaryCost(-limits, float(cost), SOFTNESS * float(window.typical_minutes))
        return replace(window, due=window.due.where(~goes_on, NO_DUE_DATE)), boundary
