"""This module defines a `Result`: a checked schedule with its metrics, and a lower bound that shows how good it is."""

import math
import warnings
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from pydantic import SkipValidation

from prolns.problem.feasibility import check
from prolns.problem.instance import Baselines, Energy, Instance
from prolns.problem.metrics import Metrics, measure, minutes_after
from prolns.problem.objective import Objective
from prolns.problem.schedule import NO_HISTORY, Changeover, History, Schedule, changeovers_of, in_turn, schedule_of
from prolns.problem.terms import added
from prolns.support.errors import BoundFault

OPTIMAL_GAP = 1e-4

Names = tuple[str | None, str | None, str | None]  # of an entry's job, operation and machine


@dataclass(frozen=True)
class Result(Metrics):
    name: str
    method: str
    seed: int
    carbon_weight: float
    baselines: Baselines
    objective: float
    schedule: SkipValidation[Schedule]  # a file's rows are checked as they are read
    seconds: float  # to find the schedule; time granted to the bound is not in it
    lower_bound: float | None  # None if the objective has no valid bound
    bound_source: str  # "no waiting", "prices", "loads", "enumeration", "milp" or "none"
    instance_seed: int | None = None  # set if power and due dates were drawn
    note: str | None = None  # why the method did not run to its end, if it did not
    objective_kind: str = "weighted"  # the objective's name, or "custom" for a sum of terms
    terms: dict[str, float] = field(default_factory=dict, hash=False)  # the parts of the objective, which add up to it
    energy: Energy = "processing"  # what `carbon_kg` and `energy_kwh` count
    start: datetime | None = None  # of minute 0
    now: float | None = None  # after rescheduling: the minute before which operations were frozen
    moved: int | None = None  # and how many of the previous schedule's operations changed machine or time
    margin: float = 0.0  # the objective, the penalty and the bound go by due dates that are so many minutes earlier
    minutes_past_grid: float = 0.0  # of work after the grid's series ends, whose carbon is an estimate
    timing_saved_kg: float | None = None  # if a grid covers all work: against starting everything as early as possible
    names: tuple[Names, ...] = field(default=(), compare=False, repr=False)  # for each entry of the schedule
    changeovers: int | None = None  # how many there are, in a shop that has any
    changeover_minutes: float | None = None
    setups: tuple[Changeover, ...] | None = field(default=None, repr=False)  # every change of a machine's family
    moved_from: Schedule | None = field(default=None, repr=False)  # the previous entries of the operations that moved
    assumed: str | None = None  # about the past, where the previous result did not record it
    decoding: str | None = None  # how a policy's schedule was built, as in "greedy, all moves"
    trace: list[dict[str, Any]] = field(default_factory=list, compare=False, repr=False)  # what each stage did

    @property
    def gap(self) -> float | None:
        """At most this share of the objective could still be saved. At an objective of 0, it is no share."""
        if self.lower_bound is None:
            return None
        return (self.objective - self.lower_bound) / (abs(self.objective) or 1.0)

    @property
    def how(self) -> str:
        """What a table says beside the figures: how the policy was decoded, and whether the method was cut short."""
        return "; ".join(filter(None, [self.decoding, self.note]))

    @property
    def history(self) -> History:
        """The changeovers that were past when this was planned."""
        return History.at(self.now, self.setups)

    @property
    def optimal(self) -> bool:
        return self.gap is not None and self.gap <= OPTIMAL_GAP


def is_sound(bound: float, value: float, source: str) -> bool:
    """Say whether a bound lies below a feasible objective, but for rounding. If not, this warns."""
    if bound > value + 1e-8 * abs(value) + 1e-13:
        message = f"the bound {bound!r} by {source} is above a schedule of {value!r}, and is dropped"
        warnings.warn(message, BoundFault, stacklevel=2)
        return False
    return True


def make_result(
    instance: Instance,
    schedule: Schedule,
    objective: Objective,
    lower_bound: float | None,
    history: History = NO_HISTORY,
    **how: Any,
) -> Result:
    """Check and measure a schedule, so that no result goes unchecked. `how` holds the other fields."""
    check(instance, schedule, history)
    metrics = measure(instance, schedule)
    custom = None
    if objective.custom_terms:  # a user's functions take tensors, and nothing else here needs torch
        from prolns.problem.custom_terms import custom_parts, times_in
        from prolns.problem.shops import one_shop

        shop = one_shop(instance, objective)
        custom = custom_parts(shop, times_in(shop, schedule))
    terms = terms_of(objective, metrics, custom)
    value = sum(terms.values())
    if lower_bound is None or lower_bound == -math.inf or not is_sound(lower_bound, value, how["bound_source"]):
        lower_bound = None
        how["bound_source"] = "none"
    if instance.grid:
        how["minutes_past_grid"] = minutes_after(instance, schedule, instance.grid.end)
        if not how["minutes_past_grid"]:
            how["timing_saved_kg"] = _carbon_if_eager(instance, schedule, history) - metrics.carbon_kg
    if instance.has_changeovers:
        setups = tuple(change for change, _ in changeovers_of(instance, schedule, history))
        minutes = [change.minutes for change in setups if change.minutes and change.end > 0]
        how |= {"setups": setups, "changeovers": len(minutes), "changeover_minutes": math.fsum(minutes)}
    return Result(
        **vars(metrics),
        **how,
        name=instance.name,
        carbon_weight=objective.carbon_weight,
        baselines=objective.baselines,
        objective=value,
        schedule=schedule,
        terms=terms,
        energy=instance.energy,
        lower_bound=lower_bound and min(lower_bound, value),  # a higher bound differs by rounding alone
        instance_seed=instance.instance_seed,
        objective_kind=objective.name,
        start=instance.start,
        names=names_of(instance, schedule),
    )


def terms_of(objective: Objective, metrics: Metrics, custom: dict[str, Any] | None = None) -> dict[str, float]:
    """Return the objective's parts by name. `custom` has those by job and by schedule, if the objective has any."""
    by_figures = {"carbon": objective(metrics.carbon_kg, 0), "makespan": objective(0, 0, metrics.makespan)}
    values = added(by_figures, custom or {"tardiness": objective(0, metrics.tardiness_penalty)})
    return {term.name: float(values[term.name]) for _, term in objective.parts}


def names_of(instance: Instance, schedule: Schedule) -> tuple[Names, ...]:
    steps = [job.operation_names or [None] * len(job.operations) for job in instance.jobs]
    return tuple((instance.jobs[j].name, steps[j][o], instance.machines[m].name) for j, o, m, _, _ in schedule)


def _carbon_if_eager(instance: Instance, schedule: Schedule, history: History) -> float:
    """Return the carbon with the same machines and order if nothing waited. It includes idling where that counts."""
    in_order = sorted(schedule, key=in_turn)
    moves = [(*entry[:3], 0.0) for entry in in_order if not history.is_past(entry)]
    frozen = list(filter(history.is_past, schedule))
    return measure(instance, schedule_of(instance, moves, frozen, history=history)).carbon_kg
