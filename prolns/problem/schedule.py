"""This module defines a finished schedule, and works out its exact times and its changeovers.

It uses plain Python and float64, and shares no code with the tensor decoder, so that it can judge what a search found.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import filterfalse
from operator import attrgetter
from typing import NamedTuple, TypeVar

from prolns.problem.calendar import TOLERANCE, Span, length
from prolns.problem.instance import Instance, Machine
from prolns.support.errors import InputError

in_time = attrgetter("start", "end")  # the key that sorts entries and changeovers
in_turn = attrgetter("start", "end", "operation")  # also keeps a job's operations in order where they take no time


class Entry(NamedTuple):
    """One operation in a schedule. Indices count from 0, and times are minutes."""

    job: int
    operation: int
    machine: int
    start: float
    end: float


class Actual(Entry):
    """An entry that the shop has reported. It is fact, whatever the instance's minutes and calendar say."""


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


Timed = TypeVar("Timed", Entry, Changeover)


class History(NamedTuple):
    """What rescheduling knows beyond the frozen operations: the changeovers that had begun before `now`.

    The operations cannot tell these, because finished jobs leave the file, and a changeover may be for a job that is
    then cancelled or put off.
    """

    now: float = 0.0
    changeovers: tuple[Changeover, ...] = ()  # each machine's in time order

    @classmethod
    def at(cls, now: float | None, setups: Iterable[Changeover] | None) -> "History":
        """Take a result's `now`, and those of its `setups` that were past then."""
        return NO_HISTORY if now is None else cls(now, tuple(change for change in setups or () if change.start < now))

    def is_past(self, entry: Entry) -> bool:
        return entry.start < self.now or isinstance(entry, Actual)


NO_HISTORY = History()


@dataclass
class SetupState:
    """What a machine is set up for, and from when it is free."""

    machine: Machine
    family: str | None
    free: float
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
    job_ready = ready_times(instance, frozen, history.now)
    states = setup_states(instance, frozen, history)
    last_start: dict[int, float] = {}

    def timed(job: int, step: int, m: int, hold: float = 0.0) -> Entry:
        machine = instance.machines[m]
        minutes = dict(instance.jobs[job].operations[step])[m]
        free = machine.after_open(states[m].free, states[m].minutes_for(instance.jobs[job].family_of(step)))
        if machine.changeovers and not minutes and last_start.get(m) == free:
            free = math.nextafter(free, math.inf)  # two instants need an order that their times show
        return Entry(job, step, m, *machine.run(max(job_ready[job], hold, free), minutes))

    def intensity(entry: Entry) -> float:
        return instance.intensity_over(entry.machine, worked_spans(instance, entry))

    entries = list(frozen)
    for job, step, machine, hold in moves:
        entry = timed(job, step, machine, hold)
        if planned is not None and entry.start == hold < math.inf and entry not in planned:
            early = timed(job, step, machine)
            entry = early if intensity(early) <= intensity(entry) * (1 + 1e-11) else entry
        if entry.end == math.inf:  # only a window that has passed was long enough
            entry = min((timed(job, step, m) for m, _ in instance.jobs[job].operations[step]), key=lambda e: e.start)
        if entry.end == math.inf:
            raise InputError(f"{instance.label(job, step)}: no schedule was found that leaves it a long enough window")
        job_ready[job] = entry.end + instance.jobs[job].lag_after(step)
        states[entry.machine].run(family_of(instance, entry), entry.end)
        last_start[entry.machine] = entry.start
        entries.append(entry)
    return tuple(sorted(entries))


def ready_times(instance: Instance, past: Iterable[Entry], now: float) -> list[float]:
    """Return when each job can go on after the past."""
    ready = [max(now, job.release) for job in instance.jobs]
    for job, step, _, _, end in sorted(past):  # a job that has begun no longer waits for its release
        ready[job] = max(ready[job] if step else now, end + instance.jobs[job].lag_after(step))
    return ready


def setup_states(instance: Instance, past: Iterable[Entry], history: History) -> list[SetupState]:
    """Return each machine's state at `history.now`, or when what it had begun by then is over."""
    states = [SetupState(machine, machine.family, history.now) for machine in instance.machines]
    used_until = {}  # the end of each machine's last operation that has a family
    for entry in sorted(past, key=in_time):
        states[entry.machine].run(family := family_of(instance, entry), entry.end)
        if family is not None:
            used_until[entry.machine] = entry.end
    for change in history.changeovers:
        if change.end >= used_until.get(change.machine, -math.inf):
            states[change.machine].run(change.after, change.end)
            states[change.machine].is_prepared = not change.used
    return states


def changeovers_of(
    instance: Instance, schedule: Sequence[Entry], history: History = NO_HISTORY
) -> list[tuple[Changeover, Entry | None]]:
    """Return every change of family, each with the entry that it is for, if that is still there.

    Those of the history keep their times. The others take the last open minutes before their operation: that delays
    nothing, and leaves the machine as it is for as long as the plan may still change. A machine's first family is
    listed even where it is no change, so that a later plan knows it.
    """
    if not instance.has_changeovers:
        return []
    on_machine = by_machine(schedule)
    found: list[tuple[Changeover, Entry | None]] = []
    for change in history.changeovers:
        entries = on_machine[change.machine]
        position = bisect_left(entries, change.end - TOLERANCE, key=lambda entry: entry.start)
        following = entries[position : position + 1]
        found.append((change, next((one for one in following if family_of(instance, one) == change.after), None)))
    listed = {change.machine for change in history.changeovers}
    states = setup_states(instance, filter(history.is_past, schedule), history)
    for entry in filterfalse(history.is_past, sorted(schedule, key=in_time)):
        state = states[entry.machine]
        family = family_of(instance, entry)
        minutes = state.minutes_for(family)
        if family is not None and (minutes or family != state.family or entry.machine not in listed):
            span = state.machine.hours.last_open(min(state.free, entry.start), entry.start, minutes)
            found.append(
                (Changeover(entry.machine, state.family, family, minutes, *span, False, state.machine.name), entry)
            )
            listed.add(entry.machine)
        state.run(family, entry.end)
    return found


def worked_spans(instance: Instance, entry: Entry) -> list[Span]:
    """Return the entry's own span, or its parts if it pauses."""
    machine = instance.machines[entry.machine]
    spans = machine.hours.open_spans(entry.start, entry.end) if machine.pauses else []
    if spans and isinstance(entry, Actual):  # it has worked in the downtime in which it began or ended
        spans[0] = entry.start, spans[0][1]
        spans[-1] = spans[-1][0], entry.end
    return spans or [(entry.start, entry.end)]


def family_of(instance: Instance, entry: Entry) -> str | None:
    return instance.jobs[entry.job].family_of(entry.operation)


def minutes_of(instance: Instance, entry: Entry) -> float:
    """Return the entry's processing time, which is infinite if its machine cannot run it."""
    if isinstance(entry, Actual):
        return length(worked_spans(instance, entry))
    return dict(instance.jobs[entry.job].operations[entry.operation]).get(entry.machine, math.inf)


def by_operation(schedule: Iterable[Entry]) -> dict[tuple[int, int], Entry]:
    """Return the entries by their job and their operation."""
    return {entry[:2]: entry for entry in schedule}


def by_machine(schedule: Iterable[Timed]) -> dict[int, list[Timed]]:
    """Return each used machine's entries or changeovers, in time order."""
    grouped = defaultdict(list)
    for entry in sorted(schedule, key=in_time):
        grouped[entry.machine].append(entry)
    return grouped
