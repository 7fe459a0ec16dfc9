"""The Pareto front of carbon and tardiness: the schedules of which none beats another in both.

Each of a few carbon weights gets a whole run, and every plan that any stage offers goes into one archive. A Pareto
local search (Paquete, Chiarandini and Stützle, 2004) then finds the points between, which no weighted sum would choose.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.plan import Plan, carbon_kg, ends_of, join, plan_from_times, weighted_tardiness
from prolns.problem.result import Result, terms_of
from prolns.problem.shops import Shops
from prolns.report.published import SUITES
from prolns.solver.options import Options
from prolns.solver.solve import checked_options, planning
from prolns.support.clock import Limit, Stop, never
from prolns.support.errors import InputError
from prolns.support.settings import Share, checked_value
from prolns.support.tensors import rand, randint, randn, seeded

WHOLE_RUNS_SHARE = 0.7  # of the time
NEIGHBOURS = 50_000  # operations in all the plans of one round of the local search
REFERENCE = 1.1  # the hypervolume's reference point, on axes that are scaled to the front's extremes
OF_THE_RUN = "carbon_weight", "seconds", "note", "bound_source", "trace", "decoding"  # a weight's result keeps these


@dataclass(frozen=True)
class Front:
    results: tuple[Result, ...]  # by rising carbon and falling tardiness
    by_weight: tuple[Result, ...]  # for each weight, the best of all those, with that weight's lower bound

    @property
    def points(self) -> np.ndarray:
        """[results, 2] the carbon in kg, and the tardiness penalty."""
        return np.array([(result.carbon_kg, result.tardiness_penalty) for result in self.results])

    def least_penalty(self, carbon_kg: np.ndarray) -> np.ndarray:
        """Return the penalty below which the bounds rule out a schedule of this carbon. Each rules out a half-plane."""
        least = np.zeros_like(carbon_kg)
        for result in self.by_weight:
            objective = Objective(result.carbon_weight, result.baselines)
            left = (result.lower_bound or 0) - objective(1, 0) * carbon_kg
            least = np.maximum(least, left / max(objective(0, 1), 1e-100))
        return least

    @property
    def hypervolume(self) -> float:
        """The area that the results dominate, on axes that run from 0 to 1 between their extremes."""
        carbon, penalty = ((self.points - self.points.min(0)) / self._ranges).T
        return float(np.diff(carbon, append=REFERENCE) @ (REFERENCE - penalty))

    @property
    def hypervolume_bound(self) -> float:
        """The most that the bounds allow for the hypervolume, on the same axes."""
        corner = self.points.min(0) + REFERENCE * self._ranges
        carbon, width = np.linspace(0, corner[0], 100_001, retstep=True)
        area = (corner[1] - self.least_penalty(carbon[1:])).clip(min=0).sum() * width
        return float(area / self._ranges.prod())

    @property
    def _ranges(self) -> np.ndarray:
        ranges = np.ptp(self.points, axis=0)
        return np.where(ranges > 0, ranges, 1.0)


def front(instance: Instance, weights: Sequence[float] = SUITES["weights"].sweep, **options: Any) -> Front:
    """Find the trade-off between carbon and tardiness. The options are those of `solve`.

    All weights share `time_limit`. Without one, each has the default limit.
    """
    shares = checked_value("weights", list[Share], list(weights))
    return front_with(instance, shares, checked_options(instance, options))


def front_with(instance: Instance, weights: list[float], options: Options, cancelled: Stop = never) -> Front:
    if options.objective != "weighted" or not weights:
        raise InputError("a front is of carbon and tardiness, so it needs the weighted objective and a weight or more")
    is_full = options.method == "full"  # another method is shown as it is, with no warm start and no local search
    seconds = options.time_limit or len(weights) * options.seconds_for(len(instance.operations))
    with planning(instance, options, cancelled) as planner_for:
        limit = Limit(seconds)
        balanced = planner_for(carbon_weight=0.5)
        if not balanced.past.left:
            return _front_of([planner_for(carbon_weight=weight).solve() for weight in weights], [])
        archive = Archive(balanced.best.exact)
        results = []
        whole_runs = limit.share(WHOLE_RUNS_SHARE if is_full else 1.0)
        for done, weight in enumerate(weights):
            planner = planner_for(carbon_weight=weight, time_limit=whole_runs.share(1 / (len(weights) - done)).seconds)
            planner.best.on_offer = archive.add
            planner.best.offer(archive.plans if is_full else None)
            results.append(planner.solve())
            if cancelled():
                break

        balanced.best.on_offer = archive.add
        rng = seeded(options.seed)
        limit = (limit.share(0.9) if options.iterations is None else balanced.limit).or_when(cancelled)
        done = 0
        while is_full and limit.progress(done) < 1:
            balanced.best.offer(archive.neighbours(rng))
            done += 1
        assert archive.plans
        schedules = (balanced.schedule(archive.plans.row(row)) for row in range(len(archive.points)))
        return _front_of(results, [balanced.result(one, None, seconds=0.0, bound_source="none") for one in schedules])


class Archive:
    """The plans met so far of which none beats another in both carbon and tardiness."""

    def __init__(self, shop: Shops):
        self.shop = shop
        self.plans: Plan | None = None
        self.start = shop.due.new_zeros(0, shop.n_operations)
        self.points = shop.due.new_zeros(0, 2)

    def add(self, plans: Plan, start: Tensor) -> None:
        shop = self.shop
        penalty = shop.tardiness_rate * weighted_tardiness(shop, ends_of(shop, plans.option, start)).sum(1)
        points = torch.cat([torch.stack([carbon_kg(shop, plans.option, start), penalty], 1), self.points])
        kept = non_dominated(points)  # a new plan takes the place of an equal one, so that the search can drift
        self.plans = join([plans, self.plans] if self.plans else [plans]).take(kept)
        self.start = torch.cat([start, self.start])[kept]
        self.points = points[kept]

    def neighbours(self, rng: torch.Generator) -> Plan:
        """Draw plans near the archive's. Each moves one job in time, and a few operations to other machines."""
        assert self.plans
        shop = self.shop
        n = shop.n_operations
        count = max(1, min(512, NEIGHBOURS // n))
        parent = randint(rng, len(self.points), [count])
        moves = shop.job == randint(rng, shop.n_jobs, [count, 1])  # [count, N]
        time = self.start[parent] + moves * randn(rng, count, 1) ** 3 * shop.typical_minutes
        drawn = (rand(rng, count, n) * shop.allowed.sum(1)).long()
        option = drawn.where(rand(rng, count, n) < 1.5 / n, self.plans.option[parent])
        return plan_from_times(shop, time, option)._replace(hold=self.plans.hold[parent] * ~moves)


def non_dominated(points: Any) -> Tensor:
    """Return the rows of the points ([n, 2]) that no other beats, by their first column. Of equal ones, the first."""
    first, second = np.asarray(points, np.float32).T  # so that a difference by rounding alone makes no new point
    order = np.lexsort((second, first))
    least_so_far = np.minimum.accumulate(second[order])
    return torch.from_numpy(order[np.diff(least_so_far, prepend=np.inf) < 0])


def _front_of(by_weight: list[Result], others: list[Result]) -> Front:
    every = by_weight + others
    best = tuple(every[row] for row in non_dominated([(one.carbon_kg, one.tardiness_penalty) for one in every]))
    return Front(best, tuple(_best_at(result, best) for result in by_weight))


def _best_at(own: Result, others: Sequence[Result]) -> Result:
    """Give a weight's result the best of all the schedules."""
    objective = Objective(own.carbon_weight, own.baselines)
    winner = min(others, key=lambda other: objective(other.carbon_kg, other.tardiness_penalty))
    terms = terms_of(objective, winner)
    value = sum(terms.values())
    bound = own.lower_bound and min(own.lower_bound, value)
    kept = {name: getattr(own, name) for name in OF_THE_RUN}
    return replace(winner, objective=value, terms=terms, lower_bound=bound, **kept)
