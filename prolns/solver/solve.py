"""Instance in, result out: the one place that joins the parts."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any

import torch

from prolns.baselines.genetic import genetic_baselines
from prolns.formats.extension import redraw, without_draws
from prolns.problem.instance import Baselines, Instance
from prolns.problem.objective import Objective, derived_baselines, paper_baselines
from prolns.problem.result import Result
from prolns.problem.terms import Makespan
from prolns.solver.cores import CAN_FORK, usable_cores
from prolns.solver.options import Options
from prolns.solver.parameters import Parameters
from prolns.solver.planner import Planner
from prolns.solver.previous import past_for
from prolns.support.clock import Stop, Stopwatch, never
from prolns.support.devices import torch_defaults
from prolns.support.errors import InputError, check_names, quoted
from prolns.support.settings import checked

THREADS_FROM = 3000  # operations from which torch's own threads help a little, where there can be no forks


def solve(instance: Instance, **options: Any) -> Result:
    """Schedule a shop. The options are evaluate.py's flags, as in `solve(shop, carbon_weight=0.8, time_limit=5)`."""
    return solve_with(instance, checked_options(instance, options))


def checked_options(instance: Instance, options: dict[str, Any]) -> Options:
    if not isinstance(instance, Instance):
        raise InputError(f"the shop must be an Instance, as prolns.read returns, not {quoted(instance)}")
    check_names(options, [field.name for field in fields(Options)], "option")
    return checked(Options, options)


def baselines_for(instance: Instance, options: Options) -> Baselines:
    if options.baselines == "ga":
        with torch_defaults(one_thread=True):
            return genetic_baselines(instance, options.seed, options.chosen_device())
    if options.baselines == "paper":
        return paper_baselines(instance)
    return instance.baselines if instance.baselines and not options.baselines else derived_baselines(instance)


def as_solved(instance: Instance, options: Options) -> Instance:
    """Apply `energy`. Give a file of times only the draws of `instance_seed`, or none at all for the makespan."""
    if options.energy not in (None, instance.energy):
        instance = replace(instance, energy=options.energy)
    if options.objective in ("makespan", Makespan()):
        return without_draws(instance)
    return instance if options.instance_seed is None else redraw(instance, options.instance_seed)


def problem_for(instance: Instance, options: Options) -> tuple[Instance, Objective]:
    """Return the shop and the objective that the options ask for. The shop's due dates are less the margin."""
    instance = as_solved(instance, options).with_margin(options.margin)
    return instance, Objective(options.carbon_weight, baselines_for(instance, options), options.objective)


def solve_with(instance: Instance, options: Options, cancelled: Stop = never) -> Result:
    """Solve with checked options. Once `cancelled` comes true, the best schedule so far is returned."""
    with planning(instance, options, cancelled) as planner_for:
        return planner_for().solve()


@contextmanager
def planning(instance: Instance, options: Options, cancelled: Stop) -> Iterator[Callable[..., Planner]]:
    """Do what comes before the clock starts, and yield a function that makes a planner, with some options changed."""
    Parameters().overridden(options.parameters or {})  # refuses a wrong one before any work
    if options.baselines == "ga":  # they define the objective, so the clock must not cut them short
        instance = as_solved(instance, options)
        instance = replace(instance, baselines=baselines_for(instance, options))
        options = replace(options, baselines=None)
    past = past_for(instance, options)

    def planner_for(**changes: Any) -> Planner:
        watch = Stopwatch()
        own = replace(options, **changes)
        shop, objective = problem_for(instance, own)
        return Planner(replace(past, instance=shop), objective, own, policy, cores, cancelled, watch)

    with torch_defaults(one_thread=CAN_FORK or len(instance.operations) < THREADS_FROM) as threads:
        policy = None if options.method == "rule" else options.load_policy()
        cores = usable_cores(options.chosen_device(), threads)
        # An operator that learns needs gradients, and inference mode could not be left for those.
        with torch.inference_mode(not options.has_own_operators), torch.no_grad():
            yield planner_for
