"""Instance in, result out: the one place that joins the parts."""

from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any, NamedTuple

import torch

from prolns.baselines.genetic import genetic_baselines
from prolns.formats.extension import redraw, without_draws
from prolns.lns.paper import paper_lns
from prolns.problem.instance import Baselines, Instance
from prolns.problem.metrics import measure
from prolns.problem.objective import Objective, derived_baselines, paper_baselines
from prolns.problem.result import Result, make_result
from prolns.problem.schedule import Schedule
from prolns.rl.policy import Policy
from prolns.solver import tuning
from prolns.solver.construction import by_closing_windows, by_policy, by_rule
from prolns.solver.cores import CAN_FORK, usable_cores
from prolns.solver.full import run_full
from prolns.solver.incumbent import Incumbent, Listener, silent
from prolns.solver.options import Options
from prolns.solver.past import Past, past_for
from prolns.solver.proof import prove
from prolns.solver.stability import stabilize
from prolns.solver.steps import waited
from prolns.solver.tie_breaking import improve_with_ties
from prolns.support.clock import Budget, Stop
from prolns.support.devices import torch_defaults
from prolns.support.errors import InputError, check_names, quoted


def solve(instance: Instance, **options: Any) -> Result:
    """Schedule a shop. The options are evaluate.py's flags, as in `solve(shop, carbon_weight=0.8, time_limit=5)`."""
    if not isinstance(instance, Instance):
        raise InputError(f"solve takes an Instance, as prolns.read returns, not {quoted(instance)}")
    check_names(options, [field.name for field in fields(Options)], "option")
    return solve_with(instance, Options(**options))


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
    """A file of times only gets the draws of `instance_seed`, or none at all for the makespan."""
    if options.objective == "makespan":
        return without_draws(instance)
    return instance if options.instance_seed is None else redraw(instance, options.instance_seed)


def solve_with(
    instance: Instance,
    options: Options,
    listener: Listener = silent,
    cancelled: Stop = lambda: False,
    without: Collection[str] = (),
) -> Result:
    """Once `cancelled` comes true, the best schedule so far is returned."""
    instance = as_solved(instance, options)
    if options.baselines == "ga":  # they define the objective, so the clock must not cut them short
        instance, options = with_baselines_fixed(instance, options)
    past, n = past_for(instance, options), len(instance.operations)
    with torch_defaults(one_thread=CAN_FORK or n < tuning.THREADS_FROM) as threads:
        policy = None if options.method == "rule" else options.load_policy()
        budget = Budget((1 - tuning.KEPT_SHARE) * options.seconds_for(n), options.iterations, cancelled)
        budget.seconds -= min(budget.seconds / 2, budget.pace(torch.device("cpu")).seconds(tuning.KEPT_CALLS * n, 0))
        objective = Objective(float(options.carbon_weight), baselines_for(instance, options), options.objective)
        spent = measure(instance, past.frozen)
        fixed = objective(spent.carbon_kg, spent.tardiness_penalty)  # what the past adds to every schedule

        def tell(value: float, bound: float) -> None:
            listener(value + fixed, bound + fixed)

        task = _Task(past, objective, options, policy, usable_cores(options.chosen_device(), threads), without)
        found = _solve_rest(task, budget, tell) if past.left else _Found(past.frozen)

    how = {"method": options.method, "seed": options.seed, "seconds": found.seconds, "bound_source": found.source}
    if cancelled():
        how["note"] = "interrupted; this is the best schedule so far"
    elif not found.is_whole:
        how["note"] = f"the {options.method} method had no time to finish; a quick rule did the rest"
    if options.previous is not None:
        how |= past.result_fields(found.schedule)
    bound = max(found.bound + fixed, objective(0, 0, spent.makespan))
    return make_result(instance, found.schedule, objective, bound, **how)


class _Task(NamedTuple):
    past: Past
    objective: Objective
    options: Options
    policy: Policy | None
    cores: int
    without: Collection[str]


class _Found(NamedTuple):
    schedule: Schedule
    seconds: float = 0.0
    is_whole: bool = True  # whether the method had the time to build all of it
    bound: float = 0.0  # without what the past adds
    source: str = "no waiting"


@torch.inference_mode()
def _solve_rest(task: _Task, budget: Budget, listener: Listener) -> _Found:
    past, options = task.past, task.options
    shop, even = past.rest(task.objective), None
    if options.objective == "makespan" or options.carbon_weight in (0, 1):
        even = past.rest(Objective(0.5, derived_baselines(past.instance)))
    best = Incumbent(shop, options.chosen_device(), listener, even)
    best.offer(by_closing_windows(best.shop, budget))
    best.offer(past.old_plans(shop) if past.planned else None)
    is_whole = _run_method(task, best, budget.part(1 - tuning.STEADYING, budget.iterations) if past.planned else budget)
    if past.planned:
        stabilize(best, past, budget)
    plan, schedule, seconds = best.plan, past.schedule(shop, best.best_plan()), budget.elapsed
    if options.bound and not budget.cancelled():
        prove(best, Budget(options.bound, None, budget.cancelled))
        schedule = schedule if best.plan is plan else past.schedule(shop, best.best_plan())
    return _Found(schedule, seconds, is_whole, *best.bound)


def _run_method(task: _Task, best: Incumbent, budget: Budget) -> bool:
    """Whether the method had the time to build a whole schedule."""
    _, _, options, policy, cores, without = task
    if policy is None:
        plans, is_whole = by_rule(best.shop, budget)
    elif options.method != "full":
        plans, is_whole = by_policy(best.shop, policy, options.samples or 1, budget, options.seed)
    else:

        def improve(incumbent: Incumbent, part: Budget) -> None:
            run_full(incumbent, policy, options.samples or tuning.SAMPLES, part, options.seed, cores, without)

        if best.even:
            improve_with_ties(best, best.even, improve, budget, options.seed)
        else:
            improve(best, budget)
        return True
    best.offer(plans)
    if options.method == "paper":
        best.offer(paper_lns(best.shop, best.best_plan(), budget.part(tuning.PAPER_SHARE, options.iterations)))
    else:
        best.offer(waited(best, budget))
    return is_whole
