"""The feasibility check, in plain Python and float64."""

import math

from prolns.problem.calendar import MAX_SPANS
from prolns.problem.instance import Instance
from prolns.problem.schedule import Entry, Schedule, by_machine, changeovers_of, label, minutes_of
from prolns.support.errors import InputError

TOLERANCE = 1e-6  # minutes by which a schedule may break a rule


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
            ready = placed[j, o].end + one.lag_after(o)

    for machine, entries in by_machine(schedule).items():
        latest = entries[0]
        for entry in entries[1:]:
            if _before(entry.start, latest.end) and _before(latest.start, entry.end):
                pair = f"{label(instance, *latest[:2])} and {label(instance, *entry[:2])}"
                raise InputError(f"machine {instance.machine_name(machine)}: {pair} overlap at {entry.start:g}")
            latest = entry if entry.end > latest.end else latest

    for entry, (before, after, minutes, free, _) in changeovers_of(instance, schedule).items():
        if _before(instance.machines[entry.machine].hours.open_minutes(free, entry.start), minutes):
            cause = f"leaves no {minutes:g} minutes to change from {before} to {after}"
            raise InputError(f"machine {instance.machine_name(entry.machine)}: {label(instance, *entry[:2])} {cause}")


def _fault(instance: Instance, entry: Entry, ready: float) -> str | None:
    (machine, start, end), minutes = entry[2:], minutes_of(instance, entry)
    if minutes == math.inf:
        known = 0 <= machine < len(instance.machines)
        return f"cannot run on machine {instance.machine_name(machine) if known else machine}"
    if not takes_its_minutes(instance, entry):
        return f"takes {minutes:g} minutes, but runs from {start:g} to {end:g}"
    if _before(start, ready):
        return f"starts at {start:g}, before its job is ready at {ready:g}"
    if runs_into_downtime(instance, machine, start, end):
        return f"runs from {start:g} to {end:g}, while machine {instance.machine_name(machine)} is down"
    return None


def takes_its_minutes(instance: Instance, entry: Entry) -> bool:
    due_end = entry.start + minutes_of(instance, entry)
    if due_end == math.inf:
        return False
    machine = instance.machines[entry.machine]
    if machine.pauses and 0 <= (entry.end - entry.start) * machine.hours.density < 10 * MAX_SPANS:
        due_end += entry.end - entry.start - machine.hours.open_minutes(entry.start, entry.end)
    return not (_before(entry.end, due_end) or _before(due_end, entry.end))


def runs_into_downtime(instance: Instance, machine: int, start: float, end: float) -> bool:
    """Never on a machine that pauses."""
    one = instance.machines[machine]
    return bool(one.downtime) and not one.pauses and one.hours.blocked_until(start, end - start, TOLERANCE) is not None


def _before(a: float, b: float) -> bool:
    return not a >= b - TOLERANCE - 1e-14 * abs(b)  # also true for NaN
