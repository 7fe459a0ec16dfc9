"""This module reads one sheet as columns, and gives each its role: by a flag, by the mapping, or by its whole title.

No value chooses a role. A column that gets none is left for `questions`.
"""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product, zip_longest
from typing import Any

from prolns.formats.options import ReadOptions
from prolns.formats.tables.files import find_header
from prolns.formats.tables.mapping import Sources, TableMapping
from prolns.formats.tables.titles import (
    DOWNLOADS,
    KINDS,
    answered,
    key,
    kinds_named,
    missing,
    type_of,
    understand,
    unit_of,
)
from prolns.support.errors import InputError

UNIT = re.compile(r"(?i) *[(\[](min|minutes|h|hrs|hours|s|sec|seconds|d|days)[)\]]$")  # of a matrix's heading or corner
# For each form of matrix: the roles of its headings, the cells that say "not here", and what stands for those.
MATRICES = {
    "changeovers": (["to"], "^$", ""),
    "wide": (["machine"], r"^[0.,]*$", "-"),
    "flow": (["machine", "stage"], r"^[-\u2013x0.,]*$|^n/a$", ""),
}


@dataclass(eq=False)
class Column:
    title: str  # empty for a constant, and for what a matrix becomes
    cells: list[str]
    role: str = ""
    unit: Any = None
    per_piece: bool = False
    answer: str = ""  # the role as the user gave it

    def __str__(self) -> str:
        return f"column {self.title or self.role!r}"

    @property
    def type(self) -> str:
        return type_of(self.role)


class Table:
    """The kept rows of one sheet, by column."""

    lines: list[int]  # the number in the file of each row
    caption = ""  # the text above the header
    separator: str  # between its cells; empty in a workbook
    order: str  # of the parts of its dates, once `rows` has settled it
    decimal: str  # its decimal mark, likewise

    def __init__(self, mapping: TableMapping, sources: Sources):
        self.mapping = mapping
        self.kind = mapping.kind
        self.place = f"{mapping.file.name}: " * (mapping.file not in sources.paths)  # the caller names the first file
        self.place += mapping.sheet and f"sheet {mapping.sheet!r}: "
        self.is_filtered = mapping.keep or mapping.drop
        self.notes: list[str] = []
        self.questions: dict[Column | str, str] = {}  # by the column, the key or the role that answers each
        self.columns: list[Column] = []
        if self.kind == "ignore":
            self.notes.append("is left out")
            return
        try:
            self._read(mapping, sources)
            if self.kind not in KINDS:
                self._choose_kind(mapping.sheet or mapping.file.stem)
            mapping = self.mapping = self._download(mapping)
            self._edit_cells(mapping)
            self._give_roles(mapping, sources.options)
            self._melt_matrix()
            self._add_constants(mapping)
        except InputError as error:
            raise InputError(f"{self.place}{error}") from None

    def having(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if column.role in roles]

    @cached_property
    def is_per_piece(self) -> bool:
        return self.mapping.per_piece or any(column.per_piece for column in self.columns)

    def _titled(self, title: str) -> Column:
        for column in self.columns:
            if key(column.title) == key(title):
                return column
        raise InputError(f"has no column {title!r}, but only {[column.title for column in self.columns]}")

    def _take(self, rows: list[int]) -> None:
        self.lines = [self.lines[row] for row in rows]
        for column in self.columns:
            column.cells = [column.cells[row] for row in rows]

    def _read(self, mapping: TableMapping, sources: Sources) -> None:
        lines, self.separator = sources.file(mapping.file).lines(mapping.sheet, mapping.encoding, self.notes)
        header = mapping.header or find_header(lines, set(map(key, mapping.columns | sources.options.column)))
        self.caption = " ".join(cell for number in lines if number < header for cell in lines[number] if cell)
        if self.caption:
            self.notes.append(f"the text above the header is left out: {self.caption[:80]!r}")
        self.lines = [number for number in lines if number > header]
        rows = (lines.get(number, []) for number in (header, *self.lines))
        for position, (title, *cells) in enumerate(zip_longest(*rows, fillvalue=""), 1):
            is_counter = position == 1 and "".join(cells).isdigit() and len(set(cells)) == len(cells)
            if title or (any(cells) and (not is_counter or mapping.layout or self.kind == "changeovers")):
                self.columns.append(Column(title or f"column {position}", cells))
        if len(self.columns) < 2 and self.kind == "operations":
            raise InputError("is neither JSON, nor benchmark text, nor a table with a separator such as a comma")

    def _choose_kind(self, name: str) -> None:
        """A sheet's name gives its kind. Of several kinds, or of all as a suggestion, the one that fits its titles."""

        def fit(kind: str) -> tuple[int, int]:
            roles = {understand(column.title, kind).role for column in self.columns} - {""}
            return len(roles), -len(missing(kind, roles))

        named = not self.kind and kinds_named(name)
        self.kind = max(named or kinds_named(re.sub(".*[-_ ]", "", name)) or KINDS, key=fit)
        if not named:
            self.questions["kind"] = f"its kind is not known: perhaps {self.kind}, or ignore"

    def _download(self, mapping: TableMapping) -> TableMapping:
        """Return the first shipped mapping whose titles the header has, unless the user has mapped the columns."""
        header = {key(column.title) for column in self.columns}
        for name, download in DOWNLOADS.get(self.kind, {}).items():
            if not mapping.columns and header.issuperset(map(key, download["columns"])):
                self.notes.append(f"is read as {name}")
                return TableMapping(**vars(mapping) | download)
        return mapping

    def _edit_cells(self, mapping: TableMapping) -> None:
        """Apply the mapping's `keep`, `drop` and `values`."""
        for is_kept, filters in ((True, mapping.keep), (False, mapping.drop)):
            for title, values in filters.items():
                column = self._titled(title)
                column.role = "ignore"
                self._take([row for row, cell in enumerate(column.cells) if (cell.casefold() in values) == is_kept])
                self.notes.append(f"{len(self.lines)} rows are kept by {title!r}")
        for title, meanings in mapping.values.items():
            column = self._titled(title)
            column.cells = [meanings.get(cell.casefold(), cell) for cell in column.cells]

    def _give_roles(self, mapping: TableMapping, options: ReadOptions) -> None:
        """A flag wins over the mapping, and that over the title. Answered columns take the order of their answers."""
        answers = {key(self._titled(title).title): answer for title, answer in mapping.columns.items()}
        for title, role in (options.column | dict.fromkeys(options.ignore, "ignore")).items():
            if understand(role, self.kind).role:  # the same title may mean something else in another kind of table
                answers[key(title.removeprefix(f"{mapping.sheet}!"))] = [role]
        columns = [column for column in self.columns if key(column.title) not in answers]
        for title, roles in answers.items():
            for role in roles:
                columns += [replace(column, answer=role) for column in self.columns if key(column.title) == title]
        self.columns = columns

        chosen = options.grid_column and self.kind == "grid" and self._titled(options.grid_column)
        for column in columns:
            answer = column.answer or mapping.others
            meaning = answered(column.title, answer, self.kind) if answer else understand(column.title, self.kind)
            if answer or meaning.role:
                column.role, column.unit, column.per_piece = meaning
            if chosen and column.role not in ("time", "end"):
                column.role = "intensity" if column is chosen else "ignore"
                column.unit = column.unit or answered(column.title, "intensity", "grid").unit
        if ignored := [column.title for column in self.having("ignore") if not mapping.others]:
            self.notes.append(f"the columns {ignored} are left out")
        if self.having("setup"):
            self.notes.append("the setup times are added to the minutes of their operations")

    def _melt_matrix(self) -> None:
        """Give each cell of a matrix a row. Its headings are machines, or else the families of its first column."""
        rest = [column for column in self.columns if column.role not in ("machine", "ignore")]
        rest.sort(key=lambda column: column.role != "from")
        form = self.mapping.layout if self.kind == "operations" else None
        headings = self.having("")
        if self.kind == "changeovers" and not self.having("to") and any(one.title in rest[0].cells for one in rest[1:]):
            rest[0].role, headings, form = "from", rest[1:], self.kind
        if form not in MATRICES:
            return
        roles, blank, instead = MATRICES[form]
        rows, names, cells = [], [], []
        for row, heading in product(range(len(self.lines)), headings):
            if cell := re.sub(blank, instead, heading.cells[row]):
                unit = UNIT.search(heading.title) or UNIT.search(rest[0].title)
                rows.append(row)
                names.append(UNIT.sub("", heading.title))
                cells.append(cell + unit[1] if unit and re.fullmatch(r"[\d.,]+", cell) else cell)
        self.columns = [column for column in self.columns if column not in headings]
        self._take(rows)
        self.columns += [Column("", cells, "minutes"), *(Column("", names, role) for role in roles)]

    def _add_constants(self, mapping: TableMapping) -> None:
        """Add a column for each constant, and give the table's unit to each column that has none."""
        for role, value in mapping.constants.items():
            cells = [str(line) if (role, value) == ("sequence", "row") else value for line in self.lines]
            if value != "?":
                self.columns.append(Column("", cells, *answered("", role, self.kind), role))
        for column in self.columns:
            column.unit = column.unit or unit_of(column.type, key(mapping.unit))
