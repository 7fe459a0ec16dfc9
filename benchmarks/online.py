"""Online shops: the dispatcher's methods on the same draws, and the simulator against published flow times."""

import argparse
import heapq
import math
import statistics
import time
from dataclasses import replace
from random import Random

import torch

import prolns
from benchmarks.common import print_row
from prolns import Instance, Job, Machine, Option
from prolns.online.playout import Playout, by_rule
from prolns.online.rules import TEXTBOOK_RULES
from prolns.online.simulator import Simulator
from prolns.online.streams import with_uncertainty
from prolns.problem.generators import with_changeovers
from prolns.problem.metrics import measure
from prolns.problem.objective import default_objective, derived_baselines
from prolns.problem.schedule import Entry
from prolns.problem.shops import Shops

MACHINES = 10
KINDS = {"fixed routes": (1, 0.9), "flexible": (3, 0.95), "changeovers": (3, 0.75)}  # most options, and the load


def stream(n_jobs, most_options, load, rng):
    """With one option, each job visits every machine once, as in Rajendran and Holthaus (1999)."""

    def operation(machine):
        minutes = rng.randint(1, 49)
        others = rng.sample([m for m in range(MACHINES) if m != machine], rng.randrange(most_options))
        return Option(machine, minutes), *(Option(m, minutes * rng.uniform(0.8, 1.3)) for m in others)

    steps = MACHINES if most_options == 1 else 6
    now, jobs = 0.0, []
    for _ in range(n_jobs):
        route = tuple(map(operation, rng.sample(range(MACHINES), steps)))
        jobs.append(Job(now + 2 * sum(options[0].minutes for options in route), route, release=now))
        now += rng.expovariate(load * MACHINES / (25 * steps))
    shop = Instance(tuple(Machine(rng.uniform(10, 20) * (most_options > 1), 1) for _ in range(MACHINES)), tuple(jobs))
    return replace(shop, baselines=derived_baselines(shop))


def dispatched(shop, spread, seed, **options):
    """Return the objective, and the milliseconds for an operation."""
    rng, began = Random(seed), time.perf_counter()
    factors = [[rng.lognormvariate(-(spread**2) / 2, spread) for _ in job.operations] for job in shop.jobs]
    dispatcher = prolns.Dispatcher(replace(shop, jobs=shop.jobs[:1]), **options)
    events = [(job.release, "arrive", j) for j, job in enumerate(shop.jobs)][1:]
    family, steps, schedule, now = [m.family for m in shop.machines], [0] * len(shop.jobs), [], 0.0
    while len(schedule) < len(shop.operations):
        while events and events[0][0] <= now:
            _, what, who = heapq.heappop(events)
            dispatcher.arrive(shop.jobs[who], now) if what == "arrive" else dispatcher.finish(who, now)
        for j, m in dispatcher.decide(now):
            job, step = shop.jobs[j], steps[j]
            start = now + shop.machines[m].changeover(family[m], job.family_of(step))
            end = start + dict(job.operations[step])[m] * factors[j][step]
            family[m], steps[j] = job.family_of(step), step + 1
            schedule.append(Entry(j, step, m, start, end))
            heapq.heappush(events, (end, "finish", m))
        now = min(events[0][0] if events else math.inf, dispatcher.next_decision or math.inf)
    metrics = measure(shop, schedule)  # its carbon is that of the estimates, which are the true minutes' mean
    value = default_objective(shop)(metrics.carbon_kg, metrics.tardiness_penalty)
    return value, 1000 * (time.perf_counter() - began) / len(schedule)


def compare_methods(flags):
    methods = {"rule": {"method": "rule"}, "policy": {}, "full": {"method": "full", "time_limit": flags.time_limit}}
    methods |= {"lookahead": {"method": "lookahead"}} if flags.lookahead else {}
    methods |= {path: {"checkpoint": path} for path in flags.checkpoints}
    print_row("shop", "spread", *(title for name in methods for title in (f"{name}, over the rule", "ms")))
    for kind, (most_options, load) in KINDS.items():
        shops = [stream(flags.jobs, most_options, load, Random(seed)) for seed in range(flags.draws)]
        if kind == "changeovers":
            shops = [with_changeovers(shop, 4, seed) for seed, shop in enumerate(shops)]
        for spread in (0.0, 0.4):
            runs = [[dispatched(shop, spread, i, **how) for i, shop in enumerate(shops)] for how in methods.values()]
            means = [list(map(statistics.mean, zip(*column, strict=True))) for column in runs]
            print_row(kind, spread, *(cell for value, ms in means for cell in (value / means[0][0], ms)))


def flow_times(flags):
    """Print the mean flow time after 500 jobs of warming up."""
    loads = [0.85] * 12 + [0.95] * 12
    instances = [stream(2800, 1, load, Random(seed)) for seed, load in enumerate(loads)]
    shops = Shops.build(instances, list(map(default_objective, instances))).on("cpu")
    zero = torch.zeros_like(shops.due[:, :1])
    simulator = Simulator(with_uncertainty(shops, zero, zero + 1, zero, 1, torch.Generator()), 200)
    print_row("rule", "at a load of 0.85", "at 0.95")

    def first_into_the_queue(pairs):
        return torch.arcsinh((playout.world.job_ready[:, None] - pairs.now) / pairs.unit)

    for name, rule in {"first into the queue": first_into_the_queue, "SPT": TEXTBOOK_RULES["WSPT"]}.items():
        playout = Playout(simulator, by_rule(rule))
        playout.run()
        flow = playout.end[1:].view_as(shops.job).gather(1, shops.stop - 1) - shops.release
        print_row(name, *flow[:, 500:-300].reshape(2, -1).mean(1).tolist())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoints", nargs="*", help="more policies to compare")
    parser.add_argument("--lookahead", action="store_true", help="with that method too, which takes minutes a stream")
    parser.add_argument("--flow-times", action="store_true")
    parser.add_argument("--jobs", type=int, default=100)
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=0.1)
    flags = parser.parse_args()
    (flow_times if flags.flow_times else compare_methods)(flags)
