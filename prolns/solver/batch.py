"""Decode many shops with a policy at once, as a suite of `--method policy` does."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import torch

from prolns.lagrangian.bounds import closed_form_bound
from prolns.policies.decoding import decode_pool
from prolns.policies.parallel_decoding import needs_parallel_decoding
from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.plan import eager_plan
from prolns.problem.result import Result, make_result
from prolns.problem.shops import Shops, one_shop
from prolns.rl.policy import Policy
from prolns.solver.options import Options
from prolns.solver.past import Past
from prolns.solver.solve import as_solved, baselines_for, solve_with
from prolns.support.clock import Stopwatch
from prolns.support.devices import torch_defaults

MOST_PAIRS = 100_000  # of a job and a machine, over all schedules of a batch on a CPU


def can_batch(options: Options) -> bool:
    return options.method == "policy" and not (options.time_limit or options.bound or options.previous)


def solve_all(instances: Sequence[Instance], options: Options) -> Iterator[Result]:
    """Yield each shop's result in turn. Where the options allow, shops of one size share a batch, and its seconds."""
    if not can_batch(options):
        yield from (solve_with(instance, options) for instance in instances)
        return
    policy = options.load_policy()
    groups = defaultdict(list)
    for number, instance in enumerate(instances):
        groups[len(instance.jobs), len(instance.machines)].append(number)
    most = MOST_PAIRS * (1 if options.chosen_device().type == "cpu" else 100)
    results: dict[int, Result] = {}
    for number, instance in enumerate(instances):
        if number not in results:  # it is the first of a batch
            n_jobs, n_machines = len(instance.jobs), len(instance.machines)
            size = max(1, most // (n_jobs * n_machines * (options.beam or options.samples or 1)))
            batch = [other for other in groups[n_jobs, n_machines] if other >= number][:size]
            results |= zip(batch, _decoded([instances[i] for i in batch], options, policy), strict=True)
        yield results[number]


def _decoded(instances: list[Instance], options: Options, policy: Policy) -> list[Result]:
    watch = Stopwatch()
    instances = [as_solved(instance, options) for instance in instances]
    objectives = [Objective(options.carbon_weight, baselines_for(one, options), options.objective) for one in instances]
    shops = [one_shop(*pair) for pair in zip(instances, objectives, strict=True)]
    if any(shop.has_calendar or needs_parallel_decoding(policy, shop) for shop in shops):
        return [solve_with(instance, options) for instance in instances]
    device = options.chosen_device()
    decoding = options.decoding(policy)
    with torch_defaults(one_thread=False), torch.inference_mode():
        pool = Shops.build(instances, objectives).on(device)
        episodes = decode_pool(policy, pool, decoding, torch.Generator(device).manual_seed(options.seed))
    best = episodes.objective.view(-1, len(shops)).argmin(0) * len(shops) + torch.arange(len(shops), device=device)
    plans = eager_plan(episodes.order[best], episodes.state.option[best]).to("cpu")
    seconds = watch.seconds / len(shops)

    results = []
    for row, (instance, objective, shop) in enumerate(zip(instances, objectives, shops, strict=True)):
        plan = eager_plan(*(table[row, None, : shop.n_operations] for table in plans[:2]))
        bound, source = closed_form_bound(shop)
        how = {"method": "policy", "seed": options.seed, "seconds": seconds, "decoding": str(decoding)}
        schedule = Past(instance).schedule(shop, plan)
        results.append(make_result(instance, schedule, objective, bound, **how, bound_source=source))
    return results
