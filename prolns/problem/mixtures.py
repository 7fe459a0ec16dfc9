"""This module defines the distributions that policies train on: mixtures of generated shops, and carbon weights.

A policy that sees every sort of shop that prolns serves needs no training for a user's own. In each function, `kind`
is the objective ("weighted" or "makespan"), and no shop is larger than `most`.
"""

import math
from dataclasses import replace
from itertools import starmap
from random import Random

from prolns.problem import generators
from prolns.problem.calendar import Downtime
from prolns.problem.instance import Baselines, Instance, Operation, Option
from prolns.problem.objective import derived_baselines
from prolns.problem.padding import Sizes

# A step costs as much as its pool's largest shop, and what is learned on small ones carries over.
PLAIN = Sizes(jobs=50, operations=256, machines=60, options=60)
VARIED = PLAIN._replace(families=9, grid_steps=512, windows=24, hops=2, pauses=1)
MEDIUM = VARIED._replace(jobs=15, operations=160, machines=10, options=10)
SMALL = VARIED._replace(jobs=12, operations=80, machines=6, options=6)

USUAL_WEIGHTS = 0.4, 0.6  # the range of most carbon weights
WIDE_WEIGHTS = -0.05, 1.05  # and of the others, which are clipped to 0 and 1
WIDE_SHARE = 0.35
SORTS = {  # their shares when training for carbon and tardiness, and for the makespan, in percent
    "flow": (28, 2),
    "job": (46, 8),
    "classic": (5, 8),
    "jsp": (3, 26),
    "sd1": (2, 22),
    "sd2": (2, 32),
    "banks": (4, 2),
    "orders": (10, 0),
}


def plain_shop(rng: Random, kind: str = "weighted", most: Sizes = PLAIN) -> Instance:
    """Draw a flow shop or a job shop of the paper's problem, with no calendar, changeover or release."""
    sort, shop = _draw(rng, [sort for sort in SORTS if sort != "orders"], kind, most)
    return _with_baselines(rng, sort, shop)


def varied_shop(rng: Random, kind: str = "weighted", most: Sizes = VARIED) -> Instance:
    """Draw a shop of any sort. Some get unequal intensities, a calendar, other due dates, or changeovers."""
    sort, shop = _draw(rng, list(SORTS), kind, most)
    seed = rng.getrandbits(48)
    rarity = 1.0 if kind == "weighted" else 0.25  # for the makespan, most shops stay plain

    if sort not in ("banks", "orders") and rng.random() < 0.15:
        machines = [replace(one, carbon_intensity=round(rng.uniform(0.1, 1), 3)) for one in shop.machines]
        shop = replace(shop, machines=tuple(machines))
    variant = rng.random() / rarity
    if sort == "orders" and variant < 0.85:
        shop = generators.with_promises(shop, rng.random() < 0.35, seed)
    elif variant < 0.19:
        shop = _spelled_out((generators.with_calendar if variant < 0.06 else generators.with_shifts)(shop, seed), most)
    elif variant < 0.26:
        shop = generators.with_weights(shop, seed)
    elif variant < 0.31:
        shop = generators.with_promises(shop, rng.random() < 0.5, seed)
    elif variant < 0.40:  # due dates from tight to slack
        shop = replace(shop, jobs=tuple(replace(j, due=round(j.due * rng.uniform(0.2, 2.5), 2)) for j in shop.jobs))
    if rng.random() < (0.65 if shop.has_downtime else 0.12 if sort == "orders" else 0.22 * rarity**0.5):
        shop = generators.with_changeovers(shop, rng.randint(3, most.families - 1), seed)
    return _with_baselines(rng, sort, shop)


def _draw(rng: Random, sorts: list[str], kind: str, most: Sizes) -> tuple[str, Instance]:
    """Choose a sort, and draw shops of it until one is small enough."""
    sort = rng.choices(sorts, [SORTS[sort][kind == "makespan"] for sort in sorts])[0]
    while True:
        shop = _of_sort(rng, sort, most)
        if len(shop.operations) <= most.operations and len(shop.machines) <= most.machines:
            return sort, shop


def _with_baselines(rng: Random, sort: str, shop: Instance) -> Instance:
    derived = derived_baselines(shop)
    leniency = 8 ** rng.random() if sort == "flow" and not shop.grid else 1.0  # as Table 1's baselines are
    return replace(shop, baselines=Baselines(derived.carbon, leniency * derived.tardiness))


def varied_weight(rng: Random) -> float:
    """Draw a carbon weight: any from 0 to 1, most often near the middle."""
    return min(1.0, max(0.0, rng.uniform(*WIDE_WEIGHTS))) if rng.random() < WIDE_SHARE else rng.uniform(*USUAL_WEIGHTS)


def _of_sort(rng: Random, sort: str, most: Sizes) -> Instance:
    def between(low: int, high: int, limit: int) -> int:
        return rng.randint(min(low, math.ceil(0.6 * limit)), min(high, limit))

    seed = rng.getrandbits(48)
    n_jobs = between(8, 24, most.jobs)
    n_machines = between(4, 15, most.machines)
    if sort == "flow":  # often with more machines than jobs
        size = min(most.jobs, rng.choice([10, 20, 30, 50, 50])), between(10, 60, most.machines)
        return generators.flow_shop(*size, rng.choice([3, 4, 5, 5, 5]), rng.choice([(10, 30), (5, 35)]), seed)
    if sort == "job":
        minutes = rng.choice([(1, 7), (1, 9), (1, 19), (5, 10), (5, 19), (1, 99)])
        flexibility = rng.choice([1, 2, 2, 3, 3, 5, 5, 6, 10])
        return generators.job_shop(n_jobs, n_machines, rng.randint(4, 15), flexibility, minutes, seed)
    if sort == "classic":
        flexibility_each = rng.choice([rng.uniform(1, 1.5), rng.uniform(1.5, 2.5), n_machines / 2])
        return generators.classic_job_shop(n_jobs, n_machines, flexibility_each, seed)
    if sort == "banks":
        size = between(12, 30, most.jobs), rng.randint(2, 6)
        shop = generators.job_shop(*size, rng.randint(2, 6), rng.choice([1, 1, 2]), seed=seed)
        return generators.with_banks(shop, 4, seed)
    if sort == "orders":
        size = between(12, 50, most.jobs), between(1, 10, most.machines)
        return generators.order_book(*size, rng.choice([1, 1, 1, 2, 4]), rng.choice([2, 3, 8]), seed)
    return generators.PUBLISHED[sort](n_jobs, n_machines, seed)


def _spelled_out(shop: Instance, most: Sizes) -> Instance:
    """Cut the grid to size, and list the downtime only as long as the grid lasts, which keeps the tables small."""
    assert shop.grid
    grid = replace(shop.grid, intensity=shop.grid.intensity[: most.grid_steps])
    machines = [replace(m, downtime=tuple(starmap(Downtime, m.hours.spans(0, grid.end)))) for m in shop.machines]
    return replace(shop, machines=tuple(machines), grid=grid)


# The catalogues from which the jobs of online shops keep arriving.
FIXED_ROUTES = Sizes(jobs=240, operations=240 * 14, machines=14, options=1)
FLEXIBLE = Sizes(jobs=40, operations=40 * 14, machines=20, options=5)
CHANGEOVERS = FLEXIBLE._replace(machines=16, options=4, families=9)


def fixed_route_catalogue(rng: Random, kind: str = "weighted", most: Sizes = FIXED_ROUTES) -> Instance:
    """Each job visits all machines, or some of them, in an order of its own."""
    n_machines = rng.randint(5, most.machines)
    minutes = rng.choice([(1, 49), (1, 49), (1, 99), (10, 50)])
    shortest = n_machines if rng.random() < 0.7 else 2
    n_jobs = most.jobs if rng.random() < 0.7 else most.jobs // 8  # few jobs load the machines unevenly
    orders = [rng.sample(range(n_machines), rng.randint(shortest, n_machines)) for _ in range(n_jobs)]
    routes = [tuple((Option(machine, rng.randint(*minutes)),) for machine in order) for order in orders]
    return generators.with_paper_settings("fixed-routes", n_machines, routes, rng)


def flexible_catalogue(rng: Random, kind: str = "weighted", most: Sizes = FLEXIBLE) -> Instance:
    """Job shops with related, unrelated or equal machines, and flow shops. An operation keeps its fastest options."""
    n_machines = rng.randint(5, most.machines)
    seed = rng.getrandbits(48)
    sort = rng.choices(["related", "unrelated", "equal", "flow"], [5, 2, 1.5, 1.5])[0]
    if sort == "related":
        shop = generators.related_machine_shop(most.jobs, n_machines, rng.randint(3, most.options), seed)
    elif sort == "unrelated":
        size = rng.randint(12, most.jobs), n_machines, rng.randint(5, 14), rng.choice([2, 3, 5, 5])
        shop = generators.job_shop(*size, rng.choice([(1, 19), (5, 19), (5, 19), (1, 99)]), seed)
    elif sort == "equal":
        shop = generators.classic_job_shop(rng.randint(12, most.jobs), min(n_machines, 12), rng.uniform(1.3, 3), seed)
    else:
        shop = generators.flow_shop(most.jobs, max(n_machines, 12), rng.choice([4, 5, 5]), (10, 30), seed)

    def fastest(options: Operation) -> Operation:
        return tuple(sorted(options, key=lambda option: option.minutes)[: most.options])

    return replace(shop, jobs=tuple(replace(job, operations=tuple(map(fastest, job.operations))) for job in shop.jobs))


def changeover_catalogue(rng: Random, kind: str = "weighted", most: Sizes = CHANGEOVERS) -> Instance:
    shop = flexible_catalogue(rng, kind, most)
    return generators.with_changeovers(shop, rng.randint(3, most.families - 1), rng.getrandbits(48))


BY_NAME = {  # for --shops: the function that draws a shop, and the largest sizes
    "varied": (varied_shop, VARIED),
    "medium": (varied_shop, MEDIUM),
    "small": (varied_shop, SMALL),
    "plain": (plain_shop, PLAIN),
    "fixed-routes": (fixed_route_catalogue, FIXED_ROUTES),
    "flexible": (flexible_catalogue, FLEXIBLE),
    "changeovers": (changeover_catalogue, CHANGEOVERS),
}
