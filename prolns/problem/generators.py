"""This module draws random shops from a seed, for training, tuning and tests.

Each `*_shop` has the paper's problem: processing times, power draws and due dates. Each `with_*` adds to a shop
something that real ones have, such as a calendar or changeovers.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from random import Random

from prolns.problem.calendar import Downtime, Grid
from prolns.problem.instance import Instance, Job, Machine, Operation, Option
from prolns.problem.objective import PAPER_BASELINES

PAPER_INTENSITY = 0.998  # kg of CO2 per kWh

Routes = Sequence[tuple[Operation, ...]]  # each job's operations


def paper_settings(n_machines: int, routes: Routes, rng: Random) -> tuple[tuple[Machine, ...], tuple[Job, ...]]:
    """Add the paper's power draws and due dates to bare processing times. The order of the draws is fixed."""
    theta = round(0.5 + rng.random(), 2)
    power = [round(10 + 10 * rng.random(), 2) for _ in range(n_machines)]
    idle = [round(1 + 2 * rng.random(), 2) for _ in range(n_machines)]
    machines = tuple(Machine(kw, PAPER_INTENSITY, idle_kw) for kw, idle_kw in zip(power, idle, strict=True))
    # From Python 3.12 on, `sum` rounds floats differently, and would change the due dates.
    longest = [reduce(add, (max([minutes for _, minutes in options]) for options in route), 0.0) for route in routes]
    jobs = tuple(Job(round(theta * work, 2), route) for work, route in zip(longest, routes, strict=True))
    return machines, jobs


def _shop(kind: str, seed: int, n_machines: int, routes: Routes, rng: Random) -> Instance:
    """Return the shop of these routes with the paper's settings, named by its kind, its size and its seed."""
    name = f"{kind}-{len(routes)}x{n_machines}-{seed}"
    return Instance(*paper_settings(n_machines, routes, rng), name, energy="processing")


def _operation(rng: Random, machines: list[int], minutes: tuple[int, int], equal: bool = False) -> Operation:
    """Draw whole minutes from a range, for each machine or, if they are `equal`, for all alike."""
    times = rng.choices(range(minutes[0], minutes[1] + 1), k=len(machines))
    return tuple(map(Option, machines, [times[0]] * len(machines) if equal else times))


def _routes(operation: Callable[[], Operation], lengths: list[int]) -> list[tuple[Operation, ...]]:
    """Draw so many operations for each job."""
    return [tuple(operation() for _ in range(length)) for length in lengths]


def paper_pool(seed: int = 0) -> list[Instance]:
    """Return the 20 training shops of the paper's section 3.2.4, with Table 1's baselines for 60 machines."""
    rng = Random(f"paper:{seed}")
    pool = []
    for number in range(20):
        n_jobs = rng.randint(90, 110)
        n_machines = rng.randint(54, 66)
        widths = [[rng.randint(3, min(62, n_machines)) for _ in range(5)] for _ in range(n_jobs)]
        routes = [tuple(_operation(rng, rng.sample(range(n_machines), k), (5, 35)) for k in job) for job in widths]
        shop = _shop("pool", seed, n_machines, routes, rng)
        pool.append(replace(shop, name=f"pool-{number}", baselines=PAPER_BASELINES[60]))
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
    return _shop("flow", seed, n_machines, routes, rng)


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
    routes = _routes(operation, lengths)
    if rng.random() < 0.35:  # a product family: every job is made of the same few operations
        shared = [operation() for _ in range(n_steps + rng.randint(0, 6))]
        disorder = rng.choice([1, 3, 100])
        for j, length in enumerate(lengths):
            chosen = rng.sample(range(len(shared)), length)
            routes[j] = tuple(shared[i] for i in sorted(chosen, key=lambda i: rng.gauss(i, disorder)))
    return _shop("job", seed, n_machines, routes, rng)


def classic_job_shop(n_jobs: int, n_machines: int, flexibility: float = 1.0, seed: int = 0) -> Instance:
    """Each job visits every machine once. An operation has `flexibility` machines on average, all equally fast."""
    rng = Random(f"classic:{seed}")

    def operation(own: int) -> Operation:
        others = [m for m in range(n_machines) if m != own and rng.random() * (n_machines - 1) < flexibility - 1]
        return _operation(rng, [own, *others], (1, 99), equal=True)

    routes = [tuple(map(operation, rng.sample(range(n_machines), n_machines))) for _ in range(n_jobs)]
    return _shop("classic", seed, n_machines, routes, rng)


def sd1_shop(n_jobs: int, n_machines: int, seed: int = 0) -> Instance:
    """SD1, by Song and colleagues (2023): an operation takes about as long on each of its machines."""
    rng = Random(f"sd1:{seed}")

    def operation() -> Operation:
        mean = rng.randint(1, 20)
        machines = sorted(rng.sample(range(n_machines), rng.randint(1, n_machines)))
        return _operation(rng, machines, (max(1, round(0.8 * mean)), min(20, round(1.2 * mean))))

    lengths = [rng.randint(max(1, int(0.8 * n_machines)), int(1.2 * n_machines)) for _ in range(n_jobs)]
    routes = _routes(operation, lengths)
    return _shop("sd1", seed, n_machines, routes, rng)


def sd2_shop(n_jobs: int, n_machines: int, seed: int = 0) -> Instance:
    """SD2, by Wang and colleagues (2023): as many steps as machines, and each option takes 1 to 99 minutes."""
    rng = Random(f"sd2:{seed}")

    def operation() -> Operation:
        return _operation(rng, sorted(rng.sample(range(n_machines), rng.randint(1, n_machines))), (1, 99))

    routes = _routes(operation, [n_machines] * n_jobs)
    return _shop("sd2", seed, n_machines, routes, rng)


def taillard_shop(n_jobs: int, n_machines: int, seed: int = 0) -> Instance:
    """As Taillard (1993) drew his: each job visits every machine once, for 1 to 99 minutes."""
    return classic_job_shop(n_jobs, n_machines, 1.0, seed)


def speed_shop(n_jobs: int, n_machines: int, seed: int = 0) -> Instance:
    """Fast machines are dirty: power grows with the cube of speed. So carbon and tardiness conflict."""
    rng = Random(f"speeds:{seed}")
    speeds = [rng.uniform(1, 2) for _ in range(n_machines)]

    def job(plain: Job) -> Job:
        route = tuple(tuple(Option(m, round(work / speeds[m], 1)) for m, work in step) for step in plain.operations)
        return Job(round(rng.uniform(0.5, 1) * plain.least_work), route)

    machines = tuple(Machine(round(5 * speed**3, 2), PAPER_INTENSITY) for speed in speeds)
    jobs = classic_job_shop(n_jobs, n_machines, 0.7 * n_machines, seed).jobs
    return Instance(machines, tuple(map(job, jobs)), f"speeds-{n_jobs}x{n_machines}-{seed}")


def idling_shop(n_jobs: int, n_machines: int, seed: int = 0) -> Instance:
    """SD2 with energy states: machines idle at 20 to 60% of their power or are switched off, in a lit building."""
    rng = Random(f"idling:{seed}")
    shop = sd2_shop(n_jobs, n_machines, seed)

    def machine(plain: Machine) -> Machine:
        idle_kw = round(plain.power_kw * rng.uniform(0.2, 0.6), 2)
        restart_kwh = round(idle_kw * rng.uniform(0.2, 1), 2)  # as much as 12 to 60 minutes of idling
        return replace(plain, idle_kw=idle_kw, restart_kwh=restart_kwh, restart_minutes=rng.randint(5, 30))

    machines = tuple(map(machine, shop.machines))
    name = shop.name.replace("sd2", "idling")
    return replace(shop, machines=machines, name=name, energy="total", facility_kw=rng.randint(0, 3 * n_machines))


BY_SIZE = {"sd1": sd1_shop, "sd2": sd2_shop, "jsp": taillard_shop, "speeds": speed_shop, "idling": idling_shop}


def with_calendar(shop: Instance, seed: int = 0) -> Instance:
    """Releases, weights, nights off, maintenance, and a grid that swings once a day. A day is scaled to the shop."""
    rng = Random(f"calendar:{seed}")
    longest = max(minutes for options in shop.operations for _, minutes in options)
    work = [job.least_work for job in shop.jobs]
    busy = max(*work, 1.5 * sum(work) / len(shop.machines))
    hour = max(1, round(max(3 * longest, busy * rng.uniform(0.4, 3)) / 24))
    span = round(1.5 * busy)

    def job(plain: Job) -> Job:
        release = round(max(0, rng.uniform(-0.3, 0.5)) * span)
        due = release + round(plain.least_work * rng.uniform(1.2, 2.5) + rng.uniform(0, 0.5) * span)
        return replace(plain, release=release, due=due, weight=rng.choice([1, 2, 2, 4]))

    def machine(plain: Machine) -> Machine:
        downtime = [Downtime(16 * hour, 24 * hour, 24 * hour)] if rng.random() < 0.3 else []
        if rng.random() < 0.4:
            start = rng.randrange(span + 1)
            downtime.append(Downtime(start, start + hour * rng.randint(2, 8)))
        return replace(plain, carbon_intensity=None, downtime=tuple(downtime))

    swing = rng.uniform(0.05, 0.25)
    phase = rng.uniform(0, 24)
    daily = [0.4 + swing * math.sin((h + phase) * math.pi / 12) for h in range(24 + 3 * span // hour)]
    grid = Grid(hour, tuple(round(value * rng.uniform(0.9, 1.1), 3) for value in daily))
    return replace(shop, machines=tuple(map(machine, shop.machines)), jobs=tuple(map(job, shop.jobs)), grid=grid)


def with_shifts(shop: Instance, seed: int = 0) -> Instance:
    """Add a calendar on which most machines close at night, and most of those pause an operation."""
    rng = Random(f"shifts:{seed}")
    shop = with_calendar(shop, seed)
    hour = shop.grid.step_minutes if shop.grid else 1
    night = Downtime(16 * hour, 24 * hour, 24 * hour)

    def machine(plain: Machine) -> Machine:
        downtime = tuple({*plain.downtime, night} if rng.random() < 0.6 else plain.downtime)
        return replace(plain, downtime=tuple(sorted(downtime, key=str)), pauses=rng.random() < 0.75)

    return replace(shop, machines=tuple(map(machine, shop.machines)))


def with_changeovers(shop: Instance, n_families: int, seed: int = 0) -> Instance:
    """Families, changeovers of about an operation's length on most machines, and a lag after some steps."""
    rng = Random(f"changeovers:{seed}")
    typical = sum(job.least_work for job in shop.jobs) / len(shop.operations)
    families = [f"F{i}" for i in range(n_families)]
    longest = rng.choice([0.5, 1, 1.5, 2])
    share_changing = rng.uniform(0.6, 1.2)
    share_lagging = rng.choice([0, 0.2, 0.4])

    def minutes(most: float) -> int:
        return max(1, round(typical * rng.uniform(0.1, most)))

    def machine(plain: Machine) -> Machine:
        if rng.random() > share_changing:
            return plain
        changeovers = {a: {b: minutes(longest) for b in families if b != a} for a in families}
        return replace(plain, changeovers=changeovers, family=rng.choice(families))

    def job(plain: Job) -> Job:
        lags = tuple(minutes(1) * (rng.random() < share_lagging) for _ in plain.operations[1:])
        return replace(plain, family=rng.choice(families), lags=lags, due=plain.due + sum(lags))

    return replace(shop, machines=tuple(map(machine, shop.machines)), jobs=tuple(map(job, shop.jobs)))
