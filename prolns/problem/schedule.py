"""This module defines a finished schedule, and works out its exact times and its changeovers.

It uses plain Python and float64, and shares no code with the tensor decoder, so that it can judge what a search found.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from prolns.problem.calendar import Span
from prolns.problem.instance import Instance, Machine
from prolns.support.errors import InputError


class Entry(NamedTuple):
    """One operation in a schedule. Indices count from 0, and times are minutes."""

    job: int
    operation: int
    machine: int
    start: float
    end: float


Schedule = tuple[Entry, ...]
Move = tuple[int, int, int, float]  # job, operation, machine, and the time before which it does not start


class Changeover(NamedTuple):
    """A machine's change from one family to the next, which stops for downtime. It may take no minutes."""

    machine: int
    before: str | None
    after: str
    minutes: float
    start: float
    end: float
    used: bool = False  # whether an operation had run since, when the shop was last rescheduled
    machine_name: str | None = None


class History(NamedTuple):
    """What rescheduling knows beyond the frozen operations: the changeovers that had begun before `now`.

    The operations cannot tell these, because finished jobs leave the file, and a changeover may be for a job that is
    then cancelled or put off.
    """

    now: float = 0.0
    changeovers: tuple[Changeover, ...] = ()


NO_HISTORY = History()


@dataclass
class SetupState:
    """What a machine is set up for, and from when it is free."""

    machine: Machine
    family: str | None
    free: float = 0.0
    is_prepared: bool = False  # its changeover to `family` is done, and no operation has used that yet

    def minutes_for(self, family: str | None) -> float:
        return 0.0 if self.is_prepared and family == self.family else self.machine.changeover(self.family, family)

    def run(self, family: str | None, end: float) -> None:
        self.free = max(self.free, end)
        if family is not None:
            self.family = family
            self.is_prepared = False


def schedule_of(
    instance: Instance,
    moves: Iterable[Move],
    frozen: Sequence[Entry] = (),
    planned: Collection[Entry] | None = None,
    history: History = NO_HISTORY,
) -> Schedule:
    """Give the moves exact times: after the `frozen` entries, each starts as early as it can from its own time on.

    If the `planned` entries are given, a move that is none of them waits only where that saves carbon.
    """
    job_ready = [max(0.0, job.release) for job in instance.jobs]
    states = setup_states(instance, frozen, history)
    last_start = {entry.machine: entry.start for entry in sorted(frozen, key=lambda entry: entry.start)}
    for job, step, _, _, end in sorted(frozen):
        job_ready[job] = end + instance.jobs[job].lag_after(step)

    def timed(job: int, step: int, m: int, ready: float) -> Entry:
        machine = instance.machines[m]
        minutes = dict(instance.jobs[job].operations[step])[m]
        free = states[m].free
        if machine.changeovers:
            free = machine.after_open(free, states[m].minutes_for(instance.jobs[job].family_of(step)))
            if not minutes and last_start.get(m) == free:  # two instants need an order that their times show
                free = math.nextafter(free, math.inf)
        return Entry(job, step, m, *machine.run(max(ready, free), minutes))

    entries = list(frozen)
    for job, step, machine, hold in moves:
        entry = timed(job, step, machine, max(job_ready[job], hold))
        if planned is not None and entry.start == hold < math.inf and entry not in planned:
            early = timed(job, step, machine, job_ready[job])
            entry = early if _intensity(instance, early) <= _intensity(instance, entry) * (1 + 1e-11) else entry
        if entry.end == math.inf:  # only a window that has passed was long enough
            others = (timed(job, step, m, job_ready[job]) for m, _ in instance.jobs[job].operations[step])
            entry = min(others, key=lambda other: other.start)
        if entry.end == math.inf:
            raise InputError(f"{instance.label(job, step)}: no schedule was found that leaves it a long enough window")
        job_ready[job] = entry.end + instance.jobs[job].lag_after(step)
        states[entry.machine].run(instance.jobs[job].family_of(step), entry.end)
        last_start[entry.machine] = entry.start
        entries.append(entry)
    return tuple(sorted(entries))


def _intensity(instance: Instance, entry: Entry) -> float:
    """Integrate the grid's intensity over the entry's worked minutes; 0 if its machine does not follow a grid."""
    grid = instance.grid
    if grid is None or instance.machines[entry.machine].carbon_intensity is not None:
        return 0.0
    return math.fsum(grid.integral(start, end - start) for start, end in worked_spans(instance, entry))


def setup_states(instance: Instance, frozen: Iterable[Entry], history: History) -> list[SetupState]:
    """Return each machine's state at `history.now`, or when what it had begun by then is over."""
    states = _replay(instance, frozen, history)[1]
    for state in states:
        state.free = max(state.free, history.now)
    return states


def changeovers_of(
    instance: Instance, schedule: Iterable[Entry], history: History = NO_HISTORY
) -> list[tuple[Changeover, Entry | None]]:
    """Return every change of family, machine by machine, each with the entry that it is for, if that is still there.

    Those of the history keep their times. The others take the last open minutes before their operation: that delays
    nothing, and leaves the machine as it is for as long as the plan may still change.
    """
    return _replay(instance, schedule, history)[0] if instance.has_changeovers else []


def _replay(
    instance: Instance, schedule: Iterable[Entry], history: History
) -> tuple[list[tuple[Changeover, Entry | None]], list[SetupState]]:
    """Step through each machine's recorded changeovers and its operations, in time order.

    Return what `changeovers_of` does, and each machine's state at the end.
    """
    states = [SetupState(machine, machine.family) for machine in instance.machines]
    found: list[tuple[Changeover, Entry | None]] = []
    events: list[Changeover | Entry] = [*history.changeovers, *schedule]
    for event in sorted(events, key=lambda event: (event.machine, event.start, event.end)):
        state = states[event.machine]
        if isinstance(event, Changeover):
            state.run(event.after, event.end)
            state.is_prepared = True
            found.append((event, None))
            continue
        family = instance.jobs[event.job].family_of(event.operation)
        last = found[-1][0] if found and found[-1][0].machine == event.machine else None
        if event.start >= history.now:
            state.free = max(state.free, history.now)
            state.is_prepared &= not (last and last.used)
        if last and state.is_prepared and family == state.family:  # a recorded changeover was for this operation
            found[-1] = last, event
        elif family is not None and (state.minutes_for(family) or family != state.family or not last):
            minutes = state.minutes_for(family)
            start, end = state.machine.hours.last_open(min(state.free, event.start), event.start, minutes)
            change = Changeover(event.machine, state.family, family, minutes, start, end, False, state.machine.name)
            found.append((change, event))
        state.run(family, event.end)
    for machine, latest in {change.machine: change for change, _ in found}.items():
        states[machine].is_prepared &= not latest.used
    return found, states


def worked_spans(instance: Instance, entry: Entry) -> list[Span]:
    """Return the entry's own span, or its parts if it pauses."""
    machine = instance.machines[entry.machine]
    if not (machine.pauses and machine.downtime):
        return [(entry.start, entry.end)]
    return machine.hours.worked(entry.start, minutes_of(instance, entry))


def minutes_of(instance: Instance, entry: Entry) -> float:
    """Return the entry's processing time, which is infinite if its machine cannot run it."""
    return dict(instance.jobs[entry.job].operations[entry.operation]).get(entry.machine, math.inf)


def by_machine(schedule: Iterable[Entry]) -> dict[int, list[Entry]]:
    """Return each used machine's entries, in time order."""
    grouped = defaultdict(list)
    for entry in sorted(schedule, key=lambda entry: entry[2:]):
        grouped[entry.machine].append(entry)
    return grouped
