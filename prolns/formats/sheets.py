"""CSV as spreadsheets save and open it: any delimiter, decimal commas, titles, and text that stays text."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from pathlib import Path

from prolns.errors import InputError, at, nearest, quoted
from prolns.files import write_text

DELIMITERS = ",;\t|"
TITLE_LINES = 50  # the header must be among the first lines
FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "\n", "'", "\uff1d", "\uff0b", "\uff0d", "\uff20")

# A number with thousands marks (group 1) and a decimal mark (group 2), either or both absent.
NUMBER = re.compile(
    r"[+-]?(?:[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*|\d*)(?:(?!\1)([.,])\d*)?(?:[eE][+-]?\d+)?", re.ASCII
)
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2019": "'"})


@dataclass(frozen=True)
class Sheet:
    columns: list[str]
    rows: list[tuple[int, dict[str, str]]]  # line number, and the cells by column
    delimiter: str

    def numbers(self, columns: Sequence[str]) -> list[dict[str, float]]:
        """For each row, its filled cells of these columns as numbers. One sheet has one decimal mark."""
        cells = {cell for _, row in self.rows for name in columns if (cell := row.get(name))}
        marks = {mark for cell in cells if (mark := _decimal_mark(cell.translate(SPELLINGS)))}
        known: dict[str, float] = {}
        for line, row in self.rows:
            for name in columns:
                if (cell := row.get(name)) and cell not in known:
                    with at(f"line {line}, column {name}"):
                        known[cell] = self._number(cell, marks)
        return [{name: known[row[name]] for name in columns if row.get(name)} for _, row in self.rows]

    def _number(self, cell: str, marks: set[str]) -> float:
        text = cell.translate(SPELLINGS)
        if not NUMBER.fullmatch(text) or not re.match(r"[+-]?[.,]?\d", text):
            raise InputError(f"{quoted(cell)} is not a number")
        mark = _decimal_mark(text) or "."
        if unclear := AMBIGUOUS.fullmatch(text):
            if len(marks) != 1 and not (unclear[1] == "." and self.delimiter != ";" and not marks):
                raise InputError(f"the mark in {quoted(cell)} could be for thousands or decimals; drop it or add a 0")
            mark = min(marks, default=".")
        value = float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))
        return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves, if it proves one."""
    match = NUMBER.fullmatch(text)
    if not match or AMBIGUOUS.fullmatch(text):
        return None
    return match[2] or {",": ".", ".": ","}.get(match[1])


def _key(title: str) -> str:
    """`Power (kW)` as `power_kw`."""
    return "_".join(re.findall(r"[^\W_]+", title.lower()))


def find_header(text: str, names: Mapping[str, str]) -> tuple[int, str] | None:
    """The index and delimiter of the line that holds the most known column titles, if that is at least three."""
    best, found = 2, None
    for index, line in enumerate(islice(io.StringIO(text[:1_000_000]), TITLE_LINES)):
        for delimiter in DELIMITERS:
            known = len({names.get(_key(title)) for title in line[:5000].lstrip().split(delimiter)} - {None})
            if known > best and not line.lstrip().startswith("#"):
                best, found = known, (index, delimiter)
    return found


def read_sheet(text: str, names: Mapping[str, str], required: Sequence[str]) -> Sheet:
    """`names` maps each accepted title to its column."""
    found = find_header(text, names)
    if found is None:
        raise InputError(f"has no header row with the columns {', '.join(required)}")
    skipped, delimiter = found
    reader = csv.reader(islice(io.StringIO(text), skipped, None), delimiter=delimiter, skipinitialspace=True)
    try:
        titles = [title.strip() for title in next(reader)]
        lines = []
        for raw in reader:
            line, cells = skipped + reader.line_num, [cell.strip() for cell in raw]
            if not any(cells) or cells == titles:
                continue
            if any(cell for i, cell in enumerate(cells) if i >= len(titles) or not titles[i]):
                raise InputError(f"line {line}: has a value under no column title")
            lines.append((line, cells))
    except csv.Error as error:
        raise InputError(f"line {skipped + reader.line_num}: not valid CSV ({error})") from None
    if lines and not text.endswith("\n") and any(titles[len(lines[-1][1]) :]):
        raise InputError(f"line {lines[-1][0]}: the last row stops short; is the file cut?")
    with at(f"line {skipped + 1}"):
        columns = _columns(titles, [cells for _, cells in lines], names, required)
    rows = [(n, {name: _unguarded(x) for name, x in zip(columns, cells, strict=False) if name}) for n, cells in lines]
    if not rows:
        raise InputError(f"line {skipped + 1}: there are no rows under the header")
    return Sheet(columns, rows, delimiter)


def _columns(titles: list[str], rows: list[list[str]], names: Mapping[str, str], required: Sequence[str]) -> list[str]:
    """An unknown column of text is a remark. One of numbers, or with nearly a known title, would be lost data."""
    columns: list[str] = []
    for i, title in enumerate(titles):
        column = names.get(_key(title)) if title else ""
        if column is None and not get_close_matches(_key(title), names, cutoff=0.75):
            column = None if any(row[i] and NUMBER.fullmatch(row[i]) for row in rows if i < len(row)) else ""
        if column is None:
            raise InputError(f"unknown column {quoted(title)}; the nearest known one is {nearest(title, names)!r}")
        if column and column in columns:
            raise InputError(f"the column {column!r} appears twice")
        columns.append(column)
    for column in required:
        if column not in columns:
            raise InputError(f"the column {column!r} is missing")
    return columns


def _guarded(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running a name as a formula."""
    return "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_START) else cell


def _unguarded(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip(" ").startswith(FORMULA_START) else cell


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """UTF-8 with a byte-order mark, which Excel needs to show names rightly. Text is always quoted."""
    text = io.StringIO()
    csv.writer(text).writerow(header)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows([_guarded(cell) for cell in row] for row in rows)
    write_text(path, text.getvalue(), "utf-8-sig")
