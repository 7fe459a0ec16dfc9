"""Anyone's schedule, for `--check`: JSON by index, or a table by name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from prolns.formats.cells.columns import Columns
from prolns.formats.cells.decoding import WORKBOOK, read_bytes, text_of
from prolns.formats.cells.table import Table
from prolns.formats.hints import Hints
from prolns.formats.reader import knows_of, read_tables
from prolns.formats.results import DATE_COLUMNS, read_document, schedule_in
from prolns.problem.feasibility import TOLERANCE
from prolns.problem.instance import Instance
from prolns.problem.schedule import Entry, Schedule, minutes_of
from prolns.support.errors import quoted

Index = dict[str, int | None]  # the position of each name; None where it stands twice


def read_schedule(instance: Instance, path: Path, hints: Hints | None = None) -> tuple[Schedule, dict[str, Any]]:
    """The schedule, and whatever else its file says (nothing, for a table)."""
    data, hints = read_bytes(path), hints or Hints()
    if not data.startswith(WORKBOOK) and text_of(data, hints).lstrip().startswith(("{", "[")):
        document = read_document(data)
        return schedule_in(document), document
    table = max(read_tables(data, knows_of(hints), hints), key=lambda one: len(one.lines))
    if "start" in table.titles:  # prolns writes the dates beside the minutes
        hints = replace(hints, ignore=[*hints.ignore, *DATE_COLUMNS])
    return _from_table(instance, table, hints), {}


def _from_table(instance: Instance, table: Table, hints: Hints) -> Schedule:
    columns = Columns(table, hints, Entry._fields)
    columns.require(*Entry._fields)
    jobs, steps, machines = (columns.names(columns[name], name) for name in Entry._fields[:3])
    starts, ends = (columns.moments(name, instance.start) for name in ("start", "end"))

    def look_up(known: Index, what: str, name: str, row: int) -> int:
        if (position := known.get(name)) is None:
            several = "names several in the instance; check the JSON result"
            cause = several if name in known else "is not in the instance"
            raise columns.error(row, f"{what} {quoted(name)} {cause}")
        return position

    job_index = _index(instance.job_name, len(instance.jobs))
    step_index = [
        _index(partial(instance.operation_name, j), len(job.operations)) for j, job in enumerate(instance.jobs)
    ]
    entries = []
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if start is None or end is None:
            raise columns.error(row, "needs a start and an end")
        job = look_up(job_index, "job", jobs[row], row)
        entries.append(Entry(job, look_up(step_index[job], "operation", steps[row], row), -1, start, end))
    known = _machine_index(instance, entries, machines)
    return tuple(one._replace(machine=look_up(known, "machine", machines[row], row)) for row, one in enumerate(entries))


def _index(name_of: Callable[[int], str], count: int) -> Index:
    found: Index = {}
    for position in range(count):
        name = name_of(position).strip()
        found[name] = None if name in found else position
    return found


def _machine_index(instance: Instance, entries: list[Entry], machines: list[str]) -> Index:
    """Machines that the shop's file numbers from 1 may stand in the table as indices from 0. The minutes tell."""

    def fits(known: Index) -> bool:
        placed = (one._replace(machine=known.get(name) or 0) for one, name in zip(entries, machines, strict=True))
        errors = (abs(minutes_of(instance, one) - (one.end - one.start)) for one in placed)
        return known.keys() >= set(machines) and all(error < TOLERANCE for error in errors)

    own = _index(instance.machine_name, len(instance.machines))
    if not instance.first_machine or fits(own):
        return own
    from_zero = _index(replace(instance, first_machine=0).machine_name, len(instance.machines))
    return from_zero if fits(from_zero) else own
