"""The Pareto front of carbon and tardiness: the schedules of which none beats another in both.

Each of a few carbon weights gets a whole run, and every plan that any stage offers goes into one archive. Short
searches then fill the widest gaps, each at the weight at which the gap's two ends tie (Aneja and Nair, 1979).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.plan import Plan, carbon_kg, ends_of, join, weighted_tardiness
from prolns.problem.result import Result
from prolns.problem.shops import Shops
from prolns.report.published import SUITES
from prolns.solver.options import Options
from prolns.solver.searches import search
from prolns.solver.solve import checked_options, planning
from prolns.support.clock import Limit, Stop, never
from prolns.support.errors import InputError
from prolns.support.settings import Share, checked_value

WHOLE_RUNS_SHARE = 0.7  # of the time
FILLINGS = 2  # short searches for each weight
REFERENCE = 1.1  # the hypervolume's reference point, on axes that are scaled to the front's extremes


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
            left = ((result.lower_bound or 0) - objective(1, 0) * carbon_kg).clip(min=0)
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
    return front_with(
        instance, checked_value("weights", list[Share], list(weights)), checked_options(instance, options)
    )


def front_with(instance: Instance, weights: list[float], options: Options, cancelled: Stop = never) -> Front:
    if options.objective != "weighted" or not weights:
        raise InputError("a front is of carbon and tardiness, so it needs the weighted objective and a weight or more")
    n_fillings = FILLINGS * len(weights) * (options.method == "full")
    seconds = options.time_limit or len(weights) * options.seconds_for(len(instance.operations))
    archive = Archive()
    results = []
    with planning(instance, options, cancelled) as planner_for:
        limit = Limit(seconds)
        whole_runs = limit.share(WHOLE_RUNS_SHARE if n_fillings else 1.0)
        for done, weight in enumerate(weights):
            planner = planner_for(carbon_weight=weight, time_limit=whole_runs.share(1 / (len(weights) - done)).seconds)
            if not planner.past.left:
                return Front((planner.of_the_past(),), (planner.of_the_past(),) * len(weights))
            run, own = planner.start()
            archive.shop = run.best.exact
            run.best.on_offer = archive.add
            if n_fillings:  # another method is shown as it is, with no warm start
                run.best.offer(archive.plans)
            results.append(planner.solve(run, own))
            if cancelled():
                break
        for done in range(n_fillings):
            if len(archive.points) < 2 or cancelled() or (options.iterations is None and limit()):
                break
            left = limit.share(1 / (n_fillings + 1 - done)).seconds
            run, own = planner_for(
                carbon_weight=archive.next_weight(planner.objective), time_limit=left, seed=done
            ).start()
            run.best.on_offer = archive.add
            run.best.offer(archive.plans)
            run.best.offer(search(run, own))

        assert archive.plans
        planner = planner_for(carbon_weight=0.5)
        planner.start()
        schedules = (planner.schedule(archive.plans.take(slice(row, row + 1))) for row in range(len(archive.points)))
        found = [planner.result(schedule, None, seconds=0.0, bound_source="none") for schedule in schedules]
    candidates = results + found
    points = torch.tensor([(one.carbon_kg, one.tardiness_penalty) for one in candidates], dtype=torch.float64)
    best = [candidates[row] for row in non_dominated(points).tolist()]
    return Front(tuple(best), tuple(_best_at(result, best) for result in results))


class Archive:
    """The plans met so far of which none beats another in both carbon and tardiness."""

    def __init__(self) -> None:
        self.shop: Shops | None = None
        self.plans: Plan | None = None
        self.points = torch.zeros(0, 2, dtype=torch.float64, device="cpu")
        self.tries: dict[tuple[float, ...], int] = {}  # of each gap, by its width and height

    def add(self, plans: Plan, start: Tensor) -> None:
        assert self.shop
        penalty = self.shop.tardiness_rate * weighted_tardiness(self.shop, ends_of(self.shop, plans.option, start)).sum(
            1
        )
        points = torch.cat([self.points, torch.stack([carbon_kg(self.shop, plans.option, start), penalty], 1)])
        kept = non_dominated(points)
        self.plans = join([self.plans, plans] if self.plans else [plans]).take(kept)
        self.points = points[kept]

    def next_weight(self, objective: Objective) -> float:
        """Return the carbon weight for the widest gap between two neighbours. A gap counts less for each failed try."""
        gaps = list(map(tuple, self.points.diff(dim=0).abs().tolist()))
        carbon, penalty = widest = max(gaps, key=lambda gap: gap[0] * gap[1] / 4 ** self.tries.get(gap, 0))
        self.tries[widest] = self.tries.get(widest, 0) + 1
        penalty /= objective.baselines.tardiness
        return penalty / (penalty + carbon / objective.baselines.carbon)


def non_dominated(points: Tensor) -> Tensor:
    """Return the rows of the points ([n, 2]) that no other beats, by their first column. Of equal ones, the first."""
    rounded = points.float()  # so that a difference by rounding alone makes no new point
    order = rounded[:, 1].argsort(stable=True)
    order = order[rounded[order, 0].argsort(stable=True)]
    least_so_far = torch.nn.functional.pad(rounded[order, 1].cummin(0).values, (1, -1), value=torch.inf)
    return order[rounded[order, 1] < least_so_far]


def _best_at(own: Result, others: list[Result]) -> Result:
    """Give a weight's result the best of all the schedules."""
    objective = Objective(own.carbon_weight, own.baselines)
    winner = min(others, key=lambda other: objective(other.carbon_kg, other.tardiness_penalty))
    terms = {"carbon": objective(winner.carbon_kg, 0), "tardiness": objective(0, winner.tardiness_penalty)}
    value = sum(terms.values())
    kept = {
        name: getattr(own, name) for name in ("carbon_weight", "seconds", "note", "bound_source", "trace", "decoding")
    }
    return replace(
        winner, objective=value, terms=terms, lower_bound=own.lower_bound and min(own.lower_bound, value), **kept
    )
