"""The spans of time that a row of shifts, downtime or holidays stands for, from its times, its days and its repeat."""

import math
from datetime import datetime, time, timedelta
from typing import NamedTuple

from prolns.formats.cells.columns import Columns, minute_of_day
from prolns.formats.cells.dates import is_date, minutes_between
from prolns.formats.cells.numbers import clock_minutes, tidy
from prolns.formats.cells.table import Cell, text
from prolns.formats.cells.weekdays import weekdays_of
from prolns.formats.hints import Hints
from prolns.problem.calendar import DAY, WEEK
from prolns.support.errors import InputError, at

PERIODS = {"day": DAY, "daily": DAY, "week": WEEK, "weekly": WEEK, "once": 0, "no": 0, "never": 0}
DAY_OFF = ("", "-", "closed", "off")  # in place of a shift's times


class Times(NamedTuple):
    start: float
    end: float
    every: float | None


class Days(NamedTuple):
    """Those that a row names."""

    offsets: list[float]  # minutes from the first day to each
    every: float  # after how long they come again; 0 for a date


class _Row(NamedTuple):
    begin: float | None
    end: float | None
    every: float | None  # 0 where it says that it does not repeat
    days: Days | None
    is_clock: bool  # its times are times of day
    ends_with_date: bool


def is_time_of_day(cell: Cell) -> bool:
    return isinstance(cell, timedelta) or clock_minutes(text(cell)) is not None


def spans_of_rows(columns: Columns, kind: str, start: datetime | None) -> list[list[Times]]:
    """`kind` is shifts, downtime or holidays. A day with no times is a whole day, but among shifts it is a day off."""
    is_whole_days = "day" in columns and "start" not in columns
    if not is_whole_days:
        columns.require("start", "minutes" if "minutes" in columns and "end" not in columns else "end")
    if "day" in columns and start is None:
        raise columns.error(0, "its days need the date of minute 0, as in --start '2026-03-02 06:00'")
    days = _days(columns, start) if start and "day" in columns else [None] * columns.n_rows
    midnight = -minute_of_day(start) if start else 0  # of the first day
    nothing: list[Cell] = [""] * columns.n_rows
    firsts, lasts = (columns[name].cells if name in columns else nothing for name in ("start", "end"))
    is_blank = [text(first).lower() in DAY_OFF and day is not None for first, day in zip(firsts, days, strict=True)]
    _empty_days_off(columns, is_blank)
    begins, ends = (
        columns.moments(name, start, time_of_day=True) if name in columns else [None] * columns.n_rows
        for name in ("start", "end")
    )
    lengths = columns.amounts("minutes") if "minutes" in columns and "end" not in columns else None

    found: list[list[Times]] = []
    for row, (begin, end, every) in enumerate(zip(begins, ends, _periods(columns), strict=True)):
        if is_blank[row] and end is None and not (lengths and lengths[row]):
            if kind == "shifts" and not is_whole_days:
                found.append([])
                continue
            begin, end = midnight, midnight + DAY
        elif lengths and begin is not None:
            end = None if (length := lengths[row]) is None else begin + length
        is_clock = is_blank[row] or (is_time_of_day(firsts[row]) and not columns["start"].unit)
        given = _Row(begin, end, every, days[row], is_clock, is_date(lasts[row]))
        with at(columns.table.place(row)):
            found.append(_repeated(given, *_bounds(given, kind, midnight, columns.hints), columns.hints))
    return found


def _empty_days_off(columns: Columns, is_blank: list[bool]) -> None:
    """So that words such as `closed` are not read as times."""
    for name in (name for name in ("start", "end", "minutes") if name in columns):
        pairs = zip(columns[name].cells, is_blank, strict=True)
        cells = ["" if blank and text(cell).lower() in DAY_OFF else cell for cell, blank in pairs]
        columns.known[name][0] = columns[name]._replace(cells=cells)


def _bounds(row: _Row, kind: str, midnight: float, hints: Hints) -> tuple[float, float]:
    begin, end = row.begin, row.end
    if begin is None or end is None or math.inf in (begin, end):
        raise InputError("needs a start and an end: downtime that never ends is not supported")
    if row.is_clock and (end < begin or (end == begin and kind == "shifts")):  # 22:00 to 06:00 is a night
        end += DAY
    if kind == "holidays" and row.ends_with_date and (end - midnight) % DAY == 0:
        hints.note("a holiday's last date is closed too")
        end += DAY
    if begin == end:
        raise InputError("ends when it starts; for a whole day, give the next day as the end")
    return begin, end


def _repeated(row: _Row, begin: float, end: float, hints: Hints) -> list[Times]:
    """A span for each of the row's days."""
    if row.days and not row.is_clock:
        raise InputError("has a day, so its start must be a time of day such as 06:00")
    if row.days and row.days.every and row.every not in (None, row.days.every):
        raise InputError("its days of the week and its repeat disagree")
    if not row.days and row.is_clock and row.every is None:
        hints.note("a time of day with no date comes every day")
    days = row.days or Days([0.0], DAY if row.is_clock else 0)
    every = days.every if row.every is None else row.every

    def on(offset: float) -> Times:
        # With no date it has always repeated, and the turn before the first day's may reach past minute 0.
        back = every if days.every and end + offset > every else 0
        return Times(begin + offset - back, end + offset - back, every or None)

    return list(map(on, days.offsets))


def _periods(columns: Columns) -> list[float | None]:
    if "every" not in columns:
        return [None] * columns.n_rows

    def as_amount(cell: Cell) -> Cell:
        word = text(cell).lower().removeprefix("every ")
        return f"{PERIODS[word]} min" if word in PERIODS else cell

    column = columns["every"]._replace(cells=list(map(as_amount, columns["every"].cells)))
    return [0 if every == math.inf else every for every in columns.amounts("every", column)]


def _days(columns: Columns, start: datetime) -> list[Days | None]:
    first_day, dates = datetime.combine(start.date(), time()), columns.dates("day")
    weekdays = columns.typed(columns["day"], lambda cell: None if is_date(cell) else weekdays_of(cell))
    found: list[Days | None] = []
    for row, (date, days) in enumerate(zip(dates, weekdays, strict=True)):
        if date and minute_of_day(date):
            raise columns.error(row, f"{date} is more than a day; put its time into the columns start and end")
        if date:
            found.append(Days([tidy(minutes_between(first_day, date.replace(tzinfo=None), columns.hints))], 0))
        elif days and len(days) < 7:
            found.append(Days([DAY * ((day - start.weekday()) % 7) for day in sorted(days)], WEEK))
        else:
            found.append(Days([0], DAY) if days else None)
    return found
