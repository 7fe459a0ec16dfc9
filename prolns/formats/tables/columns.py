"""This module gives each column of a table its role, by the mapping or by its whole title, or else asks for it.

No value chooses a role. But values may raise a question, as when bare numbers stand beside times in hours.
"""

import re
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

from prolns.formats.options import ReadOptions
from prolns.formats.tables import titles
from prolns.formats.tables.files import as_text, find_header
from prolns.formats.tables.mapping import Sources, TableMapping
from prolns.formats.tables.titles import DOWNLOADS, KINDS, ROLES, SCHEMA, key, understand
from prolns.support.errors import InputError, quoted

UNIT = re.compile(r"(?i) *[(\[](min|minutes|h|hrs|hours|s|sec|seconds|d|days)[)\]]$")  # of a matrix's heading or corner
MATRIX_ROLES = {"wide": ["machine"], "flow": ["machine", "stage"]}  # what a heading is, by layout
SKIPPED = {"operations": r"(?i)[-\u2013x0.,]*|n/a", "changeovers": ""}  # the cells of a matrix that give no row


@dataclass(eq=False)
class Column:
    title: str  # empty for a constant
    cells: list[str]
    answer: str = ""  # the role as the user gave it
    role: str = ""
    unit: Any = None
    per_piece: bool = False
    question: str = ""  # why it cannot be read yet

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
        self.is_filtered = mapping.keep or mapping.drop
        try:
            if self.kind != "ignore":
                self._read(sources)
                if self.kind not in KINDS:
                    self._choose_kind()
                self._use_download()
                self._keep_rows()
                self._give_roles(sources.options)
                self._melt_matrix()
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
        lines, self.separator = sources.file(mapping.file).lines(mapping.sheet, mapping.encoding, self.notes)
        header = mapping.header or find_header(lines, mapped)
        self.caption = " ".join(cell for number in lines if number < header for cell in lines[number]).strip()
        if self.caption:
            self.notes.append(f"the text above the header is left out: {quoted(self.caption)}")
        self.lines = [number for number in lines if number > header]
        rows = (lines.get(number, []) for number in (header, *self.lines))
        for position, (title, *cells) in enumerate(zip_longest(*rows, fillvalue=""), 1):
            is_counter = position == 1 and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
            if title or (any(cells) and (not is_counter or mapping.layout or self.kind == "changeovers")):
                self.columns.append(Column(title or f"column {position}", cells))
        if len(self.columns) < 2 and self.kind == "operations":
            raise InputError("is neither JSON, nor benchmark text, nor a table with a separator such as a comma")

    def _choose_kind(self) -> None:
        """A sheet's name gives its kind. Of several kinds, or of all as a suggestion, the one that fits its titles."""

        def fit(kind: str) -> tuple[int, int]:
            roles = {understand(column.title, kind).role for column in self.columns} - {""}
            return len(roles), -len(titles.missing(kind, roles))

        named = [] if self.kind else titles.kinds_named(self.mapping.sheet or self.mapping.file.stem)
        self.kind = max(named or KINDS, key=fit)
        if not named:
            self.questions["kind"] = f"its kind is not known: perhaps {self.kind}, or ignore"

    def _use_download(self) -> None:
        """Take the shipped mapping whose titles the header has, unless the user has mapped the columns."""
        header = {key(column.title) for column in self.columns}
        for name, download in DOWNLOADS.items():
            if (
                download["kind"] == self.kind
                and not self.mapping.columns
                and header.issuperset(map(key, download["columns"]))
            ):
                self.mapping = replace(
                    self.mapping, **download | {"keep": download.get("keep", {}) | self.mapping.keep}
                )
                self.notes.append(f"is read as {name}")

    def _keep_rows(self) -> None:
        for is_kept, filters in ((True, self.mapping.keep), (False, self.mapping.drop)):
            for title, values in filters.items():
                column = self.titled(title)
                column.role = "ignore"
                wanted = {as_text(value).casefold() for value in values}
                rows = [row for row, cell in enumerate(column.cells) if (cell.casefold() in wanted) == is_kept]
                self.notes.append(f"{len(rows)} of {len(self.lines)} rows are kept by {title!r}")
                self._take(rows)

    def _give_roles(self, options: ReadOptions) -> None:
        """A flag wins over the mapping, and the mapping over a known title."""
        mapping = self.mapping
        answers = {key(self.titled(title).title): answer for title, answer in mapping.columns.items()}
        for title, answer in (options.column | dict.fromkeys(options.ignore, "ignore")).items():
            if understand(answer, self.kind).role:  # the same title may mean something else in another kind of table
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

    def _melt_matrix(self) -> None:
        """Give each cell of a matrix a row. Its headings are machines, or else the families of its first column."""
        rest = [column for column in self.columns if column.title and column.role not in ("machine", "ignore")]
        if self.kind == "changeovers" and not self.having("to") and any(one.title in rest[0].cells for one in rest[1:]):
            rest[0].role, headings, roles = "from", rest[1:], ["to"]
        elif self.kind == "operations" and self.mapping.layout in MATRIX_ROLES:
            headings, roles = self.having(""), MATRIX_ROLES[self.mapping.layout]
        else:
            return
        places = [
            (row, one)
            for row in range(len(self.lines))
            for one in headings
            if not re.fullmatch(SKIPPED[self.kind], one.cells[row])
        ]
        self.columns = [column for column in self.columns if column not in headings]
        self._take([row for row, _ in places])
        self.columns += [Column("", [UNIT.sub("", one.title) for _, one in places], role=role) for role in roles]
        cells = [
            one.cells[row] + "".join(UNIT.findall(one.title) or UNIT.findall(rest[0].title)) for row, one in places
        ]
        self.columns.append(Column("", cells, role="minutes"))

    def _take(self, rows: list[int]) -> None:
        self.lines = [self.lines[row] for row in rows]
        for column in self.columns:
            column.cells = [column.cells[row] for row in rows]

    def _ask(self) -> None:
        for column in self.columns:
            column.unit = column.unit or titles.unit_of(column.type, key(self.mapping.unit))
            rivals = self.having(column.role)
            if not column.role:
                column.question = "is not known"
            elif column.type == "intensity" and self.kind == "grid" and not column.unit:
                column.question = "has no unit, such as (g/kWh)"
            elif (
                rivals[1:]
                and column.role not in ("ignore", "lag")
                and not (ROLES[column.role].get("several") and any(rival.answer for rival in rivals))
            ):
                column.question = f"is not the only {column.role}"
        for role in titles.missing(self.kind, [column.role for column in self.columns]):
            self.questions[role] = f"no column gives the {role}" + SCHEMA["advice"].get(role, "")
        if ignored := [column.title for column in self.having("ignore") if not self.mapping.others]:
            self.notes.append(f"the columns {ignored} are left out")

    @property
    def is_per_piece(self) -> bool:
        return self.mapping.per_piece or any(column.per_piece for column in self.columns)


def open_tables(sources: Sources) -> list[Table]:
    """Return all tables, with the questions that only a look at them together raises."""
    tables = [Table(mapping, sources) for mapping in sources.tables]
    timed = [(table, column) for table in tables for column in table.columns if column.type in ("duration", "moment")]
    has_hours = any(column.unit not in (None, 1, "UTC") for _, column in timed)
    for table, column in timed:
        if not column.unit and (doubt := _doubt(table, column, has_hours)):
            if column.title:
                column.question = f"has no unit, such as (h) or (min), {doubt}"
            elif not column.answer:
                table.questions["unit"] = f"the matrix has no unit, {doubt}"

    routings = [table for table in tables if table.kind == "operations"]
    for table in routings:
        if table is not routings[0] and not table.mapping.kind:
            table.questions["kind"] = "is a second table of operations: perhaps operations, or ignore"
        names = set(zip(*(column.cells for column in table.having("job") or table.having("product")), strict=True))
        if 0 < len(names) < len(set(table.lines)) and not table.having("operation", "sequence"):
            table.questions["operation"] = (
                "no column gives the operation, but a job has several rows; "
                "the constant operation = 1 makes them alternatives, and sequence = 'row' makes them steps"
            )
    for column in (column for table in tables for column in table.having("quantity")):
        if set(column.cells) - {"", "1"} and not any(table.is_per_piece for table in routings):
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
