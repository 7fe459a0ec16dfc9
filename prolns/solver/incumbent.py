"""The best schedule, the best bound and the prices so far."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import torch
from torch import Tensor

from prolns.lagrangian.relaxed import relaxed_bound
from prolns.lagrangian.subgradient import Multipliers
from prolns.problem.congestion import usual_changeovers
from prolns.problem.plan import Plan, carbon_of, chosen, decode, ends_of, objective_at, weighted_tardiness
from prolns.problem.result import OPTIMAL_GAP, is_sound
from prolns.problem.shops import Shops
from prolns.solver import tuning

Listener = Callable[[float, float], None]  # hears the objective and the lower bound whenever either improves


def silent(value: float, bound: float) -> None:
    """The listener that does nothing."""


def is_better(ranks: list[float], others: list[float]) -> bool:
    """By the first rank in which the two differ by more than rounding."""
    return next((a < b for a, b in zip(ranks, others, strict=False) if not math.isclose(a, b, rel_tol=1e-11)), False)


class Incumbent:
    """Judges in float64 on the CPU, so that rounding in a search can never make the result worse."""

    def __init__(self, exact: Shops, device: torch.device, listener: Listener = silent, even: Shops | None = None):
        """`even` is the same shop with equal weights on carbon and lateness, where the objective leaves one out."""
        self.exact, self.shop, self.listener, self.even = exact, exact.on(device), listener, even
        self.plan: Plan | None = None
        self.value = self.makespan = math.inf
        self.ranks = [math.inf]  # the objective, and then what breaks its ties
        self.start = torch.zeros_like(exact.work_after)  # [N] of the best plan's operations
        self.share_late = 1.0  # of its jobs
        self.bound = max(
            relaxed_bound(exact), (float(exact.span_cost * exact.free.max()), "no waiting"), key=lambda x: x[0]
        )
        self.prices: Multipliers | None = None
        self.priced = exact  # the shop that the prices are for
        if exact.span_cost > 0:  # prices know no makespan, so for them every job is due at its bound
            due = torch.full_like(exact.due, self.bound[0])
            self.priced = replace(exact, due=due, late_cost=exact.delay_cost, span_cost=0 * exact.span_cost)

    def judge(self, plans: Plan) -> tuple[Tensor, Tensor]:
        """[B, N] starts, and [B, 3] ranks: the objective, then carbon or the `even` objective, then the makespan."""
        shop, option = self.exact, plans.option
        start = decode(shop, plans)
        value = objective_at(shop, option, start).clamp(min=shop.span_cost * shop.free.max())  # a fixed past counts
        if shop.windows:  # an operation that has missed every window that is long enough for it
            stranded = shop.windows.is_stranded(chosen(shop.machine, option), start, chosen(shop.minutes, option))
            value = value + 1e200 * stranded.sum(1).double()
        second = (
            objective_at(self.even, option, start) if self.even else carbon_of(shop, shop.carbon, option, start).sum(1)
        )
        return start, torch.stack([value, second, ends_of(shop, option, start).amax(1)], 1)

    def offer(self, plans: Plan | None) -> float:
        """Keep the best of these plans if it is better, and return its objective."""
        if plans is None:
            return math.inf
        plans = plans.to("cpu")
        start, ranks = self.judge(plans)
        rows = ranks.tolist()
        best = reduce(lambda a, b: b if is_better(rows[b], rows[a]) else a, range(len(rows)))
        if is_better(rows[best], self.ranks):
            self.take(plans.take(slice(best, best + 1)), start[best], rows[best])
        return rows[best][0]

    def take(self, plan: Plan, start: Tensor, ranks: list[float]) -> None:
        self.plan, self.start, self.ranks = plan.to(self.shop.device), start, ranks
        self.value, _, self.makespan = ranks
        late = weighted_tardiness(self.exact, ends_of(self.exact, plan.option, start[None]))
        self.share_late = float((late > 1e-9).double().mean())
        if not is_sound(self.bound[0], self.value, self.bound[1]):
            self.bound = 0.0, "none"
        self.listener(self.value, self.bound[0])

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
        at_stake = tuning.STAKE * (self.value - self.bound[0]) / shop.n_operations  # no more is left to gain
        most = at_stake / delay if delay > 0 and shop.span_cost == 0 else 1.0
        pressure = level if carbon_only else max(level, min(most, min(1.0, 2 * self.share_late) ** 0.5))
        return replace(shop, pressure=shop.pressure * pressure)

    @property
    def horizon(self) -> float:
        """How much time is priced. With a grid, that is also the time for which waiting may pay."""
        shop, horizon = self.exact, max(tuning.HORIZON * self.makespan, 1e-9)
        if shop.intensity is None:
            return horizon
        saving = tuning.SAVING * torch.zeros_like(shop.due).index_add_(0, shop.job, shop.cost.amin(1))
        latest = torch.maximum(shop.due, shop.release) + saving / (shop.late_cost * shop.weight).clamp(min=1e-200)
        useful = min(float(latest.max()), float(shop.intensity.step) * len(shop.intensity.excess))
        return max(horizon, min(tuning.HORIZON * useful, tuning.MOST_HORIZON * horizon))

    def price_guide(self) -> Shops:
        """JobSubproblems know no changeovers, so each option is longer by its usual one."""
        shop = self.guide() if self.priced is self.exact else self.priced.on(self.shop.device)
        return shop if shop.changeover is None else replace(shop, minutes=shop.minutes + usual_changeovers(shop))

    def prove_by_prices(self, bound: float) -> None:
        """Given a bound for `priced`. If its jobs must be late by so much in all, one is by at least their mean."""
        shop = self.priced
        if shop is self.exact:
            self.prove(bound, "prices")
        elif bound > 0:
            self.prove(float(shop.due[0] + bound / shop.late_cost / shop.n_jobs), "prices")

    def prove(self, bound: float, source: str) -> None:
        if self.bound[0] < bound and is_sound(bound, self.value, source):
            self.bound = bound, source
            self.listener(self.value, bound)

    def hear(self, value: float) -> bool:
        """Pass on an objective that a running search has reached in float32, and say whether it may stop there."""
        self.listener(min(value, self.value), self.bound[0])
        return self.is_optimal(value * (1 + 5e-6))

    def is_optimal(self, value: float = math.inf) -> bool:
        """Whether the best schedule, or one of objective `value`, is proven optimal."""
        return min(value, self.value) * (1 - 0.9 * OPTIMAL_GAP) <= self.bound[0]
