"""What each sheet of a workbook holds, by its titles and its name."""

from collections import defaultdict
from collections.abc import Sequence

from prolns.formats.cells.columns import Column, columns_in
from prolns.formats.cells.dates import is_date
from prolns.formats.cells.leftovers import is_unsupported
from prolns.formats.cells.table import Table, text
from prolns.formats.cells.titles import kind_by_name
from prolns.formats.cells.totals import without_totals
from prolns.formats.hints import Hints
from prolns.support.errors import InputError, quoted


def sort_out(tables: Sequence[Table], hints: Hints) -> dict[str, list[Table]]:
    """The tables of operations (just one), jobs, machines, changeovers and times."""
    kinds: dict[str, list[Table]] = defaultdict(list)
    for table in tables:
        kind = "operations" if len(tables) == 1 else _kind(table, hints) if table.lines else "other"
        if kind in ("jobs", "machines", "other") and table.lines and _has_suspect_name(table):
            cause = f"the sheet {quoted(table.sheet)} may change the schedule in a way that prolns does not support"
            raise InputError(f"{cause}; to leave it out, give --ignore {quoted(table.sheet)}")
        kinds[kind].append(without_totals(table, hints) if kind in ("operations", "jobs", "machines") else table)
    if len(kinds["operations"]) > 1:
        both = " and ".join(quoted(table.sheet) for table in kinds["operations"][:2])
        raise InputError(f"the sheets {both} both hold operations; leave one out with --ignore SHEET")
    if not kinds["operations"]:  # jobs of one step; or else the largest sheet, whose message says what is missing
        with_machines = [table for table in kinds["jobs"] if "machine" in columns_in(table, hints)]
        kinds["operations"] = [max(with_machines or tables, key=lambda table: len(table.lines))]
        kinds["jobs"] = [table for table in kinds["jobs"] if table is not kinds["operations"][0]]
    for table in kinds["other"]:
        hints.note(f"the sheet {quoted(table.sheet)} is left out")
    return kinds


def _has_suspect_name(table: Table) -> bool:
    as_a_title = Column(table.sheet or "", [""])
    return kind_by_name(table.sheet) in ("changeovers", "holidays", "downtime") or is_unsupported(as_a_title)


def _kind(table: Table, hints: Hints) -> str:
    known, by_name = columns_in(table, hints), kind_by_name(table.sheet)
    has = set(known)
    if "job" in has and has & {"operation", "sequence"}:
        return "operations"
    labels = {text(cell) for cells in table.columns[:2] for cell in cells}
    is_matrix = len(labels & set(table.titles[1:]) - {""}) >= max(2, len(table.titles) - 3)
    if is_matrix or has >= {"before", "after"} or (by_name == "changeovers" and (has >= {"start", "end"} or not has)):
        return "changeovers"
    if "job" in has:
        return "jobs"
    if "start" in has and has & {"end", "minutes"}:
        are_names = all(isinstance(cell, str) and cell[:1].isalpha() and not is_date(cell) for cell in known["start"])
        return "changeovers" if are_names and "end" in has and has & {"minutes", "setup", "changeover"} else "times"
    if "day" in has and by_name in ("holidays", "downtime", "shifts"):
        return "times"
    return "machines" if "machine" in has else "other"
