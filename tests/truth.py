"""Independent truth: plain Python that shares no logic with prolns, and small awkward shops to try it on."""

import itertools
import math
from dataclasses import replace
from functools import cache
from random import Random

import torch

from prolns import Downtime, Grid, Instance, Job, Machine, Option
from prolns.problem.objective import default_objective
from prolns.problem.shops import one_shop
from prolns.solver.past import Past


def random_shop(seed, jobs=3, steps=2, machines=3):
    """At most the given size. Minutes may be fractional or zero, due dates negative, and machines free of carbon."""
    rng = Random(seed)
    pool = rng.choice([range(1, 9), range(0, 4), [0, 0.5, 1.25, 3, 7.1], [rng.uniform(0.1, 9) for _ in range(9)]])
    unit, n_machines = rng.choice([1, 1, 1, 0.01, 1000]), rng.randint(1, machines)

    def operation():
        return tuple(
            Option(m, unit * rng.choice(pool)) for m in rng.sample(range(n_machines), rng.randint(1, n_machines))
        )

    return Instance(
        tuple(Machine(rng.randint(5, 20), rng.choice([0, 0.3, 0.998, 0.998]), 1.5) for _ in range(n_machines)),
        tuple(
            Job(unit * rng.uniform(-3, 6 * steps), tuple(operation() for _ in range(rng.randint(1, steps))))
            for _ in range(rng.randint(max(1, jobs - 2), jobs))
        ),
        f"random-{seed}",
        energy="processing",
    )


def calendar_shop(seed, jobs=2, steps=2, machines=2):
    """With every feature of a calendar. All times are whole multiples of the grid's half step, which may be 0.35."""
    rng = Random(seed)
    unit = rng.choice([1, 1, 0.35, 2.5])

    def downtime():
        start, nightly = rng.randint(0, 5), rng.randint(-1, 4)
        spans = Downtime(unit * start, unit * (start + 2)), Downtime(unit * nightly, unit * (nightly + 2), unit * 6)
        return tuple(span for span in spans if rng.random() < 0.5)

    def job():
        widths = [rng.randint(1, machines) for _ in range(rng.randint(1, steps))]
        route = tuple(
            tuple(Option(m, unit * rng.randint(0, 3)) for m in rng.sample(range(machines), k)) for k in widths
        )
        power = tuple(tuple(rng.choice([None, None, 40]) for _ in options) for options in route)
        release, weight = unit * rng.choice([0, 0, 1, 3]), rng.choice([0, 1, 1, 2.5])
        return Job(unit * rng.randint(-1, 12), route, release=release, weight=weight, power_kw=power)

    return Instance(
        tuple(Machine(rng.randint(5, 20), rng.choice([None, None, 0.3]), 1, None, downtime()) for _ in range(machines)),
        tuple(job() for _ in range(jobs)),
        f"calendar-{seed}",
        grid=Grid(2 * unit, tuple(rng.choice([0, 0.1, 0.4, 0.9]) for _ in range(rng.randint(1, 5)))),
        energy="processing",
    )


def odd_shop(seed, jobs=3, steps=2, plant=False, calendar=True):
    """Fractions that floats cannot hold, options far longer than the rest, and many machines of which few are used.

    A `plant` also has lags, pauses, and changeovers that need not obey the triangle inequality.
    """
    rng = Random(f"odd:{seed}")
    parts, n_machines = rng.choice([1, 1, 3, 10, 7]), rng.choice([2, 3, 3, 40])
    used, has_grid = rng.sample(range(n_machines), min(3, n_machines)), calendar and rng.random() < 0.5

    def minutes(most, least=1):
        return rng.randint(least, most * parts) / parts

    def machine():
        begin = minutes(30, 0)
        spans = Downtime(begin, begin + minutes(20)), Downtime(400, 400 + minutes(50), 500), Downtime(0, 10.1)
        downtime = tuple(span for span in spans if calendar and rng.random() < 0.35)
        plain = Machine(rng.choice([2, 15, 60]), None if has_grid and rng.random() < 0.8 else 0.5, downtime=downtime)
        changeovers = {a: {b: minutes(20, 0) for b in "xyz" if rng.random() < 0.7} for a in "xyz"}
        more = {"pauses": rng.random() < 0.5, "family": rng.choice([None, *"xyz"]), "changeovers": changeovers}
        return replace(plain, **more) if plant else plain

    def job():
        lengths = [rng.sample(used, rng.randint(1, 2)) for _ in range(rng.randint(1, steps))]
        route = tuple(tuple(Option(m, minutes(rng.choice([8, 8, 40, 300]))) for m in own) for own in lengths)
        plain = Job(minutes(rng.choice([50, 900])), route, release=minutes(20, 0), weight=rng.choice([1, 2.5]))
        families = tuple(rng.choice([None, *"xyzxyz"]) for _ in route)
        return replace(plain, family=families, lags=tuple(minutes(9, 0) for _ in route[1:])) if plant else plain

    grid = Grid(rng.choice([4.5, 20, 60]), (0.7, *(rng.choice([0, 0.02, 0.9]) for _ in range(rng.randint(1, 14)))))
    machines, rate = tuple(machine() for _ in range(n_machines)), rng.choice([0.001, 0.1, 1])
    jobs = tuple(job() for _ in range(jobs))
    return Instance(machines, jobs, f"odd-{seed}", rate, grid=grid if has_grid else None, energy="processing")


def with_energy_states(instance, seed):
    """The shop with idle power, restarts and a building, all of which count."""
    rng = Random(f"energy:{seed}")
    machines = tuple(
        replace(
            machine,
            idle_kw=rng.choice([0, 0.2, 0.6]) * machine.power_kw,
            restart_kwh=rng.choice([None, 0, 0.1, 1.5]),
            restart_minutes=rng.choice([0, 2, 10]),
        )
        for machine in instance.machines
    )
    return replace(instance, machines=machines, facility_kw=rng.choice([0, 20]), energy="total")


def tensors(instance, weight=0.5, kind="weighted"):
    return one_shop(instance, default_objective(instance, weight, kind))


def down_until(instance, machine, start, end):
    """The end of a span of downtime that these minutes overlap, or None."""
    for span in instance.machines[machine].downtime:
        for turn in range(int((end - span.start) / span.every) + 1 if span.every else 1):
            shift = turn * (span.every or 0)
            if min(end, span.end + shift) - max(start, span.start + shift) > 1e-6:
                return span.end + shift
    return None


def worked(instance, machine, start, minutes):
    """The stretches in which so many minutes are worked from `start` on, stopping for downtime."""
    stretches = []
    while minutes > 1e-9:
        edges = [
            span.start + turn * (span.every or 0)
            for span in instance.machines[machine].downtime
            for turn in range(int((start + minutes - span.start) / span.every) + 2 if span.every else 1)
        ]
        stop = min([start + minutes, *(edge for edge in edges if edge > start + 1e-9)])
        if (opens := down_until(instance, machine, start, min(stop, start + 1e-4))) is not None:
            start = opens
            continue
        stretches.append((start, stop))
        start, minutes = stop, minutes - (stop - start)
    return stretches


def family_of(job, step):
    return job.family if job.family is None or isinstance(job.family, str) else job.family[step]


def play(instance, moves, holds=None):
    """Start each (job, machine) as early as it can. Returns rows of (job, operation, machine, start, end)."""
    done, job_free, machine_free, set_up, rows = {}, {}, {}, {}, []
    for (job, machine), hold in zip(moves, holds or itertools.repeat(0), strict=False):
        step, one = done.get(job, 0), instance.machines[machine]
        minutes, family = dict(instance.jobs[job].operations[step])[machine], family_of(instance.jobs[job], step)
        free, before = machine_free.get(machine, 0), set_up.get(machine, one.family)
        for _, end in worked(instance, machine, free, (one.changeovers or {}).get(before, {}).get(family, 0)):
            free = end
        start = max(job_free.get(job, instance.jobs[job].release), free, hold)
        while not one.pauses and (clear := down_until(instance, machine, start, start + minutes)) is not None:
            start = clear
        stretches = (worked(instance, machine, start, minutes) if one.pauses else None) or [(start, start + minutes)]
        machine_free[machine], set_up[machine], done[job] = stretches[-1][1], family or before, step + 1
        job_free[job] = machine_free[machine] + [*instance.jobs[job].lags, *[0] * (step + 1)][step]
        rows.append((job, step, machine, stretches[0][0], machine_free[machine]))
    return rows


def moves_of(instance, plan, row=0):
    jobs = [j for j, job in enumerate(instance.jobs) for _ in job.operations]
    return [(jobs[i], instance.operations[i][plan.option[row, i]].machine) for i in plan.order[row].tolist()]


def carbon_of(instance, j, o, m, start):
    job, machine, grid = instance.jobs[j], instance.machines[m], instance.grid
    k = [option.machine for option in job.operations[o]].index(m)
    minutes, own = job.operations[o][k].minutes, job.power_kw and job.power_kw[o][k]
    kw = machine.power_kw if own is None else own
    if machine.carbon_intensity is not None:
        return kw * minutes * machine.carbon_intensity / 60
    mean, step = sum(grid.intensity) / len(grid.intensity), grid.step_minutes
    total = mean * minutes
    for begin, end in worked(instance, m, start, minutes) if machine.pauses else [(start, start + minutes)]:
        total += sum(
            (x - mean) * max(0, min(end, (i + 1) * step) - max(begin, i * step)) for i, x in enumerate(grid.intensity)
        )
    return kw * total / 60


def intensity_at(instance, machine, time):
    """Of a machine, or with None of the building."""
    own = [one.carbon_intensity for one in instance.machines]
    if machine is not None and own[machine] is not None:
        return own[machine]
    if instance.grid is None:
        return sum(own) / len(own)
    series, step = instance.grid.intensity, math.floor((time + 1e-9) / instance.grid.step_minutes)
    return series[step] if step < len(series) else sum(series) / len(series)


def load_kg(instance, machine, kw, start, end):
    """The carbon of a steady load while the machine is open: cut the time wherever anything changes, and add up."""
    cuts = {start, end}
    if instance.grid:
        cuts |= {i * instance.grid.step_minutes for i in range(len(instance.grid.intensity) + 1)}
    for span in instance.machines[machine].downtime if machine is not None else ():
        for turn in range(int((end - span.start) / span.every) + 1 if span.every else 1):
            cuts |= {span.start + turn * (span.every or 0), span.end + turn * (span.every or 0)}
    return sum(
        kw * (b - a) / 60 * intensity_at(instance, machine, (a + b) / 2)
        for a, b in itertools.pairwise(sorted(cut for cut in cuts if start <= cut <= end))
        if machine is None or down_until(instance, machine, a, b) is None
    )


def carbon_beside_processing(instance, rows):
    """The kg of idling, restarts and the building."""
    total = load_kg(instance, None, instance.facility_kw, 0, max((row[4] for row in rows), default=0))
    for m, machine in enumerate(instance.machines):
        for (_, free), (start, _) in itertools.pairwise(sorted(row[3:] for row in rows if row[2] == m)):
            ways = [load_kg(instance, m, machine.idle_kw, free, start)]
            if machine.restart_kwh is not None and start - free >= machine.restart_minutes - 1e-9:
                ways.append(machine.restart_kwh * intensity_at(instance, m, start))
            total += min(ways)
    return total


def carbon_and_penalty(instance, rows):
    jobs = instance.jobs
    late = sum(
        jobs[j].weight * max(0, end - jobs[j].due) for j, o, _, _, end in rows if o == len(jobs[j].operations) - 1
    )
    beside = carbon_beside_processing(instance, rows) if instance.energy == "total" else 0
    return beside + sum(carbon_of(instance, *row[:4]) for row in rows), instance.tardiness_rate * late


def value(instance, rows, weight=0.5):
    carbon, penalty = carbon_and_penalty(instance, rows)
    baselines = default_objective(instance).baselines
    return weight * carbon / baselines.carbon + (1 - weight) * penalty / baselines.tardiness


def plan_value(instance, plan, weight=0.5, row=0):
    return value(instance, play(instance, moves_of(instance, plan, row)), weight)


def assert_feasible(instance, rows):
    placed = {(j, o): (m, start, end) for j, o, m, start, end in rows}
    assert len(placed) == len(rows) == len(instance.operations)
    for (j, o), (m, start, end) in placed.items():
        job, minutes = instance.jobs[j], dict(instance.jobs[j].operations[o])[m]
        assert start >= (placed[j, o - 1][2] + [*job.lags, *[0] * o][o - 1] if o else max(0, job.release)) - 1e-9
        if instance.machines[m].pauses and minutes:
            assert abs(end - worked(instance, m, start, minutes)[-1][1]) < 1e-6
        else:
            assert abs(end - start - minutes) < 1e-6
            assert down_until(instance, m, start, end) is None
    for m, machine in enumerate(instance.machines):
        free, before = 0, machine.family
        for start, end, j, o in sorted((start, end, j, o) for j, o, own, start, end in rows if own == m):
            family = family_of(instance.jobs[j], o)
            change = worked(instance, m, free, (machine.changeovers or {}).get(before, {}).get(family, 0))
            assert not change or change[-1][1] <= start + 1e-6
            free, before = end, family or before
    for a, b in itertools.combinations(placed.values(), 2):
        assert a[0] != b[0] or a[2] <= b[1] + 1e-9 or b[2] <= a[1] + 1e-9


def random_moves(instance, rng):
    left = [list(job.operations) for job in instance.jobs]
    moves = []
    while any(left):
        job = rng.choice([j for j, operations in enumerate(left) if operations])
        moves.append((job, rng.choice(left[job].pop(0)).machine))
    return moves


def every_schedule(instance, moves=()):
    done = [sum(job == j for job, _ in moves) for j in range(len(instance.jobs))]
    if len(moves) == len(instance.operations):
        yield play(instance, moves)
    for j, job in enumerate(instance.jobs):
        for machine, _ in job.operations[done[j]] if done[j] < len(job.operations) else ():
            yield from every_schedule(instance, (*moves, (j, machine)))


def brute_force(instance, weight=0.5):
    return min(value(instance, rows, weight) for rows in every_schedule(instance))


def brute_force_waiting(instance, weight=0.5, past=(), now=0):
    """The optimum of a `calendar_shop`, over every order, machine and start on its lattice of times."""
    unit, jobs, baselines = instance.grid.step_minutes / 2, instance.jobs, default_objective(instance).baselines
    per_kg, per_minute = weight / baselines.carbon, (1 - weight) * instance.tardiness_rate / baselines.tardiness

    @cache
    def rest(done, job_free, machine_free):
        best = 0 if sum(done) == len(instance.operations) else math.inf
        for j, job in enumerate(jobs):
            for m, minutes in job.operations[done[j]] if done[j] < len(job.operations) else ():
                for t in itertools.count(max(job_free[j], machine_free[m])):
                    if down_until(instance, m, t * unit, t * unit + minutes) is not None:
                        continue
                    end = t + round(minutes / unit)
                    late = job.weight * max(0, end * unit - job.due) * (done[j] == len(job.operations) - 1)
                    after = rest(
                        changed(done, j, done[j] + 1), changed(job_free, j, end), changed(machine_free, m, end)
                    )
                    best = min(best, per_kg * carbon_of(instance, j, done[j], m, t * unit) + per_minute * late + after)
                    if t >= 2 * len(instance.grid.intensity):  # past the grid's end, waiting gains nothing
                        break
        return best

    def changed(values, i, new):
        return (*values[:i], new, *values[i + 1 :])

    def free(column, owner, least):
        return round(max([least, now, *(row[4] for row in past if row[column] == owner)]) / unit)

    done = tuple(sum(row[0] == j for row in past) for j in range(len(jobs)))
    job_free = tuple(free(0, j, job.release) for j, job in enumerate(jobs))
    return value(instance, past, weight) + rest(
        done, job_free, tuple(free(2, m, 0) for m in range(len(instance.machines)))
    )


def scheduled(instance, plan, row=0):
    """The exact schedule of one plan, by prolns."""
    return Past(instance).schedule(tensors(instance), plan.take(torch.tensor([row])))


def two_jobs():
    """Small enough to work by hand: a minute is 1 kg on machine 0, and 0.25 kg on machine 1."""
    first = Job(10, ((Option(0, 4), Option(1, 8)), (Option(1, 3),)))
    machines = Machine(60, 1.0, 6), Machine(30, 0.5, 12)
    return Instance(machines, (first, Job(2, ((Option(0, 5),),))), "two-jobs", energy="processing")


def released_later(instance, minutes):
    jobs = tuple(replace(job, release=job.release + minutes, due=job.due + minutes) for job in instance.jobs)
    return replace(instance, jobs=jobs)
