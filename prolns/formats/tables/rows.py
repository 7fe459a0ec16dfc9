"""This module parses the cells of a table by the types of their columns, and gives its rows as values by role."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from typing import Any
from unicodedata import normalize
from zoneinfo import ZoneInfo

from prolns.formats.dates import minutes_at, parse_date, shown_order
from prolns.formats.tables.table import Column, Table
from prolns.formats.tables.titles import ROLES, SCHEMA, key, look_up, unit_of
from prolns.support.errors import InputError
from prolns.support.settings import LARGEST

AMOUNT = re.compile(
    r"""(?x)([+-]?(?=[.,]?\d)
    (?: [1-9]\d{0,2} ([.,\ '\xa0\u202f]) \d{3} (?:\2\d{3})* (?![\deE]) | \d* )  # with marks between thousands, or none
    (?: (?!\2)[.,]\d* )? (?:[eE][+-]?\d+)? )
    \s* ([^\W\d]\D*)?  # a unit"""
)
TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # the mark could be for thousands or for decimals
CLOCK = re.compile(r"(?i)(\d{1,6})(?::([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?|(?= ?[ap]m))(?: ?([ap])m)?")
MINUTE = timedelta(minutes=1)
MOST = {"intensity": 5.0, "power": 5000.0}  # more is in grams or watts; the dirtiest grids emit 1.2 kg a kWh


@dataclass(eq=False)
class Row(dict[str, Any]):
    """The value of each role that is not empty. A role that is needed and missing is refused."""

    table: Table
    line: int

    def __missing__(self, role: str) -> Any:
        raise self.refusal(f"has no {role}; if it is a row of totals, delete it")

    def refusal(self, cause: object) -> InputError:
        return InputError(f"{self.table.place}line {self.line}: {cause!s:.400}")

    def minutes_at(self, role: str, start: datetime | None) -> float:
        value = self[role]
        try:
            return minutes_at(value, start)
        except InputError as error:
            raise self.refusal(error) from None


def agreed(rows: Iterable[Row], role: str, whose: str, default: Any = None) -> Any:
    """Return the value that some of these rows give. They must not differ."""
    given = [row for row in rows if role in row]
    for row in given:
        if row[role] != given[0][role]:
            raise row.refusal(f"{whose!r} has another {role} than in line {given[0].line}")
    return given[0][role] if given else default


def grouped(rows: Iterable[Row], role: str) -> dict[str, list[Row]]:
    """Group rows by a name. Names must differ in more than their case or a final full stop."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row[role], []).append(row)
    spelt: dict[str, str] = {}
    for name in groups:
        if (other := spelt.setdefault(normalize("NFKC", name).casefold().rstrip("."), name)) != name:
            raise groups[name][0].refusal(f"{name!r} and {other!r} are spelt almost alike")
    return groups


def rows_of(tables: Sequence[Table], *kinds: str) -> list[Row]:
    return [row for table in tables if table.kind in kinds for row in Parser(table).rows()]


class Parser:
    """The cells of one table settle together which is its decimal mark, and whether its days come before its months."""

    def __init__(self, table: Table):
        self.table = table
        written = (one for one in table.columns if one.title and one.title not in table.mapping.values)  # by the file
        cells = sorted({cell for column in written if column.type not in (None, "name") for cell in column.cells})
        self.order = table.mapping.date_order or shown_order(cells)
        marks = {re.sub(r"\d", "", cell) for cell in cells if not TWO_WAYS.fullmatch(cell)} & {".", ","}
        self.decimal = table.mapping.decimal or "".join(marks)

    def rows(self) -> Iterator[Row]:
        """Yield the rows. Two columns of one role are joined."""
        table = self.table
        columns = table.having(*ROLES)
        if ignored := [column.title for column in table.having("ignore") if not table.mapping.others]:
            table.notes.append(f"the columns {ignored} are left out")
        if table.having("setup"):
            table.notes.append("the setup times are added to the minutes of their operations")
        parsers = [cache(partial(self._value, column)) for column in columns]
        for line, *cells in zip(table.lines, *(column.cells for column in columns), strict=True):
            row = Row(table, line)
            for column, parse, cell in zip(columns, parsers, cells, strict=True):
                try:
                    if (value := parse(cell)) is not None:
                        row[column.role] = _joined(row[column.role], value) if column.role in row else value
                except InputError as error:
                    raise row.refusal(f"column {column.title or column.role!r}: {error}") from None
            yield row

    def _value(self, column: Column, cell: str) -> Any:
        word = cell.casefold()
        for group in ("cell", self.table.mapping.as_written or f"{self.table.kind} {column.role}"):
            if cause := look_up(SCHEMA["refused"].get(group, {}), word):
                raise InputError(f"{cell[:60]!r} {cause}")
        if (named := look_up(SCHEMA["named"].get(column.role, {}), word)) is not None:
            return named
        if re.fullmatch(SCHEMA["words"]["no_name" if column.type == "name" else "no_number"], word):
            return math.inf if cell and column.role == "minutes" else None  # the machine cannot do it
        match column.type:
            case "name":  # less the apostrophe that keeps it from running as a formula, and the `.0` of a number
                return re.sub(r"^'(?= *[=+\-@'\uff1d\uff0b\uff0d\uff20\t\n])|^(\d+)\.0$", r"\1", cell)
            case "switch":
                raise InputError(f"{cell!r} is neither yes nor no")
            case "days":
                return parse_date(cell, self.order) if re.search(r"\d", cell) else _weekdays(cell)
            case "moment":
                return self._moment(column, cell)
        return self._amount(column, cell)

    def _amount(self, column: Column, cell: str) -> float:
        """Parse a number in its own unit or else in its column's, and return it in the instance's."""
        if column.type == "duration" and (match := CLOCK.fullmatch(cell)):
            if not match[3] and (column.unit or 60) < 60:
                raise InputError(f"{cell!r} could be hours or minutes; write it as h:mm:ss")
            return _clock(match) / MINUTE
        match = AMOUNT.fullmatch(cell[:100])
        unit = match and (unit_of(column.type, key(match[3])) if match[3] else column.unit or 1)
        if not match or not isinstance(unit, int | float):
            raise InputError(f"{cell!r} is not a number; a unit belongs in the title, and words in a mapping")
        digits, thousands = match.group(1, 2)
        if TWO_WAYS.fullmatch(digits):
            if self.decimal == thousands or thousands + self.table.separator == ".,":
                thousands = None
            elif len(self.decimal) != 1:
                raise InputError(f"the mark in {cell!r} may be for thousands or decimals; give --decimal . or ,")
        value = float(digits.replace(thousands or " ", "").replace(",", ".")) * unit
        most = LARGEST if column.unit and column.type == "power" else MOST.get(column.type or "", LARGEST)
        if value > most or (value < 0 and column.type != "moment"):
            raise InputError(f"{cell!r} is not plausible; if its unit is another, such as g/kWh or W, say so")
        return value if unit == 1 else round(value, 10)

    def _moment(self, column: Column, cell: str) -> datetime | timedelta | float:
        """Return a date, a time of day, or minutes. Hours are those of the day in what comes every day."""
        if match := CLOCK.fullmatch(cell):
            return _clock(match)
        if AMOUNT.fullmatch(cell[:100]):
            is_daily = self.table.kind == "shifts" or self.table.having("day", "every")
            return self._amount(column, cell) * (MINUTE if is_daily and column.unit == 60 else 1)
        date = parse_date(cell, self.order)
        zone = "UTC" if column.unit == "UTC" else self.table.mapping.zone
        return date.replace(tzinfo=ZoneInfo(zone)) if zone and not date.tzinfo else date


def _weekdays(cell: str) -> list[int]:
    """Return the days of the week in a cell such as `Mon-Wed, Fri`."""
    days: set[int] = set()
    text = re.sub(r" *[-\u2013] *| to ", "-", cell.casefold().replace("every day", "daily"))
    for part in re.findall(r"\b(?!and)[\w-]+|\*", text) or [text]:
        ends = [look_up(SCHEMA["days"], word) for word in part.split("-", 1)]
        if None in ends:
            raise InputError(f"{cell!r} is neither a date nor days of the week such as Mon-Fri or Sat, Sun")
        days |= {(ends[0][0] + step) % 7 for step in range((ends[-1][-1] - ends[0][0]) % 7 + 1)}
    return sorted(days)


def _clock(match: re.Match[str]) -> timedelta:
    hours = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
    return timedelta(hours=hours, minutes=int(match[2] or 0), seconds=float(match[3] or 0))


def _joined(one: Any, other: Any) -> Any:
    """Combine two columns of one role: names are joined, durations summed, and a time is added to its date."""
    try:
        if not isinstance(one, float) and isinstance(other, float):
            other *= MINUTE
        return f"{one} {other}" if isinstance(one, str) else one + other
    except (TypeError, OverflowError):
        raise InputError("its two columns are not a date and then a time") from None
