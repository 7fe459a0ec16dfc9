"""The best schedule and the best bound so far."""

import math
from collections.abc import Callable

import torch

from prolns.bounds.paths import no_waiting_bound
from prolns.bounds.prices import Prices
from prolns.problem.plan import Plan, chosen, decode, objective_at
from prolns.problem.result import OPTIMAL_GAP
from prolns.problem.shops import Shops

Listener = Callable[[float, float], None]  # hears the objective and the lower bound whenever either improves


class Incumbent:
    """Judges in float64 on the CPU, so that rounding in a search can never make the result worse."""

    def __init__(self, exact: Shops, device: torch.device, listener: Listener):
        self.exact, self.shop, self.listener = exact, exact.on(device), listener
        self.plan: Plan | None = None
        self.value = self.carbon = self.makespan = math.inf
        self.start = torch.zeros_like(exact.work_after)  # [N] of the best plan's operations
        self.bound = no_waiting_bound(exact), "no waiting"
        self.prices: Prices | None = None

    def offer(self, plans: Plan | None) -> None:
        """Keep the best of these plans if it is better. Ties go to the lower carbon."""
        if plans is None:
            return
        shop, plans = self.exact, plans.to("cpu")
        end = decode(shop, plans)
        values = objective_at(shop, plans.option, end)
        carbon = chosen(shop.minutes * shop.carbon_per_minute[shop.machine], plans.option).sum(1)
        best = carbon.masked_fill(values > values.min() * (1 + 1e-12), math.inf).argmin()
        value, tie = float(values[best]), math.isclose(values[best], self.value, rel_tol=1e-12)
        if carbon[best] < self.carbon if tie else value < self.value:
            self.plan = plans.take(best[None]).to(self.shop.device)
            self.value, self.carbon, self.makespan = value, float(carbon[best]), float(end[best].max())
            self.start = end[best] - chosen(shop.minutes, plans.option)[best]
            self.listener(self.value, self.bound[0])

    def best_plan(self) -> Plan:
        assert self.plan is not None, "nothing was offered"
        return self.plan

    def prove(self, bound: float, source: str) -> None:
        if bound > self.bound[0]:
            self.bound = bound, source
            self.listener(self.value, bound)

    def hear(self, value: float) -> bool:
        """Pass on an objective that a running search has reached in float32, and say whether it may stop there."""
        self.listener(min(value, self.value), self.bound[0])
        return self.is_optimal(value * (1 + 5e-6))

    def is_optimal(self, value: float = math.inf) -> bool:
        """Whether the best schedule, or one of objective `value`, is proven optimal."""
        return min(value, self.value) * (1 - 0.9 * OPTIMAL_GAP) <= self.bound[0]
