"""This module reads the sheets of an .xlsx workbook as tables, with openpyxl.

It adds what a person sees and the stored values do not show: merged cells, units in number formats, and formulas that
were never calculated.
"""

import io
import re
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

from prolns.formats.decoding import MAX_BYTES
from prolns.formats.hints import Hints
from prolns.formats.tables.cells import ANY_UNIT, Broken, Cell, text, unit_key
from prolns.formats.tables.table import BLANKS, HEADER_LINES, RoleOf, Table, header_score, is_filled, table_of
from prolns.support.errors import InputError, at, quoted

MAX_SWELLING = 100  # a workbook may unpack to this many times its size
ALWAYS_ALLOWED = 20 * 2**20  # or to so many bytes
MAX_ROWS = 2**20  # Excel's own limit
MERGED = re.compile(rb'<(?:\w+:)?mergeCell\s+ref=["\']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})')
FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row\b[^>]{0,300}hidden="(?:1|true)"')
RECALCULATE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')  # as a script leaves it, which stores 0 for each formula


def read_workbook(data: bytes, role_of: RoleOf, hints: Hints) -> list[Table]:
    """Return a table for each visible sheet that is not empty."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > min(MAX_BYTES, max(ALWAYS_ALLOWED, MAX_SWELLING * len(data))):
                raise InputError(f"would unpack to {unpacked / 2**20:,.0f} MiB, too much for its size; save it as CSV")
            return _tables(data, archive, role_of, hints)
    except InputError:
        raise
    except Exception:  # a damaged workbook can fail in any way
        raise InputError("is damaged, or is no .xlsx workbook; save it again, or save the sheet as CSV") from None


def _tables(data: bytes, archive: zipfile.ZipFile, role_of: RoleOf, hints: Hints) -> list[Table]:
    from openpyxl import load_workbook  # slow to import

    tables = []
    is_stale = bool(RECALCULATE.search(archive.read("xl/workbook.xml")))
    for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
        if sheet.sheet_state != "visible" or sheet.title.casefold() in map(str.casefold, hints.ignore):
            kind = "sheet" if sheet.sheet_state == "visible" else "hidden sheet"
            hints.note(f"the {kind} {quoted(sheet.title)} is left out")
            continue
        xml = archive.read(sheet._worksheet_path)  # read-only mode keeps memory small, but tells of no merged cells
        if HIDDEN_ROW.search(xml):
            hints.note(f"the sheet {quoted(sheet.title)} has hidden rows, which count like the others")
        with at(f"sheet {quoted(sheet.title)}"):
            most_cells = 2 * MAX_ROWS + len(xml)
            formulas = load_workbook(io.BytesIO(data), read_only=True)[sheet.title] if FORMULA.search(xml) else None
            rows = _rows(sheet, formulas, most_cells, is_stale)
            _fill_merged(rows, MERGED.findall(xml), most_cells)
        if filled := [(number, cells) for number, cells in rows.items() if is_filled(cells)]:
            scores = [header_score(cells, role_of) for _, cells in filled[:HEADER_LINES]]
            first = scores.index(max(scores))
            header = filled[first][1]
            header.extend([""] * (max(len(cells) for _, cells in filled[first:]) - len(header)))
            caption = " ".join(text(cell) for _, cells in filled[:first] for cell in cells)
            tables.append(table_of(filled[first:], caption, sheet.title))
    if not tables:
        raise InputError("has no filled sheet")
    return tables


def _rows(sheet: Any, formulas: Any, most_cells: int, is_stale: bool) -> dict[int, list[Cell]]:
    """Return each row by its number. `formulas` is the same sheet with formulas in place of values, if it has any."""
    for one in filter(None, (sheet, formulas)):
        one.reset_dimensions()  # what a file says of its own size may be wrong
    rows = {}
    twins = formulas and formulas.iter_rows()
    for number, row in enumerate(sheet.iter_rows(), 1):
        most_cells -= len(row)
        if number > MAX_ROWS or most_cells < 0:
            raise InputError(f"row {number}: its cells are spread too far")
        cells = list(map(_cell, row))
        for column, (cell, twin) in enumerate(zip(row, next(twins) if twins else (), strict=False)):
            has_no_value = (cell.value == 0 and is_stale) or (cell.value is None and cell.data_type != "str")
            if twin.data_type == "f" and has_no_value:
                cure = "open the workbook in a spreadsheet program and save it again"
                cells[column] = Broken(f"cell {twin.coordinate}: holds a formula with no stored value; {cure}")
        if cells:
            rows[number] = cells
    return rows


@lru_cache(maxsize=256)
def _unit_in(number_format: str) -> str | None:
    """Find the unit in a number format such as 0.00 "h"."""
    literal = "".join(a + b for a, b in re.findall(r'"([^"]*)"|\\(.)', number_format.split(";")[0])).strip()
    return literal if unit_key(literal) in ANY_UNIT else None


def _cell(cell: Any) -> Cell:
    value = cell.value
    if cell.data_type == "e":
        return Broken(f"cell {cell.coordinate}: holds the error {quoted(value)}")
    if type(value) in (int, float) and cell.has_style and (unit := _unit_in(cell.number_format)):
        return f"{value:.12f} {unit}" if value % 1 else f"{value:.0f} {unit}"  # no digits that could be thousands
    if value is None or isinstance(value, (str, bool)):
        return "" if value is None else str(value).strip(BLANKS)
    if isinstance(value, time):
        return datetime.combine(date.min, value) - datetime.min
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime.combine(value, time())
    if isinstance(value, datetime) and value < datetime(1900, 3, 1):  # a duration of over a day, shown as a time
        return value - datetime(1899, 12, 31)
    return value if isinstance(value, (datetime, timedelta)) else float(value)


def _fill_merged(rows: dict[int, list[Cell]], ranges: list[bytes], most_cells: int) -> None:
    """A merged cell holds for each of its rows. Across columns it stays in the first, as in the sheet's CSV."""
    from openpyxl.utils.cell import range_boundaries

    for span in ranges:
        left, top, _, bottom = (edge or 1 for edge in range_boundaries(span.decode()))
        most_cells -= (bottom - top) * left
        if most_cells < 0:
            raise InputError(f"the merged cells {span.decode()} are too many")
        value = rows[top][left - 1] if len(rows.get(top, ())) >= left else ""
        for number in range(top + 1, bottom + 1):
            if (cells := rows.get(number)) and is_filled(cells):
                cells.extend([""] * (left - len(cells)))
                cells[left - 1] = value
