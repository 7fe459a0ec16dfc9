"""A finished schedule, its feasibility check and its figures, all in plain Python and float64."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from prolns.errors import InputError
from prolns.problem.instance import Instance
from prolns.problem.plan import Plan


class Entry(NamedTuple):
    """One operation in a schedule. Indices count from 0, and times are minutes."""

    job: int
    operation: int
    machine: int
    start: float
    end: float


Schedule = tuple[Entry, ...]


@dataclass(frozen=True)
class Figures:
    carbon_kg: float
    energy_kwh: float
    idle_energy_kwh: float  # of machines waiting between their first and last operation; no part of the objective
    tardiness_penalty: float
    makespan: float


def schedule_of(instance: Instance, plan: Plan, row: int = 0) -> Schedule:
    """Exact times for one plan of a batch."""
    names = [(j, o) for j, job in enumerate(instance.jobs) for o in range(len(job.operations))]
    option = plan.option[row].tolist()
    job_ready, machine_ready = [0.0] * len(instance.jobs), [0.0] * len(instance.machines)
    entries = []
    for number in plan.order[row].tolist():
        job, step = names[number]
        options = instance.operations[number]
        machine, minutes = options[option[number] if option[number] < len(options) else 0]  # padding repeats the first
        start = max(job_ready[job], machine_ready[machine])
        job_ready[job] = machine_ready[machine] = start + minutes
        entries.append(Entry(job, step, machine, start, start + minutes))
    return tuple(sorted(entries))


def check(instance: Instance, schedule: Schedule) -> None:
    """Raise InputError with the first rule that the schedule breaks."""

    def label(job: int, operation: int) -> str:
        return f"job {instance.job_name(job)}, operation {instance.operation_name(job, operation)}"

    def before(a: float, b: float) -> bool:
        return not a >= b - 1e-6 - 1e-14 * abs(b)  # also true for NaN

    placed: dict[tuple[int, int], Entry] = {}
    for entry in schedule:
        if not (
            0 <= entry.job < len(instance.jobs) and 0 <= entry.operation < len(instance.jobs[entry.job].operations)
        ):
            raise InputError(f"job {entry.job}, operation {entry.operation}: is not in the instance")
        if entry[:2] in placed:
            raise InputError(f"{label(*entry[:2])}: is scheduled twice")
        placed[entry[:2]] = entry

    for j, job in enumerate(instance.jobs):
        ready = 0.0
        for o, options in enumerate(job.operations):
            if (j, o) not in placed:
                raise InputError(f"{label(j, o)}: is not scheduled")
            _, _, machine, start, end = placed[j, o]
            minutes = dict(options).get(machine)
            if minutes is None:
                known = 0 <= machine < len(instance.machines)
                raise InputError(
                    f"{label(j, o)}: cannot run on machine {instance.machine_name(machine) if known else machine}"
                )
            if before(end, start + minutes) or before(start + minutes, end):
                raise InputError(f"{label(j, o)}: takes {minutes:g} minutes, but runs from {start:g} to {end:g}")
            if before(start, ready):
                raise InputError(f"{label(j, o)}: starts at {start:g}, before its job is ready at {ready:g}")
            ready = end

    for machine, entries in by_machine(schedule).items():
        latest = entries[0]
        for entry in entries[1:]:
            if before(entry.start, latest.end) and before(latest.start, entry.end):
                pair = f"{label(*latest[:2])} and {label(*entry[:2])}"
                raise InputError(f"machine {instance.machine_name(machine)}: {pair} overlap at {entry.start:g}")
            latest = entry if entry.end > latest.end else latest


def by_machine(schedule: Schedule) -> dict[int, list[Entry]]:
    """Each used machine's entries, in time order."""
    grouped = defaultdict(list)
    for entry in sorted(schedule, key=lambda entry: entry[2:]):
        grouped[entry.machine].append(entry)
    return grouped


def minutes_late(instance: Instance, schedule: Schedule) -> list[float]:
    """For each job."""
    end = {entry[:2]: entry.end for entry in schedule}
    return [max(0.0, end[j, len(job.operations) - 1] - job.due) for j, job in enumerate(instance.jobs)]


def measure(instance: Instance, schedule: Schedule) -> Figures:
    """The figures of a feasible schedule."""
    carbon = energy = idle = 0.0
    for m, entries in by_machine(schedule).items():
        machine = instance.machines[m]
        busy = math.fsum(dict(instance.jobs[entry.job].operations[entry.operation])[m] for entry in entries)
        carbon += busy * machine.carbon_per_minute
        energy += busy * machine.power_kw / 60
        idle += max(0.0, entries[-1].end - entries[0].start - busy) * machine.idle_kw / 60
    penalty = instance.tardiness_rate * math.fsum(minutes_late(instance, schedule))
    return Figures(carbon, energy, idle, penalty, max(entry.end for entry in schedule))
