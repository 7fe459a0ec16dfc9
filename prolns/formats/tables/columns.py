"""This module gives each column of a table its role, by the mapping or by its whole title, or else asks for it.

No value chooses a role. But values may raise a question, as when bare numbers stand beside times in hours.
"""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import zip_longest

from prolns.formats.tables.files import as_text, find_header
from prolns.formats.tables.mapping import Sources, TableMapping
from prolns.formats.tables.titles import (
    DOWNLOADS,
    KINDS,
    ROLES,
    TITLES,
    Meaning,
    answered,
    key,
    kinds_named,
    missing,
    suggest,
    understand,
    with_unit,
)
from prolns.support.errors import InputError, quoted

HEADING = "heading"  # the role of a matrix's column, whose title is a machine or a family
BARE_NUMBER = re.compile(r"-?\d+([.,]\d*)?")


@dataclass
class Column:
    title: str
    cells: list[str]
    answer: str = ""  # the role as the user gave it
    meaning: Meaning = field(default_factory=Meaning)
    question: str = ""  # why it cannot be read yet
    suggestion: str = "ignore"

    @property
    def role(self) -> str:
        return self.meaning.role

    @property
    def type(self) -> str | None:
        return "duration" if self.role == HEADING else ROLES.get(self.role, {}).get("type")


class Table:
    """The kept rows of one sheet, by column."""

    def __init__(self, mapping: TableMapping, sources: Sources):
        self.mapping = mapping
        self.options = sources.options
        self.place = sources.place(mapping.file, mapping.sheet)
        self.notes: list[str] = []
        self.questions: dict[str, str] = {}  # by the key of the mapping that answers each; columns have their own
        self.columns: list[Column] = []
        self.kind = mapping.kind
        if self.kind == "ignore":
            self.notes.append("is left out")
            return
        try:
            self._read(sources)
            self._choose_kind()
            self._use_download()
            self._keep_rows()
            self._give_roles()
        except InputError as error:
            raise InputError(f"{self.place}{error}") from None

    def __contains__(self, role: str) -> bool:
        return any(column.role == role for column in self.columns)

    def __getitem__(self, role: str) -> Column:
        return next(column for column in self.columns if column.role == role)

    def _read(self, sources: Sources) -> None:
        mapping = self.mapping
        mapped = [key(title.rpartition("!")[2]) for title in (*mapping.columns, *self.options.column)]
        lines, self.separator = sources.files[mapping.file].lines(mapping.sheet, mapping.encoding, mapped, self.notes)
        header = mapping.header or find_header(lines, mapped)
        if not any(len(cells) > 1 for cells in lines.values()) and self.kind == "operations":
            raise InputError("is neither JSON, nor benchmark text, nor a table with a separator such as a comma")
        self.caption = " ".join(cell for number, cells in lines.items() if number < header for cell in cells if cell)
        if self.caption:
            self.notes.append(f"the text above the header is left out: {quoted(self.caption)}")
        self.lines = [number for number in lines if number > header]
        rows = [lines.get(header, []), *map(lines.get, self.lines)]
        for position, (title, *cells) in enumerate(zip_longest(*rows, fillvalue=""), 1):  # type: ignore[misc]
            is_counter = not self.columns and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)
            if title or (any(cells) and (self.kind != "operations" or mapping.layout or not is_counter)):
                is_taken = any(title.casefold() == column.title.casefold() for column in self.columns)
                self.columns.append(
                    Column(f"{title} column {position}".strip() if is_taken or not title else title, cells)
                )

    def _choose_kind(self) -> None:
        """A sheet's name gives its kind. For an unknown name, the kind that knows most of its titles is suggested."""
        if self.kind in KINDS:
            return
        named = [] if self.kind else kinds_named(self.mapping.sheet or self.mapping.file.stem)

        def fit(kind: str) -> tuple[bool, int]:
            roles = {understand(column.title, kind).role for column in self.columns}
            return not missing(kind, roles), len(roles - {""})

        self.kind = max(named or [kind for kind in KINDS if kind != "ignore"], key=fit)
        if not named:
            self.questions["kind"] = f"its kind is not known: perhaps {self.kind}, or ignore"

    def _use_download(self) -> None:
        """Take the shipped mapping whose titles the header has, unless the user has mapped the columns."""
        titles = {key(column.title) for column in self.columns}
        for name, download in DOWNLOADS.items():
            if (
                download["kind"] == self.kind
                and not self.mapping.columns
                and titles >= set(map(key, download["columns"]))
            ):
                keep = {title: values for title, values in download.get("keep", {}).items() if key(title) in titles}
                self.mapping = replace(
                    self.mapping, **download | {"keep": keep | self.mapping.keep, "sheet": self.mapping.sheet}
                )
                self.notes.append(f"is read as {name}")

    def titled(self, title: str) -> Column:
        """Return the column that the mapping or a flag means by a title."""
        for same in (str.casefold, key):
            for column in self.columns:
                if same(column.title) == same(title):
                    return column
        titles = ", ".join(quoted(column.title) for column in self.columns)
        raise InputError(f"has no column {quoted(title)}, but only {titles}")

    def _keep_rows(self) -> None:
        kept = list(range(len(self.lines)))
        for is_kept, filters in ((True, self.mapping.keep), (False, self.mapping.drop)):
            for title, values in filters.items():
                column = self.titled(title)
                wanted = {as_text(value).casefold() for value in values}
                kept = [row for row in kept if (column.cells[row].casefold() in wanted) == is_kept]
                column.meaning = Meaning("ignore")
        if len(kept) < len(self.lines):
            self.notes.append(
                f"{len(self.lines) - len(kept):,} of {len(self.lines):,} rows are left out, as its mapping says"
            )
        self.lines = [self.lines[row] for row in kept]
        for column in self.columns:
            column.cells = [column.cells[row] for row in kept]

    def _answers(self) -> dict[str, list[str]]:
        """Return the roles that the user gave, by the titles in the file. A flag wins over the mapping."""
        answers = {}
        titles = {key(column.title) for column in self.columns}
        for title, answer in self.mapping.columns.items():
            if answer != "ignore" or key(title) in titles:
                answers[self.titled(title).title] = [answer] if isinstance(answer, str) else answer
        for title, answer in (self.options.column | dict.fromkeys(self.options.ignore, "ignore")).items():
            for column in self.columns:
                is_meant = key(title) in (key(column.title), key(self.mapping.sheet + column.title))
                if is_meant and understand(answer, self.kind).role:
                    answers[column.title] = [answer]
        if self.options.grid_column and self.kind == "grid":
            chosen = self.titled(self.options.grid_column)
            own = answers.get(chosen.title, ["?"])[0].replace("forecast", "intensity")
            for column in self.columns:
                if understand(answers.get(column.title, [column.title])[0], "grid").role not in ("time", "end"):
                    answers[column.title] = ["ignore"]
            answers[chosen.title] = [own if understand(own, "grid").role == "intensity" else "intensity"]
        return answers

    def _give_roles(self) -> None:
        answers = self._answers()
        for column in self.columns:
            if column.title not in answers:
                known = Meaning("ignore") if self.mapping.others else understand(column.title, self.kind)
                column.meaning = known if known.role else column.meaning
        constants = {role: as_text(value) for role, value in self.mapping.constants.items() if value != "?"}
        if constants.get("sequence") == "row":
            self.columns.append(Column("", list(map(str, self.lines)), constants.pop("sequence") and "sequence"))
        self.columns += [Column("", [cell] * len(self.lines), role) for role, cell in constants.items()]
        given = [replace(self.titled(title), answer=answer) for title in answers for answer in answers[title]]
        self.columns = [column for column in self.columns if column.title not in answers] + given
        for column in self.columns:
            if column.answer:
                column.meaning = answered(column.title, column.answer, self.kind)
                if not column.role and column.answer != "?":
                    roles = ", ".join(dict.fromkeys(TITLES[self.kind].values()))
                    raise InputError(
                        f"{quoted(column.answer)} is no role with a unit that fits; {self.kind} have {roles}"
                    )
        self._find_matrix()
        for column in self.columns:
            if not column.meaning.unit and (
                found := with_unit(column.role.replace(HEADING, "lag"), key(self.mapping.unit))
            ):
                column.meaning = column.meaning._replace(unit=found.unit)
        self._ask()

    def _find_matrix(self) -> None:
        """The headings of a matrix are machines, if the layout says so, or the families of its first column."""
        rest = [column for column in self.columns if not column.role and not column.answer]
        if self.kind == "changeovers" and "to" not in self:
            corner, *rest = [one for one in self.columns if one.role not in ("machine", "ignore") and one.title] or [
                Column("", [])
            ]
            corner = self["from"] if "from" in self else corner
            rest = [column for column in rest if column is not corner and not column.answer]
            if not any(column.title in corner.cells for column in rest):
                return
            unit = answered(corner.title, "minutes", "changeovers").unit if re.search(r"[(\[]", corner.title) else None
            corner.meaning = Meaning("from")
        elif self.kind == "operations" and self.mapping.layout in ("wide", "flow"):
            unit = None
        else:
            return
        for column in rest:
            column.meaning = Meaning(HEADING, unit)
            if (split := re.fullmatch(r"(.+?) *[(\[](.+)[)\]]", column.title)) and (
                own := with_unit("lag", key(split[2]))
            ):
                column.meaning = Meaning(HEADING, own.unit)

    def _ask(self) -> None:
        counts = Counter(column.role for column in self.columns)
        for column in self.columns:
            is_joined = ROLES.get(column.role, {}).get("several") and any(
                one.answer and one.role == column.role for one in self.columns
            )
            if not column.role:
                column.question, column.suggestion = "is not known", suggest(column.title, self.kind)
            elif counts[column.role] > 1 and column.role not in ("ignore", "lag", HEADING) and not is_joined:
                column.question, column.suggestion = f"is not the only {column.role}", column.role
            elif column.type == "intensity" and self.kind == "grid" and not column.meaning.unit:
                column.question, column.suggestion = "has no unit", f"{column.role} (g/kWh)"
        roles = {*counts, *(("machine", "to", "minutes") if HEADING in counts else ())}
        for role in missing(self.kind, roles):
            self.questions[role] = f"no column gives the {role}"
        if "minutes" in self.questions and "machine" in self.questions:
            self.questions["minutes"] += (
                "; if the columns are machines, give the layout wide (any one of them) or flow (each in turn)"
            )
        ignored = [quoted(column.title) for column in self.columns if column.role == "ignore"]
        if ignored and not self.mapping.others:
            self.notes.append(f"left out: {', '.join(ignored)}")

    @property
    def is_per_piece(self) -> bool:
        return self.mapping.per_piece or any(column.meaning.per_piece for column in self.columns)

    def asked(self) -> list[str]:
        """Return each open question in a few words."""
        own = [f"column {quoted(one.title)} {one.question}" for one in self.columns if one.question]
        return [self.place + question for question in (*own, *self.questions.values())]


def open_tables(sources: Sources) -> list[Table]:
    """Return all tables, with the questions that only a look at them together raises."""
    for answer in sources.options.column.values():
        if not any(understand(answer, kind).role for kind in KINDS):
            raise InputError(f"--column must map a title to one of {', '.join(ROLES)}, not to {quoted(answer)}")
    tables = [Table(mapping, sources) for mapping in sources.tables]
    timed = [(table, one) for table in tables for one in table.columns if one.type in ("duration", "moment", "period")]
    has_hours = any(column.meaning.unit not in (None, 1, "utc", "unix", "serial") for _, column in timed)
    for table, column in timed:
        cells = () if column.meaning.unit else set(column.cells)
        numbers = [float(cell.replace(",", ".")) for cell in cells if BARE_NUMBER.fullmatch(cell)]
        if any(numbers) and column.title and (doubt := _doubt(table, column, numbers, has_hours)):
            if column.role == HEADING:
                table.questions["unit"] = f"the matrix has no unit, {doubt}"
            else:
                column.question, column.suggestion = f"has no unit, {doubt}", f"{column.role} (min)"

    routings = [table for table in tables if table.kind == "operations"]
    for table in tables:
        if table in routings[1:] and not table.mapping.kind and table.mapping.sheet:
            table.questions["kind"] = "is a second sheet of operations: perhaps operations, or ignore"
        if (
            "quantity" in table
            and set(table["quantity"].cells) - {"", "1"}
            and not any(one.is_per_piece for one in routings)
        ):
            table["quantity"].question = "counts pieces; give --per-piece if the minutes are for one, or ignore it"
    return tables


def _doubt(table: Table, column: Column, numbers: list[float], has_hours: bool) -> str | None:
    """Say why these bare numbers may not be minutes."""
    if has_hours or re.search(r"(?i)\b(hours|hrs|seconds|days)\b|\(h\)", table.caption):
        return "beside times in hours or another unit"
    if column.type == "moment":
        if table.kind == "grid" or 40_000 < min(numbers) <= max(numbers) < 60_000 or min(numbers) > 2e7:
            return "and is no date; a spreadsheet's days are (serial), and seconds since 1970 are (unix)"
        if (
            table.kind == "shifts"
            or "day" in table
            or (max(numbers) <= 24 and ("every" in table or table.kind == "overtime"))
        ):
            return "and may be times of day; those are (h), or written as 06:00"
    return None
