"""Improve a large schedule piece by piece, from its beginning to its end.

A piece is a stretch of the plan's order. What comes before it is fixed. What comes after it can shift as a whole,
by as much as the piece's latest job or machine does, so time that one piece saves is handed on to the next.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import torch
from torch import Tensor

from prolns.lns.ticks import BoundaryCost
from prolns.problem.instance import NO_DUE_DATE
from prolns.problem.pieces import after, piece_of, spliced
from prolns.problem.plan import Plan, changeovers_in, chosen, decode, eager_plan
from prolns.problem.shops import Shops
from prolns.solver import tuning
from prolns.support.clock import Budget

Improve = Callable[[Shops, Tensor, Plan, BoundaryCost, Budget], Plan]  # a piece, its operations' numbers, its plan, ...


def _piece_length(shop: Shops) -> int:
    """In operations. Where machines are many, a short piece leaves each too few to reorder."""
    return round(tuning.PIECE * min(tuning.LONGEST_PIECE, max(1, shop.n_machines / tuning.PIECE_MACHINES)))


class Decomposition:
    def __init__(self, shop: Shops, plan: Plan, start: Tensor):
        """`start` ([N]) is when the plan's operations start."""
        self.shop, self.start, self.length = shop, start, _piece_length(shop)
        self.minutes, self.machine = (chosen(table, plan.option)[0] for table in (shop.minutes, shop.machine))
        order, self.end = plan.order[0], shop.end_at(self.machine, self.minutes, start)
        self.changeover = changeovers_in(shop, plan)[0]
        self.plan = plan._replace(order=order[(start + self.minutes / 2)[order].argsort(stable=True)][None])
        self.latest = start if shop.has_calendar or shop.changeover is not None else self._latest_starts()

    def _latest_starts(self) -> Tensor:
        """[N] that make no job later than it is or may be: the starts of the same plan, run backwards in time."""
        shop, end = self.shop, self.end
        last = end.max()
        finish = torch.maximum(end[shop.stop - 1], shop.due).clamp(max=last).where(shop.span_cost == 0, last)
        mirrored = replace(shop, release=last - finish, free=torch.zeros_like(shop.free), lag=shop.lag.roll(1))
        return last - decode(mirrored, eager_plan(self.plan.order.flip(1), self.plan.option))[0] - self.minutes

    def run(self, begin: int, end: int, first_length: int, improve: Improve, budget: Budget) -> Plan:
        """Improve the positions from `begin` to `end`. Runs with another `first_length` cut at other places."""
        shop, plan, start = self.shop, self.plan, self.start.clone()
        taken = after(shop, plan.order[0, :begin], plan.option[0], start)
        cuts = [begin, *range(begin + first_length, end - self.length // 4, self.length), end]
        for done, (position, stop) in enumerate(pairwise(cuts)):
            if budget.expired():
                break
            piece, rows = piece_of(taken, plan.order[0, position:stop])
            piece, ending = self._with_future(piece, rows, plan.order[0, stop:])
            own = Plan(torch.searchsorted(rows, plan.order[:, position:stop]), plan.option[:, rows], plan.hold[:, rows])
            better = improve(piece, rows, own, ending, budget.part(1 / (len(cuts) - 1 - done), budget.iterations))
            plan, start[rows] = spliced(plan, position, better, rows), decode(piece, better)[0]
            taken = after(taken, rows, plan.option[0], start)
        return plan

    def _with_future(self, piece: Shops, rows: Tensor, later: Tensor) -> tuple[Shops, BoundaryCost]:
        """Jobs that go on after the piece count only through the ending, as machines do."""
        shop, last = self.shop, rows[piece.stop - 1]
        goes_on = last + 1 < shop.stop[shop.job[last]]
        next_start = self.latest[(last + 1).clamp(max=shop.n_operations - 1)]
        job_limit = (next_start - shop.lag[last]).where(goes_on, torch.inf)
        no_limit = torch.full_like(shop.free, torch.inf)
        machine_limit = no_limit.scatter_reduce(0, self.machine[later], (self.latest - self.changeover)[later], "amin")
        limits = torch.cat([job_limit, machine_limit])
        if len(later) == 0:  # the last piece's ending is the makespan itself
            limits = torch.zeros_like(limits)

        waiting = torch.zeros_like(shop.due, dtype=torch.bool).index_fill_(0, shop.job[later], True)
        is_late = self.end[shop.stop - 1] > shop.due
        cost = shop.late_cost * (shop.weight * waiting * (tuning.ON_TIME_SHARE + is_late)).sum() + shop.span_cost
        ending = BoundaryCost(-limits, float(cost), tuning.SOFTNESS * float(piece.typical_minutes))
        return replace(piece, due=piece.due.where(~goes_on, NO_DUE_DATE)), ending
