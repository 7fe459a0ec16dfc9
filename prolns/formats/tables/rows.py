"""This module parses the cells of a table by the types of their columns, and gives its rows as values by role."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from prolns.formats.dates import minutes_at, parse_date, shown_order
from prolns.formats.tables.columns import HEADING, Column, Table
from prolns.formats.tables.files import UNCALCULATED, as_text
from prolns.formats.tables.titles import SCHEMA, UNITS, WORDS, key, look_up
from prolns.support.errors import InputError, quoted
from prolns.support.settings import LARGEST

# A number with marks between its thousands, a decimal mark and an exponent, each optional; and then its unit.
AMOUNT = re.compile(
    r"([+-]?(?:[1-9]\d{0,2}([., '\xa0\u202f])\d{3}(?:\2\d{3})*(?![\deE])|\d*)(?:(?!\2)[.,]\d*)?(?:[eE][+-]?\d+)?)\s*(\D.*)?"
)
TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # the mark could be for thousands or for decimals
CLOCK = re.compile(r"(?i)(\d{1,6})(?::([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?|(?= ?[ap]m))(?: ?([ap])m)?")
ERROR = re.compile(r"#(N/A|[A-Z]+(/0)?[!?])")
MOST_KG_PER_KWH = 5.0  # the dirtiest grids emit about 1.2
MOST_KW = 5000  # of a power with no unit, as more is likely in watts

Row = dict[str, Any]  # the value of each role that is not empty, with the row's `table` and `line`


def refusal(row: Row, cause: str) -> InputError:
    return InputError(f"{row['table'].place}line {row['line']}: {cause}")


def need(row: Row, *roles: str) -> Any:
    """Return the value of the first of these roles that the row has."""
    for role in roles:
        if role in row:
            return row[role]
    raise refusal(row, f"has no {roles[0]}; if it is a row of totals or of units, delete it")


def agreed(rows: Iterable[Row], role: str, whose: str, default: Any = None) -> Any:
    """Return the value that some of these rows give. They must not differ."""
    first = None
    for row in rows:
        if role in row:
            first = first or row
            if row[role] != first[role]:
                raise refusal(
                    row, f"{quoted(whose)} has another {role} than in {first['table'].place}line {first['line']}"
                )
    return first[role] if first else default


def grouped(rows: Iterable[Row], *roles: str) -> dict[str, list[Row]]:
    """Group rows by the first of these roles that each has. Names must differ in more than their case."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(need(row, *roles), []).append(row)
    spelt: dict[str, str] = {}
    for name, group in groups.items():
        if spelt.setdefault(name.casefold(), name) != name:
            raise refusal(group[0], f"{quoted(name)} and {quoted(spelt[name.casefold()])} differ only in their case")
    return groups


def minutes_in(row: Row, role: str, start: datetime | None) -> float:
    """Return a row's moment as minutes from the start."""
    value = need(row, role)
    try:
        if isinstance(value, timedelta):
            raise InputError(f"its {role} is a time of day, with no date")
        return minutes_at(value, start)
    except InputError as error:
        raise refusal(row, str(error)) from None


def rows_of(tables: Sequence[Table], kind: str) -> list[Row]:
    return [row for table in tables if table.kind == kind for row in Parser(table).rows()]


class Parser:
    """The cells of one table settle together which is its decimal mark, and whether its days come before its months."""

    def __init__(self, table: Table):
        self.table = table
        self.columns = [column for column in table.columns if column.type]
        cells = {cell for column in self.columns if column.type not in ("name", "names") for cell in column.cells}
        self.order = table.mapping.date_order or shown_order(cells) or ""
        numbers = (match[1] for cell in cells if (match := AMOUNT.fullmatch(cell)) and not TWO_WAYS.fullmatch(match[1]))
        shown = {match[1] for number in numbers if (match := re.fullmatch(r"[^.,]*([.,])\d+", number))}
        self.decimal = table.mapping.decimal or (shown.pop() if len(shown) == 1 else None)

    def rows(self) -> list[Row]:
        table = self.table
        rows: list[Row] = [{"table": table, "line": line} for line in table.lines]
        meant = {table.titled(title).title: values for title, values in table.mapping.values.items()}
        for column in self.columns:
            words = {word.casefold(): as_text(value) for word, value in meant.get(column.title, {}).items()}
            parsed = {}
            for row, cell in zip(rows, column.cells, strict=True):
                try:
                    if cell not in parsed:
                        parsed[cell] = self.value(words.get(cell.casefold(), cell), column)
                    if (value := parsed[cell]) is not None:
                        role = column.meaning.role
                        row[role] = _joined(row[role], value) if role in row else value
                except InputError as error:
                    hint = (
                        "; a row of units belongs in the titles"
                        if row is rows[0] and len(cell) < 6 and cell.isalpha()
                        else ""
                    )
                    raise refusal(row, f"column {quoted(column.title or column.answer)}: {error}{hint}") from None
        return rows

    def value(self, cell: str, column: Column) -> Any:
        word = cell.casefold()
        if cell == UNCALCULATED:
            raise InputError("holds a formula with no stored value; open the workbook in a spreadsheet and save it")
        if ERROR.fullmatch(cell):
            raise InputError(f"holds the error {cell}")
        if word in WORDS["nothing"] or (word in WORDS["no_number"] and column.type not in ("name", "names", "switch")):
            return math.inf if column.role.endswith("minutes") else None  # the machine cannot do it
        if not cell:
            return None
        if column.role == HEADING:
            name = re.sub(r" *[(\[][^(\[]*$", "", column.title) if column.meaning.unit else column.title
            return ((name, self.duration(cell, column)),)
        return getattr(self, column.type or "", self.number)(cell, column)

    def name(self, cell: str, column: Column) -> str:
        """Drop the apostrophe that keeps a name from running as a formula, and the `.0` that a number may have got."""
        return re.sub(r"^'(?= *[=+\-@'\uff1d\uff0b\uff0d\uff20\t\n])|^(\d+)\.0$", r"\1", cell)

    def names(self, cell: str, column: Column) -> tuple[str, ...]:
        return tuple(filter(None, (name.strip(" '\"") for name in re.split("[,;|]", cell.strip("[]")))))

    def switch(self, cell: str, column: Column) -> bool:
        if cell.casefold() not in WORDS["yes"] | WORDS["no"]:
            raise InputError(f"{quoted(cell)} is neither yes nor no")
        return cell.casefold() in WORDS["yes"]

    def number(self, cell: str, column: Column) -> float:
        """Parse a number in its own unit or else in its column's, and return it in the instance's."""
        match = AMOUNT.fullmatch(cell[:100])
        unit = look_up(UNITS.get(column.type, {}), key(match[3])) if match and match[3] else column.meaning.unit
        if not match or not re.search(r"\d", match[1].lower().partition("e")[0]) or (match[3] and not unit):
            raise InputError(f"{quoted(cell)} is not a number")
        digits, thousands = match.group(1, 2)
        if TWO_WAYS.fullmatch(digits):
            decimal = self.decimal or ("." if thousands == "." and self.table.separator == "," else None)
            if not decimal:
                raise InputError(f"the mark in {quoted(cell)} may be for thousands or decimals; give --decimal . or ,")
            thousands = None if thousands == decimal else thousands
        value = float(digits.replace(thousands or " ", "").replace(",", "."))
        if isinstance(unit, str):
            return value
        value = round(value * (unit or 1), 10)
        if not (-LARGEST if column.type == "moment" else 0) <= value <= LARGEST:
            raise InputError(f"{quoted(cell)} is negative or too large")
        if column.type == "intensity" and value > MOST_KG_PER_KWH:
            raise InputError(
                f"no grid emits {value:g} kg a kWh; give its unit, as in --column '{column.title}=intensity (g/kWh)'"
            )
        if column.type == "power" and value > MOST_KW and not unit:
            raise InputError(
                f"{value:g} may be watts; give its unit, as in --column '{column.title}={column.role} (W)'"
            )
        return value

    def duration(self, cell: str, column: Column) -> float:
        if not (match := CLOCK.fullmatch(cell)):
            return self.number(cell, column)
        if match[4] or (not match[3] and (column.meaning.unit or 60) < 60):
            raise InputError(f"{quoted(cell)} could be hours or minutes; write it as h:mm:ss")
        return _clock(match) / timedelta(minutes=1)

    def period(self, cell: str, column: Column) -> float:
        named = look_up(SCHEMA["periods"], cell.casefold())
        return self.duration(cell, column) if named is None else named

    def moment(self, cell: str, column: Column) -> datetime | timedelta | float:
        """Return a date, a time of day, or minutes."""
        unit = column.meaning.unit
        if match := CLOCK.fullmatch(cell):
            return _clock(match)
        if not (match := AMOUNT.fullmatch(cell[:100])) or re.search(r"\d", match[3] or ""):
            date = parse_date(cell, self.order)
        elif unit in ("unix", "serial") and 0 < (number := self.number(cell, column)) < (
            1e10 if unit == "unix" else 1e5
        ):
            date = (
                datetime.fromtimestamp(number, UTC)
                if unit == "unix"
                else datetime(1899, 12, 30) + timedelta(seconds=round(86400 * number))
            )
        elif isinstance(unit, str):
            raise InputError(f"{quoted(cell)} is not a date")
        else:
            return self.number(cell, column)
        zone = "UTC" if unit == "utc" else self.table.mapping.zone
        return date.replace(tzinfo=ZoneInfo(zone)) if zone and not date.tzinfo else date

    def days(self, cell: str, column: Column) -> datetime | set[int]:
        """Return a date, or the days of the week in a cell such as `Mon-Wed, Fri`."""
        if re.search(r"\d", cell):
            return parse_date(cell, self.order)
        days: set[int] = set()
        text = re.sub(r" *[-\u2013] *| to ", "-", cell.casefold().replace("every day", "daily").replace(" and ", ","))
        for part in re.findall(r"[^\s,;/&+]+", text.replace(".", "")):
            ends = [look_up(SCHEMA["days"], word) for word in part.split("-")]
            if None in ends or len(ends) > 2:
                raise InputError(f"{quoted(cell)} is neither a date nor days of the week such as Mon-Fri or Sat, Sun")
            first, last = ends[0][0], ends[-1][-1]
            days |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
        return days


def _clock(match: re.Match[str]) -> timedelta:
    hours = int(match[1]) % 12 + 12 * (match[4] in "pP") if match[4] else int(match[1])
    return timedelta(hours=hours, minutes=int(match[2] or 0), seconds=float(match[3] or 0))


def _joined(one: Any, other: Any) -> Any:
    """Combine two columns of one role: names are joined, durations summed, and a time is added to its date."""
    if isinstance(one, str):
        return f"{one} {other}"
    if isinstance(other, datetime):
        one, other = other, one
    if isinstance(one, datetime) and isinstance(other, float):
        other = timedelta(minutes=other)
    try:
        return one + other
    except (TypeError, OverflowError):
        raise InputError("its two columns are not a date and a time") from None
