"""A checked schedule with its figures and its proof of quality."""

from dataclasses import dataclass

from prolns.problem.instance import Baselines, Instance
from prolns.problem.objective import Objective
from prolns.problem.schedule import Figures, Schedule, check, measure

OPTIMAL_GAP = 1e-4


@dataclass(frozen=True)
class Result(Figures):
    name: str
    method: str
    seed: int
    carbon_weight: float
    baselines: Baselines
    objective: float
    schedule: Schedule
    seconds: float  # to find the schedule; time granted to the bound is not in it
    lower_bound: float
    bound_source: str  # "no waiting", "prices" or "milp"
    instance_seed: int | None = None  # set if power and due dates were drawn
    note: str | None = None  # why the method did not run to its end, if it did not

    @property
    def gap(self) -> float:
        """At most this share of the objective could still be saved."""
        return (self.objective - self.lower_bound) / self.objective if self.objective else 0.0

    @property
    def optimal(self) -> bool:
        return self.gap <= OPTIMAL_GAP


def make_result(
    instance: Instance,
    schedule: Schedule,
    objective: Objective,
    bound: tuple[float, str],
    method: str,
    seed: int,
    seconds: float,
    note: str | None = None,
) -> Result:
    """The only way from a schedule to a result, so that none goes unchecked."""
    check(instance, schedule)
    figures = measure(instance, schedule)
    value = objective(figures.carbon_kg, figures.tardiness_penalty)
    return Result(
        **vars(figures),
        name=instance.name,
        method=method,
        seed=seed,
        carbon_weight=objective.carbon_weight,
        baselines=objective.baselines,
        objective=value,
        schedule=schedule,
        seconds=seconds,
        lower_bound=min(bound[0], value),  # they differ by rounding alone where the bound is higher
        bound_source=bound[1],
        instance_seed=instance.instance_seed,
        note=note,
    )
