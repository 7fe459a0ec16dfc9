"""Seeded random shops, for training, tuning and tests."""

from dataclasses import replace
from random import Random

from prolns.problem.instance import Baselines, Instance, Job, Machine, Operation, Option
from prolns.problem.objective import PAPER_BASELINES, derived_baselines

PAPER_INTENSITY = 0.998  # kg of CO2 per kWh

Routes = list[tuple[Operation, ...]]  # each job's operations


def with_paper_settings(name: str, n_machines: int, routes: Routes, rng: Random) -> Instance:
    """Add the paper's power draws and due dates to bare processing times. The order of the draws is fixed."""
    theta = round(0.5 + rng.random(), 2)
    power = [round(10 + 10 * rng.random(), 2) for _ in range(n_machines)]
    idle = [round(1 + 2 * rng.random(), 2) for _ in range(n_machines)]
    machines = tuple(Machine(kw, PAPER_INTENSITY, idle_kw) for kw, idle_kw in zip(power, idle, strict=True))
    longest = [sum(max([minutes for _, minutes in options]) for options in route) for route in routes]
    jobs = tuple(Job(round(theta * work, 2), route) for work, route in zip(longest, routes, strict=True))
    return Instance(machines, jobs, name)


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


def varied_shop(rng: Random) -> Instance:
    """A flow shop or a job shop of up to 500 operations, with varied due dates, intensities and baselines."""
    seed = rng.getrandbits(48)
    if rng.random() < 0.4:
        n_jobs, n_machines = rng.choice([10, 20, 30, 50, 70, 100]), rng.randint(10, 60)
        shop = flow_shop(n_jobs, n_machines, rng.choice([3, 4, 5, 5, 5]), rng.choice([(10, 30), (5, 35)]), seed)
        leniency = 8 ** rng.random()
    else:
        minutes = rng.choice([(1, 7), (1, 19), (5, 10), (5, 19), (1, 99)])
        size = rng.randint(6, 30), rng.randint(4, 15), rng.randint(4, 15), rng.choice([1, 2, 2, 3, 3, 5, 6, 10])
        shop, leniency = job_shop(*size, minutes, seed), 1.0
    machines, jobs = shop.machines, shop.jobs
    if rng.random() < 0.25:
        machines = tuple(replace(machine, carbon_intensity=round(rng.uniform(0.1, 1), 3)) for machine in machines)
    if rng.random() < 0.25:
        jobs = tuple(replace(job, due=round(job.due * rng.uniform(0.2, 2.5), 2)) for job in jobs)
    shop = replace(shop, machines=machines, jobs=jobs)
    derived = derived_baselines(shop)
    return replace(shop, baselines=Baselines(derived.carbon, leniency * derived.tardiness))


def varied_weight(rng: Random) -> float:
    """A carbon weight: any from 0 to 1, most often near the middle."""
    return min(1.0, max(0.0, rng.uniform(-0.05, 1.05))) if rng.random() < 0.5 else rng.uniform(0.4, 0.6)
