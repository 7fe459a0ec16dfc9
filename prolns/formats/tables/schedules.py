"""This module reads a schedule, or what has really happened, from a table. All goes by the names in the instance."""

from collections.abc import Callable, Iterator, Sized
from functools import partial

from prolns.formats.dates import minutes_at
from prolns.formats.tables.rows import Row
from prolns.problem.instance import Instance

Record = tuple[int, int, int, float, float | None]  # job, operation, machine, start, and the end if it has one


def records_in(rows: list[Row], instance: Instance, is_past: bool) -> Iterator[Record]:
    """In the past, an operation may still run, and its job may have left the instance; it then has the number -1."""
    is_from_zero = instance.first_machine and any(row["machine"] == "0" for row in rows)  # as in benchmark text
    machines = _positions(str if is_from_zero else instance.machine_name, instance.machines)
    jobs = _positions(instance.job_name, instance.jobs)
    for row in rows:
        job = operation = -1
        if not is_past or row["job"].casefold() in jobs:
            job = _position(row, "job", jobs)
            steps = _positions(partial(instance.operation_name, job), instance.jobs[job].operations)
            operation = _position(row, "operation", steps) if "operation" in row or len(steps) > 1 else 0
        end = None if is_past and "end" not in row else minutes_at(row["end"], instance.start)
        yield job, operation, _position(row, "machine", machines), minutes_at(row["start"], instance.start), end


def _positions(name_of: Callable[[int], str], items: Sized) -> dict[str, int | None]:
    """Return the position for each name in lower case, or None if several have it."""
    positions: dict[str, int | None] = {}
    for position in range(len(items)):
        name = name_of(position).strip().casefold()
        positions[name] = None if name in positions else position
    return positions


def _position(row: Row, role: str, positions: dict[str, int | None]) -> int:
    if (position := positions.get(row[role].casefold())) is None:
        raise row.refusal(f"{role} {row[role]!r} is not in the instance, or names several")
    return position
