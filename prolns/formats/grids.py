"""A grid's carbon intensity over time, as operators publish it."""

import math
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from prolns.formats.cells.columns import Column, Columns
from prolns.formats.cells.dates import date_order, is_date, minutes_between, parse_date, zone_in
from prolns.formats.cells.numbers import clock_minutes
from prolns.formats.cells.table import Cell, Table, text
from prolns.formats.cells.titles import words_of
from prolns.formats.grid_values import INTENSITY, TIME, intensities_in
from prolns.formats.hints import Hints
from prolns.problem.calendar import Grid
from prolns.support.errors import InputError

MAX_STEPS, HOUR = 2_000_000, 3600


def knows(title: str) -> str | None:
    if is_date(title):
        return None
    return "intensity" if INTENSITY.search(title) else "time" if TIME.search(title) else None


@dataclass(frozen=True)
class Series:
    times: list[datetime]  # as the file has them, in order
    seconds: np.ndarray  # from the first row
    values: np.ndarray  # kg per kWh
    step: int  # seconds from one row to the next, as a rule

    def grid_from(self, start: datetime, hints: Hints) -> Grid:
        """Rows before `start` are dropped, and missing ones are filled."""
        begin, end = self._seconds_at(start, hints), int(self.seconds[-1]) + self.step
        if not 0 <= begin < end:
            raise InputError(f"runs from {self.times[0]} to {self.times[-1]}, which does not cover the start, {start}")
        step = math.gcd(self.step, begin, *np.unique(np.diff(self.seconds)).tolist())
        if (end - begin) // step > MAX_STEPS:
            step = math.gcd(self.step, 60)
            if (end - begin) // step > MAX_STEPS:
                raise InputError(f"runs from {self.times[0]} to {self.times[-1]}, which is over {MAX_STEPS:,} steps")
        middles = np.arange(begin, end, step) + step / 2
        row = np.searchsorted(self.seconds, middles) - 1
        gaps = np.append(np.diff(self.seconds), self.step)
        is_coarse = (gaps <= HOUR) & ((gaps == np.roll(gaps, 1)) | (gaps == np.roll(gaps, -1)))  # hourly for a while
        missing = (middles - self.seconds[row] > self.step) & ~is_coarse[row]
        if missing.any():
            hints.note(f"{missing.sum() * step / HOUR:g} missing hours are filled along a straight line")
        filled = np.interp(middles, self.seconds + self.step / 2, self.values)
        intensity = np.where(missing, filled, self.values[row])
        return Grid(step // 60 if step % 60 == 0 else step / 60, tuple(intensity.tolist()))

    def _seconds_at(self, start: datetime, hints: Hints) -> int:
        """By the first row that has begun by then, so that a change of the clocks before it counts."""
        row = next((i for i, time in enumerate(self.times) if minutes_between(time, start, hints) < 0), len(self.times))
        row = max(0, row - 1)
        return int(self.seconds[row]) + round(60 * minutes_between(self.times[row], start, hints))


def read_series(table: Table, wanted: str | None, hints: Hints) -> Series:
    columns = Columns(table, hints, ())
    columns.require()
    times, marks_ends = _times(columns)
    values = intensities_in(columns, wanted)
    rows = [row for row, time in enumerate(times) if time is not None]
    dates = [time for time in times if time is not None]
    seconds = [round(60 * minutes_between(dates[0], date, hints)) for date in dates]
    if 2 * sum(a > b for a, b in pairwise(seconds)) > len(seconds):  # the newest row is on top
        rows, dates, seconds = rows[::-1], dates[::-1], seconds[::-1]
    steps = Counter(b - a for a, b in pairwise(sorted(set(seconds))))
    step = min(steps, key=lambda gap: (-steps[gap], gap), default=HOUR)
    if dates[0].tzinfo is None:
        seconds = _across_clock_changes(dates, seconds, step, hints)

    kept: dict[int, tuple[datetime, float]] = {}
    for row, date, second in zip(rows, dates, seconds, strict=True):
        if (value := values[row]) is not None and kept.setdefault(second, (date, value))[1] != value:
            raise columns.error(row, f"{date} comes twice, with two intensities; keep the rows of one zone only")
    if not kept:
        raise columns.error(None, "no row has both a time and an intensity")
    order = sorted(kept)
    shift = timedelta(seconds=step * marks_ends)
    found = np.array([kept[second][1] for second in order], float)
    return Series([kept[second][0] - shift for second in order], np.array(order) - order[0], found, step)


def _times(columns: Columns) -> tuple[list[datetime | None], bool]:
    """Each row's time, and whether it is the end of the row's interval."""

    def first(column: Column) -> Cell:
        return next((cell for cell in column.cells if cell != ""), "")

    def rank(column: Column) -> tuple[bool, bool]:
        words = set(words_of(column.title))
        return bool(words & {"to", "end", "ending", "until"}), zone_in(column.title) is None

    others = [columns.with_serial_dates(one, True) if TIME.search(one.title) else one for one in columns.others]
    dated = sorted((column for column in others if is_date(first(column))), key=rank)
    if not dated:
        raise columns.error(None, "has no column of dates and times")
    column = dated[0]
    clocks = [one for one in columns.others if clock_minutes(text(first(one))) is not None]
    if clocks and len(set(column.cells)) < columns.n_rows:  # the date and the time stand apart
        days = [text(cell)[:10] if isinstance(cell, datetime) else text(cell) for cell in column.cells]
        joined = [f"{day} {text(clock)}".strip() for day, clock in zip(days, clocks[0].cells, strict=True)]
        column = Column(f"{column.title} {clocks[0].title}", joined)
    column = column._replace(cells=[cell.split(" - ")[0] if isinstance(cell, str) else cell for cell in column.cells])

    order = columns.hints.date_order or date_order(column.cells) or _order_by_spacing(column)
    zones = [zone_in(column.title)] * columns.n_rows
    for one in (one for one in columns.others if set(words_of(one.title)) & {"offset", "tz", "timezone"}):
        if not any(zones) and any(own := columns.typed(one, lambda cell: zone_in(_signed(text(cell))))):
            zones = own
    times = zip(columns.typed(column, lambda cell: parse_date(cell, order)), zones, strict=True)
    return [time.replace(tzinfo=zone) if time and not time.tzinfo else time for time, zone in times], rank(column)[0]


def _signed(offset: str) -> str:
    return f"+{offset}" if offset[:1].isdigit() else offset


def _order_by_spacing(column: Column) -> str | None:
    """Rows follow each other by hours, not by months."""
    cells = [cell for cell in column.cells if cell != ""]

    def span(order: str) -> timedelta:
        first, last = (parse_date(cell, order).replace(tzinfo=UTC) for cell in (cells[0], cells[-1]))
        return abs(last - first)

    try:
        spans = {order: span(order) for order in ("dmy", "mdy")}
    except InputError:
        return None
    shorter, longer = sorted(spans, key=lambda order: spans[order])
    return shorter if len(cells) > 12 and spans[longer] > 10 * spans[shorter] else None


def _across_clock_changes(dates: list[datetime], seconds: list[int], step: int, hints: Hints) -> list[int]:
    """Local time with no offset repeats an hour or skips one, early on a Sunday in spring and autumn."""
    shift, shifted, changed = 0, seconds[:1], None
    for date, (before, second) in zip(dates[1:], pairwise(seconds), strict=True):
        jump = second - before - step
        if step <= HOUR and changed != date.date() and _is_clock_change(date, jump):
            shift, changed = shift - jump, date.date()
            hints.note(f"the clocks are taken to change on {changed}")
        shifted.append(second + shift)
    return shifted


def _is_clock_change(date: datetime, jump: int) -> bool:
    """Clocks go forward on the last or the second Sunday of March, or on the first of October in the south."""
    if abs(jump) != HOUR or date.weekday() != 6 or not 1 <= date.hour <= 4:
        return False
    if jump < 0:
        return date.month in (4, 10, 11)
    in_march = date.month == 3 and (date.day > 24 or 7 < date.day < 15)
    return date.hour > 1 and (in_march or (date.month == 10 and date.day < 8))
