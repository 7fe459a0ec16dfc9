"""`evaluate.py INSTANCE --check RESULT` verifies and scores anyone's schedule."""

import math
from dataclasses import replace
from typing import Any

from prolns.lagrangian.bounds import relaxed_bound
from prolns.problem.instance import Instance
from prolns.problem.result import Result, make_result
from prolns.problem.schedule import Actual, History, Schedule, by_operation
from prolns.problem.shops import one_shop
from prolns.solver.options import Options
from prolns.solver.previous import past_for
from prolns.solver.solve import problem_for
from prolns.support.errors import InputError
from prolns.support.settings import checked

FIGURES = {  # each with the fields of a result that it depends on
    "makespan": (),
    "carbon_kg": ("energy",),
    "energy_kwh": ("energy",),
    "tardiness_penalty": ("margin",),
    "objective": ("energy", "margin", "objective_kind", "carbon_weight", "baselines"),
}


def check_schedule(instance: Instance, schedule: Schedule, claims: dict[str, Any], given: dict[str, Any]) -> Result:
    """Score a schedule. The `given` options win over what its file says, and the figures there must be true."""
    claimed: dict[str, Any] = {
        key: claims[key] for key in ("carbon_weight", "margin", "energy", "instance_seed") if key in claims
    }
    kind = claims.get("objective_kind", "weighted")
    if kind != "custom":  # a result does not store a sum of terms
        claimed["objective"] = kind
    options = checked(Options, claimed | given)
    baselines = claims.get("baselines") or instance.baselines
    instance, objective = problem_for(replace(instance, baselines=baselines), options)
    now = claims.get("now")
    if options.actuals:
        past = past_for(instance, replace(options, previous=None, now=options.now or now))
        facts = by_operation(past.frozen)
        schedule = tuple(facts.get(entry[:2], entry) for entry in schedule)
    history = History.at(now, claims.get("setups"))
    if any(change.machine >= len(instance.machines) for change in history.changeovers):
        raise InputError("setups: a machine is not in the instance")

    n_facts = sum(isinstance(entry, Actual) for entry in schedule)
    assumed = f"{n_facts} operations are reported as they really ran, and are taken as fact" if n_facts else None
    bound, source = (None, "none") if n_facts else relaxed_bound(one_shop(instance, objective))  # facts may beat it
    how = options.recorded | {"method": "check", "seconds": 0.0, "bound_source": source, "now": now, "assumed": assumed}
    result = make_result(instance, schedule, objective, bound, history, **how)

    stated = {"energy": result.energy, "margin": 0, "objective_kind": kind} | claims
    for key, settings in FIGURES.items():
        true = getattr(result, key)
        is_comparable = kind != "custom" or key != "objective"
        is_comparable &= all(stated.get(name) == getattr(result, name) for name in settings)
        if is_comparable and not math.isclose(claims.get(key, true), true, rel_tol=1e-6, abs_tol=1e-9):
            raise InputError(f"the schedule is feasible, but its {key} is {true:.10g}, not {claims[key]}")
    return result
