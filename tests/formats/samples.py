"""Small files for the tests of the readers, and ways to vary them."""

import io
import json
import re
from datetime import datetime, time, timedelta

import openpyxl

from prolns import Option

START = "2026-05-06 06:00"  # a Wednesday
HEADER = "job,operation,machine,minutes,due,power,intensity"
SHOP = f"""{HEADER}
Axle,turn,Lathe,30,90,6,0.4
Axle,turn,Centre,15,90,12,0.4
Axle,grind,Grinder,45,90,3,0.4
Hub,turn,Lathe,90,120,6,0.4
"""
SHOP_ROUTES = {"Axle": [{"Lathe": 30, "Centre": 15}, {"Grinder": 45}], "Hub": [{"Lathe": 90}]}
# Two jobs of two steps, with a row for each step.
LINE = "job,operation,machine,minutes,due\nAxle,turn,Lathe,20,90\nAxle,drill,Press,10,90\n"
LINE += "Cog,turn,Lathe,30,50\nCog,drill,Press,5,50\n"

ROUTES = [((Option(0, 25), Option(1, 37)), (Option(1, 4),)), ((Option(0, 12.5),),)]
FJSP = "2 2\n2 2 0 25 1 37 1 1 4\n1 1 0 12.5\n"
LAB = {"machines": 2, "jobs": [[[{"machine": m, "processing": p} for m, p in op] for op in job] for job in ROUTES]}
CLASSIC = "2 3\n1 5 0 6 2 7\n2 1 1 4 0 3\n"
TAILLARD = "5 6 7\n1 4 3\n{}2 1 3\n3 2 1\n"
LIBRARY = {"duration_matrix": [[5, 6, 7], [1, 4, 3]], "machines_matrix": [[1, 0, 2], [2, 1, [0]]], "metadata": {}}
JSON = json.dumps(
    {
        "format": 1,
        "tardiness_rate": 0.1,
        "machines": [{"power_kw": 12.5, "carbon_intensity": 0.998}],
        "jobs": [{"due": 40, "operations": [[{"machine": 0, "minutes": 25}]]}],
    }
)
AWKWARD_NAMES = ["=1+1", "+x", "-2", "@a", "'q", 'a,"b";c', "line\nbreak", "$\\frac$", "機械", "007", "[red]"]


def with_column(title, *cells, text=SHOP):
    """Add a column. A single cell stands in every row."""
    lines = text.splitlines()
    cells = cells * (len(lines) - 1) if len(cells) == 1 else cells
    return "".join(f"{line},{cell}\n" for line, cell in zip(lines, (title, *cells), strict=True))


def replaced(old, title, *cells):
    """Give one column of SHOP another title and other cells."""
    rows = [line.split(",") for line in SHOP.splitlines()]
    for row, cell in zip(rows, (title, *(cells * 4)[:4]), strict=True):
        row[HEADER.split(",").index(old)] = str(cell)
    return "".join(",".join(row) + "\n" for row in rows)


def typed(text):
    """Split text into rows of cells as a spreadsheet would hold them. A `|` stands for a comma within a cell."""

    def cell(word):
        if re.fullmatch(r"\d+(\.\d+)?", word):
            return float(word)
        if re.fullmatch(r"\d{4}-\d\d-\d\d( \d\d:\d\d)?", word):
            return datetime.fromisoformat(word)
        return time.fromisoformat(word) if re.fullmatch(r"([01]\d|2[0-3]):\d\d", word) else word.replace("|", ",")

    return [list(map(cell, line.split(","))) for line in text.splitlines()]


def workbook(sheets, merged=()):
    """Return the bytes of a workbook. Each sheet is text for `typed`, or rows."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in typed(rows) if isinstance(rows, str) else rows:
            sheet.append(row)
    for cells in merged:
        book.worksheets[0].merge_cells(cells)
    book.save(file := io.BytesIO())
    return file.getvalue()


def series(header, *values, first="2026-05-06 00:00", minutes=60, style="%Y-%m-%d %H:%M"):
    times = (datetime.fromisoformat(first) + timedelta(minutes=minutes * i) for i in range(len(values)))
    return header + "\n" + "".join(f"{at:{style}},{value}\n" for at, value in zip(times, values, strict=True))


def routes_of(shop):
    """Return each job's steps as the minutes on each machine, all by name."""
    return {job.name: [{shop.machine_name(m): x for m, x in step} for step in job.operations] for job in shop.jobs}
