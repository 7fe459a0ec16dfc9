"""Instance in, result out: the one place that joins the parts."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import torch

from prolns.baselines.genetic import genetic_baselines
from prolns.checks import check_number
from prolns.clock import Budget
from prolns.devices import torch_defaults
from prolns.errors import InputError, at, check_names, quoted
from prolns.formats.dates import minutes_at
from prolns.formats.extension import redraw, without_draws
from prolns.formats.results import read_previous
from prolns.problem.instance import Baselines, Instance
from prolns.problem.objective import Objective, derived_baselines, paper_baselines
from prolns.problem.result import Result, make_result
from prolns.problem.schedule import measure
from prolns.problem.shops import Shops, one_shop
from prolns.rl.policy import Policy
from prolns.search.paper import paper_lns
from prolns.search.waiting import retimed
from prolns.solver import tuning
from prolns.solver.building import by_closing_windows, by_policy, by_rule
from prolns.solver.cores import CAN_FORK, usable_cores
from prolns.solver.full import run_full
from prolns.solver.incumbent import Incumbent, Listener, silent
from prolns.solver.options import Options
from prolns.solver.past import Past
from prolns.solver.proof import prove
from prolns.solver.ties import improve_with_ties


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
    cancelled: Callable[[], bool] = lambda: False,
    without: Collection[str] = (),
) -> Result:
    """Once `cancelled` comes true, the best schedule so far is returned."""
    instance = as_solved(instance, options)
    if options.baselines == "ga":  # they define the objective, so the clock must not cut them short
        instance, options = with_baselines_fixed(instance, options)
    past = _past(instance, options)
    n = len(instance.operations)
    with torch_defaults(one_thread=CAN_FORK or n < tuning.THREADS_FROM) as threads:
        device = options.chosen_device()
        policy = None if options.method == "rule" else options.load_policy()
        budget = Budget((1 - tuning.KEPT_SHARE) * options.seconds_for(n), options.iterations, cancelled)
        budget.seconds -= min(budget.seconds / 2, budget.pace(torch.device("cpu")).seconds(tuning.KEPT_CALLS * n, 0))
        objective = Objective(float(options.carbon_weight), baselines_for(instance, options), options.objective)
        spent = measure(instance, past.kept)
        fixed = objective(spent.carbon_kg, spent.tardiness_penalty)  # what the past adds to every schedule
        schedule, bound, source, is_whole, seconds = past.kept, 0.0, "no waiting", True, 0.0
        if past.left:
            with torch.inference_mode():
                shop = past.rest(one_shop(instance, objective))
                best = Incumbent(shop, device, lambda value, bound: listener(value + fixed, bound + fixed))
                best.offer(by_closing_windows(best.shop, budget))
                if past.planned:
                    best.offer(past.old_plans(shop))
                cores = usable_cores(device, threads)
                is_whole = _run_method(best, past, options, policy, budget, cores, without)
                plan, schedule, seconds = best.plan, past.schedule(shop, best.best_plan()), budget.elapsed
                if options.bound and not cancelled():
                    prove(best, Budget(options.bound, None, cancelled))
                    schedule = schedule if best.plan is plan else past.schedule(shop, best.best_plan())
                bound, source = best.bound

    note = None if is_whole else f"the {options.method} method had no time to finish; a quick rule did the rest"
    how = {"method": options.method, "seed": int(options.seed), "seconds": seconds, "bound_source": source}
    how["note"] = "interrupted; this is the best schedule so far" if cancelled() else note
    if options.previous is not None:
        how |= {"now": past.now, "moved": past.moved(schedule)}
    return make_result(instance, schedule, objective, max(bound + fixed, objective(0, 0, spent.makespan)), **how)


def _past(instance: Instance, options: Options) -> Past:
    previous = options.previous
    if previous is None:
        return Past(instance)
    if not isinstance(previous, Result | str | Path):
        raise InputError(f"previous must be a Result or the path of one, not {quoted(previous)}")
    with at("--now"):
        now = minutes_at(options.now or 0, instance.start)
        check_number("its minute", now)
    with at("previous" if isinstance(previous, Result) else f"previous {previous}"):
        if isinstance(previous, Result):
            schedule, names, start = previous.schedule, previous.names, previous.start
        else:
            schedule, names, start = read_previous(Path(previous))
        shift = minutes_at(start, instance.start) if start and instance.start else 0  # its minute 0 may be another
        schedule = tuple(entry._replace(start=entry.start + shift, end=entry.end + shift) for entry in schedule)
        if any(entry.start < 0 for entry in schedule):
            raise InputError("begins before this shop's minute 0; give both the same --start")
        return Past.of(instance, schedule, names, float(now))


def _run_method(
    best: Incumbent,
    past: Past,
    options: Options,
    policy: Policy | None,
    budget: Budget,
    cores: int,
    without: Collection[str],
) -> bool:
    """Whether the method had the time to build a whole schedule."""
    if policy and options.method == "full":

        def improve(incumbent: Incumbent, part: Budget) -> None:
            run_full(incumbent, policy, options.samples or tuning.SAMPLES, part, options.seed, cores, without)

        if options.objective == "makespan" or options.carbon_weight in (0, 1):
            improve_with_ties(best, _evenly_weighed(past), improve, budget, options.seed)
        else:
            improve(best, budget)
        return True
    shop = best.shop
    plans, is_whole = (
        by_policy(shop, policy, options.samples or 1, budget, options.seed) if policy else by_rule(shop, budget)
    )
    best.offer(plans)
    if options.method == "paper":
        best.offer(paper_lns(shop, best.best_plan(), budget.part(0.97, iterations=options.iterations)))
    elif best.exact.intensity:
        best.offer(retimed(best.exact, best.best_plan().to("cpu"), budget.expired))
    return is_whole


def _evenly_weighed(past: Past) -> Shops:
    return past.rest(one_shop(past.instance, Objective(0.5, derived_baselines(past.instance))))


def share_schedules(instance: Instance, results: Sequence[Result]) -> list[Result]:
    """Give each result of a sweep the best of all the schedules at its own weight. Ties go to the other objective."""
    shared = []
    for result in results:
        objective = Objective(result.carbon_weight, result.baselines)
        even = Objective(0.5, result.baselines)
        values = [objective(other.carbon_kg, other.tardiness_penalty) for other in results]
        tied = [other for other, value in zip(results, values, strict=True) if value <= min(values) * (1 + 1e-12)]
        winner = min(tied, key=lambda other: even(other.carbon_kg, other.tardiness_penalty))
        how = {name: getattr(result, name) for name in ("method", "seed", "seconds", "note", "bound_source", "now")}
        shared.append(make_result(instance, winner.schedule, objective, result.lower_bound, moved=winner.moved, **how))
    return shared
