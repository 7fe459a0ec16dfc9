"""Instance in, result out: the one place that joins the parts."""

from collections.abc import Sequence
from dataclasses import fields, replace
from random import Random
from typing import Any

import torch

from prolns.baselines.genetic import genetic_baselines
from prolns.formats.extension import redraw, without_draws
from prolns.policies.parallel_decoding import needs_parallel_decoding
from prolns.problem.instance import Baselines, Instance
from prolns.problem.objective import Objective, derived_baselines, paper_baselines
from prolns.problem.result import Result, make_result
from prolns.problem.schedule import Schedule
from prolns.problem.shops import Shops
from prolns.problem.subshops import origin_of, shifted, without_idle_machines
from prolns.rl.policy import Policy
from prolns.solver.construction import long_operations_first
from prolns.solver.cores import CAN_FORK, usable_cores
from prolns.solver.incumbent import Incumbent
from prolns.solver.methods import run_method
from prolns.solver.options import Options
from prolns.solver.parameters import Parameters, reserved_seconds
from prolns.solver.past import Past
from prolns.solver.previous import past_for
from prolns.solver.proof import prove
from prolns.solver.run import Run, Trace
from prolns.solver.stability import old_plans, stabilize
from prolns.support.clock import IterationLimit, Limit, Speed, Stop, Stopwatch, TimeLimit, measured_speed, never
from prolns.support.devices import torch_defaults
from prolns.support.errors import InputError, check_names, quoted
from prolns.support.settings import checked

THREADS_FROM = 3000  # operations from which torch's own threads help a little, where there can be no forks
STABILITY_SHARE = 0.06  # of the time, that rescheduling keeps for moving back what need not move


def solve(instance: Instance, **options: Any) -> Result:
    """Schedule a shop. The options are evaluate.py's flags, as in `solve(shop, carbon_weight=0.8, time_limit=5)`."""
    if not isinstance(instance, Instance):
        raise InputError(f"solve takes an Instance, as prolns.read returns, not {quoted(instance)}")
    check_names(options, [field.name for field in fields(Options)], "option")
    return solve_with(instance, checked(Options, options))


def baselines_for(instance: Instance, options: Options) -> Baselines:
    if options.baselines == "ga":
        with torch_defaults(one_thread=True):
            return genetic_baselines(instance, options.seed, options.chosen_device())
    if options.baselines == "paper":
        return paper_baselines(instance)
    return instance.baselines if instance.baselines and not options.baselines else derived_baselines(instance)


def with_baselines_fixed(instance: Instance, options: Options) -> tuple[Instance, Options]:
    """Move the baselines into the instance, so that they are worked out once."""
    return replace(instance, baselines=baselines_for(instance, options)), replace(options, baselines=None)


def as_solved(instance: Instance, options: Options) -> Instance:
    """Give a file of times only the draws of `instance_seed`, or none at all for the makespan."""
    if options.objective == "makespan":
        return without_draws(instance)
    return instance if options.instance_seed is None else redraw(instance, options.instance_seed)


def problem_for(instance: Instance, options: Options) -> tuple[Instance, Objective]:
    """Return the shop and the objective that the options ask for. The shop's due dates are less the margin."""
    instance = as_solved(instance, options).with_margin(options.margin)
    return instance, Objective(options.carbon_weight, baselines_for(instance, options), options.objective)


def solve_with(instance: Instance, options: Options, cancelled: Stop = never) -> Result:
    """Solve with checked options. Once `cancelled` comes true, the best schedule so far is returned."""
    Parameters().overridden(options.parameters or {})  # refuses a wrong one before any work
    if options.baselines == "ga":  # they define the objective, so the clock must not cut them short
        instance, options = with_baselines_fixed(as_solved(instance, options), options)
    past = past_for(instance, options)
    with torch_defaults(one_thread=CAN_FORK or len(instance.operations) < THREADS_FROM) as threads:
        policy = None if options.method == "rule" else options.load_policy()
        watch = Stopwatch()
        instance, objective = problem_for(instance, options)
        past = replace(past, instance=instance)
        schedule = past.frozen
        how: dict[str, Any] = {"seconds": 0.0, "bound_source": "no waiting"}
        bound = objective(past.spent.carbon_kg, past.spent.tardiness_penalty, past.spent.makespan)
        if past.left:
            # An operator that learns needs gradients, and inference mode could not be left for those.
            with torch.inference_mode(not options.has_own_operators), torch.no_grad():
                cores = usable_cores(options.chosen_device(), threads)
                schedule, rest, how = _solve_rest(past, objective, options, policy, cores, watch, cancelled)
            bound = max(bound, rest)
    if cancelled():
        how["note"] = "interrupted; this is the best schedule so far"
    if options.has_past:
        how |= past.result_fields(schedule)
    return make_result(instance, schedule, objective, bound, past.history, **options.recorded, **how)


def _solve_rest(
    past: Past,
    objective: Objective,
    options: Options,
    policy: Policy | None,
    cores: int,
    watch: Stopwatch,
    cancelled: Stop,
) -> tuple[Schedule, float, dict[str, Any]]:
    """Plan what the past leaves. Return the whole schedule, its bound, and the result's other fields."""
    shop = past.rest(objective)
    origin = origin_of(shop)  # the stages count their minutes from here
    offset = objective(past.spent.carbon_kg, past.spent.tardiness_penalty, origin)  # is added to each plan's objective

    def simplified(shop: Shops) -> Shops:
        return without_idle_machines(shifted(shop, origin))

    for_ties = None  # where the objective leaves out carbon or tardiness, their equal sum breaks ties
    if options.objective == "makespan" or options.carbon_weight in (0, 1):
        for_ties = simplified(past.rest(Objective(0.5, derived_baselines(past.instance))))
    device = options.chosen_device()
    best = Incumbent(simplified(shop), device, for_ties)

    seconds = options.seconds_for(len(past.instance.operations))
    limit: Limit
    if options.iterations is None:
        speed = measured_speed(device)
        reserved = reserved_seconds(shop, seconds, measured_speed(torch.device("cpu")))
        limit = TimeLimit(seconds - reserved, watch.began, cancelled=cancelled)
    else:
        speed = Speed()
        limit = IterationLimit(options.iterations, cancelled=cancelled)
    run = Run(best, min(seconds, 1e6), speed, Trace(best, watch, offset), Random(options.seed), cores, policy)
    run.operators = options.operators
    run.overrides = options.parameters or {}
    how: dict[str, Any] = {"trace": run.trace.entries}
    if policy:
        run.decoding = options.decoding(policy)
        how["decoding"] = _decoding(run) if options.method != "full" else None

    best.offer(long_operations_first(best.shop, limit))
    if past.planned:
        best.offer(old_plans(shop, *past.old_times(shop, origin)))
    how["note"] = run_method(run, options, limit.share_of_time(1 - STABILITY_SHARE) if past.planned else limit)
    if past.planned:
        with run.trace.stage("stability"):
            stabilize(best, *past.old_times(shop, origin), limit)

    plan = best.plan
    schedule = past.schedule(shop, plan.delayed(origin))
    how["seconds"] = watch.seconds  # the time for the bound is not in it
    if options.bound and not cancelled():
        with run.trace.stage("proof"):
            prove(run, TimeLimit(options.bound, cancelled=cancelled))
        if best.plan is not plan:
            schedule = past.schedule(shop, best.plan.delayed(origin))
    return schedule, best.bound + offset, how | {"bound_source": best.bound_source}


def _decoding(run: Run) -> str:
    """Say how the policy builds its schedule. Parallel decoding has no beam, and always allows every move."""
    assert run.policy
    if needs_parallel_decoding(run.policy, run.best.shop):
        return f"{replace(run.decoding, beam=None, moves='all')}, decoded in parallel"
    return str(run.decoding)


def share_schedules(results: Sequence[Result]) -> list[Result]:
    """Give each result of a sweep of carbon weights the best of all their schedules. Ties go to the equal sum."""

    def value(result: Result, weight: float) -> float:
        return Objective(weight, result.baselines)(result.carbon_kg, result.tardiness_penalty)

    shared = []
    for result in results:
        least = min(value(other, result.carbon_weight) for other in results)
        tied = (other for other in results if value(other, result.carbon_weight) <= least * (1 + 1e-12))
        winner = min(tied, key=lambda other: value(other, 0.5))
        own = {name: getattr(result, name) for name in ("carbon_weight", "seconds", "note", "bound_source", "trace")}
        shared.append(replace(winner, objective=least, lower_bound=min(result.lower_bound, least), **own))
    return shared
