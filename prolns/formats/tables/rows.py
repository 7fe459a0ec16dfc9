"""This module parses the cells of a table by the types of their columns, and gives its rows as values by role."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import filterfalse, pairwise
from typing import Any
from unicodedata import normalize
from zoneinfo import ZoneInfo

from prolns.formats.dates import parse_date, shown_order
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


def agreed(rows: Iterable[Row], role: str, default: Any = None) -> Any:
    """Return the value that some of these rows give. They must not differ."""
    given = [row for row in rows if role in row]
    for one, other in pairwise(given):
        if one[role] != other[role]:
            raise other.refusal(f"has another {role} than line {one.line}")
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
    """Return the rows of all tables of these kinds."""
    return [row for table in tables if table.kind in kinds for row in _rows(table)]


def _rows(table: Table) -> list[Row]:
    """Parse a table column by column, and each different cell once. Two columns of one role are joined."""
    _settle_notation(table)
    rows = [Row(table, line) for line in table.lines]
    for column in table.having(*ROLES):
        role, parse = column.role, cache(partial(_value, table, column))
        for row, cell in zip(rows, column.cells, strict=True):
            try:
                if (value := parse(cell)) is not None:
                    row[role] = _joined(row[role], value) if role in row else value
            except InputError as error:
                raise row.refusal(f"{column}: {error}") from None
    return rows


def _settle_notation(table: Table) -> None:
    """The file's own cells show together which is its decimal mark, and whether its days come before its months."""
    written = (one for one in table.columns if one.title and one.title not in table.mapping.values)
    cells = sorted({cell for column in written if column.type not in ("", "name") for cell in column.cells})
    table.order = table.mapping.date_order or shown_order(cells)
    marks = {re.sub(r"\d", "", cell) for cell in filterfalse(TWO_WAYS.fullmatch, cells)} & {".", ","}
    table.decimal = table.mapping.decimal or "".join(marks)


def _value(table: Table, column: Column, cell: str) -> Any:
    """Parse a cell by the type of its column. An empty one gives None."""
    word = cell.casefold()
    for group in ("cell", table.mapping.as_written or f"{table.kind} {column.role}"):
        if cause := look_up(SCHEMA["refused"], group, word):
            raise InputError(f"{cell[:60]!r} {cause}")
    if (named := look_up(SCHEMA["named"], column.role, word)) is not None:
        return named
    if re.fullmatch(SCHEMA["words"]["no_name" if column.type == "name" else "no_number"], word):
        return math.inf if cell and column.role == "minutes" else None  # the machine cannot do it
    match column.type:
        case "name":  # less the apostrophe that keeps it from running as a formula, and the `.0` of a number
            return re.sub(r"^'(?= *[=+\-@'\uff1d\uff0b\uff0d\uff20\t\n])|^(\d+)\.0$", r"\1", cell)
        case "switch":
            raise InputError(f"{cell!r} is neither yes nor no")
        case "days":
            return parse_date(cell, table.order) if re.search(r"\d", cell) else _weekdays(cell)
        case "moment":
            return _moment(table, column, cell)
        case "duration" if clock := CLOCK.fullmatch(cell):
            if not clock[3] and (column.unit or 60) < 60:
                raise InputError(f"{cell!r} could be hours or minutes; write it as h:mm:ss")
            return _clock(clock) / MINUTE
    return _amount(table, column, cell)


def _amount(table: Table, column: Column, cell: str) -> float:
    """Parse a number in its own unit or else in its column's, and return it in the instance's."""
    match = AMOUNT.fullmatch(cell[:100])
    unit = match and (unit_of(column.type, key(match[3])) if match[3] else column.unit or 1)
    if not match or not isinstance(unit, int | float):
        raise InputError(f"{cell!r} is not a number; a unit belongs in the title, and words in a mapping")
    digits, thousands = match.group(1, 2)
    if TWO_WAYS.fullmatch(digits):
        if table.decimal == thousands or thousands + table.separator == ".,":
            thousands = None
        elif len(table.decimal) != 1:
            raise InputError(f"the mark in {cell!r} may be for thousands or decimals; give --decimal . or ,")
    value = float(digits.replace(thousands or " ", "").replace(",", ".")) * unit
    most = LARGEST if column.unit and column.type == "power" else MOST.get(column.type, LARGEST)
    if value > most or (value < 0 and column.type != "moment"):
        raise InputError(f"{cell!r} is not plausible; if its unit is another, such as g/kWh or W, say so")
    return value if unit == 1 else round(value, 10)


def _moment(table: Table, column: Column, cell: str) -> datetime | timedelta | float:
    """Return a date, a time of day, or minutes. Hours are those of the day in what comes every day."""
    if clock := CLOCK.fullmatch(cell):
        return _clock(clock)
    if AMOUNT.fullmatch(cell[:100]):
        is_daily = table.kind == "shifts" or table.having("day", "every")
        return _amount(table, column, cell) * (MINUTE if is_daily and column.unit == 60 else 1)
    date = parse_date(cell, table.order)
    zone = "UTC" if column.unit == "UTC" else table.mapping.zone
    return date.replace(tzinfo=ZoneInfo(zone)) if zone and not date.tzinfo else date


def _weekdays(cell: str) -> list[int]:
    """Return the days in a cell such as `Mon-Wed, Fri`. Monday is 0, and the next Monday is 7."""
    days: list[int] = []
    text = re.sub(r" *[-\u2013] *| to ", "-", cell.casefold().replace("every day", "daily"))
    for part in re.findall(r"\b(?!and)[\w-]+|\*", text) or [text]:
        ends = [look_up(SCHEMA, "days", word) for word in part.split("-", 1)]
        if None in ends:
            raise InputError(f"{cell!r} is neither a date nor days of the week such as Mon-Fri or Sat, Sun")
        first, last = ends[0][0], ends[-1][-1]
        days += range(first, first + (last - first) % 7 + 1)
    return days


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
