"""This module gives the cells of a CSV file or of an .xlsx workbook as text, so that both are then read alike."""

import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from prolns.formats.decoding import MAX_BYTES, ZIP, decode, read_bytes
from prolns.formats.tables.titles import DOWNLOADS, KINDS, key, understand
from prolns.support.errors import InputError, first_lines

HEADER_LINES = 30  # the header is among the first so many filled lines
MAX_COLUMNS = 2100  # a matrix of the most families fits
MAX_CELLS = 30_000_000
MAX_SWELLING = 100  # a workbook may unpack to this many times its size, or to 20 MiB
UNCALCULATED = "#FORMULA!"  # stands in a cell whose formula has no stored value
FORMULA = re.compile(rb'<c r="(\w+)"([^>]*)><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v>([^<]*))?')
MERGED = re.compile(rb'<mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)')

Lines = dict[int, list[str]]  # the cells of each filled line, by its number in the file


class File:
    """A CSV file, which has one sheet with no name, or a workbook."""

    def __init__(self, path: Path):
        self.data = read_bytes(path)
        self.book: Any = None
        self.sheets = [""]  # those that are not hidden
        if self.data.startswith(ZIP):
            from openpyxl import load_workbook  # slow to import

            with _as_refusal():
                self.archive = zipfile.ZipFile(io.BytesIO(self.data))
                unpacked = sum(member.file_size for member in self.archive.infolist())
                if unpacked > min(MAX_BYTES, max(20 * 2**20, MAX_SWELLING * len(self.data))):
                    raise InputError(f"would unpack to {unpacked >> 20:,} MiB, which is too much; save it as CSV")
                self.book = load_workbook(io.BytesIO(self.data), read_only=True, data_only=True)
                shown = (sheet for sheet in self.book.worksheets if sheet.sheet_state == "visible")
                self.sheets = [sheet.title for sheet in shown if b"</c>" in self._xml(sheet.title)]

    def lines(self, sheet: str, encoding: str | None, mapped: Collection[str], notes: list[str]) -> tuple[Lines, str]:
        """Return a sheet's lines and their separator, which is the one that gives the best header."""
        with _as_refusal():
            if self.book:
                return _filled(enumerate(self._cells(sheet), 1)), ""
            text = decode(self.data, encoding, notes)

            def score(separator: str) -> tuple[int, int, int]:
                lines = _filled(islice(_split(text[:100_000], separator), 100))
                header = find_header(lines, mapped)
                return count_known(lines.get(header, []), mapped), len(lines.get(header, [])), -header

            separator = max(";\t,|", key=score)
            lines = _filled(_split(text, separator))
        for number, cells in lines.items() if '"' in text else ():
            if any("\n" in cell and cell.count(separator) >= max(2, len(cells) - 1) for cell in cells):
                raise InputError(f"line {number}: a quote opens, and takes the next lines into one cell")
        return lines, separator

    def _xml(self, sheet: str) -> bytes:
        """In its frugal mode openpyxl tells of neither merged cells nor formulas, so those are found in the XML."""
        return self.archive.read(self.book[sheet]._worksheet_path)

    def _cells(self, sheet: str) -> Iterator[list[str]]:
        from openpyxl.utils.cell import column_index_from_string, coordinate_to_tuple

        xml = self._xml(sheet)
        is_by_script = b'fullCalcOnLoad="1"' in self.archive.read("xl/workbook.xml")  # it stores 0 for each formula
        empty = (b"", b"0") if is_by_script else (b"",)
        formulas = (place for place, tags, value in FORMULA.findall(xml) if value in empty and b'"str"' not in tags)
        uncalculated = {coordinate_to_tuple(place.decode()) for place in formulas}
        merged = {
            (int(top), column_index_from_string(left.decode())): int(end) for left, top, end in MERGED.findall(xml)
        }
        carried: dict[int, tuple[int, str]] = {}  # by column, the last row and the text of a merged cell
        self.book[sheet].reset_dimensions()  # what a file says of its own size may be wrong
        for number, row in enumerate(self.book[sheet].iter_rows(), 1):
            cells = dict(enumerate(map(_shown, row), 1))
            for column, text in cells.items():
                if (number, column) in uncalculated:
                    cells[column] = text = UNCALCULATED
                if (number, column) in merged:
                    carried[column] = merged[number, column], text
            if any(cells.values()):
                cells |= {column: text for column, (last, text) in carried.items() if number <= last}
            yield [cells.get(column + 1, "") for column in range(max(cells, default=0))]


@contextmanager
def _as_refusal() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged file can fail in any way
        raise InputError(f"is damaged, or is neither CSV nor .xlsx ({first_lines(error)})") from None


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(unicodedata.normalize("NFC", text)), delimiter=separator, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield number, cells
        number = reader.line_num + 1


def _filled(rows: Iterable[tuple[int, list[str]]]) -> Lines:
    """Drop empty lines, and the spaces and empty cells at the ends."""
    lines = {}
    widest = read = 0
    for number, row in rows:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            lines[number] = cells
        widest = max(widest, len(cells))
        read += len(row) + 10
        if widest > MAX_COLUMNS or max(read, widest * len(lines)) > MAX_CELLS:
            raise InputError(f"line {number}: passes the limit of {MAX_COLUMNS:,} columns or {MAX_CELLS:,} cells")
    return lines


def _shown(cell: Any) -> str:
    """Return a workbook's cell with the unit that its number format shows, as 0.00 "h" does."""
    text = as_text(cell.value)
    if type(cell.value) in (int, float) and cell.has_style:
        unit = re.findall(r"[^\W\d]", "".join(re.findall(r'"[^"]*"|\\.', cell.number_format.split(";")[0])))
        return f"{text} {''.join(unit)}".strip()
    return text


def as_text(value: object) -> str:
    """Write a value of a workbook or a mapping so that it reads back the same."""
    match value:
        case None:
            return ""
        case float():
            return re.sub(r"^-?[1-9]\d*\.\d{3}$", r"\g<0>0", f"{value:.15g}")  # 1.125 could mean 1125
        case datetime() if value.year <= 1900:  # a duration of over a day, shown as a time
            return as_text(value - datetime(1899, 12, 31))
        case timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        case datetime() | time():
            return str(value).removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(value))


def count_known(cells: list[str], mapped: Collection[str]) -> int:
    """Count the cells that are known or mapped titles. Those that are left out do not show a header."""
    mapped = {*mapped, *(key(title) for download in DOWNLOADS.values() for title in download["columns"])}
    roles = (
        {understand(cell, kind).role for kind in KINDS} - {"", "ignore"} or key(cell) in mapped for cell in cells[:40]
    )
    return sum(map(bool, roles))


def find_header(lines: Lines, mapped: Collection[str]) -> int:
    """Return the number of the first line with two known titles, or else of the first that is as wide as the table."""
    widths = {number: sum(map(bool, cells)) for number, cells in islice(lines.items(), HEADER_LINES)}
    titled = (number for number in widths if count_known(lines[number], mapped) > 1)
    wide = (number for number, width in widths.items() if width >= max(2, max(widths.values()) - 1))
    return next(titled, 0) or next(wide, min(lines, default=0))
