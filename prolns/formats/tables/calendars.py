"""This module turns rows of shifts, overtime, downtime and holidays into each machine's downtime.

An instance knows only when a machine is closed. So the complement of its shifts becomes downtime that repeats, and
overtime is cut out of that. What repeats is first counted on the wall clock, on which every day has 24 hours, and is
then moved to true minutes wherever the clocks change.
"""

import math
from collections import defaultdict
from datetime import datetime, time, timedelta

from prolns.formats.dates import NEEDS_START, minutes_at
from prolns.formats.tables.machines import Machines
from prolns.formats.tables.rows import Row, minutes_in, refusal
from prolns.formats.tables.titles import kinds_named
from prolns.problem.calendar import DAY, MAX_SPANS, WEEK, Downtime, closed_outside, reopened
from prolns.support.errors import InputError, at, quoted

CALENDAR_KINDS = ("shifts", "overtime", "downtime", "holidays")
SHORTEST_SHIFT = 30  # minutes; a shorter one is a misread unit
MINUTE = timedelta(minutes=1)

Period = tuple[float, float, float]  # start, end, and after how many minutes it repeats, or 0


class Clock:
    """The shop's wall clock from minute 0, followed for so many days."""

    def __init__(self, start: datetime | None, days: int):
        self.start = start
        self.wall = start and start.replace(tzinfo=None)
        self.midnight = minutes_at(datetime.combine(start.date(), time()), self.wall) if start else 0
        shifts = [self.true(DAY * day) - DAY * day for day in range(days)]
        self.settled = max((DAY * (day + 1) for day in range(1, days) if shifts[day] != shifts[day - 1]), default=0)

    def true(self, minutes: float) -> float:
        """Convert minutes on the wall clock to those that pass."""
        return minutes_at(self.wall + minutes * MINUTE, self.start) if self.wall else minutes

    def on_wall(self, date: datetime) -> float:
        zone = date.tzinfo and self.start and self.start.tzinfo
        return minutes_at((date.astimezone(zone) if zone else date).replace(tzinfo=None), self.wall)

    def follow(self, span: Downtime) -> list[Downtime]:
        """Spell out a span that repeats by days until the clocks have changed for the last time."""
        if not (self.settled and span.every) or span.every % DAY:
            return [span]
        turns = max(0, math.ceil((self.settled - span.start) / span.every))
        bounds = [[self.true(edge + turn * span.every) for edge in (span.start, span.end)] for turn in range(turns + 1)]
        first, _ = bounds.pop()
        return [
            *(Downtime(a, max(a, b)) for a, b in bounds),
            Downtime(first, first + span.end - span.start, span.every),
        ]


def read_downtime(rows: list[Row], machines: Machines, clock: Clock, notes: list[str]) -> list[tuple[Downtime, ...]]:
    calendars: list[dict[str, list[Period]]] = [defaultdict(list) for _ in machines.all]
    for row in rows:
        periods = _periods(row, clock)
        for machine in machines.concerned(row):
            calendars[machine][row["table"].kind] += periods
    names = [quoted(machine.name or index) for index, machine in enumerate(machines.all)]
    always = [name for name, own in zip(names, calendars, strict=True) if not own["shifts"]]
    if 0 < len(always) < len(names):
        notes.append(f"{', '.join(always)[:200]}: no shift, so always open")

    dated = [period for own in calendars for period in own["shifts"] if not period[2]]
    weeks = 0
    if dated:  # work may outlast a roster, so it is taken to repeat in whole weeks
        if max(end for _, end, _ in dated) <= 0:
            raise InputError(f"the shifts by date all end before minute 0, which is {clock.start}")
        days = [(begin - clock.midnight) // DAY for begin, _, _ in dated]
        weeks = int(max(days) - min(0, *days)) // 7 + 1
        notes.append(
            f"the shifts by date end on day {max(days) + 1:g}; later work assumes that they repeat every {7 * weeks} days"
        )
    downtime = []
    for name, own in zip(names, calendars, strict=True):
        with at(f"machine {name}"):
            downtime.append(_downtime(own, weeks * WEEK, clock))
    return downtime


def _periods(row: Row, clock: Clock) -> list[Period]:
    """Return a row's periods. Shifts, and all that repeats, are on the wall clock, and the rest in true minutes."""
    table, day = row["table"], row.get("day")
    is_open = table.kind in ("shifts", "overtime")
    for column in table.columns if is_open else ():
        if column.role == "ignore" and "downtime" in kinds_named(label := column.cells[table.lines.index(row["line"])]):
            raise refusal(row, f"{quoted(label)} stands among the open hours; move it to a table of downtime")
    if day is not None and not {"start", "end", "length"} & set(row) and not is_open:
        row = row | {"start": timedelta(0), "length": DAY}
    if "start" not in row or not (table.kind == "holidays" or "end" in row or "length" in row):
        raise refusal(row, "needs a start and an end")
    first, last = row["start"], row.get("end", row["start"])
    if day is not None or (
        table["start"].meaning.unit == 60 and (table.kind == "shifts" or "every" in row) and clock.start
    ):
        first, last = (value * MINUTE if isinstance(value, float) else value for value in (first, last))
    if not clock.start and (day is not None or not isinstance(first, float) or not isinstance(last, float)):
        raise refusal(row, NEEDS_START)

    starts, cycle = _first_days(row, first, clock)
    every = row.get("every", cycle)
    if cycle == WEEK != every or (is_open and every not in (0, DAY, WEEK)):
        raise refusal(row, "must repeat every day or week, and as its days do")
    is_wall = bool(every) or table.kind == "shifts" or isinstance(first, timedelta) or isinstance(last, timedelta)

    def minutes(moment: datetime | float, role: str) -> float:
        return (
            clock.on_wall(moment)
            if is_wall and isinstance(moment, datetime)
            else minutes_in(row | {role: moment}, role, clock.start)
        )

    begin = starts[0] + first / MINUTE if isinstance(first, timedelta) else minutes(first, "start")
    if "end" not in row and "length" in row:
        end = begin + row["length"]
    elif isinstance(last, timedelta):  # the first such time after the start
        end = begin + ((clock.midnight + last / MINUTE - begin) % DAY or DAY * (is_open or last != first))
    else:
        is_whole_day = table.kind == "holidays" and isinstance(last, datetime) and last.time() == time()
        end = minutes(last + timedelta(days=is_whole_day) if isinstance(last, datetime) else last, "end")
    if end - begin < (SHORTEST_SHIFT if table.kind == "shifts" else 1e-6) or (
        every and not is_open and end - begin >= every
    ):
        raise refusal(row, f"lasts {end - begin:g} minutes, which is not plausible")
    if is_wall and not every and table.kind != "shifts":
        begin, end = clock.true(begin), clock.true(end)
    # With no date it has always repeated, and the turn before the first day's may reach past minute 0.
    shifts = [start - starts[0] for start in starts]
    return [
        (begin + shift - (back := every * (cycle > 0 and end + shift > every)), end + shift - back, every)
        for shift in shifts
    ]


def _first_days(row: Row, first: object, clock: Clock) -> tuple[list[float], float]:
    """Return the midnights of the first days on which a row holds, and after how long those days come again."""
    day = row.get("day")
    if not isinstance(first, timedelta):
        if day is not None and not (
            isinstance(day, datetime) and isinstance(first, datetime) and day.date() == first.date()
        ):
            raise refusal(row, "has a day, so its start must be a time of day such as 06:00")
        return [0], 0
    if isinstance(day, datetime):
        return [minutes_at(datetime.combine(day.date(), time()), clock.wall)], 0
    if day is None or len(day) == 7:
        return [clock.midnight], DAY
    today = clock.start.weekday() if clock.start else 0
    return [clock.midnight + DAY * ((weekday - today) % 7) for weekday in sorted(day)], WEEK


def _downtime(own: dict[str, list[Period]], roster: float, clock: Clock) -> tuple[Downtime, ...]:
    """Overtime opens what the shifts and the holidays close. With no shifts, it opens the downtime that repeats."""
    if len({bool(every) for _, _, every in own["shifts"]}) > 1:
        raise InputError("has shifts by date beside shifts that repeat; list the dated ones as overtime")
    regular = [(begin, end, every or roster) for begin, end, every in own["shifts"]]
    weekly = [period for period in own["overtime"] if period[2]]
    if weekly and not regular:
        raise InputError("has overtime that repeats, but no shifts")
    stops, closed = ([Downtime(a, b, every or None) for a, b, every in own[kind]] for kind in ("downtime", "holidays"))
    if regular:
        closed += closed_outside(regular + weekly)
    else:
        closed += [span for span in stops if span.every]
        stops = [span for span in stops if not span.every]
    if sum(clock.settled / span.every for span in stops + closed if span.every) > MAX_SPANS:
        raise InputError(f"its downtime passes the limit of {MAX_SPANS:,} spans")
    stops, closed = ([turn for span in spans for turn in clock.follow(span)] for spans in (stops, closed))
    extra = [(begin, end) for begin, end, every in own["overtime"] if not every]
    return (*stops, *(reopened(closed, extra) if extra else closed))
