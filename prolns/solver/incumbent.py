"""The incumbent: the best schedule and the best lower bound so far."""

import math
from collections.abc import Callable
from functools import reduce

import torch
from torch import Tensor

from prolns.lagrangian.bounds import relaxed_bound
from prolns.problem.plan import Plan, carbon_kg, chosen, decode, ends_of, objective_at, weighted_tardiness
from prolns.problem.result import OPTIMAL_GAP, is_sound
from prolns.problem.shops import Shops
from prolns.support.errors import InputError

STRANDED = 1e200  # the cost of an operation that has missed every window that is long enough for it


def is_better(ranks: list[float], others: list[float]) -> bool:
    """Compare by the first rank in which the two differ by more than rounding."""
    return next((a < b for a, b in zip(ranks, others, strict=False) if not math.isclose(a, b, rel_tol=1e-11)), False)


class Incumbent:
    """It judges in float64 on the CPU, so that rounding in a search can never make the result worse."""

    # These are there once a plan has been offered.
    plan: Plan
    start: Tensor  # [N] of its operations
    end: Tensor  # [N]
    makespan: float
    share_late: float  # of its jobs

    def __init__(self, exact: Shops, device: torch.device, balanced: Shops | None = None):
        """Where the objective leaves out carbon or tardiness, `balanced` is the shop with equal weights on both."""
        self.exact = exact
        self.shop = exact.on(device)
        self.balanced = balanced
        self.value = math.inf
        self.ranks = [math.inf]  # the objective, and then what breaks its ties
        self.bound, self.bound_source = relaxed_bound(exact)
        self.first_bound = self.bound
        self.on_plan: Callable[[Plan], object] = lambda plan: None  # hears each better plan
        self.on_offer: Callable[[Plan, Tensor], object] = lambda plans, start: None  # and all that are offered

    def judge(self, plans: Plan) -> tuple[Tensor, Tensor]:
        """Return [B, N] starts, and [B, 3] ranks: the objective, then carbon or the balanced one, then the makespan."""
        shop = self.exact
        option = plans.option
        start = decode(shop, plans)
        value = objective_at(shop, option, start)
        if value.isnan().any():
            raise InputError("a term of the objective is not a number for some schedule")
        if shop.windows:
            stranded = shop.windows.is_stranded(chosen(shop.machine, option), start, chosen(shop.minutes, option))
            value = value + STRANDED * stranded.sum(1).double()
        second = objective_at(self.balanced, option, start) if self.balanced else carbon_kg(shop, option, start)
        return start, torch.stack([value, second, ends_of(shop, option, start).amax(1)], 1)

    def offer(self, plans: Plan | None) -> int:
        """Keep the best of these plans, if it is better. Return its row in any case."""
        if plans is None:
            return 0
        plans = plans.to("cpu")
        start, ranks = self.judge(plans)
        is_feasible = ranks[:, 0] < STRANDED / 2
        self.on_offer(plans.take(is_feasible), start[is_feasible])
        rows = ranks.tolist()
        best = reduce(lambda a, b: b if is_better(rows[b], rows[a]) else a, range(len(rows)))
        if is_better(rows[best], self.ranks):
            self.adopt(plans.row(best), start[best], rows[best])
        return best

    def adopt(self, plan: Plan, start: Tensor, ranks: list[float]) -> None:
        self.plan = plan.to(self.shop.device)
        self.start = start
        self.ranks = ranks
        self.value, _, self.makespan = ranks
        self.end = ends_of(self.exact, plan.option, start[None])[0]
        self.share_late = float((weighted_tardiness(self.exact, self.end) > 1e-9).double().mean())
        if not is_sound(self.bound, self.value, self.bound_source):
            self.bound = -math.inf
            self.bound_source = "none"
        self.on_plan(plan)

    def prove(self, bound: float, source: str) -> None:
        if self.bound < bound and is_sound(bound, self.value, source):
            self.bound = bound
            self.bound_source = source

    def is_enough(self, value: float) -> bool:
        """Say whether a running search may stop at an objective that it has reached in float32."""
        return self.is_optimal(value + 5e-6 * abs(value))

    def is_optimal(self, value: float = math.inf) -> bool:
        """Say whether the best schedule, or one of objective `value`, is proven optimal."""
        return min(value, self.value) <= self.bound + 0.9 * OPTIMAL_GAP * abs(self.bound)
