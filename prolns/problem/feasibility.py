"""This module checks a schedule against every rule of its instance, in plain Python and float64.

Every result passes through it, so a fault in a search can cost quality but cannot hand out an impossible plan.
"""

import math

from prolns.problem.instance import Instance
from prolns.problem.schedule import NO_HISTORY, Entry, History, Schedule, by_machine, changeovers_of, minutes_of
from prolns.support.errors import InputError

TOLERANCE = 1e-6  # minutes by which a schedule may break a rule


def check(instance: Instance, schedule: Schedule, history: History = NO_HISTORY) -> None:
    """Raise InputError with the first rule that the schedule breaks."""
    placed: dict[tuple[int, int], Entry] = {}
    for entry in schedule:
        job, step = entry[:2]
        if not (0 <= job < len(instance.jobs) and 0 <= step < len(instance.jobs[job].operations)):
            raise InputError(f"job {job}, operation {step}: is not in the instance")
        if (job, step) in placed:
            raise InputError(f"{instance.label(job, step)}: is scheduled twice")
        placed[job, step] = entry

    for j, one in enumerate(instance.jobs):
        ready = max(0.0, one.release)
        for o in range(len(one.operations)):
            fault = _fault(instance, placed[j, o], ready) if (j, o) in placed else "is not scheduled"
            if fault:
                raise InputError(f"{instance.label(j, o)}: {fault}")
            ready = placed[j, o].end + one.lag_after(o)

    check_machines(instance, schedule, history)


def check_machines(instance: Instance, schedule: Schedule, history: History) -> None:
    """Check that each machine does one thing at a time, and has the open minutes for its changeovers."""

    def what(entry: Entry) -> str:
        return instance.label(entry.job, entry.operation) if entry.job >= 0 else "a changeover of the previous plan"

    recorded = [Entry(-1, -1, change.machine, change.start, change.end) for change in history.changeovers]
    for machine, entries in by_machine([*schedule, *(one for one in recorded if one.end > one.start)]).items():
        latest = entries[0]
        for entry in entries[1:]:
            if _before(entry.start, latest.end) and _before(latest.start, entry.end):
                pair = f"{what(latest)} and {what(entry)}"
                raise InputError(f"machine {instance.machine_name(machine)}: {pair} overlap at {entry.start:g}")
            latest = entry if entry.end > latest.end else latest

    past = set(history.changeovers)
    for change, needing in changeovers_of(instance, schedule, history):
        hours = instance.machines[change.machine].hours
        if needing and change not in past and _before(hours.open_minutes(change.start, needing.start), change.minutes):
            cause = f"leaves no {change.minutes:g} minutes to change from {change.before} to {change.after}"
            raise InputError(f"machine {instance.machine_name(change.machine)}: {what(needing)} {cause}")


def _fault(instance: Instance, entry: Entry, ready: float) -> str | None:
    _, _, machine, start, end = entry
    minutes = minutes_of(instance, entry)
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
    """Say whether the entry lasts its processing time, and its pauses if its machine makes any."""
    true_end = entry.start + minutes_of(instance, entry)
    if true_end == math.inf:
        return False
    machine = instance.machines[entry.machine]
    if machine.pauses and machine.hours.can_list(entry.end - entry.start):
        true_end += entry.end - entry.start - machine.hours.open_minutes(entry.start, entry.end)
    return not (_before(entry.end, true_end) or _before(true_end, entry.end))


def runs_into_downtime(instance: Instance, machine: int, start: float, end: float) -> bool:
    """Say whether these minutes overlap downtime. On a machine that pauses they never do."""
    one = instance.machines[machine]
    return bool(one.downtime) and not one.pauses and one.hours.blocked_until(start, end - start, TOLERANCE) is not None


def _before(a: float, b: float) -> bool:
    return not a >= b - TOLERANCE - 1e-14 * abs(b)  # also true for NaN
