"""A sweep over carbon weights: what one weight found may be best at another."""

from collections.abc import Sequence

from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.result import Result, make_result


def share_schedules(instance: Instance, results: Sequence[Result]) -> list[Result]:
    """Give each result of a sweep the best of all the schedules at its own weight. Ties go to the other objective."""
    shared = []
    for result in results:
        objective = Objective(result.carbon_weight, result.baselines)
        even = Objective(0.5, result.baselines)
        values = [objective(other.carbon_kg, other.tardiness_penalty) for other in results]
        tied = [other for other, value in zip(results, values, strict=True) if value <= min(values) * (1 + 1e-12)]
        winner = min(tied, key=lambda other: even(other.carbon_kg, other.tardiness_penalty))
        own = ("method", "seed", "seconds", "note", "bound_source", "now", "trace", "decoding")
        how = {name: getattr(result, name) for name in own}
        how |= {name: getattr(winner, name) for name in ("moved", "moved_from", "setups", "assumed")}
        shared.append(make_result(instance, winner.schedule, objective, result.lower_bound, **how))
    return shared
