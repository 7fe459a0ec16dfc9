"""Decode many shops with a policy at once, as a suite of `--method policy` does."""

from collections.abc import Iterator, Sequence
from itertools import groupby, islice

import torch

from prolns.lagrangian.bounds import relaxed_bound
from prolns.policies.decoding import best_plans
from prolns.policies.parallel_decoding import needs_parallel_decoding
from prolns.problem.instance import Instance
from prolns.problem.plan import Plan
from prolns.problem.result import Result, make_result
from prolns.problem.shops import Shops, one_shop
from prolns.rl.policy import Policy
from prolns.solver.options import Options
from prolns.solver.past import Past
from prolns.solver.solve import problem_for, solve_with
from prolns.support.clock import Stopwatch
from prolns.support.devices import torch_defaults

MOST_PAIRS = 100_000  # of a job and a machine, over all schedules of a batch on a CPU


def can_batch(options: Options) -> bool:
    return options.method == "policy" and not (options.time_limit or options.bound or options.has_past)


def solve_all(instances: Sequence[Instance], options: Options) -> Iterator[Result]:
    """Yield each shop's result in turn. If they can, neighbours of one size share a batch, and its seconds."""
    if not can_batch(options):
        yield from (solve_with(instance, options) for instance in instances)
        return
    policy = options.load_policy()
    most = MOST_PAIRS * (1 if options.chosen_device().type == "cpu" else 100) // (options.beam or options.samples or 1)
    for (n_jobs, n_machines), group in groupby(instances, lambda one: (len(one.jobs), len(one.machines))):
        while batch := list(islice(group, max(1, most // (n_jobs * n_machines)))):
            yield from _decoded(batch, options, policy)


def _decoded(batch: list[Instance], options: Options, policy: Policy) -> list[Result]:
    watch = Stopwatch()
    instances, objectives = zip(*(problem_for(instance, options) for instance in batch), strict=True)
    shops = list(map(one_shop, instances, objectives))
    if any(shop.has_calendar or not shop.is_regular or needs_parallel_decoding(policy, shop) for shop in shops):
        return [solve_with(instance, options) for instance in batch]
    device = options.chosen_device()
    decoding = options.decoding(policy)
    with torch_defaults(one_thread=False), torch.inference_mode():
        pool = Shops.build(instances, objectives).on(device)
        plans = best_plans(policy, pool, decoding, torch.Generator(device).manual_seed(options.seed)).to("cpu")
    how = {"seconds": watch.seconds / len(batch), "decoding": str(decoding), **options.recorded}

    results = []
    for row, (instance, objective, shop) in enumerate(zip(instances, objectives, shops, strict=True)):
        schedule = Past(instance).schedule(shop, Plan(*(table[row, None, : shop.n_operations] for table in plans)))
        bound, source = relaxed_bound(shop)
        results.append(make_result(instance, schedule, objective, bound, **how, bound_source=source))
    return results
