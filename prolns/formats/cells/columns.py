"""A table's columns, known by their titles and read as names, amounts and times."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from datetime import datetime, timedelta
from difflib import get_close_matches
from typing import NamedTuple, TypeVar

from prolns.formats.cells.dates import SERIALS, date_order, from_serial, is_date, minutes_between, parse_date, zone_in
from prolns.formats.cells.numbers import Numbers, clock_minutes, is_number, rounded, tidy
from prolns.formats.cells.table import Broken, Cell, Table, text
from prolns.formats.cells.titles import TITLES, UNITS, Title, understand
from prolns.formats.cells.units import MINUTES, PER_PIECE, unit_key
from prolns.formats.hints import Hints
from prolns.support.checks import LARGEST, check_number
from prolns.support.errors import InputError, quoted

T = TypeVar("T")
NAMES = ("job", "operation", "sequence", "machine")  # columns of names; a table may have several for one
CANNOT = ("-", "--", "\u2013", "\u2014", "x", "n/a", "na", "none", "inf")  # what stands for "no value"
MOMENTS = ("due", "release", "start", "end", "day")
YES, NO = ["yes", "y", "true", "1", "x", "ja"], ["no", "n", "false", "0", "-", "nein"]


class Column(NamedTuple):
    title: str
    cells: Sequence[Cell]
    unit: str | None = None
    per_piece: bool = False


def meaning(title: str, hints: Hints) -> Title | None:
    """What a title stands for, once --column and --ignore have had their say."""
    if not (hints.column or hints.ignore):
        return understand(title)
    mapped = [new for old, new in hints.column.items() if _same_title(old, title)]
    if mapped:
        found = understand(mapped[0])
        return found and found._replace(rank=-1000)  # before any title that is only known
    return None if any(_same_title(title, ignored) for ignored in hints.ignore) else understand(title)


def columns_in(table: Table, hints: Hints) -> dict[str, Sequence[Cell]]:
    """The cells of each known column; of the first, where it has several."""
    titled = reversed(list(zip(table.titles, table.columns, strict=True)))
    return {found.column: cells for title, cells in titled if (found := meaning(title, hints))}


def _same_title(a: str, b: str) -> bool:
    return a.casefold().split() == b.casefold().split()


class Columns:
    def __init__(self, table: Table, hints: Hints, wanted: Collection[str]):
        self.table, self.hints, self.n_rows = table, hints, len(table.lines)
        self.known: dict[str, list[Column]] = {}  # best title first
        self.others: list[Column] = []
        titled = [
            (meaning(title, hints), title, cells) for title, cells in zip(table.titles, table.columns, strict=True)
        ]
        for found, title, cells in sorted(titled, key=lambda entry: entry[0].rank if entry[0] else 0):
            if found and found.column in wanted:
                self.known.setdefault(found.column, []).append(Column(title, cells, found.unit, found.per_piece))
            elif any(_same_title(title, ignored) for ignored in hints.ignore):
                hints.note(f"the column {quoted(title)} is left out")
            elif title or cells.count("") < len(cells):
                self.others.append(Column(title, cells))
        for name, (first, *more) in self.known.items():
            if more and first.unit == "utc" and more[0].unit != "utc":
                hints.note(f"the column {quoted(more[0].title)} is left out, as {quoted(first.title)} is in UTC")
                self.known[name] = [first]
            elif more and (name not in (*NAMES, "lag") or first.title == more[0].title):
                both = f"{quoted(first.title)} and {quoted(more[0].title)}"
                raise self.error(None, f"the columns {both} both give the {name}; leave one out with --ignore TITLE")
        valued = [one for name, columns in self.known.items() if name not in (*NAMES, "family") for one in columns]
        distinct = set().union(*(column.cells for column in valued))
        if "minutes" not in self.known:  # maybe a column for each machine
            distinct.update(*(column.cells for column in self.others))
        self.numbers, self.order = Numbers(distinct, table.delimiter), hints.date_order or date_order(distinct)
        for name in (name for name in MOMENTS if name in self):
            self.known[name][0] = self.with_serial_dates(self[name])

    def __contains__(self, name: str) -> bool:
        return name in self.known

    def __getitem__(self, name: str) -> Column:
        return self.known[name][0]

    def error(self, row: int | None, cause: str) -> InputError:
        return InputError(f"{self.table.place(row)}: {cause}")

    def require(self, *names: str) -> None:
        for name in (name for name in names if name not in self):
            titles = [column.title for column in self.others if column.title]
            near = [title for title in titles if get_close_matches(title.lower(), [name, *TITLES[name].split(", ")])]
            example = f"{(near or titles or ['TITLE'])[0][:40]}={name}"
            raise self.error(
                None, f"the column {name!r} is missing; if it has another title, map it, as in --column {example!r}"
            )
        if not self.n_rows:
            raise self.error(None, "there are no rows under the header")

    def typed(self, column: Column, convert: Callable[[Cell], T]) -> list[T | None]:
        """Each different cell is converted once. Empty ones become None."""
        values: dict[Cell, T | None] = {"": None}
        for cell in dict.fromkeys(column.cells):
            if isinstance(cell, Broken):
                raise InputError(f"sheet {quoted(self.table.sheet)}: {cell}")
            try:
                values[cell] = None if cell == "" else convert(cell)
            except InputError as error:
                place = self.table.place(column.cells.index(cell))
                raise InputError(f"{place}, column {column.title[:40]}: {error}") from None
        return [values[cell] for cell in column.cells]

    def names(self, column: Column, what: str, required: bool = True) -> list[str]:
        names = self.typed(column, lambda cell: unicodedata.normalize("NFC", text(cell)).replace("\u00a0", " "))
        if required and None in names:
            raise self.error(names.index(None), f"the {what} cell is empty")
        return [name or "" for name in names]

    def switches(self, name: str) -> list[bool | None]:
        def switch(cell: Cell) -> bool:
            if text(cell).lower() not in (*YES, *NO):
                raise InputError(f"{quoted(text(cell))} is neither yes nor no")
            return text(cell).lower() in YES

        return self.typed(self[name], switch)

    def amounts(self, name: str, column: Column | None = None) -> list[float | None]:
        """In minutes, kW or kg per kWh. A dash or the like becomes infinity."""
        found = column or self[name]
        return self.typed(found, lambda cell: self._amount(cell, name, found))

    def _amount(self, cell: Cell, name: str, column: Column, low: float = 0.0) -> float:
        units = UNITS.get(name, {})
        if isinstance(cell, str) and cell.lower() in CANNOT:
            return float("inf")
        value = self._clock(cell, column) if units is MINUTES else None
        if value is None and is_number(cell):
            number = cell if isinstance(cell, float) else self.numbers.number(str(cell))
            factor = units.get(column.unit or "", 1)
            value = number if factor == 1 else rounded(number * factor)
        elif value is None and isinstance(cell, str):
            value = self.numbers.amount(cell, units)
            if value is not None and self.table.sheet is not None:
                self.hints.note(f"the column {quoted(column.title)} is read in the units that its cells show")
        if value is None:
            raise InputError(f"{quoted(text(cell))} is not a number")
        check_number(name, value, low)
        return tidy(value)

    def _clock(self, cell: Cell, column: Column) -> float | None:
        if not isinstance(cell, str):
            return round(cell.total_seconds(), 2) / 60 if isinstance(cell, timedelta) else None
        minutes = clock_minutes(cell, first_is_minutes=column.unit in ("mmss", "mss"))
        if minutes is not None and cell.count(":") == 1 and column.unit not in ("mmss", "mss"):
            if MINUTES.get(column.unit or "h") != 60:
                raise InputError(f"{quoted(cell)} could be h:mm or mm:ss; end the title with (h:mm) or (mm:ss)")
            if column.unit is None:
                self.hints.note(f"times such as 1:30 in the column {quoted(column.title)} are read as h:mm")
        return minutes

    def dates(self, name: str) -> list[datetime | None]:
        """None where a cell is no date."""
        column = self[name]
        return self.typed(column, lambda cell: self._date(cell, column) if is_date(cell) else None)

    def _date(self, cell: Cell, column: Column) -> datetime:
        found = parse_date(cell, self.order)
        return found if found.tzinfo else found.replace(tzinfo=zone_in(column.title))

    def moments(self, name: str, start: datetime | None, time_of_day: bool = False) -> list[float | None]:
        """Minutes from `start`, of cells that are dates or amounts, or else times on the day of `start`."""
        column = self[name]

        def moment(cell: Cell) -> float:
            is_clock = isinstance(cell, timedelta) or (isinstance(cell, str) and clock_minutes(cell) is not None)
            if is_clock and not column.unit and start and not time_of_day:
                raise InputError(f"{quoted(text(cell))} could be a time of day or a time from the start; add its date")
            if not is_date(cell) and not (is_clock and time_of_day and not column.unit):
                return self._amount(cell, name, column, low=-LARGEST)
            if start is None:
                raise InputError(f"{quoted(text(cell))} needs the date of minute 0, as in --start '2026-03-02 06:00'")
            if is_clock:
                return self._amount(cell, name, column._replace(unit="h")) - minute_of_day(start)
            if isinstance(cell, str) and ":" not in cell:
                self.hints.note(
                    f"a date with no time in the column {quoted(column.title)} is read as 00:00 of that day"
                )
            minutes = minutes_between(start, self._date(cell, column), self.hints)
            check_number(name, minutes, low=-LARGEST)
            return tidy(minutes)

        return self.typed(column, moment)

    def with_serial_dates(self, column: Column, must_be_dates: bool = False) -> Column:
        """A date cell that has lost its format shows its days since 1900. Those are read as dates, or refused."""
        start, says_date = self.hints.start, must_be_dates or "date" in column.title.lower() or column.unit == "utc"
        if column.unit not in (None, "utc") or self.hints.as_written or not (says_date or start):
            return column
        days: dict[Cell, float] = {}
        for cell in filter(is_number, dict.fromkeys(column.cells)):
            if not isinstance(cell, float) and not re.fullmatch(r"\d{5}([.,]\d*)?", text(cell)):
                return column
            days[cell] = cell if isinstance(cell, float) else float(text(cell).replace(",", "."))
            if not SERIALS[0] < days[cell] < SERIALS[1]:
                return column
        for cell, number in days.items():
            if start and abs(from_serial(number) - start.replace(tzinfo=None)) > timedelta(days=366):
                cause = f"{number:g} looks like a spreadsheet's number for a date, but is a year from the start"
                raise self.error(
                    column.cells.index(cell), f"{cause}; format the cells as dates, or end the title with (min)"
                )
        if days:
            first = next(iter(days.values()))
            example = f"{first:g} is {from_serial(first)}; if they are minutes, end the title with (min)"
            self.hints.note(
                f"the numbers in the column {quoted(column.title)} are read as a spreadsheet's dates: {example}"
            )
            return column._replace(cells=[from_serial(days[cell]) if cell in days else cell for cell in column.cells])
        return column

    def time_units(self) -> list[float | None] | None:
        """The minutes in each row's unit, if there is a column of units and they are units of time."""
        if "unit" not in self:
            return None
        factors = self.typed(self["unit"], lambda cell: MINUTES.get(unit_key(PER_PIECE.sub("", text(cell)))))
        if not any(factors) and "minutes" in self and self["minutes"].unit:
            self.hints.note(f"the column {quoted(self['unit'].title)} is left out")
            return None
        if None in factors:
            row = factors.index(None)
            raise self.error(
                row, f"{quoted(text(self['unit'].cells[row]))} is no unit of time; {ways_out(self['unit'])}"
            )
        return factors


def minute_of_day(moment: datetime) -> float:
    return tidy(60 * moment.hour + moment.minute + moment.second / 60)


def ways_out(column: Column) -> str:
    title = column.title[:40]
    return f"say what it is with --column {title + '=NAME'!r}, or leave it out with --ignore {title!r}"
