"""This module gives the cells of a CSV file or of an .xlsx workbook as text, so that both are then read alike."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from prolns.formats.decoding import MAX_BYTES, ZIP, decode, read_bytes
from prolns.formats.tables.titles import KINDS, key, understand
from prolns.support.errors import InputError, first_lines

HEADER_LINES = 30  # the header is among the first so many filled lines
MAX_CELLS = 50_000_000  # rows times the widest row
MAX_SWELLING = 100  # a workbook may unpack to this many times its size, and 20 MiB more
# In its frugal mode openpyxl tells of neither of these, so they are found in the XML.
MERGED_ROWS = re.compile(rb'mergeCell ref="(([A-Z]+)\d+:\2\d+)')
UNCALCULATED = rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v>%s</v>)?</c>'

Lines = dict[int, list[str]]  # the cells of each filled line, by its number in the file


class File:
    """A CSV file, which has one sheet with no name, or a workbook."""

    def __init__(self, path: Path):
        self.data = read_bytes(path)
        self.book: Any = None
        self.sheets = [""]  # those that are not empty
        if self.data.startswith(ZIP):
            from openpyxl import load_workbook  # slow to import

            with _as_refusal():
                self.archive = zipfile.ZipFile(io.BytesIO(self.data))
                unpacked = sum(member.file_size for member in self.archive.infolist())
                if unpacked > min(MAX_BYTES, 20 * 2**20 + MAX_SWELLING * len(self.data)):
                    raise InputError("would unpack to more than the limit; save the sheets as CSV")
                self.book = load_workbook(io.BytesIO(self.data), read_only=True, data_only=True)
                self.sheets = [sheet.title for sheet in self.book if b"c>" in self.archive.read(sheet._worksheet_path)]

    def lines(self, sheet: str, encoding: str | None, notes: list[str]) -> tuple[Lines, str]:
        """Return a sheet's lines and their separator, which is the one that most of the first lines hold."""
        with _as_refusal():
            if self.book:
                return _filled(self._cells(self.book[sheet])), ""
            text = decode(self.data, encoding, notes)
            separator = max("\t;|,", key=lambda mark: sum(mark in line for line in text[:10_000].split("\n")))
            return _filled(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)), separator

    def _cells(self, sheet: Any) -> Iterator[list[str]]:
        xml = self.archive.read(sheet._worksheet_path)
        is_by_script = b'fullCalcOnLoad="1"' in self.archive.read("xl/workbook.xml")  # it stores 0 for each formula
        if found := re.search(UNCALCULATED % (b"0?" * is_by_script), xml):
            raise InputError(f"cell {found[1].decode()}: its formula has no value; save the file from a spreadsheet")
        if found := MERGED_ROWS.search(xml):
            raise InputError(f"the cells {found[1].decode()} are merged; unmerge them, and fill each row")
        sheet.reset_dimensions()  # what a file says of its own size may be wrong
        return (list(map(_shown, row)) for row in sheet.iter_rows())


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail in any way
        raise InputError(f"is damaged, or is neither CSV nor .xlsx ({first_lines(error)})") from None


def _filled(rows: Iterable[list[str]]) -> Lines:
    lines = {}
    widest = 20
    for number, row in enumerate(rows, 1):
        widest = max(widest, len(row))
        if widest * number > MAX_CELLS:
            raise InputError(f"line {number}: passes the limit of {MAX_CELLS:,} cells")
        if any(cells := [unicodedata.normalize("NFC", cell).strip() for cell in row]):
            lines[number] = cells
    return lines


def _shown(cell: Any) -> str:
    """Return a workbook's cell with the unit that its number format shows, as 0.00 "h" does."""
    if type(cell.value) in (int, float) and cell.has_style:
        literal = "".join(re.findall(r'"[^"]*"|\\.', cell.number_format.split(";")[0]))
        return as_text(cell.value) + re.sub(r"[^\w/]", "", literal)
    return as_text(cell.value)


def as_text(value: object) -> str:
    """Write a value of a workbook or a mapping so that it reads back the same."""
    if isinstance(value, float):
        return re.sub(r"^-?[1-9]\d*\.\d{3}$", r"\g<0>0", f"{value:.15g}")  # 1.125 could mean 1125
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)


def find_header(lines: Lines, mapped: Collection[str]) -> int:
    """Return the number of the first line with two known titles, or else of the first that is as wide as the table."""
    widths = {number: sum(map(bool, lines[number])) for number in islice(lines, HEADER_LINES)}
    for number in widths:
        if sum(key(cell) in mapped or _has_role(cell) for cell in lines[number][:40]) > 1:
            return number
    return max(widths, key=lambda number: widths[number] >= max(2, max(widths.values()) - 1), default=0)


def _has_role(title: str) -> bool:
    return any(understand(title, kind).role not in ("", "ignore") for kind in KINDS)
