"""A `Sheet` is a table whose columns have roles, and whose cells are converted on demand to names, amounts and times.

Every column starts in `Sheet.unread`, and a reader claims the roles that it understands. So at the end it is known
exactly which columns nothing has read, and none is dropped by oversight.
"""

import re
import unicodedata
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import NamedTuple, TypeVar

from prolns.formats.dates import NEAR, NEEDS_START, is_date, minutes_between, parse_date, shown_order, zone_in
from prolns.formats.hints import Hints
from prolns.formats.tables import cells
from prolns.formats.tables.cells import MINUTES, PER_PIECE, Cell, clock_minutes, is_number, text
from prolns.formats.tables.table import Table, is_filled
from prolns.formats.tables.titles import BROADER, UNITS, is_called, meaning_of, time_unit_in, words_of
from prolns.support.checks import LARGEST, check_number
from prolns.support.errors import InputError, quoted

T = TypeVar("T")
NAMES = ("job", "operation", "sequence", "machine")  # a table may have several columns for each of these
MOMENTS = ("due", "release", "start", "end", "day")


@dataclass(eq=False)
class Column:
    title: str
    cells: Sequence[Cell]
    role: str = ""  # this and the rest are the title's `Meaning`
    rank: int = 0
    unit: str | None = None
    per_piece: bool = False

    @cached_property
    def texts(self) -> set[str]:
        """Its different cells as text, without the empty one."""
        return {text(cell) for cell in set(self.cells)} - {""}

    @cached_property
    def filled(self) -> dict[int, str]:
        """The text of each row whose cell holds more than a dash or an error."""
        texts = {cell: text(cell) for cell in set(self.cells) if not isinstance(cell, cells.Broken)}
        texts = {cell: own for cell, own in texts.items() if own and own.lower() not in cells.DASHES}
        return {row: texts[cell] for row, cell in enumerate(self.cells) if cell in texts}

    @cached_property
    def phrase(self) -> str:
        """Its title as lower-case words."""
        return " ".join(words_of(re.sub("[€$£¥]", " price ", self.title).replace("#", " no ")))

    @property
    def broad_role(self) -> str:
        return BROADER.get(self.role, self.role)


class Sheet:
    def __init__(self, table: Table, hints: Hints, kind: str | None = None):
        self.table = table
        self.hints = hints
        self.kind = kind  # of a sheet of times or changeovers: a key of `KINDS`, if its name or its flag tells
        self.n_rows = len(table.lines)
        self.columns: list[Column] = []
        for title, own in zip(table.titles, table.columns, strict=True):
            if any(is_called(ignored, title, table.name) for ignored in hints.ignore):
                self.note(Column(title, own), "is left out")
            elif title or is_filled(own):
                self.columns.append(Column(title, own, *meaning_of(title, hints, table.name)))
        self.unread = list(self.columns)
        self.claimed: dict[str, list[Column]] = {}  # by role, the best title first

    def __contains__(self, role: str) -> bool:
        return role in self.claimed

    def __getitem__(self, role: str) -> Column:
        return self.claimed[role][0]

    @property
    def roles(self) -> set[str]:
        """The roles of its columns, claimed or not."""
        return {column.broad_role for column in self.columns}

    def note(self, column: Column, what: str) -> None:
        self.hints.note(f"the column {quoted(column.title)} {what}")

    def error(self, row: int | None, cause: str) -> InputError:
        return InputError(f"{self.table.place(row)}: {cause}")

    def flag(self, column: Column, role: str = "") -> str:
        """Spell the flag that gives a column a role, or with no role the one that leaves it out."""
        title = column.title[:80] if self.table.name is None else f"{self.table.name}!{column.title[:80]}"
        return f"--column {title + '=' + role!r}" if role else f"--ignore {title!r}"

    def refusal(self, column: Column | None, cause: str, row: int | None = None) -> InputError:
        """Refuse a column, or else the whole sheet, with the flag that leaves it out."""
        what = f"column {quoted(column.title)}" if column else "sheet"
        flag = self.flag(column) if column else f"--ignore {self.table.name!r}"
        return self.error(row, f"the {what} {cause}; to plan without it, give {flag}")

    def mark_read(self, *columns: Column) -> None:
        self.unread = [column for column in self.unread if column not in columns]

    def claim(self, *roles: str) -> None:
        """Take the columns of these roles for reading. Only names and lags may have several."""
        for role in roles:
            found = sorted((one for one in self.unread if one.broad_role == role), key=lambda column: column.rank)
            self.mark_read(*found)
            if role in MOMENTS:
                found = self._one_moment([self.with_numbered_dates(column) for column in found])
            if len(found) > 1 and (role not in (*NAMES, "lag") or found[0].title == found[1].title):
                raise self.refusal(found[1], f"and {quoted(found[0].title)} both give the {role}")
            if found:
                self.claimed[role] = found

    def _one_moment(self, columns: list[Column]) -> list[Column]:
        """Two columns give one moment if they are UTC and local, a date and its time, or a date and its weekday."""
        if len(columns) != 2:
            return columns
        if columns[0].unit == "utc" != columns[1].unit:
            self.note(columns[1], "is left out, as the other is in UTC")
            return columns[:1]
        dated = [column for column in columns if any(map(is_date, column.texts))]
        if len(dated) != 1:
            return columns
        other = columns[1] if dated[0] is columns[0] else columns[0]
        if all(clock_minutes(cell) is not None for cell in other.texts):
            return [with_time_of_day(dated[0], other)]
        return dated if other.role == "day" else columns

    def adopt(self, role: str, names: Container[str]) -> bool:
        """If no title has the role, give it to the unknown column that holds these names. Say if the sheet has it."""
        for column in (one for one in self.unread if not one.role and BROADER.get(role, role) not in self.roles):
            n_held = sum(name in names and not re.fullmatch(r"\d\d?", name) for name in column.texts)
            if n_held and 2 * n_held >= len(column.texts):
                self.note(column, f"is read as the {role}, as it holds their names")
                column.role = role
        return role in self.roles

    def require(self, *roles: str) -> None:
        """Refuse a sheet that lacks a role. The message proposes a column only where no other could be meant."""
        for role in (role for role in roles if role not in self):
            unknown = [one for one in self.unread if one.title and one.texts and not one.role]
            unknown = [one for one in unknown if all(map(is_number, one.texts)) == (role in UNITS)]
            cure = f"if it has another title, map that with --column 'TITLE={role}'"
            if len(unknown) == 1 and not re.search(r"(?i)per|/|rate", PER_PIECE.sub("", unknown[0].title)):  # a speed
                cure = f"if {quoted(unknown[0].title)} is that column, give {self.flag(unknown[0], role)}"
            raise self.error(None, f"the column {role!r} is missing; {cure}")
        if not self.n_rows:
            raise self.error(None, "there are no rows under the header")

    @cached_property
    def numbers(self) -> cells.Numbers:
        skipped = (*NAMES, "family", "alternative", *([""] if "minutes" in self.roles else []))
        valued = set().union(*(column.cells for column in self.columns if column.broad_role not in skipped))
        return cells.Numbers(valued, self.table.prefers_point)

    @cached_property
    def date_order(self) -> str | None:
        dated = set().union(*(column.cells for column in self.columns if column.role in MOMENTS))
        return self.hints.date_order or shown_order(dated, self.hints.start or self.hints.grid_start)

    @cached_property
    def caption_unit(self) -> str | None:
        """The unit of time that the sheet's name or caption gives all its durations, as `Times in hours` does."""
        phrases = re.findall(r"(?i)\bin \w+|[(\[]\w+[)\]]", f"{self.table.name} {self.table.caption[:1000]}")
        return time_unit_in(" ".join(phrases))

    def convert(self, column: Column, parse: Callable[[Cell], T]) -> list[T | None]:
        """Parse each different cell once, and name the place of one that fails. Empty cells become None."""
        values: dict[Cell, T | None] = {}
        for cell in dict.fromkeys(column.cells):
            if isinstance(cell, cells.Broken):
                raise InputError(f"{self.table.origin}sheet {quoted(self.table.name)}: {cell}")
            try:
                values[cell] = None if cell == "" else parse(cell)
            except InputError as error:
                place = self.table.place(column.cells.index(cell))
                raise InputError(f"{place}, column {column.title[:40]}: {error}") from None
        return [values[cell] for cell in column.cells]

    def names(self, column: Column, required: str = "") -> list[str]:
        """With `required`, which says what the names are of, an empty cell is refused."""
        names = self.convert(column, lambda cell: unicodedata.normalize("NFC", text(cell)).replace("\u00a0", " "))
        if required and None in names:
            raise self.error(names.index(None), f"the {required} cell is empty")
        return [name or "" for name in names]

    def refuse_near_names(self, what: str, names: Sequence[str], rows: Sequence[int] | None = None) -> None:
        """Names that differ only in case or spacing may or may not be the same."""
        seen: dict[str, str] = {}
        for name in dict.fromkeys(names):
            loose = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
            if (first := seen.setdefault(loose, name)) != name:
                here, there = ((rows or range(len(names)))[names.index(one)] for one in (name, first))
                nearly = f"{what} {quoted(name)} is nearly {quoted(first)} of {self.table.place(there)}"
                raise self.error(here, f"{nearly}; spell them the same, or clearly apart")

    def switches(self, role: str) -> list[bool | None]:
        return self.convert(self[role], cells.is_yes)

    def amounts(self, role: str) -> list[float | None]:
        """Convert to minutes, kW or kg per kWh. A dash or the like becomes None, as an empty cell does."""
        return self.convert(self[role], lambda cell: self.amount(cell, self[role]))

    def amount(self, cell: Cell, column: Column, low: float = 0.0) -> float | None:
        units = UNITS.get(column.role, {})
        if isinstance(cell, str) and cell.lower() in cells.NO_AMOUNT:
            return None
        if is_number(cell):
            number = cell if isinstance(cell, float) else self.numbers.number(str(cell))
            factor = units.get(column.unit or "", 1)
            value: float | None = number if factor == 1 else cells.rounded(number * factor)
        elif units is MINUTES and (value := clock_minutes(cell)) is not None:
            if text(cell).count(":") == 1 and column.unit in ("mmss", "mss"):
                value /= 60
            elif text(cell).count(":") == 1 and MINUTES.get(column.unit or "h") != 60:
                raise InputError(f"{quoted(cell)} could be h:mm or mm:ss; end the title with (h:mm) or (mm:ss)")
            elif not column.unit:
                self.note(column, "has times such as 1:30, which are read as h:mm")
        elif (value := self.numbers.amount(text(cell), units)) is None:
            raise InputError(f"{quoted(text(cell))} is not a number")
        elif self.table.name is not None:
            self.note(column, "is read in the units that its cells show")
        check_number(column.role, value, low)
        return cells.tidy(value or 0)

    def durations(self, column: Column) -> list[float | None]:
        """Convert to minutes. A bare number has the unit of its title, else of its row, else of the sheet."""
        minutes = replace(column, role="minutes", unit=column.unit or (None if self.row_units else self.caption_unit))
        if minutes.unit != column.unit:
            self.note(column, f"is in {minutes.unit}, as its sheet says")
        values = self.convert(column, lambda cell: self.amount(cell, minutes))
        for row, (value, factor) in enumerate(zip(values, self.row_units or (), strict=False)):
            if value and is_number(column.cells[row]) and not column.unit:
                values[row] = cells.rounded(value * factor)
            elif value and column.unit and MINUTES[column.unit] != factor and column.role not in ("setup", "lag"):
                raise self.error(row, f"its unit is not the one in the title {quoted(column.title)}")
        return values

    @cached_property
    def row_units(self) -> list[float] | None:
        """The minutes in each row's unit, if there is a column of units and they are units of time."""
        if "unit" not in self:
            return None
        factors = self.convert(self["unit"], lambda cell: MINUTES.get(cells.unit_key(PER_PIECE.sub("", text(cell)))))
        if not any(factors) and "minutes" in self and self["minutes"].unit:
            self.note(self["unit"], "is left out")
            return None
        if None in factors:
            raise self.refusal(self["unit"], "holds something that is no unit of time", factors.index(None))
        return list(filter(None, factors))

    def date(self, cell: Cell, column: Column) -> datetime:
        found = parse_date(cell, self.date_order)
        return found if found.tzinfo else found.replace(tzinfo=zone_in(column.title))

    def moments(self, role: str, start: datetime | None, dash: float | None = None) -> list[float | None]:
        return self.convert(self[role], lambda cell: self.moment(cell, self[role], start, dash))

    def moment(self, cell: Cell, column: Column, start: datetime | None, dash: float | None = None) -> float | None:
        """Convert a date or an amount to minutes from `start`, and a dash or the like to `dash`."""
        if start and not column.unit and clock_minutes(cell) is not None:
            raise InputError(f"{quoted(text(cell))} could be a time of day or a time from the start; add its date")
        if not is_date(cell):
            return dash if (minutes := self.amount(cell, column, low=-LARGEST)) is None else minutes
        if start is None:
            raise InputError(f"{quoted(text(cell))} {NEEDS_START}")
        if isinstance(cell, str) and ":" not in cell:
            self.note(column, "has a date with no time, which is read as 00:00 of that day")
        minutes = minutes_between(start, self.date(cell, column), self.hints)
        check_number(column.role, minutes, low=-LARGEST)
        return cells.tidy(minutes)

    def with_numbered_dates(self, column: Column, must_be_dates: bool = False) -> Column:
        """Read numbers as dates if all can be and something speaks for it, as when cells have lost their format."""
        start = self.hints.start
        is_likely = (must_be_dates or start or "date" in column.phrase) and not column.unit
        if self.hints.as_written or not (is_likely or column.unit == "utc") or any(map(is_date, column.cells[:1])):
            return column
        dates = {cell: cells.numbered_date(cell) for cell in dict.fromkeys(column.cells) if is_number(cell)}
        if not dates or None in dates.values():
            return column
        for cell, date in dates.items():
            if start and date and not must_be_dates and abs(date - start.replace(tzinfo=None)) > NEAR:
                cause = f"{text(cell)} looks like a spreadsheet's number for a date, but is a year from the start"
                raise self.error(column.cells.index(cell), f"{cause}; write dates, or end the title with (min)")
        self.note(column, "has numbers that are read as dates; if they are minutes, end the title with (min)")
        return replace(column, cells=[dates.get(cell) or cell for cell in column.cells])


def with_time_of_day(dates: Column, clocks: Column) -> Column:
    """Join a column of dates and one of times of day."""
    days = [text(cell)[:10] if isinstance(cell, datetime) else text(cell) for cell in dates.cells]
    joined = [f"{day} {text(clock)}".strip() for day, clock in zip(days, clocks.cells, strict=True)]
    return replace(dates, title=f"{dates.title} {clocks.title}", cells=joined)


class Source(NamedTuple):
    """A sheet that describes jobs or machines, with the rows that belong to each of them."""

    sheet: Sheet
    rows: Mapping[str, Sequence[int]]


def rows_by_name(names: Iterable[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name, []).append(row)
    return rows


Read = Callable[[Sheet, str], Sequence[T | None]]  # gives a role's value in each row


def agreed(sources: Iterable[Source], owner: str, role: str, read: Read[T]) -> dict[str, T]:
    """Collect each owner's value for a role. It may stand on just one of the owner's rows; several must agree."""
    found: dict[str, tuple[T, Sheet, int]] = {}
    for sheet, rows in (source for source in sources if role in source.sheet):
        values = read(sheet, role)
        for name, own in rows.items():
            for row in own:
                if (value := values[row]) is not None and found.setdefault(name, (value, sheet, row))[0] != value:
                    first, other, other_row = found[name]
                    cause = f"{owner} {quoted(name)} has {role} {quoted(value)}, but {quoted(first)}"
                    raise sheet.error(row, f"{cause} on {other.table.place(other_row)}")
    return {name: value for name, (value, _, _) in found.items()}
