"""This module defines a `Table` of raw cells, and reads one from CSV or from columns that are lined up with spaces.

Exports put captions above the header, so the header is the line with the most known titles. The delimiter is the one
that gives that header, which is surer than counting marks, because decimal commas mislead a count.
"""

import csv
import io
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise, product, zip_longest
from typing import NamedTuple

import numpy as np

from prolns.formats.results import FORMULA_START
from prolns.formats.tables.cells import ANY_UNIT, PER_PIECE, Cell, text, unit_key
from prolns.support.errors import InputError

Row = tuple[int, list[Cell]]  # its number in the file, and its cells
RoleOf = Callable[[str], str]  # gives a title's role, or "" if the title is not known
HEADER_LINES = 50  # the header must be among the first lines
MAX_CELLS = 100_000_000
DELIMITERS = ",;\t|"
GAPS = (r"\s{2,}", r"\s+")  # between columns that are lined up
BLANKS = " \t\n\u00a0\u200b\u202f\ufeff\u3000"


@dataclass
class Table:
    titles: list[str]
    columns: list[Sequence[Cell]]  # one for each title
    lines: list[int]  # of the rows
    header_line: int
    caption: str = ""  # the text above the header
    name: str | None = None  # of a workbook's sheet
    prefers_point: bool = False  # whether 1.500 has a decimal point where no other number tells
    origin: str = ""  # the flag and the file that it came by, if it is not the instance's own

    def place(self, row: int | None = None) -> str:
        """Say where a row stands, or else the header, for a message."""
        line = self.header_line if row is None else self.lines[row]
        return self.origin + (f"line {line}" if self.name is None else f"sheet {self.name[:40]!r}, row {line}")


def header_score(cells: Sequence[Cell], role_of: RoleOf) -> tuple[int, int, int]:
    """Rank a row as a header: by its known titles if it has several, else by its cells of text. The first best wins."""
    titles = {cell for cell in cells[:500] if isinstance(cell, str) and len(cell) < 200 and any(map(str.isalpha, cell))}
    n_known = len(set(map(role_of, titles)) - {""})
    if n_known >= 2:
        return n_known, 0, 0
    is_caption = len(cells) - cells.count("") < 2
    return (0, 0, n_known) if is_caption else (0, 1 + len(titles), 0)


def table_of(rows: Sequence[Row], caption: str, name: str | None = None, prefers_point: bool = False) -> Table:
    """The first row is the header. Empty rows and repeats of the header are dropped, and a row of units joins it."""
    header_line, header = rows[0]
    body = [(line, cells) for line, cells in rows[1:] if cells != header and is_filled(cells)]
    titles = [" ".join(text(title).split()) for title in header]
    if body and len(body[0][1]) <= len(titles) and (units := _units_in(body[0][1])):
        body = [row for row in body if row[1] != body[0][1]]
        titles = [_with_unit(title, unit) for title, unit in zip_longest(titles, units, fillvalue="")]
    table = Table(titles, [], [line for line, _ in body], header_line, caption, name, prefers_point)
    for row, (_, cells) in enumerate(body):
        if len(cells) > len(titles) and is_filled(cells[len(titles) :]):
            raise InputError(f"{table.place(row)}: has a value under no column title")
    if len(titles) * len(body) > MAX_CELLS:
        raise InputError(f"{table.place()}: has too many columns")
    table.columns.extend(zip_longest(*(cells[: len(titles)] for _, cells in body), fillvalue=""))
    table.columns.extend([[""] * len(body)] * (len(titles) - len(table.columns)))
    return table


def is_filled(cells: Sequence[Cell]) -> bool:
    return any(cells) or 0.0 in cells


def _units_in(cells: list[Cell]) -> list[str]:
    """Return the units of a row that holds nothing but units and dashes."""
    units = [text(cell).strip("[]()-") for cell in cells]
    return units if all(unit_key(PER_PIECE.sub("", unit)) in ANY_UNIT for unit in units if unit) else []


def _with_unit(title: str, unit: str) -> str:
    says_it = unit_key(title).strip("])").endswith(unit_key(unit)) and (len(unit) > 2 or title.endswith((")", "]")))
    return title if not unit or says_it else f"{title} ({unit})"


class Header(NamedTuple):
    score: tuple[int, int, int] = (0, 0, 0)  # see `header_score`
    lines_above: int = 0
    delimiter: str = ","


def find_header(text: str, role_of: RoleOf) -> Header:
    lines = list(islice(io.StringIO(text[:1_000_000]), HEADER_LINES))
    starts = [index for index, line in enumerate(lines) if not re.match(rf"\s*#[^{DELIMITERS}]", line)]  # no comments
    headers = [Header()]
    for index, delimiter in product(starts, DELIMITERS):
        with suppress(csv.Error):
            cells = next(csv.reader(lines[index : index + 9], delimiter=delimiter, skipinitialspace=True), [])
            headers.append(Header(header_score([cell.strip(BLANKS) for cell in cells], role_of), index, delimiter))
    if not max(headers).score[0]:  # no delimiter gives known titles, so the columns may be lined up with spaces
        for index, gap in product(starts, GAPS):
            cells = re.split(gap, lines[index].strip())
            score = header_score(cells, role_of)
            if score[0] >= 0.6 * len(cells) and (score[0] > 2 or len(cells) == 2):  # else it is a sentence
                headers.append(Header(score, index, " "))
    return max(headers, key=lambda header: header.score)


def read_delimited(text: str, header: Header) -> Table:
    _, skipped, delimiter = header
    caption = " ".join(text.split("\n", skipped)[:skipped])
    rows = _aligned_rows(text, skipped) if delimiter == " " else _csv_rows(text, skipped, delimiter)
    return table_of(rows, caption, prefers_point=delimiter != ";")


def _csv_rows(text: str, skipped: int, delimiter: str) -> list[Row]:
    reader = csv.reader(islice(io.StringIO(text), skipped, None), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = skipped + 1
    try:
        for raw in reader:
            if skipped + reader.line_num > line:  # a cell may hold a line break, but not a row's worth of delimiters
                n_delimiters = max(1, len(rows[0][1] if rows else raw) - 1)
                if any("\n" in cell and cell.count(delimiter) >= n_delimiters for cell in raw):
                    raise InputError(f"line {line}: a quote opens here and swallows the next rows; close it or drop it")
            rows.append((line, [_unguarded(cell) if cell[:1] == "'" else cell.strip(BLANKS) for cell in raw]))
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {line}: not valid CSV ({error}); is a quote left open?") from None
    if not text.endswith("\n") and any(rows[-1][1]) and any(rows[0][1][len(rows[-1][1]) :]):
        raise InputError(f"line {rows[-1][0]}: the last row stops short; is the file cut?")
    return rows


def _unguarded(cell: str) -> str:
    """Drop the apostrophe that keeps a spreadsheet from running a name as a formula."""
    return (cell[1:] if cell[1:].lstrip(" ").startswith(FORMULA_START) else cell).strip(BLANKS)


def _aligned_rows(text: str, skipped: int) -> list[Row]:
    numbered = enumerate(text.expandtabs().split("\n")[skipped:], skipped + 1)
    lines = {number: line.rstrip() for number, line in numbered if not re.fullmatch(r"[\s=+_-]*", line)}
    for gap in GAPS:
        rows: list[Row] = [(number, [*re.split(gap, line.strip())]) for number, line in lines.items()]
        if len(rows[0][1]) > 1 and all(len(cells) == len(rows[0][1]) for _, cells in rows):
            return rows

    # Some cells are empty, so positions decide: a column begins after a position that is blank in every line.
    header, *body = lines.values()
    width = max(map(len, lines.values()))
    if width * len(lines) > MAX_CELLS:
        raise InputError(f"line {skipped + 1}: its lines are too long for columns lined up with spaces")
    letters = np.array([line.ljust(width) for line in lines.values()]).view("U1").reshape(len(lines), width)
    filled = (letters != " ").any(0)
    starts = np.flatnonzero(filled & ~np.append(False, filled[:-1])).tolist()
    cuts = [0]
    for start, end in pairwise([*starts[1:], width]):
        continues_title = header[start - 2 : start - 1].strip() and not any(line[start:end].strip() for line in body)
        if header[start:end].strip() and not continues_title:
            cuts.append(start)
    rows = [(number, [line[a:b].strip() for a, b in pairwise([*cuts, width])]) for number, line in lines.items()]
    for number, cells in rows:
        if any("  " in str(cell) for cell in cells) or len(cuts) < 2:
            raise InputError(f"line {number}: its columns do not line up with the titles; save the table as CSV")
    return rows
