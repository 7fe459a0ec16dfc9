"""Mixtures of generated shops of every sort that prolns serves, to train and tune on."""

import math
from dataclasses import replace
from random import Random

from torch import Tensor

from prolns.problem import generators
from prolns.problem.calendar import Downtime
from prolns.problem.instance import Baselines, Instance, Operation, Option
from prolns.problem.objective import derived_baselines
from prolns.problem.padding import Sizes

# No shop is larger. A step costs as much as its pool's largest shop, and what is learned on small ones carries over.
VARIED = Sizes(
    jobs=50, operations=256, machines=60, options=60, families=9, grid_steps=512, windows=24, hops=2, pauses=1
)
PLAIN = Sizes(*VARIED[:4])
MEDIUM = VARIED._replace(jobs=15, operations=160, machines=10, options=10)
SMALL = VARIED._replace(jobs=12, operations=80, machines=6, options=6)

USUAL_WEIGHTS = 0.4, 0.6  # the range of most carbon weights
WIDE_WEIGHTS = -0.05, 1.05  # and of the others, which are clipped to 0 and 1
WIDE_SHARE = 0.35
SORTS = {  # their shares when training for carbon and lateness, and for the makespan
    "flow": (28, 2),
    "job": (46, 8),
    "classic": (5, 8),
    "pure": (3, 26),
    "sd1": (2, 22),
    "sd2": (2, 32),
    "banks": (4, 2),
    "orders": (10, 0),
}


def plain_shop(rng: Random, kind: str = "weighted", most: Sizes = PLAIN) -> Instance:
    """Draw a flow shop or a job shop of the paper's problem, with no calendar, changeover or release."""
    return _with_baselines(rng, *_drawn(rng, {sort: SORTS[sort] for sort in SORTS if sort != "orders"}, kind, most))


def varied_shop(rng: Random, kind: str = "weighted", most: Sizes = VARIED) -> Instance:
    """Draw a shop to train for an objective of this `kind`."""
    sort, shop = _drawn(rng, SORTS, kind, most)
    seed = rng.getrandbits(48)
    rarity = 1.0 if kind == "weighted" else 0.25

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


def _drawn(rng: Random, sorts: dict[str, tuple[int, int]], kind: str, most: Sizes) -> tuple[str, Instance]:
    sort = rng.choices(list(sorts), [shares[kind == "makespan"] for shares in sorts.values()])[0]
    shop = _of_sort(rng, sort, most)
    while len(shop.operations) > most.operations or len(shop.machines) > most.machines:
        shop = _of_sort(rng, sort, most)
    return sort, shop


def _with_baselines(rng: Random, sort: str, shop: Instance) -> Instance:
    derived = derived_baselines(shop)
    leniency = 8 ** rng.random() if sort == "flow" and not shop.grid else 1.0  # as Table 1's baselines are
    return replace(shop, baselines=Baselines(derived.carbon, leniency * derived.tardiness))


def varied_weight(rng: Random) -> float:
    """Draw a carbon weight: any from 0 to 1, most often near the middle."""
    return min(1.0, max(0.0, rng.uniform(*WIDE_WEIGHTS))) if rng.random() < WIDE_SHARE else rng.uniform(*USUAL_WEIGHTS)


def varied_weights(choice: Tensor, position: Tensor) -> Tensor:
    """Draw such weights from two tensors of uniform numbers."""
    wide, usual = (low + (high - low) * position for low, high in (WIDE_WEIGHTS, USUAL_WEIGHTS))
    return wide.clamp(0, 1).where(choice < WIDE_SHARE, usual)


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
        return generators.with_banks(
            generators.job_shop(*size, rng.randint(2, 6), rng.choice([1, 1, 2]), seed=seed), 4, seed
        )
    if sort == "orders":
        size = between(12, 50, most.jobs), between(1, 10, most.machines)
        return generators.order_book(*size, rng.choice([1, 1, 1, 2, 4]), rng.choice([2, 3, 8]), seed)
    published = {"pure": generators.taillard_shop, "sd1": generators.sd1_shop, "sd2": generators.sd2_shop}
    return published[sort](n_jobs, n_machines, seed)


def _spelled_out(shop: Instance, most: Sizes) -> Instance:
    """With downtime only as long as the grid lasts, which keeps its tables small."""
    assert shop.grid
    grid = replace(shop.grid, intensity=shop.grid.intensity[: most.grid_steps])
    spans = [machine.hours.spans(0, grid.end) for machine in shop.machines]
    machines = [
        replace(m, downtime=tuple(Downtime(*x) for x in own)) for m, own in zip(shop.machines, spans, strict=True)
    ]
    return replace(shop, machines=tuple(machines), grid=grid)


# The catalogues from which the jobs of online shops keep arriving.
FIXED_ROUTES = Sizes(jobs=60, operations=60 * 14, machines=14, options=1)
FLEXIBLE = Sizes(jobs=40, operations=40 * 14, machines=20, options=5)
CHANGEOVERS = FLEXIBLE._replace(machines=16, options=4, families=9)


def fixed_route_catalogue(rng: Random, kind: str = "weighted", most: Sizes = FIXED_ROUTES) -> Instance:
    """Each job visits all machines, or some of them, in an order of its own."""
    n_machines = rng.randint(5, most.machines)
    minutes = rng.choice([(1, 49), (1, 49), (1, 99), (10, 50)])
    shortest = n_machines if rng.random() < 0.7 else 2
    orders = [rng.sample(range(n_machines), rng.randint(shortest, n_machines)) for _ in range(most.jobs)]
    routes: generators.Routes = [
        tuple((Option(machine, rng.randint(*minutes)),) for machine in order) for order in orders
    ]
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
