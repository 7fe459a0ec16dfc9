"""The Pareto front of carbon and tardiness: the schedules of which none beats another in both.

Each of a few carbon weights gets a whole run, and every plan that any stage offers goes into one archive. Short
searches then fill the widest gaps, each at the weight at which the gap's two ends tie (Aneja and Nair, 1979).
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.plan import Plan, carbon_kg, ends_of, join, weighted_tardiness
from prolns.problem.result import Result, terms_of
from prolns.problem.shops import Shops
from prolns.report.published import SUITES
from prolns.solver.options import Options
from prolns.solver.planner import Planner
from prolns.solver.searches import search
from prolns.solver.solve import checked_options, planning
from prolns.support.clock import Limit, Stop, never
from prolns.support.errors import InputError
from prolns.support.settings import Share, checked_value

WHOLE_RUNS_SHARE = 0.7  # of the time
FILLINGS = 2  # short searches for each weight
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
    n_fillings = FILLINGS * len(weights) * (options.method == "full")
    seconds = options.time_limit or len(weights) * options.seconds_for(len(instance.operations))
    with planning(instance, options, cancelled) as planner_for:
        limit = Limit(seconds)
        even = planner_for(carbon_weight=0.5)
        if not even.past.left:
            return _front_of([planner_for(carbon_weight=weight).solve() for weight in weights], [])
        archive = Archive(even.best.exact)

        def planner_at(weight: float, own: Limit, **changes: Any) -> Planner:
            planner = planner_for(carbon_weight=weight, time_limit=own.seconds, **changes)
            planner.best.on_offer = archive.add
            if n_fillings and archive.plans:  # another method is shown as it is, with no warm start
                planner.best.offer(join(archive.plans))
            return planner

        results = []
        whole_runs = limit.share(WHOLE_RUNS_SHARE if n_fillings else 1.0)
        for done, weight in enumerate(weights):
            results.append(planner_at(weight, whole_runs.share(1 / (len(weights) - done))).solve())
            if cancelled():
                break
        for done in range(n_fillings):
            if len(archive.points) < 2 or cancelled() or (options.iterations is None and limit()):
                break
            own = limit.share(1 / (n_fillings + 1 - done))
            planner = planner_at(archive.next_weight(even.objective), own, seed=options.seed + done)
            planner.best.offer(search(planner.run, planner.limit))

        schedules = map(even.schedule, archive.plans)
        return _front_of(results, [even.result(one, None, seconds=0.0, bound_source="none") for one in schedules])


class Archive:
    """The plans met so far of which none beats another in both carbon and tardiness."""

    def __init__(self, shop: Shops):
        self.shop = shop
        self.plans: list[Plan] = []  # of one row each
        self.points = shop.due.new_zeros(0, 2)
        self.tries: Counter[tuple[float, ...]] = Counter()  # of each gap, by its width and height

    def add(self, plans: Plan, start: Tensor) -> None:
        shop = self.shop
        penalty = shop.tardiness_rate * weighted_tardiness(shop, ends_of(shop, plans.option, start)).sum(1)
        points = torch.cat([self.points, torch.stack([carbon_kg(shop, plans.option, start), penalty], 1)])
        kept = non_dominated(points)
        every = join([*self.plans, plans])
        self.plans = list(map(every.take, kept[:, None]))
        self.points = points[kept]

    def next_weight(self, objective: Objective) -> float:
        """Return the carbon weight for the widest gap between two neighbours. A gap counts less for each failed try."""
        gaps = list(map(tuple, self.points.diff(dim=0).abs().tolist()))
        carbon, penalty = widest = max(gaps, key=lambda gap: gap[0] * gap[1] / 4 ** self.tries[gap])
        self.tries[widest] += 1
        penalty /= objective.baselines.tardiness
        return penalty / (penalty + carbon / objective.baselines.carbon)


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
