"""This module turns rows of shifts, overtime, downtime and holidays into each machine's downtime.

An instance knows only when a machine is closed. So the complement of its shifts becomes downtime that repeats, and
overtime is cut out of that. All this is counted on the wall clock, on which every day has 24 hours, and only then
moved to the minutes that really pass, which differ once the clocks have changed.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, time, timedelta

from prolns.formats.dates import NEEDS_START, minutes_at
from prolns.formats.tables.machines import Machines
from prolns.formats.tables.rows import MINUTE, Row
from prolns.formats.tables.titles import kinds_named
from prolns.problem.calendar import DAY, WEEK, Downtime, closed_outside, reopened
from prolns.support.errors import InputError, at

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


def read_downtime(rows: list[Row], machines: Machines, clock: Clock, notes: list[str]) -> Iterator[list[Downtime]]:
    calendars: list[dict[str, list[Period]]] = [defaultdict(list) for _ in machines.all]
    for row in rows:
        periods = _periods(row, clock)
        for machine in machines.concerned(row):
            calendars[machine][row.table.kind] += periods
    has_shifts = any(own["shifts"] for own in calendars)
    for machine, own in zip(machines.all, calendars, strict=True):
        if has_shifts and not own["shifts"]:
            notes.append(f"machine {machine.name!r} has no shift, and is always open")
        with at(f"machine {machine.name!r}"):
            yield [turn for span in _downtime(own, clock, notes) for turn in clock.follow(span)]


def _periods(row: Row, clock: Clock) -> list[Period]:
    kind, day = row.table.kind, row.get("day")
    is_open = kind in ("shifts", "overtime")
    if clock.start is UNDATED and any(isinstance(value, datetime | timedelta | list) for value in row.values()):
        raise row.refusal(NEEDS_START)
    if "downtime" in kinds_named(row.get("label", "")):
        raise row.refusal("a break stands among the shifts; move it to a table of downtime")
    if day and not is_open and not row.keys() & {"start", "end", "length"}:
        row.update(start=timedelta(0), length=DAY)
    first = row["start"]
    midnights, cycle = [clock.midnight], DAY  # of its first days, and after how long those days come again
    if not isinstance(first, timedelta):
        if day:
            raise row.refusal("has a day, so its start must be a time of day such as 06:00")
        midnights, cycle, first = [clock.wall(first)], 0, timedelta(0)
    elif isinstance(day, datetime):
        midnights, cycle = [clock.wall(datetime.combine(day, time()))], 0
    elif day and len(day) < 7:
        midnights, cycle = [clock.midnight + DAY * ((weekday - clock.start.weekday()) % 7) for weekday in day], WEEK
    every = row.get("every", cycle)
    if cycle == WEEK != every or (is_open and every not in (0, DAY, WEEK)):
        raise row.refusal("must repeat every day or week, and as its days do")

    begin = midnights[0] + first / MINUTE
    last = row.get("end", row["start"]) if kind == "holidays" else row.get("end")
    if "length" in row and "end" not in row:
        length = row["length"]
    elif isinstance(last, timedelta):  # the first such time after the start
        length = (clock.midnight + last / MINUTE - begin) % DAY or DAY * (is_open or last != first)
    else:
        length = clock.wall(row["end"] if last is None else last) - begin
        length += DAY * (kind == "holidays" and (begin + length - clock.midnight) % DAY == 0)  # its last date too
    if length < (SHORTEST_SHIFT if kind == "shifts" else 1e-6):
        raise row.refusal(f"lasts {length:g} minutes, which is not plausible")
    # With no date it has always repeated, and the turn before the first day's may reach past minute 0.
    starts = (midnight + first / MINUTE - every * (every == cycle) for midnight in midnights)
    return [(start, start + length, every or None) for start in starts]


def _downtime(own: dict[str, list[Period]], clock: Clock, notes: list[str]) -> list[Downtime]:
    """Overtime opens what the shifts and the holidays close, but not other downtime."""
    stops, closed = ([Downtime(*period) for period in own[kind]] for kind in ("downtime", "holidays"))
    shifts = own["shifts"]
    if dated := sorted(begin for begin, _, every in shifts if not every):
        if len(dated) < len(shifts) or dated[-1] < clock.midnight:
            raise InputError("its shifts by date must reach minute 0; beside usual shifts, they are overtime")
        notes.append("work may outlast the shifts by date, so they are taken to repeat in whole weeks")
        weeks = (dated[-1] - min(clock.midnight, dated[0])) // WEEK + 1
        shifts = [(begin, end, weeks * WEEK) for begin, end, _ in shifts]
    if shifts:
        closed += closed_outside(shifts + [period for period in own["overtime"] if period[2]])  # type: ignore[arg-type]
    elif own["overtime"] and stops:
        raise InputError("has overtime, but no shifts; give its usual hours as shifts, and not as downtime")
    extra = [(begin, end) for begin, end, every in own["overtime"] if not every]
    return stops + (reopened(closed, extra) if extra else closed)
