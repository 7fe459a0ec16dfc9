"""This module turns rows of shifts, overtime, downtime and holidays into each machine's downtime.

An instance knows only when a machine is closed. So the complement of its shifts becomes downtime that repeats, and
overtime is cut out of that. All this is counted on the wall clock, on which every day has 24 hours, and only then
moved to the minutes that really pass, which differ once the clocks have changed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from itertools import chain, starmap

from prolns.formats.dates import NEEDS_START, minutes_at
from prolns.formats.tables.machines import Machines
from prolns.formats.tables.rows import MINUTE, Row
from prolns.problem.calendar import DAY, WEEK, Downtime, closed_outside, reopened
from prolns.support.errors import InputError, at

TIME_KINDS = ("shifts", "overtime", "downtime", "holidays")
SHORTEST_SHIFT = 30  # minutes; a shorter one is a misread unit

Period = tuple[float, float, float | None]  # start, end, and after how many minutes it repeats
UNDATED = datetime(5000, 1, 1)  # stands for the minute 0 of a shop that has no date


class Clock:
    """The shop's wall clock from minute 0, followed for so many days."""

    def __init__(self, start: datetime, days: int):
        self.start = start
        self.midnight = self.wall(datetime.combine(start, time()))
        changes = (DAY * day for day in range(1, days) if self.true(DAY * day) - self.true(DAY * day - DAY) != DAY)
        self.settled = max(changes, default=0)  # from here on, the clocks stay as they are

    def wall(self, moment: datetime | float) -> float:
        """Convert a date, or the minutes that really pass, to minutes on the wall clock."""
        zone = self.start.tzinfo
        if not isinstance(moment, datetime):
            moment = (self.start.astimezone(UTC) if zone else self.start) + moment * MINUTE
        return minutes_at(
            moment.astimezone(zone) if zone and moment.tzinfo else moment, self.start.replace(tzinfo=None)
        )

    def true(self, minutes: float) -> float:
        return minutes_at(self.start + minutes * MINUTE, self.start)  # Python adds by the wall clock

    def follow(self, span: Downtime) -> Iterator[Downtime]:
        """Move a span to true minutes. What repeats by days is spelled out until the clocks have settled."""
        every = span.every or 0
        turns = math.ceil(max(0, self.settled - span.start) / every) if every and not every % DAY else 0
        for turn in range(turns + 1):
            start, end = sorted(self.true(edge + turn * every) for edge in (span.start, span.end))
            yield Downtime(start, end, span.every if turn == turns else None)


def add_downtime(rows: list[Row], machines: Machines, clock: Clock, notes: list[str]) -> None:
    """Add to each machine's downtime what the rows close, and what its shifts do not open."""
    periods: dict[tuple[int, str], list[Period]] = defaultdict(list)  # by machine and kind of table
    for row in rows:
        own = _periods(row, clock)
        for index in machines.concerned(row):
            periods[index, row.table.kind] += own
    for index, machine in enumerate(machines.all):
        with at(f"machine {machine.name!r}"):
            spans = _downtime(clock, notes, *(periods[index, kind] for kind in TIME_KINDS))
            machines.all[index] = replace(machine, downtime=tuple(chain(machine.downtime, *map(clock.follow, spans))))


def _periods(row: Row, clock: Clock) -> list[Period]:
    kind, day = row.table.kind, row.get("day")
    is_open = kind in ("shifts", "overtime")
    if clock.start is UNDATED and any(isinstance(value, datetime | timedelta | list) for value in row.values()):
        raise row.refusal(NEEDS_START)
    if day and not is_open and row.keys().isdisjoint(("start", "end")):
        row.update(start=timedelta(0), end=timedelta(days=1))
    first = row["start"]
    if not isinstance(first, timedelta):
        starts, cycle = [clock.wall(first)], 0  # when it first begins, and after how long its days come again
        if day:
            raise row.refusal("with days it needs a time of day such as 06:00")
    elif isinstance(day, datetime):
        starts, cycle = [clock.wall(datetime.combine(day, time()) + first)], 0
    else:
        today = clock.start.weekday()
        starts = [clock.midnight + first / MINUTE + DAY * ((weekday - today) % 7) for weekday in day or [today]]
        cycle = WEEK if day else DAY
    every = row.get("every", cycle)
    if cycle == WEEK != every or (is_open and every not in (0, DAY, WEEK)):
        raise row.refusal("days of the week repeat every week, and open hours every day or week")

    last = row.get("end", first) if kind == "holidays" else row["end"]
    if isinstance(last, timedelta):  # the first such time after the start
        length = (clock.midnight + last / MINUTE - starts[0]) % DAY or DAY * (is_open or last != first)
    else:
        length = clock.wall(last) - starts[0]
        length += DAY * (kind == "holidays" and (starts[0] + length - clock.midnight) % DAY == 0)  # its last date too
    if length < (SHORTEST_SHIFT if kind == "shifts" else 1e-6):
        raise row.refusal(f"lasts {length:g} minutes, which is not plausible")
    earlier = every if every == cycle else 0  # with no date it has always repeated, and a turn may span minute 0
    return [(start - earlier, start - earlier + length, every or None) for start in starts]


def _downtime(
    clock: Clock,
    notes: list[str],
    shifts: list[Period],
    overtime: list[Period],
    stops: list[Period],
    holidays: list[Period],
) -> list[Downtime]:
    """Overtime opens what the shifts and the holidays close, but not other downtime."""
    closed = list(starmap(Downtime, holidays))
    if dated := sorted(begin for begin, _, every in shifts if not every):
        if len(dated) < len(shifts) or dated[-1] < clock.midnight:
            raise InputError("its shifts by date must reach minute 0; beside usual shifts, they are overtime")
        notes.append("work may outlast the shifts by date, so they are taken to repeat in whole weeks")
        weeks = (dated[-1] - min(clock.midnight, *dated)) // WEEK + 1
        shifts = [(begin, end, weeks * WEEK) for begin, end, _ in shifts]
    if shifts:
        closed += closed_outside(shifts + [period for period in overtime if period[2]])  # type: ignore[arg-type]
    elif overtime and stops:
        raise InputError("has overtime, but no shifts; give its usual hours as shifts, and not as downtime")
    if extra := [(begin, end) for begin, end, every in overtime if not every]:
        closed = reopened(closed, extra)
    return [*starmap(Downtime, stops), *closed]
