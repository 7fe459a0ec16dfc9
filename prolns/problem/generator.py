"""Seeded random shops, for training, tuning and tests."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import reduce
from operator import add
from random import Random

from prolns.problem.calendar import Downtime, Grid
from prolns.problem.instance import Baselines, Instance, Job, Machine, Operation, Option
from prolns.problem.objective import PAPER_BASELINES, derived_baselines

PAPER_INTENSITY = 0.998  # kg of CO2 per kWh

Routes = list[tuple[Operation, ...]]  # each job's operations


def sum_in_order(numbers: Iterable[float]) -> float:
    """Plain addition from left to right. `sum` rounds floats otherwise from Python 3.12 on, and would change draws."""
    return reduce(add, numbers, 0.0)


def paper_settings(n_machines: int, routes: Routes, rng: Random) -> tuple[tuple[Machine, ...], tuple[Job, ...]]:
    """The paper's power draws and due dates for bare processing times. The order of the draws is fixed."""
    theta = round(0.5 + rng.random(), 2)
    power = [round(10 + 10 * rng.random(), 2) for _ in range(n_machines)]
    idle = [round(1 + 2 * rng.random(), 2) for _ in range(n_machines)]
    machines = tuple(Machine(kw, PAPER_INTENSITY, idle_kw) for kw, idle_kw in zip(power, idle, strict=True))
    longest = [sum_in_order(max([minutes for _, minutes in options]) for options in route) for route in routes]
    jobs = tuple(Job(round(theta * work, 2), route) for work, route in zip(longest, routes, strict=True))
    return machines, jobs


def with_paper_settings(name: str, n_machines: int, routes: Routes, rng: Random) -> Instance:
    return Instance(*paper_settings(n_machines, routes, rng), name)


def _operation(rng: Random, machines: list[int], minutes: tuple[int, int], equal: bool = False) -> Operation:
    times = rng.choices(range(minutes[0], minutes[1] + 1), k=len(machines))
    return tuple(map(Option, machines, [times[0]] * len(machines) if equal else times))


def paper_pool(seed: int = 0) -> list[Instance]:
    """The 20 training shops of the paper's section 3.2.4, with Table 1's baselines for 60 machines."""
    rng, pool = Random(f"paper:{seed}"), []
    for number in range(20):
        n_jobs, n_machines = rng.randint(90, 110), rng.randint(54, 66)
        widths = [[rng.randint(3, min(62, n_machines)) for _ in range(5)] for _ in range(n_jobs)]
        routes = [tuple(_operation(rng, rng.sample(range(n_machines), k), (5, 35)) for k in job) for job in widths]
        shop = with_paper_settings(f"pool-{number}", n_machines, routes, rng)
        pool.append(replace(shop, baselines=PAPER_BASELINES[60]))
    return pool


def flow_shop(
    n_jobs: int, n_machines: int, n_stages: int = 5, minutes: tuple[int, int] = (10, 30), seed: int = 0
) -> Instance:
    """Machines stand in work centres. Jobs start in the first, end in the last, and may use several between."""
    rng = Random(f"flow:{seed}")
    centres = [list(range(stage, n_machines, n_stages)) or [stage % n_machines] for stage in range(n_stages)]
    if n_machines >= 3 * n_stages >= 9 and rng.random() < 0.6:  # the first and last centre are bottlenecks
        narrow = rng.randint(2, min(6, n_machines // n_stages))
        middle = [list(range(narrow + stage, n_machines - narrow, n_stages - 2)) for stage in range(n_stages - 2)]
        centres = [list(range(narrow)), *middle, list(range(n_machines - narrow, n_machines))]
    shared = rng.random() < 0.7

    def machines(stage: int) -> list[int]:
        if not shared or stage in (0, n_stages - 1):
            return centres[stage]
        chosen = rng.sample(centres[1:-1], rng.randint(1, n_stages - 2))
        return sorted({machine for centre in chosen for machine in centre})

    routes = [tuple(_operation(rng, machines(stage), minutes) for stage in range(n_stages)) for _ in range(n_jobs)]
    return with_paper_settings(f"flow-{n_jobs}x{n_machines}-{seed}", n_machines, routes, rng)


def job_shop(
    n_jobs: int,
    n_machines: int,
    n_steps: int = 8,
    flexibility: int = 3,
    minutes: tuple[int, int] = (1, 19),
    seed: int = 0,
) -> Instance:
    """Each job has its own route of up to `n_steps` operations, each with up to `flexibility` machines."""
    rng = Random(f"job:{seed}")
    popularity = [rng.uniform(0.3, 1) ** 2 for _ in range(n_machines)]
    equal = rng.random() < 0.2  # an operation takes as long on each of its machines

    def operation() -> Operation:
        ranked = sorted(range(n_machines), key=lambda machine: rng.expovariate(popularity[machine]))
        return _operation(rng, ranked[: rng.randint(1, flexibility)], minutes, equal)

    lengths = [rng.randint(max(1, round(0.7 * n_steps)), n_steps) for _ in range(n_jobs)]
    routes = [tuple(operation() for _ in range(length)) for length in lengths]
    if rng.random() < 0.35:  # a product family: every job is made of the same few operations
        catalogue, disorder = [operation() for _ in range(n_steps + rng.randint(0, 6))], rng.choice([1, 3, 100])
        for j, length in enumerate(lengths):
            chosen = rng.sample(range(len(catalogue)), length)
            routes[j] = tuple(catalogue[i] for i in sorted(chosen, key=lambda i: rng.gauss(i, disorder)))
    return with_paper_settings(f"job-{n_jobs}x{n_machines}-{seed}", n_machines, routes, rng)


def classic_job_shop(n_jobs: int, n_machines: int, flexibility: float = 1.0, seed: int = 0) -> Instance:
    """Each job visits every machine once. An operation has `flexibility` machines on average, all equally fast."""
    rng = Random(f"classic:{seed}")

    def operation(own: int) -> Operation:
        others = [m for m in range(n_machines) if m != own and rng.random() * (n_machines - 1) < flexibility - 1]
        return _operation(rng, [own, *others], (1, 99), equal=True)

    routes = [tuple(map(operation, rng.sample(range(n_machines), n_machines))) for _ in range(n_jobs)]
    return with_paper_settings(f"classic-{n_jobs}x{n_machines}-{seed}", n_machines, routes, rng)


def with_banks(shop: Instance, most: int, seed: int = 0) -> Instance:
    """Each machine becomes a bank of up to `most` equal ones."""
    rng = Random(f"banks:{seed}")
    originals = [m for m in range(len(shop.machines)) for _ in range(rng.randint(1, most))]

    def widened(options: Operation) -> Operation:
        minutes = dict(options)
        return tuple(Option(copy, minutes[m]) for copy, m in enumerate(originals) if m in minutes)

    jobs = tuple(replace(job, operations=tuple(map(widened, job.operations))) for job in shop.jobs)
    return replace(shop, machines=tuple(shop.machines[m] for m in originals), jobs=jobs)


def with_weights(shop: Instance, seed: int = 0) -> Instance:
    """Jobs of unequal weight, each due soon after its own work could be done."""
    rng = Random(f"weights:{seed}")
    stretch = rng.uniform(1.1, 1.8)
    jobs = [replace(job, due=round(stretch * _least_work(job)), weight=rng.choice([1, 2, 2, 4])) for job in shop.jobs]
    return replace(shop, jobs=tuple(jobs))


def with_calendar(shop: Instance, seed: int = 0) -> Instance:
    """Releases, weights, nights off, maintenance, and a grid that swings once a day. A day is scaled to the shop."""
    rng = Random(f"calendar:{seed}")
    longest = max(minutes for options in shop.operations for _, minutes in options)
    work = list(map(_least_work, shop.jobs))
    busy = max(*work, 1.5 * sum(work) / len(shop.machines))
    hour = max(1, round(max(3 * longest, busy * rng.uniform(0.4, 3)) / 24))
    span = round(1.5 * busy)

    def job(plain: Job, least: float) -> Job:
        release = round(max(0, rng.uniform(-0.3, 0.5)) * span)
        due = release + round(least * rng.uniform(1.2, 2.5) + rng.uniform(0, 0.5) * span)
        return replace(plain, release=release, due=due, weight=rng.choice([1, 2, 2, 4]))

    def machine(plain: Machine) -> Machine:
        downtime = [Downtime(16 * hour, 24 * hour, 24 * hour)] if rng.random() < 0.3 else []
        if rng.random() < 0.4:
            start = rng.randrange(span + 1)
            downtime.append(Downtime(start, start + hour * rng.randint(2, 8)))
        return replace(plain, carbon_intensity=None, downtime=tuple(downtime))

    swing, phase = rng.uniform(0.05, 0.25), rng.uniform(0, 24)
    daily = [0.4 + swing * math.sin((h + phase) * math.pi / 12) for h in range(24 + 3 * span // hour)]
    grid = Grid(hour, tuple(round(value * rng.uniform(0.9, 1.1), 3) for value in daily))
    return replace(shop, machines=tuple(map(machine, shop.machines)), jobs=tuple(map(job, shop.jobs, work)), grid=grid)


def _least_work(job: Job) -> float:
    return math.fsum(min(minutes for _, minutes in options) for options in job.operations)


def varied_shop(rng: Random, kind: str = "weighted", most_jobs: int = 100) -> Instance:
    """A shop of up to 500 operations, of any sort that prolns serves, to train for an objective of this `kind`."""
    seed, leniency = rng.getrandbits(48), 1.0
    shares = {"weighted": (34, 52, 8, 6), "makespan": (5, 35, 57, 3)}[kind]
    sort = rng.choices(["flow", "job", "classic", "banks"], shares)[0]
    if sort == "flow":
        n_jobs, n_machines = min(most_jobs, rng.choice([10, 20, 30, 50, 70, 100])), rng.randint(10, 60)
        shop = flow_shop(n_jobs, n_machines, rng.choice([3, 4, 5, 5, 5]), rng.choice([(10, 30), (5, 35)]), seed)
        leniency = 8 ** rng.random()
    elif sort == "job":
        minutes = rng.choice([(1, 7), (1, 9), (1, 19), (5, 10), (5, 19), (1, 99)])
        size = rng.randint(6, 24), rng.randint(4, 15), rng.randint(4, 15), rng.choice([1, 2, 2, 3, 3, 5, 5, 6, 10])
        shop = job_shop(*size, minutes, seed)
    elif sort == "classic":
        n_machines = rng.randint(4, 12)
        flexibility = rng.choice([1, rng.uniform(1, 1.5), rng.uniform(1.5, 2.5), n_machines / 2])
        shop = classic_job_shop(rng.randint(max(6, n_machines), 20), n_machines, flexibility, seed)
    else:
        size = rng.randint(12, 30), rng.randint(2, 6), rng.randint(2, 6), rng.choice([1, 1, 2])
        shop = with_banks(job_shop(*size, (1, 19), seed), 4, seed)

    if sort != "banks" and rng.random() < 0.2:
        machines = [replace(one, carbon_intensity=round(rng.uniform(0.1, 1), 3)) for one in shop.machines]
        shop = replace(shop, machines=tuple(machines))
    twist = rng.random()
    if twist < (0.1 if kind == "weighted" else 0.04):
        shop = with_calendar(shop, seed)
    elif twist < 0.18:
        shop = with_weights(shop, seed)
    elif twist < 0.33:
        shop = replace(shop, jobs=tuple(replace(j, due=round(j.due * rng.uniform(0.2, 2.5), 2)) for j in shop.jobs))
    derived = derived_baselines(shop)
    return replace(shop, baselines=Baselines(derived.carbon, leniency * derived.tardiness))


def varied_weight(rng: Random) -> float:
    """A carbon weight: any from 0 to 1, most often near the middle."""
    return min(1.0, max(0.0, rng.uniform(-0.05, 1.05))) if rng.random() < 0.5 else rng.uniform(0.4, 0.6)
