"""This module gives each column of a table its role, by the mapping or by its whole title, or else asks for it.

No value chooses a role. But values may raise a question, as when bare numbers stand beside times in hours.
"""

import re
from dataclasses import dataclass, replace
from itertools import compress, zip_longest
from typing import Any

from prolns.formats.options import ReadOptions
from prolns.formats.tables import titles
from prolns.formats.tables.files import as_text, find_header
from prolns.formats.tables.mapping import Sources, TableMapping
from prolns.formats.tables.titles import DOWNLOADS, HEADING, KINDS, ROLES, key, understand
from prolns.support.errors import InputError, quoted

BRACKETS = re.compile(r" *[(\[](.*)[)\]]$")  # the unit in a heading such as `Cutting (min)`


@dataclass
class Column:
    title: str  # empty for a constant
    cells: list[str]
    answer: str = ""  # the role as the user gave it
    role: str = ""
    unit: Any = None
    per_piece: bool = False
    question: str = ""  # why it cannot be read yet
    suggestion: str = "ignore"

    @property
    def type(self) -> str | None:
        return ROLES.get(self.role, {}).get("type")


class Table:
    """The kept rows of one sheet, by column."""

    def __init__(self, mapping: TableMapping, sources: Sources):
        self.mapping = mapping
        self.kind = mapping.kind
        self.place = f"{mapping.file.name}: " * (mapping.file not in sources.paths)  # the caller names the first file
        self.place += f"sheet {quoted(mapping.sheet)}: " if mapping.sheet else ""
        self.notes = ["is left out"] if self.kind == "ignore" else []
        self.questions: dict[str, str] = {}  # by the key or the role that answers each; columns have their own
        self.columns: list[Column] = []
        try:
            if self.kind != "ignore":
                self._read(sources)
                self._choose_kind()
                self._keep_rows()
                self._give_roles(sources.options)
                self._find_matrix()
                self._ask()
        except InputError as error:
            raise InputError(f"{self.place}{error}") from None

    def having(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    def titled(self, title: str) -> Column:
        for column in self.columns:
            if key(column.title) == key(title):
                return column
        raise InputError(f"has no column {quoted(title)}, but only {[column.title for column in self.columns]}")

    def _read(self, sources: Sources) -> None:
        mapping = self.mapping
        mapped = {*map(key, (*mapping.columns, *sources.options.column))}
        lines, self.separator = sources.file(mapping.file).lines(mapping.sheet, mapping.encoding, mapped, self.notes)
        header = mapping.header or find_header(lines, mapped)
        self.caption = " ".join(cell for number in lines if number < header for cell in lines[number]).strip()
        if self.caption:
            self.notes.append(f"the text above the header is left out: {quoted(self.caption)}")
        self.lines = [number for number in lines if number > header]
        rows = (lines.get(number, []) for number in (header, *self.lines))
        for position, (title, *cells) in enumerate(zip_longest(*rows, fillvalue=""), 1):
            is_counter = position == 1 and cells in (
                [str(row + first) for row in range(len(cells))] for first in (0, 1)
            )
            if title or (any(cells) and (not is_counter or mapping.layout or self.kind == "changeovers")):
                self.columns.append(Column(title or f"column {position}", cells))
        if len(self.columns) < 2 and self.kind == "operations":
            raise InputError("is neither JSON, nor benchmark text, nor a table with a separator such as a comma")

    def _choose_kind(self) -> None:
        """A sheet's name gives its kind. A download's titles give its mapping, unless the user has made one."""

        def fit(kind: str) -> tuple[int, int]:
            roles = {understand(column.title, kind).role for column in self.columns}
            return len(roles - {""}), -len(titles.missing(kind, roles))

        if self.kind not in KINDS:
            named = [] if self.kind else titles.kinds_named(self.mapping.sheet or self.mapping.file.stem)
            self.kind = max(named or KINDS, key=fit)
            if not named:
                self.questions["kind"] = f"its kind is not known: perhaps {self.kind}, or ignore"
        header = {key(column.title) for column in self.columns}
        for name, download in DOWNLOADS.items():
            if (
                download["kind"] == self.kind
                and not self.mapping.columns
                and header >= {*map(key, download["columns"])}
            ):
                keep = {title: values for title, values in download.get("keep", {}).items() if key(title) in header}
                self.mapping = replace(self.mapping, **download | {"keep": keep | self.mapping.keep})
                self.notes.append(f"is read as {name}")

    def _keep_rows(self) -> None:
        for is_kept, filters in ((True, self.mapping.keep), (False, self.mapping.drop)):
            for title, values in filters.items():
                wanted = {as_text(value).casefold() for value in values}
                kept = [(cell.casefold() in wanted) == is_kept for cell in self.titled(title).cells]
                self.titled(title).role = "ignore"
                self.notes.append(f"{kept.count(False):,} of {len(kept):,} rows are left out by {quoted(title)}")
                self.lines = list(compress(self.lines, kept))
                for column in self.columns:
                    column.cells = list(compress(column.cells, kept))

    def _give_roles(self, options: ReadOptions) -> None:
        """A flag wins over the mapping, and the mapping over a known title."""
        mapping = self.mapping
        answers = {key(self.titled(title).title): answer for title, answer in mapping.columns.items()}
        for title, answer in (options.column | dict.fromkeys(options.ignore, "ignore")).items():
            if understand(answer, self.kind).role:
                answers[key(title.removeprefix(f"{mapping.sheet}!"))] = answer
        columns = [column for column in self.columns if key(column.title) not in answers]
        for title, answer in answers.items():  # in their order, which is that of the parts of a joined name
            for role in [answer] if isinstance(answer, str) else answer:
                columns += [replace(column, answer=role) for column in self.columns if key(column.title) == title]
        for role, value in mapping.constants.items():
            cells = map(str, self.lines) if (role, value) == ("sequence", "row") else [as_text(value)] * len(self.lines)
            columns += [Column("", list(cells), role)] * (value != "?")
        self.columns = columns

        chosen = options.grid_column and self.kind == "grid" and self.titled(options.grid_column)
        for column in columns:
            answer = column.answer or mapping.others
            meaning = (
                titles.answered(column.title, answer, self.kind) if answer else understand(column.title, self.kind)
            )
            if answer and answer != "?" and not meaning.role:
                raise InputError(f"{quoted(answer)} is no role in a table of {self.kind}, or its unit does not fit")
            if chosen and meaning.role not in ("time", "end"):
                unit = meaning.unit or titles.answered(column.title, "intensity", "grid").unit
                meaning = titles.Meaning("intensity" if column is chosen else "ignore", unit)
            if meaning.role or answer:
                column.role, column.unit, column.per_piece = meaning

    def _find_matrix(self) -> None:
        """The headings of a matrix are machines, if the layout says so, or else the families of its first column."""
        headings = self.having("") if self.kind == "operations" and self.mapping.layout in ("wide", "flow") else []
        rest = [column for column in self.columns if column.role not in ("machine", "ignore") and column.title]
        if self.kind == "changeovers" and not self.having("to") and any(one.title in rest[0].cells for one in rest[1:]):
            rest[0].role = "from"
            headings = rest[1:]
        for column in headings:
            unit = BRACKETS.search(column.title) or BRACKETS.search(rest[0].title)
            column.role, column.unit = HEADING, unit and titles.unit_of("duration", key(unit[1]))

    def _ask(self) -> None:
        for column in self.columns:
            column.unit = column.unit or titles.unit_of(column.type, key(self.mapping.unit))
            if column.role in ("ignore", "lag", HEADING):
                continue
            rivals = self.having(column.role)
            if not column.role:
                column.question, column.suggestion = "is not known", titles.suggest(column.title, self.kind)
            elif rivals[1:] and not (ROLES[column.role].get("several") and any(rival.answer for rival in rivals)):
                column.question, column.suggestion = f"is not the only {column.role}", column.role
            elif column.type == "intensity" and self.kind == "grid" and not column.unit:
                column.question, column.suggestion = "has no unit", f"{column.role} (g/kWh)"
        for role in titles.missing(self.kind, [column.role for column in self.columns]):
            self.questions[role] = f"no column gives the {role}"
        if self.kind == "operations" and {"machine", "minutes"} <= set(self.questions):
            self.questions["machine"] += " (for a column for each machine, give the layout wide or flow)"
        names = list(zip(*(column.cells for column in self.having("job") or self.having("product")), strict=True))
        if self.kind == "operations" and len(set(names)) < len(names) and not self.having("operation", "sequence"):
            cure = "the constant operation = 1 makes them alternatives, and sequence = 'row' steps"
            self.questions["operation"] = f"no column gives the operation, but a job has several rows; {cure}"
        if self.having("ignore") and not self.mapping.others:
            self.notes.append(f"left out: {', '.join(quoted(column.title) for column in self.having('ignore'))}")

    @property
    def is_per_piece(self) -> bool:
        return self.mapping.per_piece or any(column.per_piece for column in self.columns)


def open_tables(sources: Sources) -> list[Table]:
    """Return all tables, with the questions that only a look at them together raises."""
    for answer in sources.options.column.values():
        if not any(understand(answer, kind).role for kind in KINDS):
            raise InputError(f"--column must map a title to a role such as 'due (h)', not to {quoted(answer)}")
    tables = [Table(mapping, sources) for mapping in sources.tables]
    timed = [(table, one) for table in tables for one in table.columns if one.type in ("duration", "moment", "period")]
    has_hours = any(column.unit not in (None, 1, "UTC") for _, column in timed)
    for table, column in timed:
        if not column.unit and column.title and (doubt := _doubt(table, column, has_hours)):
            if column.role == HEADING:
                table.questions["unit"] = f"the matrix has no unit, {doubt}"
            else:
                column.question, column.suggestion = f"has no unit, {doubt}", f"{column.role} (h)"

    routings = [table for table in tables if table.kind == "operations"]
    for table in tables:
        if table in routings[1:] and not table.mapping.kind:
            table.questions["kind"] = "is a second table of operations: perhaps operations, or ignore"
        for column in table.having("quantity"):
            if set(column.cells) - {"", "1"} and not any(one.is_per_piece for one in routings):
                column.question = "counts pieces; give --per-piece if the minutes are for one, or else ignore it"
    return tables


def _doubt(table: Table, column: Column, has_hours: bool) -> str | None:
    """Say why the bare numbers in a column may not be minutes."""
    numbers = [
        float(match[1]) for cell in set(column.cells) if (match := re.fullmatch(r"(?!0*$)(\d+)([.,]\d*)?", cell))
    ]
    if not numbers:
        return None
    if has_hours or re.search(r"(?i)\b(hours|hrs|seconds|days)\b|\(h\)", table.caption):
        return "beside times in hours or another unit"
    if column.type == "moment" and (40_000 < min(numbers) <= max(numbers) < 60_000 or min(numbers) > 2e7):
        return "and may hold dates as numbers"
    if column.type == "moment" and (table.kind == "shifts" or (table.having("day", "every") and max(numbers) <= 24)):
        return "and may hold times of day"
    return None
