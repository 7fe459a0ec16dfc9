"""This module reads a grid's carbon intensity over time, from the tables that grid operators publish.

It chooses the column of intensities and its unit, puts the rows on one clock across changes to and from summer time,
and fills gaps by linear interpolation.
"""

import math
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from prolns.formats.dates import is_date, minutes_between, parse_date, shown_order, zone_in
from prolns.formats.hints import Hints
from prolns.formats.tables import cells
from prolns.formats.tables.cells import KG_PER_KWH, Cell, is_number, text, with_symbols
from prolns.formats.tables.sheet import Column, Sheet, with_time_of_day
from prolns.formats.tables.titles import words_of
from prolns.problem.calendar import Grid
from prolns.support.errors import InputError, at, quoted

MAX_STEPS = 2_000_000
HOUR = 3600  # seconds

TIME = re.compile(r"(?i)date|time|^from\b|^to\b|^start|^end\b|period|^mtu|^hour|^day")
INTENSITY = re.compile(r"(?i)intensit|co[2₂]|carbon|emission|moer|actual|forecast|^value")
NO_INTENSITY = re.compile(r"(?i)%|percent|perc\b|share|(?:low|zero).?carbon|carbon.?free|\bcfe\b|index")
MASS_PER_ENERGY = re.compile(r"(?i)(?<![a-z])(kg|g|lb|t)[ _]*(?:/|per|_|pro|je)?[ _]*([km]wh)")
OTHER_QUANTITY = re.compile(
    r"(?i)(?<![a-z])(?:[kmg]wh?|eur|usd|gbp|dkk|price|cost|load|demand|t|tons?|lb)(?![a-z])|[€$£]"
)


def role_of(title: str) -> str:
    return "" if is_date(title) else "intensity" if INTENSITY.search(title) else "time" if TIME.search(title) else ""


@dataclass(frozen=True)
class Series:
    times: list[datetime]  # as the file has them, in order
    seconds: np.ndarray  # from the first row
    values: np.ndarray  # kg per kWh
    step: int  # the usual seconds from one row to the next

    def grid_from(self, start: datetime, hints: Hints) -> Grid:
        """Drop the rows before `start`, and fill the missing ones."""
        begin = self._seconds_at(start, hints)
        end = int(self.seconds[-1]) + self.step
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
        """Count from the last row that has begun by `start`, so that a change of the clocks before it counts."""
        row = next((i for i, time in enumerate(self.times) if minutes_between(time, start, hints) < 0), len(self.times))
        row = max(0, row - 1)
        return int(self.seconds[row]) + round(60 * minutes_between(self.times[row], start, hints))


def read_series(sheet: Sheet, wanted: str | None) -> Series:
    sheet.require()
    times, marks_ends = _times(sheet)
    values = _intensities(sheet, wanted)
    rows = [row for row, time in enumerate(times) if time is not None]
    dates = [time for time in times if time is not None]
    seconds = [round(60 * minutes_between(dates[0], date, sheet.hints)) for date in dates]
    if 2 * sum(a > b for a, b in pairwise(seconds)) > len(seconds):  # the newest row is on top
        rows = rows[::-1]
        dates = dates[::-1]
        seconds = seconds[::-1]
    steps = Counter(b - a for a, b in pairwise(sorted(set(seconds))))
    step = min(steps, key=lambda gap: (-steps[gap], gap), default=HOUR)
    if dates[0].tzinfo is None and step <= HOUR:
        seconds = _across_clock_changes(dates, seconds, step, sheet.hints)

    kept: dict[int, tuple[datetime, float]] = {}
    for row, date, second in zip(rows, dates, seconds, strict=True):
        if (value := values[row]) is not None and kept.setdefault(second, (date, value))[1] != value:
            raise sheet.error(row, f"{date} comes twice, with two intensities; keep the rows of one zone only")
    if not kept:
        raise sheet.error(None, "no row has both a time and an intensity")
    order = sorted(kept)
    shift = timedelta(seconds=step * marks_ends)
    found = np.array([kept[second][1] for second in order], float)
    return Series([kept[second][0] - shift for second in order], np.array(order) - order[0], found, step)


def _times(sheet: Sheet) -> tuple[list[datetime | None], bool]:
    """Return each row's time, and whether it is the end of the row's interval. A start in UTC is preferred."""

    def first(column: Column) -> Cell:
        return next((cell for cell in column.cells if cell != ""), "")

    def rank(column: Column) -> tuple[bool, bool]:
        return bool({"to", "end", "ending", "until"} & set(words_of(column.title))), zone_in(column.title) is None

    timed = [sheet.with_numbered_dates(one, True) if TIME.search(one.title) else one for one in sheet.columns]
    column = min((one for one in timed if is_date(first(one))), key=rank, default=None)
    if column is None:
        raise sheet.error(None, "has no column of dates and times")
    clocks = [one for one in sheet.columns if cells.clock_minutes(first(one)) is not None]
    if clocks and len(set(column.cells)) < sheet.n_rows:
        column = with_time_of_day(column, clocks[0])
    column = replace(column, cells=[cell.split(" - ")[0] if isinstance(cell, str) else cell for cell in column.cells])

    order = sheet.hints.date_order or shown_order(column.cells, sheet.hints.start) or _order_by_spacing(column)
    zones = [zone_in(column.title)] * sheet.n_rows
    for offsets in (one for one in sheet.columns if {"offset", "tz", "timezone"} & set(words_of(one.title))):
        if not any(zones):
            zones = sheet.convert(offsets, lambda cell: zone_in(re.sub(r"^(?=\d)", "+", text(cell))))
    times = zip(sheet.convert(column, lambda cell: parse_date(cell, order)), zones, strict=True)
    return [time.replace(tzinfo=zone) if time and not time.tzinfo else time for time, zone in times], rank(column)[0]


def _order_by_spacing(column: Column) -> str | None:
    """Rows follow each other by hours, and not by months."""
    filled = [cell for cell in column.cells if cell != ""]

    def span(order: str) -> timedelta:
        first, last = (parse_date(cell, order).replace(tzinfo=UTC) for cell in (filled[0], filled[-1]))
        return abs(last - first)

    try:
        shorter, longer = sorted(("dmy", "mdy"), key=span)
    except InputError:
        return None
    return shorter if len(filled) > 12 and span(longer) > 10 * span(shorter) else None


def _across_clock_changes(dates: list[datetime], seconds: list[int], step: int, hints: Hints) -> list[int]:
    """Local time with no offset repeats an hour or skips one, early on a Sunday in spring and autumn."""
    shifted = seconds[:1]
    changed = None
    for date, (before, second) in zip(dates[1:], pairwise(seconds), strict=True):
        gap = second - before
        if changed != date.date() and _is_clock_change(date, gap - step):
            gap = step
            changed = date.date()
            hints.note(f"the clocks are taken to change on {changed}")
        shifted.append(shifted[-1] + gap)
    return shifted


def _is_clock_change(date: datetime, jump: int) -> bool:
    """Clocks go forward on the last or the second Sunday of March, or on the first of October in the south."""
    if abs(jump) != HOUR or date.weekday() != 6 or not 1 <= date.hour <= 4:
        return False
    if jump < 0:
        return date.month in (4, 10, 11)
    in_march = date.month == 3 and (date.day > 24 or 7 < date.day < 15)
    return date.hour > 1 and (in_march or (date.month == 10 and date.day < 8))


def _unit_in(words: str) -> str | None:
    """Find a mass over an energy anywhere in the words, and return it as in `lb/mwh`."""
    match = MASS_PER_ENERGY.search(with_symbols(words))
    return match and f"{match[1]}/{match[2]}".lower()


def _other_quantity_in(words: str) -> str | None:
    """Find what shows that the words are of a power, a price, or a unit that is not known."""
    return None if _unit_in(words) else next(reversed(OTHER_QUANTITY.findall(with_symbols(words))), None)


def _checked_unit_in(words: str) -> str | None:
    if other := _other_quantity_in(words):
        raise InputError(f"{quoted(words)} is no carbon intensity in a known unit, as {other} shows; use g/kWh")
    return _unit_in(words)


def _intensities(sheet: Sheet, wanted: str | None) -> list[float | None]:
    """The unit comes from the cell, a column of units, the title or the caption, and else from the values' size."""
    chosen = _choose(sheet, wanted)
    numbers = cells.Numbers(set().union(*(column.cells for column in chosen)), sheet.table.prefers_point)

    def number_and_unit(cell: Cell) -> tuple[float, str | None] | None:
        if text(cell).lower() in (*cells.NO_AMOUNT, "nan", "n/e"):
            return None
        unit = None if is_number(cell) else _unit_in(text(cell))
        digits = re.split(r" ?[a-zA-Z]", text(cell))[0] if unit else text(cell)
        value = cell if isinstance(cell, float) else numbers.number(digits)
        if not 0 <= value < 1e9:
            raise InputError(f"an intensity must not be {'negative' if value < 0 else 'so large'}, but is {value:g}")
        return value, unit

    units = [one for one in sheet.columns if {"unit", "units", "uom"} & set(words_of(one.title)) and one not in chosen]
    by_row = sheet.convert(units[0], lambda cell: _checked_unit_in(text(cell))) if units else [None] * sheet.n_rows
    values: list[float | None] = [None] * sheet.n_rows
    for column in chosen:
        found = sheet.convert(column, number_and_unit)
        with at(sheet.table.place()):
            stated = _checked_unit_in(column.title) or _unit_in(sheet.table.caption[:1000])
        by_size = "g/kwh" if max((pair[0] for pair in found if pair), default=0) > cells.MOST_KG_PER_KWH else "kg/kwh"
        holes = {row: pair for row, pair in enumerate(found) if pair and values[row] is None}
        taken = set()
        for row, (value, own) in holes.items():
            unit = own or by_row[row] or stated
            factor = KG_PER_KWH.get((unit or by_size).replace("/", ""))
            if factor is None or (stated and KG_PER_KWH.get(stated.replace("/", "")) != factor):
                raise sheet.error(row, f"the unit of {quoted(column.title)} is not known, or stands twice; use g/kWh")
            values[row] = round(value * factor, 12)
            taken.add(f"in {unit}" if unit else f"as {by_size} by the size of its values")
        if holes:
            what = "the intensity is" if column is chosen[0] else f"{len(holes)} holes are filled from"
            how = " and ".join(sorted(taken)).replace("kwh", "kWh").replace("mwh", "MWh")
            sheet.hints.note(f"{what} the column {quoted(column.title)}, {how}")
    return values


def _choose(sheet: Sheet, wanted: str | None) -> list[Column]:
    """Return the column of intensities, and then the forecast that fills its holes."""

    def has_number(cell: Cell) -> bool:
        return is_number(cell) or (text(cell)[:1].isdigit() and "wh" in text(cell).lower())

    def narrowed(columns: list[Column], fits: Callable[[str], object]) -> list[Column]:
        return [column for column in columns if fits(column.title.casefold())] or columns

    undated = [one for one in sheet.columns if one.title and not is_date(one.cells[0])]
    numeric = narrowed([one for one in undated if any(map(has_number, one.cells))], lambda one: role_of(one) != "time")
    if wanted is not None:
        found = [one for one in numeric if one.title.casefold().split() == wanted.casefold().split()]
        found = found or [one for one in numeric if wanted.casefold() in one.title.casefold()]
    else:
        found = narrowed([one for one in numeric if not NO_INTENSITY.search(one.title)], INTENSITY.search)
        found = narrowed(found, lambda title: not _other_quantity_in(title))
        if not any("forecast" in one.title.lower() for one in found):
            found = narrowed(found, lambda title: "intensit" in title or _unit_in(title))
        if any(re.search(r"(?i)lca|life.?cycle", one.title) for one in found):
            found = narrowed(found, lambda title: "direct" not in title)
        found.sort(key=lambda one: "forecast" in one.title.lower())
        if ["forecast" in one.title.lower() for one in found] == [False, True]:
            return found
    if len(found) != 1:
        listed = ", ".join(quoted(one.title) for one in (found or numeric)[:30]) or "none"
        raise sheet.error(None, f"--grid-column must name the column of intensities; those with numbers are: {listed}")
    return found
