"""`evaluate.py INSTANCE --check RESULT`: verify and score anyone's schedule."""

import math
from dataclasses import replace
from pathlib import Path

from prolns.bounds.paths import no_waiting_bound
from prolns.errors import InputError, at, quoted
from prolns.formats.extension import redraw
from prolns.formats.instance_json import parse_baselines
from prolns.formats.reader import read
from prolns.formats.results import read_schedule
from prolns.problem.instance import check_number, check_whole
from prolns.problem.objective import Objective
from prolns.problem.result import Result, make_result
from prolns.problem.shops import one_shop
from prolns.solver.options import Options
from prolns.solver.solve import baselines_for

FIGURES = ("carbon_kg", "energy_kwh", "tardiness_penalty", "makespan")


def check_schedule(instance_path: Path, path: Path, options: Options, carbon_weight: float | None) -> Result:
    """Flags win over what the file says of its weight, baselines and seed. Figures that it claims must be true."""
    instance = read(instance_path, options.instance_seed or 0)
    with at(path):
        schedule, claims = read_schedule(instance, path)
        if options.instance_seed is None and claims.get("instance_seed") is not None:
            check_whole("instance_seed", claims["instance_seed"], low=-(2**63), high=2**63)
            instance = redraw(instance, claims["instance_seed"])
        weight = claims.get("carbon_weight", 0.5) if carbon_weight is None else carbon_weight
        check_number("carbon_weight", weight, high=1)
        stated = parse_baselines(claims)
        objective = Objective(weight, baselines_for(replace(instance, baselines=stated or instance.baselines), options))
        bound = no_waiting_bound(one_shop(instance, objective)), "no waiting"
        result = make_result(instance, schedule, objective, bound, "check", options.seed, 0.0)

        same_objective = weight == claims.get("carbon_weight") and objective.baselines == stated
        for key in (*FIGURES, "objective") if same_objective else FIGURES:
            true = getattr(result, key)
            claimed = claims.get(key, true)
            check_number(key, claimed, high=1e300)
            if not math.isclose(claimed, true, rel_tol=1e-6, abs_tol=1e-9):
                raise InputError(f"the schedule is feasible, but its {key} is {true:.10g}, not {quoted(claimed)}")
    return result
