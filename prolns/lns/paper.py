"""Phase II of the paper's Algorithm 1, as a pair of operators: remove the k costliest operations, and repair greedily.

A failure only raises k by one, so the next values of k run as one batch, of which the first that improves is taken.
"""

from dataclasses import replace

import torch
from torch import Tensor

from prolns.lns.destroy_repair import greedy, marginal_impact
from prolns.lns.loop import RouletteWheel, search
from prolns.lns.state import DestroyRepair, State
from prolns.problem.plan import Plan
from prolns.problem.shops import Shops
from prolns.support.clock import Limit

RHO_MIN, RHO_MAX = 0.01, 0.99  # the bounds of k, as shares of the operations
PATIENCE = 1.0  # the paper's lambda: iterations without improvement, for each operation


def paper_lns(shop: Shops, plan: Plan, limit: Limit, at_once: int = 128) -> Plan:
    destroy = AdaptiveRemoval(shop.n_operations, limit)
    start = replace(State.of(shop, plan), count=at_once, stop=limit)
    operators = [DestroyRepair(destroy, greedy)]
    generator = torch.Generator(shop.device)  # nothing draws from it
    return search(start, operators, RouletteWheel(1), destroy.first_improvement, destroy, generator).plan


class AdaptiveRemoval:
    """The destroy operator, whose k also decides the acceptance and the stop. Each value of k is one iteration."""

    def __init__(self, n_operations: int, limit: Limit):
        self.k_max = max(1, min(n_operations - 1, round(RHO_MAX * n_operations)))
        self.k_min = min(self.k_max, max(2, round(RHO_MIN * n_operations)))
        self.k = self.k_min
        self.patience = max(1, round(PATIENCE * n_operations))
        self.failures = 0
        self.iterations = 0
        self.limit = limit
        self.least_gain = 0.0

    @property
    def tries_left(self) -> int:
        """Once k_max has failed it would only fail again, which ends the search as surely as stagnation does."""
        return int(min(self.k_max + 1 - self.k, self.patience - self.failures, self.limit.iterations - self.iterations))

    def __call__(self, state: State, count: int, generator: torch.Generator) -> Tensor:
        self.least_gain = 1e-6 * state.objective  # less is rounding
        rank = marginal_impact(state).argsort(descending=True, stable=True).argsort()  # [N]
        return rank < torch.arange(self.k, self.k + min(count, self.tries_left), device=rank.device)[:, None]

    def feedback(self, gain: Tensor) -> None:
        n_failed = int(((gain > self.least_gain).cumsum(0) == 0).sum())
        has_improved = n_failed < len(gain)
        self.k = max(self.k_min, self.k + n_failed - has_improved)
        self.failures = 0 if has_improved else self.failures + n_failed
        self.iterations += n_failed + has_improved

    def first_improvement(self, gain: Tensor, progress: float, generator: torch.Generator) -> Tensor:
        improves = gain > self.least_gain
        return torch.where(improves & (improves.cumsum(0) == 1), 0, -torch.inf)

    def progress(self, done: int) -> float:
        return self.limit.progress(self.iterations) if self.tries_left > 0 else 1.0
