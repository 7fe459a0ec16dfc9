"""This module sets a table for the terminal, as CSV, or in LaTeX."""

import csv
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import rich.table
from rich import box
from rich.console import Console
from tabulate import tabulate

from prolns.formats.results import FORMULA_START
from prolns.report.screen import printable
from prolns.support.files import write_text

LATEX_NEEDS = "% It needs \\usepackage{booktabs} and \\usepackage[T1]{fontenc}, or lualatex for other scripts.\n"

Row = dict[str, Any]  # values by title


class Listing(NamedTuple):
    titles: list[str]
    rows: Sequence[Row]  # a row may lack a title, and then its cell is empty

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Listing":
        """Return the table with every title that a row has."""
        return cls(list({title: None for row in rows for title in row}), rows)

    def rounded(self) -> list[list[str]]:
        return [[_rounded(title, row.get(title, "")) for title in self.titles] for row in self.rows]

    def alignments(self) -> list[Any]:
        has_numbers = {title for row in self.rows for title in row if isinstance(row[title], int | float)}
        return ["right" if title in has_numbers else "left" for title in self.titles]


def _rounded(title: str, value: object) -> str:
    """Return a cell for reading. An objective near 1 needs more digits than the rest."""
    if not isinstance(value, float | int):
        return printable(value)
    return f"{value:.6f}" if title.startswith(("Objective", "Best")) and abs(value) < 20 else f"{value:.2f}"


def show(listing: Listing) -> None:
    """Print the table. Markup is off, so that users' names stay text, and piped output is never wrapped."""
    screen = Console(width=None if sys.stdout.isatty() else 10_000, markup=False, emoji=False)
    table = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, screen.width >= 120))
    for title, alignment in zip(listing.titles, listing.alignments(), strict=True):
        table.add_column(title if screen.width >= 120 else title.replace(" ", "\n"), justify=alignment, overflow="fold")
    for cells in listing.rounded():
        table.add_row(*cells)
    screen.print(table)


def write_csv(path: Path, listing: Listing) -> None:
    """Write UTF-8 with the byte-order mark that Excel needs. An apostrophe keeps a name from running as a formula."""

    def guarded(cell: object) -> object:
        return "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_START) else cell

    text = io.StringIO()
    csv.writer(text).writerow(listing.titles)
    rows = ([guarded(row.get(title, "")) for title in listing.titles] for row in listing.rows)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    write_text(path, text.getvalue(), "utf-8-sig")


def write_for_a_paper(stem: str | Path, listing: Listing) -> None:
    """Write `stem.csv`, and `stem.tex` with rounded figures."""
    write_csv(Path(f"{stem}.csv"), listing)
    cells = listing.rounded()
    table = tabulate(cells, listing.titles, "latex_booktabs", disable_numparse=True, colalign=listing.alignments())
    guarded = table.replace("\n [", "\n {}[").replace("\n *", "\n {}*")  # else they would belong to the `\\` before
    write_text(Path(f"{stem}.tex"), f"{LATEX_NEEDS}{guarded}\n")
