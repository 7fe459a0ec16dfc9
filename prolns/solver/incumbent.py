"""The best schedule, the best bound and the prices so far."""

import math
from collections.abc import Callable
from dataclasses import replace

import torch

from prolns.prices.ascent import Prices
from prolns.prices.unhindered import free_bound
from prolns.problem.plan import Plan, carbon_of, chosen, decode, lateness, objective_at
from prolns.problem.result import OPTIMAL_GAP
from prolns.problem.shops import Shops

Listener = Callable[[float, float], None]  # hears the objective and the lower bound whenever either improves


def silent(value: float, bound: float) -> None:
    """The listener that does nothing."""


class Incumbent:
    """Judges in float64 on the CPU, so that rounding in a search can never make the result worse."""

    def __init__(self, exact: Shops, device: torch.device, listener: Listener = silent):
        self.exact, self.shop, self.listener = exact, exact.on(device), listener
        self.plan: Plan | None = None
        self.value = self.carbon = self.makespan = math.inf
        self.start = torch.zeros_like(exact.work_after)  # [N] of the best plan's operations
        self.share_late = 1.0  # of its jobs
        self.bound = free_bound(exact)
        self.prices: Prices | None = None
        self.priced = exact  # the shop that the prices are for
        if exact.span_cost > 0:  # prices know no makespan, so for them every job is due at its bound
            due = torch.full_like(exact.due, self.bound[0])
            self.priced = replace(exact, due=due, late_cost=exact.delay_cost, span_cost=0 * exact.span_cost)

    def offer(self, plans: Plan | None) -> float:
        """Keep the best of these plans if it is better, and return its objective. Ties go to the lower carbon."""
        if plans is None:
            return math.inf
        shop, plans = self.exact, plans.to("cpu")
        start = decode(shop, plans)
        end = start + chosen(shop.minutes, plans.option)
        values = objective_at(shop, plans.option, start)
        if shop.windows:  # an operation that has missed every window that is long enough for it
            values = (
                values
                + 1e200 * shop.windows.is_stranded(chosen(shop.machine, plans.option), start, end).sum(1).double()
            )
        carbon = carbon_of(shop, shop.carbon, plans.option, start).sum(1)
        best = carbon.masked_fill(values > values.min() * (1 + 1e-12), math.inf).argmin()
        value, tie = float(values[best]), math.isclose(values[best], self.value, rel_tol=1e-12)
        if carbon[best] < self.carbon if tie else value < self.value:
            self.plan, self.start = plans.take(best[None]).to(self.shop.device), start[best]
            self.value, self.carbon, self.makespan = value, float(carbon[best]), float(end[best].max())
            self.share_late = float((lateness(shop, end[best, None]) > 1e-9).double().mean())
            self.listener(self.value, self.bound[0])
        return value

    def best_plan(self) -> Plan:
        assert self.plan is not None, "nothing was offered"
        return self.plan

    def guide(self, carbon_only: bool = False) -> Shops:
        """The shop that steers the next step.

        Temperatures, tolls and shortlists all go by `typical_cost`. Where few jobs are late, little of a delay is
        lateness, and the pressure falls until carbon is heard again.
        """
        shop = self.shop
        carbon, delay = float(shop.typical_carbon), float(shop.typical_cost - shop.typical_carbon)
        level = min(1.0, carbon / delay) if carbon > 0 and delay > 0 else 1.0  # at which both weigh the same
        pressure = level if carbon_only else max(level, min(1.0, 2 * self.share_late) ** 0.5)
        return replace(shop, pressure=shop.pressure * pressure)

    def price_guide(self) -> Shops:
        return self.guide() if self.priced is self.exact else self.priced.on(self.shop.device)

    def prove_by_prices(self, bound: float) -> None:
        """Given a bound for `priced`. If its jobs must be late by so much in all, one is by at least their mean."""
        shop = self.priced
        if shop is self.exact:
            self.prove(bound, "prices")
        elif bound > 0:
            self.prove(float(shop.due[0] + bound / shop.late_cost / shop.n_jobs), "prices")

    def prove(self, bound: float, source: str) -> None:
        """A bound above a schedule in hand is a numerical fault, and is dropped."""
        if self.bound[0] < bound <= self.value * (1 + 1e-9):
            self.bound = bound, source
            self.listener(self.value, bound)

    def hear(self, value: float) -> bool:
        """Pass on an objective that a running search has reached in float32, and say whether it may stop there."""
        self.listener(min(value, self.value), self.bound[0])
        return self.is_optimal(value * (1 + 5e-6))

    def is_optimal(self, value: float = math.inf) -> bool:
        """Whether the best schedule, or one of objective `value`, is proven optimal."""
        return min(value, self.value) * (1 - 0.9 * OPTIMAL_GAP) <= self.bound[0]
