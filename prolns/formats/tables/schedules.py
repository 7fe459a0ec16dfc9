"""This module reads anyone's schedule from a table, for `--check`. Jobs, operations and machines go by their names."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from prolns.formats.tables.sheet import Sheet
from prolns.problem.feasibility import TOLERANCE
from prolns.problem.instance import Instance
from prolns.problem.schedule import Entry, Schedule, minutes_of
from prolns.support.errors import quoted

Index = dict[str, int | None]  # the position of each name; None where it stands twice


def schedule_in_sheet(instance: Instance, sheet: Sheet) -> Schedule:
    if "start" in sheet.table.titles:  # prolns writes the dates and the changeovers beside the minutes
        sheet.unread = [column for column in sheet.unread if not column.title.endswith(("_date", "_start", "_end"))]
    sheet.claim(*Entry._fields)
    sheet.require(*Entry._fields)
    jobs, steps, machines = (sheet.names(sheet[role], role) for role in ("job", "operation", "machine"))
    starts, ends = (sheet.moments(role, instance.start) for role in ("start", "end"))

    def look_up(known: Index, what: str, name: str, row: int) -> int:
        if (position := known.get(name)) is None:
            cause = "names several in the instance; check the JSON result"
            raise sheet.error(row, f"{what} {quoted(name)} {cause if name in known else 'is not in the instance'}")
        return position

    job_index = _index(instance.job_name, len(instance.jobs))
    lengths = [len(job.operations) for job in instance.jobs]
    step_index = [_index(partial(instance.operation_name, j), length) for j, length in enumerate(lengths)]
    entries = []
    for row, (start, end) in enumerate(zip(starts, ends, strict=True)):
        if start is None or end is None:
            raise sheet.error(row, "needs a start and an end")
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
