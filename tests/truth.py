"""Independent truth: plain Python that shares no logic with prolns, and small awkward shops to try it on."""

import itertools
from random import Random

from prolns import Instance, Job, Machine, Option
from prolns.problem.objective import default_objective
from prolns.problem.shops import one_shop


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
    )


def tensors(instance, weight=0.5):
    return one_shop(instance, default_objective(instance, weight))


def play(instance, moves):
    """Start each (job, machine) as early as it can. Returns rows of (job, operation, machine, start, end)."""
    done, job_free, machine_free, rows = {}, {}, {}, []
    for job, machine in moves:
        step = done.get(job, 0)
        start = max(job_free.get(job, 0), machine_free.get(machine, 0))
        job_free[job] = machine_free[machine] = start + dict(instance.jobs[job].operations[step])[machine]
        done[job] = step + 1
        rows.append((job, step, machine, start, job_free[job]))
    return rows


def moves_of(instance, plan, row=0):
    jobs = [j for j, job in enumerate(instance.jobs) for _ in job.operations]
    return [(jobs[i], instance.operations[i][plan.option[row, i]].machine) for i in plan.order[row].tolist()]


def carbon_and_penalty(instance, rows):
    carbon = sum(
        dict(instance.jobs[j].operations[o])[m] * instance.machines[m].power_kw * instance.machines[m].carbon_intensity
        for j, o, m, _, _ in rows
    )
    late = sum(
        max(0, end - instance.jobs[j].due) for j, o, _, _, end in rows if o == len(instance.jobs[j].operations) - 1
    )
    return carbon / 60, instance.tardiness_rate * late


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
        assert abs(end - start - dict(instance.jobs[j].operations[o])[m]) < 1e-6
        assert start >= (placed[j, o - 1][2] if o else 0)
    for a, b in itertools.combinations(placed.values(), 2):
        assert a[0] != b[0] or a[2] <= b[1] or b[2] <= a[1]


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


def two_jobs():
    """Small enough to work by hand: a minute is 1 kg on machine 0, and 0.25 kg on machine 1."""
    first = Job(10, ((Option(0, 4), Option(1, 8)), (Option(1, 3),)))
    return Instance((Machine(60, 1.0, 6), Machine(30, 0.5, 12)), (first, Job(2, ((Option(0, 5),),))), "two-jobs")
