"""Seeded changes that make a generated shop more like a real one."""

import math
from dataclasses import replace
from random import Random

from prolns.problem.calendar import Downtime, Grid
from prolns.problem.instance import Instance, Job, Machine, Operation, Option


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

    swing = rng.uniform(0.05, 0.25)
    phase = rng.uniform(0, 24)
    daily = [0.4 + swing * math.sin((h + phase) * math.pi / 12) for h in range(24 + 3 * span // hour)]
    grid = Grid(hour, tuple(round(value * rng.uniform(0.9, 1.1), 3) for value in daily))
    return replace(shop, machines=tuple(map(machine, shop.machines)), jobs=tuple(map(job, shop.jobs, work)), grid=grid)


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
    typical = sum(map(_least_work, shop.jobs)) / len(shop.operations)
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


def with_promises(shop: Instance, arrivals: bool = False, seed: int = 0) -> Instance:
    """Due dates as a planner would promise them: soon after each job ends, if all are loaded one after another.

    With `arrivals`, the jobs are released at a steady pace that the shop can just keep.
    """
    rng = Random(f"promises:{seed}")
    work = sum(map(_least_work, shop.jobs))
    pace = arrivals * work / len(shop.jobs) / len(shop.machines) * rng.uniform(0.9, 1.4)
    spare = rng.choice([0, 0.5, 1, 3]) * work / len(shop.operations)
    free = [0.0] * len(shop.machines)
    jobs = list(shop.jobs)
    for turn, j in enumerate(rng.sample(range(len(jobs)), len(jobs))):
        end = release = float(round(turn * pace))
        for options in jobs[j].operations:
            end, machine = min((max(end, free[m]) + minutes, m) for m, minutes in options)
            free[machine] = end
        jobs[j] = replace(jobs[j], release=release, due=round(end + spare * rng.random()))
    return replace(shop, jobs=tuple(jobs))


def _least_work(job: Job) -> float:
    return math.fsum(min(minutes for _, minutes in options) for options in job.operations)
