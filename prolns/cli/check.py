"""This module is `evaluate.py INSTANCE --check RESULT`, which verifies and scores anyone's schedule."""

import math
from argparse import Namespace
from dataclasses import replace

from prolns.formats.extension import redraw
from prolns.formats.hints import Hints
from prolns.formats.instance_json import parse_baselines
from prolns.formats.reader import read_schedule
from prolns.formats.results import setups_in
from prolns.lagrangian.bounds import relaxed_bound
from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.result import Result, make_result
from prolns.problem.shops import one_shop
from prolns.solver.options import Options
from prolns.solver.solve import as_solved, baselines_for
from prolns.support.checks import check_number, check_whole
from prolns.support.errors import InputError, at, quoted

METRICS = ("carbon_kg", "energy_kwh", "tardiness_penalty", "makespan")


def check_schedule(instance: Instance, flags: Namespace, options: Options) -> Result:
    """Flags win over what the file says of its objective and seed. The figures that it claims must be true."""
    hints = Hints(column=flags.column, ignore=flags.ignore, date_order=flags.date_order, encoding=flags.encoding)
    with at(flags.check):
        schedule, claims = read_schedule(instance, flags.check, hints)
        if options.instance_seed is None and claims.get("instance_seed") is not None:
            check_whole("instance_seed", claims["instance_seed"], low=-(2**63), high=2**63)
            instance = redraw(instance, claims["instance_seed"])
        if flags.objective is None:
            options = replace(options, objective=claims.get("objective_kind", "weighted"))
        instance = as_solved(instance, options)
        weight = claims.get("carbon_weight", 0.5) if flags.carbon_weight is None else flags.carbon_weight
        check_number("carbon_weight", weight, high=1)
        stated = parse_baselines(claims)
        baselines = baselines_for(replace(instance, baselines=stated or instance.baselines), options)
        objective = Objective(weight, baselines, options.objective)

        bound, source = relaxed_bound(one_shop(instance, objective))
        how = {"method": "check", "seed": options.seed, "seconds": 0.0, "bound_source": source}
        if claims.get("now") is not None and (setups := setups_in(claims)) is not None:
            check_number("now", claims["now"])
            if any(change.machine >= len(instance.machines) for change in setups):
                raise InputError("setups: a machine is not in the instance")
            how |= {"now": claims["now"], "setups": setups}  # the changeovers before `now` are taken as recorded
        result = make_result(instance, schedule, objective, bound, **how)

        claimed_for = claims.get("carbon_weight"), stated, claims.get("objective_kind", "weighted")
        same_objective = claimed_for == (weight, baselines, options.objective)
        for key in (*METRICS, "objective") if same_objective else METRICS:
            true = getattr(result, key)
            claimed = claims.get(key, true)
            check_number(key, claimed, high=1e300)
            if not math.isclose(claimed, true, rel_tol=1e-6, abs_tol=1e-9):
                raise InputError(f"the schedule is feasible, but its {key} is {true:.10g}, not {quoted(claimed)}")
    return result
