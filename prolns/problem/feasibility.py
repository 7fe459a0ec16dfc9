"""This module checks a schedule against every rule of its instance, in plain Python and float64.

Every result passes through it, so a fault in a search can cost quality but cannot hand out an impossible plan.
"""

import math

from prolns.problem.calendar import TOLERANCE
from prolns.problem.instance import Instance
from prolns.problem.schedule import (
    NO_HISTORY,
    Actual,
    Entry,
    History,
    Schedule,
    by_machine,
    changeovers_of,
    minutes_of,
)
from prolns.support.errors import InputError


def check(instance: Instance, schedule: Schedule, history: History = NO_HISTORY, whole: bool = True) -> None:
    """Raise InputError with the first rule that a schedule breaks, or its beginning if it need not be `whole`.

    An `Actual` is fact. It breaks no rule of minutes or times, but what is planned must make way for it.
    """
    routes: list[dict[int, Entry]] = [{} for _ in instance.jobs]
    for entry in schedule:
        j, o, m, _, _ = entry
        if not (0 <= j < len(routes) and 0 <= o < len(instance.jobs[j].operations) and 0 <= m < len(instance.machines)):
            raise InputError(f"job {j}, operation {o}, machine {m}: is not in the instance")
        if o in routes[j]:
            raise InputError(f"{instance.label(j, o)}: is scheduled twice")
        routes[j][o] = entry

    missing = "is not scheduled" if whole else "has not begun, but a later step has"
    for j, (job, route) in enumerate(zip(instance.jobs, routes, strict=True)):
        ready = max(0.0, job.release)
        for o in range(len(job.operations if whole else route)):
            if fault := _fault(instance, route[o], ready) if o in route else missing:
                raise InputError(f"{instance.label(j, o)}: {fault}")
            ready = route[o].end + job.lag_after(o)

    _check_machines(instance, schedule, history)


def _fault(instance: Instance, entry: Entry, ready: float) -> str | None:
    _, _, m, start, end = entry
    machine = instance.machines[m]
    minutes = minutes_of(instance, entry)
    if isinstance(entry, Actual):
        return f"ends at {end:g}, before it starts at {start:g}" if end < start else None
    if minutes == math.inf:
        return f"cannot run on machine {instance.machine_name(m)}"
    worked_until = start + machine.hours.open_minutes(start, end) if machine.pauses and start < end else end
    if _before(worked_until, start + minutes) or _before(start + minutes, worked_until):
        return f"takes {minutes:g} minutes, but runs from {start:g} to {end:g}"
    if _before(start, ready):
        return f"starts at {start:g}, before its job is ready at {ready:g}"
    if machine.is_down(start, end):
        return f"runs from {start:g} to {end:g}, while machine {instance.machine_name(m)} is down"
    return None


def _check_machines(instance: Instance, schedule: Schedule, history: History) -> None:
    """Check that each machine does one thing at a time, and has the open minutes for its changeovers."""

    def refuse(entry: Entry, cause: str) -> None:
        raise InputError(f"machine {instance.machine_name(entry.machine)}: {what(entry)} {cause}")

    def what(entry: Entry) -> str:
        return instance.label(entry.job, entry.operation) if entry.job >= 0 else "a changeover of the previous plan"

    recorded = [Actual(-1, -1, one.machine, one.start, one.end) for one in history.changeovers if one.minutes]
    for latest, *entries in by_machine([*schedule, *recorded]).values():
        for entry in entries:
            are_facts = isinstance(entry, Actual) and isinstance(latest, Actual)
            if _before(entry.start, latest.end) and _before(latest.start, entry.end) and not are_facts:
                refuse(latest, f"and {what(entry)} overlap at {entry.start:g}")
            latest = entry if entry.end > latest.end else latest

    for change, needing in changeovers_of(instance, schedule, history)[len(history.changeovers) :]:
        hours = instance.machines[change.machine].hours
        if needing and _before(hours.open_minutes(change.start, needing.start), change.minutes):
            refuse(needing, f"leaves no {change.minutes:g} minutes to change from {change.before} to {change.after}")


def _before(a: float, b: float) -> bool:
    return not a >= b - TOLERANCE - 1e-14 * abs(b)  # also true for NaN
