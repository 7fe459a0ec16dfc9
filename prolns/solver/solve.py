"""Instance in, result out: the one place that joins the parts."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import fields, replace
from typing import Any

import torch

from prolns.baselines.genetic import genetic_baselines
from prolns.baselines.rules import instant_plan, rule_plans
from prolns.clock import Budget
from prolns.devices import pick_device
from prolns.errors import InputError, nearest, quoted
from prolns.formats.extension import redraw
from prolns.problem.instance import Baselines, Instance
from prolns.problem.objective import Objective, derived_baselines, paper_baselines
from prolns.problem.result import Result, make_result
from prolns.problem.schedule import schedule_of
from prolns.problem.shops import one_shop
from prolns.rl.construct import construct
from prolns.rl.policy import Policy
from prolns.search.paper import paper_lns
from prolns.solver.extremes import least_carbon, least_tardiness
from prolns.solver.full import SAMPLES, run_full
from prolns.solver.incumbent import Incumbent, Listener
from prolns.solver.options import Options
from prolns.solver.proof import prove

KEPT_SHARE, KEPT_SECONDS = 0.015, 3e-5  # of the time, and for each operation: to collect and judge the last plans


def solve(instance: Instance, **options: Any) -> Result:
    """Schedule a shop. The options are evaluate.py's flags, as in `solve(shop, carbon_weight=0.8, time_limit=5)`."""
    if not isinstance(instance, Instance):
        raise InputError(f"solve takes an Instance, as prolns.read returns, not {quoted(instance)}")
    known = [field.name for field in fields(Options)]
    if unknown := options.keys() - known:
        raise InputError(f"unknown option {min(unknown)!r}; the nearest known one is {nearest(min(unknown), known)!r}")
    return solve_with(instance, Options(**options))


def baselines_for(instance: Instance, options: Options) -> Baselines:
    if options.baselines == "ga":
        return genetic_baselines(instance, options.seed, pick_device(options.device))
    if options.baselines == "paper":
        return paper_baselines(instance)
    return instance.baselines if instance.baselines and not options.baselines else derived_baselines(instance)


def with_baselines_fixed(instance: Instance, options: Options) -> tuple[Instance, Options]:
    """Move the baselines into the instance, so that they are worked out once."""
    return replace(instance, baselines=baselines_for(instance, options)), replace(options, baselines=None)


def solve_with(
    instance: Instance,
    options: Options,
    listener: Listener = lambda value, bound: None,
    cancelled: Callable[[], bool] = lambda: False,
    without: Collection[str] = (),
) -> Result:
    """Once `cancelled` comes true, the best schedule so far is returned."""
    if options.instance_seed is not None:
        instance = redraw(instance, options.instance_seed)
    device, n = pick_device(options.device), len(instance.operations)
    policy = None if options.method == "rule" else options.load_policy()
    if options.baselines == "ga":  # they define the objective, so the clock must not cut them short
        instance, options = with_baselines_fixed(instance, options)

    budget = Budget((1 - KEPT_SHARE) * options.seconds_for(n) - KEPT_SECONDS * n, options.iterations, cancelled)
    with torch.inference_mode():
        objective = Objective(float(options.carbon_weight), baselines_for(instance, options))
        best = Incumbent(one_shop(instance, objective), device, listener)
        _run_method(best, instance, objective, options, policy, budget, without)
        note = None
        if best.plan is None:
            note = f"the {options.method} method had no time to build a schedule; this is a rough one"
            best.offer(instant_plan(best.shop))
        plan, schedule = best.plan, schedule_of(instance, best.best_plan())
        seconds = budget.elapsed
        if options.bound and not cancelled():
            prove(best, Budget(options.bound, None, cancelled))
            schedule = schedule if best.plan is plan else schedule_of(instance, best.best_plan())
    note = "interrupted; this is the best schedule so far" if cancelled() else note
    return make_result(instance, schedule, objective, best.bound, options.method, int(options.seed), seconds, note)


def _run_method(
    best: Incumbent,
    instance: Instance,
    objective: Objective,
    options: Options,
    policy: Policy | None,
    budget: Budget,
    without: Collection[str],
) -> None:
    shop = best.shop
    if policy is None:
        best.offer(rule_plans(shop, budget.expired))
    elif options.method == "full":

        def improve(incumbent: Incumbent, part: Budget) -> None:
            run_full(incumbent, policy, options.samples or SAMPLES, part, options.seed, without)

        if objective.carbon_weight == 1:
            least_carbon(best, instance, objective, improve, budget)
        elif objective.carbon_weight == 0:
            least_tardiness(best, instance, improve, budget, options.seed)
        else:
            improve(best, budget)
    else:
        rng = torch.Generator(shop.device).manual_seed(options.seed)
        best.offer(construct(policy, shop, options.samples or 1, rng, budget.expired))
        if options.method == "paper" and best.plan is not None:
            best.offer(paper_lns(shop, best.plan, budget.part(0.97, iterations=options.iterations)))


def share_schedules(instance: Instance, results: Sequence[Result]) -> list[Result]:
    """Give each result of a sweep the best of all the schedules at its own weight. Ties go to the other objective."""
    shared = []
    for result in results:
        objective = Objective(result.carbon_weight, result.baselines)
        even = Objective(0.5, result.baselines)
        values = [objective(other.carbon_kg, other.tardiness_penalty) for other in results]
        tied = [other for other, value in zip(results, values, strict=True) if value <= min(values) * (1 + 1e-12)]
        winner = min(tied, key=lambda other: even(other.carbon_kg, other.tardiness_penalty))
        bound = result.lower_bound, result.bound_source
        how = result.method, result.seed, result.seconds, result.note
        shared.append(make_result(instance, winner.schedule, objective, bound, *how))
    return shared
