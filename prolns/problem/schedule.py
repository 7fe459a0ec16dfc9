"""A finished schedule, its feasibility check and its figures, all in plain Python and float64."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from prolns.errors import InputError
from prolns.problem.calendar import MAX_SPANS
from prolns.problem.instance import Instance

TOLERANCE = 1e-6  # minutes by which a schedule may break a rule


class Entry(NamedTuple):
    """One operation in a schedule. Indices count from 0, and times are minutes."""

    job: int
    operation: int
    machine: int
    start: float
    end: float


Schedule = tuple[Entry, ...]
Move = tuple[int, int, int, float]  # job, operation, machine, and the time before which it does not start


@dataclass(frozen=True)
class Figures:
    carbon_kg: float
    energy_kwh: float
    idle_energy_kwh: float  # of machines waiting between their first and last operation; no part of the objective
    tardiness_penalty: float
    makespan: float


def schedule_of(instance: Instance, moves: Iterable[Move], past: Sequence[Entry] = ()) -> Schedule:
    """Exact times: after the entries of `past`, each move starts as early as it can."""
    job_ready, machine_ready = [max(0.0, job.release) for job in instance.jobs], [0.0] * len(instance.machines)
    for job, _, machine, _, end in past:
        job_ready[job], machine_ready[machine] = max(job_ready[job], end), max(machine_ready[machine], end)

    def start_on(machine: int, minutes: float, ready: float) -> float:
        ready, chosen = max(ready, machine_ready[machine]), instance.machines[machine]
        return chosen.hours.earliest(ready, minutes) if chosen.downtime else ready

    entries = list(past)
    for job, step, machine, hold in moves:
        minutes, ready = dict(instance.jobs[job].operations[step]), job_ready[job]
        start = start_on(machine, minutes[machine], max(ready, hold))
        if start == math.inf:  # only a window that has passed was long enough
            start, machine = min((start_on(*option, ready), option[0]) for option in minutes.items())
        if start == math.inf:
            raise InputError(f"{label(instance, job, step)}: no schedule was found that leaves it a long enough window")
        job_ready[job] = machine_ready[machine] = start + minutes[machine]
        entries.append(Entry(job, step, machine, start, job_ready[job]))
    return tuple(sorted(entries))


def label(instance: Instance, job: int, operation: int) -> str:
    return f"job {instance.job_name(job)}, operation {instance.operation_name(job, operation)}"


def check(instance: Instance, schedule: Schedule) -> None:
    """Raise InputError with the first rule that the schedule breaks."""
    placed: dict[tuple[int, int], Entry] = {}
    for entry in schedule:
        job, step = entry[:2]
        if not (0 <= job < len(instance.jobs) and 0 <= step < len(instance.jobs[job].operations)):
            raise InputError(f"job {job}, operation {step}: is not in the instance")
        if (job, step) in placed:
            raise InputError(f"{label(instance, job, step)}: is scheduled twice")
        placed[job, step] = entry

    for j, one in enumerate(instance.jobs):
        ready = max(0.0, one.release)
        for o in range(len(one.operations)):
            if fault := _fault(instance, placed[j, o], ready) if (j, o) in placed else "is not scheduled":
                raise InputError(f"{label(instance, j, o)}: {fault}")
            ready = placed[j, o].end

    for machine, entries in by_machine(schedule).items():
        latest = entries[0]
        for entry in entries[1:]:
            if _before(entry.start, latest.end) and _before(latest.start, entry.end):
                pair = f"{label(instance, *latest[:2])} and {label(instance, *entry[:2])}"
                raise InputError(f"machine {instance.machine_name(machine)}: {pair} overlap at {entry.start:g}")
            latest = entry if entry.end > latest.end else latest


def _fault(instance: Instance, entry: Entry, ready: float) -> str | None:
    job, step, machine, start, end = entry
    minutes = dict(instance.jobs[job].operations[step]).get(machine)
    if minutes is None:
        known = 0 <= machine < len(instance.machines)
        return f"cannot run on machine {instance.machine_name(machine) if known else machine}"
    if _before(end, start + minutes) or _before(start + minutes, end):
        return f"takes {minutes:g} minutes, but runs from {start:g} to {end:g}"
    if _before(start, ready):
        return f"starts at {start:g}, before its job is ready at {ready:g}"
    if runs_into_downtime(instance, machine, start, end):
        return f"runs from {start:g} to {end:g}, while machine {instance.machine_name(machine)} is down"
    return None


def runs_into_downtime(instance: Instance, machine: int, start: float, end: float) -> bool:
    one = instance.machines[machine]
    return bool(one.downtime) and one.hours.blocked_until(start, end - start, TOLERANCE) is not None


def _before(a: float, b: float) -> bool:
    return not a >= b - TOLERANCE - 1e-14 * abs(b)  # also true for NaN


def by_machine(schedule: Iterable[Entry]) -> dict[int, list[Entry]]:
    """Each used machine's entries, in time order."""
    grouped = defaultdict(list)
    for entry in sorted(schedule, key=lambda entry: entry[2:]):
        grouped[entry.machine].append(entry)
    return grouped


def minutes_late(instance: Instance, schedule: Iterable[Entry]) -> list[float]:
    """For each job; 0 if it is unfinished. What adding up minutes can round away is no lateness."""
    late = [0.0] * len(instance.jobs)
    for job, step, _, _, end in schedule:
        one = instance.jobs[job]
        if step == len(one.operations) - 1 and end - one.due > 1e-14 * end:
            late[job] = end - one.due
    return late


def measure(instance: Instance, schedule: Sequence[Entry]) -> Figures:
    """The figures of a feasible schedule, or of its beginning."""
    carbon, energy, idle = [], [], []
    for m, entries in by_machine(schedule).items():
        machine, busy = instance.machines[m], []
        grid = instance.grid if machine.carbon_intensity is None else None
        for j, o, _, start, _ in entries:
            options = instance.jobs[j].operations[o]
            k = [option[0] for option in options].index(m)
            minutes, kw = options[k][1], instance.powers(j, o)[k] if instance.jobs[j].power_kw else machine.power_kw
            carbon.append(kw / 60 * (grid.integral(start, minutes) if grid else minutes * instance.intensities[m]))
            energy.append(kw / 60 * minutes)
            busy.append(minutes)
        first, last = entries[0].start, entries[-1].end
        is_countable = (last - first) * machine.hours.density < 10 * MAX_SPANS
        spans = machine.hours.spans(first, last) if machine.idle_kw and is_countable else []
        down = [min(end, last) - max(start, first) for start, end in spans]  # a machine that is down does not idle
        idle.append(max(0.0, last - first - math.fsum(busy + down)) * machine.idle_kw / 60)
    late = (job.weight * minutes for job, minutes in zip(instance.jobs, minutes_late(instance, schedule), strict=True))
    makespan = max((entry.end for entry in schedule), default=0.0)
    penalty = instance.tardiness_rate * math.fsum(late)
    return Figures(math.fsum(carbon), math.fsum(energy), math.fsum(idle), penalty, makespan)
