"""This module defines the distributions that policies train on: mixtures of generated shops, and carbon weights.

A policy that sees every sort of shop that prolns serves needs no training for a user's own. Each mixture takes a random
generator, the objective that the shop is for, and the sizes that it may have at `most`.
"""

import math
from dataclasses import replace
from itertools import starmap
from random import Random
from typing import Any

from prolns.problem import generators
from prolns.problem.calendar import Downtime
from prolns.problem.instance import Baselines, Instance, Operation
from prolns.problem.objective import derived_baselines
from prolns.problem.padding import Sizes

# A step costs as much as its pool's largest shop, and what is learned on small ones carries over.
PLAIN = Sizes(jobs=50, operations=256, machines=60, options=60)
VARIED = PLAIN._replace(families=9, grid_steps=512, windows=24, hops=2, pauses=1)
MEDIUM = VARIED._replace(jobs=15, operations=160, machines=10, options=10)
SMALL = VARIED._replace(jobs=12, operations=80, machines=6, options=6)

SORTS = "flow", "job", "classic", "jsp", "sd1", "sd2"
SHARES = 28, 50, 5, 3, 2, 2
SHARES_FOR_MAKESPAN = 2, 10, 8, 26, 22, 32


def plain_shop(rng: Random, objective: Any = "weighted", most: Sizes = PLAIN) -> Instance:
    """Draw a flow shop or a job shop of the paper's problem, with no calendar, changeover or release."""

    def between(low: int, high: int, limit: int) -> int:
        return rng.randint(min(low, math.ceil(0.6 * limit)), min(high, limit))

    [sort] = rng.choices(SORTS, SHARES_FOR_MAKESPAN if objective == "makespan" else SHARES)
    while True:
        seed = rng.getrandbits(48)
        size = between(8, 24, most.jobs), between(4, 15, most.machines)
        if sort == "flow":  # often with more machines than jobs
            size = min(most.jobs, rng.choice([10, 20, 30, 50, 50])), between(10, 60, most.machines)
            shop = generators.flow_shop(*size, rng.choice([3, 4, 5, 5, 5]), rng.choice([(10, 30), (5, 35)]), seed)
            derived = derived_baselines(shop)  # those of the paper's Table 1 are up to 8 times as lenient
            shop = replace(shop, baselines=Baselines(derived.carbon, 8 ** rng.random() * derived.tardiness))
        elif sort == "job":
            minutes = rng.choice([(1, 7), (1, 9), (1, 19), (5, 10), (5, 19), (1, 99)])
            flexibility = rng.choice([1, 2, 2, 3, 3, 5, 5, 6, 10])
            shop = generators.job_shop(*size, rng.randint(4, 15), flexibility, minutes, seed)
        elif sort == "classic":
            shop = generators.classic_job_shop(*size, rng.choice([1.25, 2, size[1] / 2]), seed)
        else:
            shop = generators.BY_SIZE[sort](*size, seed)
        if len(shop.operations) <= most.operations:
            return shop


def varied_shop(rng: Random, objective: Any = "weighted", most: Sizes = VARIED) -> Instance:
    """Draw a plain shop or an order book. Some get unequal intensities, a calendar, other due dates or changeovers."""
    seed = rng.getrandbits(48)
    shop = plain_shop(rng, objective, most)
    if objective == "makespan" and rng.random() < 0.7:
        return shop
    if rng.random() < 0.1:  # an order book: many jobs of one step, on few machines
        shop = generators.job_shop(most.jobs, rng.randint(1, 6), 1, rng.choice([2, 3, 8]), (5, 60), seed)
    if rng.random() < 0.15:
        machines = [replace(one, carbon_intensity=round(rng.uniform(0.1, 1), 3)) for one in shop.machines]
        shop = replace(shop, machines=tuple(machines))
    variant = rng.random()
    if variant < 0.2:
        shop = _spelled_out((generators.with_calendar if variant < 0.06 else generators.with_shifts)(shop, seed), most)
    elif variant < 0.45:  # due dates from tight to slack, and unequal weights
        latest = rng.uniform(1.2, 8)
        jobs = [
            replace(job, due=round(job.least_work * rng.uniform(1, latest)), weight=rng.choice([1, 2, 2, 4]))
            for job in shop.jobs
        ]
        shop = replace(shop, jobs=tuple(jobs))
    if rng.random() < (0.65 if shop.has_downtime else 0.22):
        shop = generators.with_changeovers(shop, rng.randint(3, most.families - 1), seed)
    return shop


def _spelled_out(shop: Instance, most: Sizes) -> Instance:
    """Cut the grid to size, and list the downtime only as long as the grid lasts, which keeps the tables small."""
    assert shop.grid
    grid = replace(shop.grid, intensity=shop.grid.intensity[: most.grid_steps])
    machines = [replace(m, downtime=tuple(starmap(Downtime, m.hours.spans(0, grid.end)))) for m in shop.machines]
    return replace(shop, machines=tuple(machines), grid=grid, baselines=None)


def varied_weight(rng: Random) -> float:
    """Draw a carbon weight: most often near the middle, and else any from 0 to 1, both ends included."""
    return min(1.0, max(0.0, rng.uniform(-0.05, 1.05))) if rng.random() < 0.35 else rng.uniform(0.4, 0.6)


# The jobs of an online shop keep arriving, drawn from those of one of these.
FIXED_ROUTES = Sizes(jobs=240, operations=240 * 14, machines=14, options=1)
FLEXIBLE = Sizes(jobs=40, operations=40 * 14, machines=12, options=5, families=9)


def fixed_route_shop(rng: Random, objective: Any, most: Sizes) -> Instance:
    """Each job visits every machine once. Few jobs load the machines unevenly."""
    n_jobs = most.jobs if rng.random() < 0.7 else most.jobs // 8
    return generators.taillard_shop(n_jobs, rng.randint(5, most.machines), rng.getrandbits(48))


def flexible_shop(rng: Random, objective: Any, most: Sizes) -> Instance:
    """Half are plain, and half of SD1, whose machines are about equally fast. An operation keeps a few options."""
    shop = plain_shop(rng, objective, most)
    if rng.random() < 0.5:
        shop = generators.sd1_shop(most.jobs, rng.randint(5, most.machines), rng.getrandbits(48))

    def some(options: Operation) -> Operation:
        return tuple(rng.sample(options, min(len(options), rng.randint(2, most.options))))

    jobs = [replace(job, operations=tuple(map(some, job.operations))) for job in shop.jobs]
    return replace(shop, jobs=tuple(jobs), baselines=None)


def changeover_shop(rng: Random, objective: Any, most: Sizes) -> Instance:
    shop = flexible_shop(rng, objective, most)
    return generators.with_changeovers(shop, rng.randint(3, most.families - 1), rng.getrandbits(48))


BY_NAME = {  # for --shops: the function that draws a shop, and the largest sizes
    "varied": (varied_shop, VARIED),
    "medium": (varied_shop, MEDIUM),
    "small": (varied_shop, SMALL),
    "plain": (plain_shop, PLAIN),
    "fixed-routes": (fixed_route_shop, FIXED_ROUTES),
    "flexible": (flexible_shop, FLEXIBLE._replace(families=0)),
    "changeovers": (changeover_shop, FLEXIBLE),
}
