"""This module reads a schedule, or what has really happened, from a table. All goes by the names in the instance."""

from collections.abc import Iterable

from prolns.formats.tables.rows import Row, minutes_in, need, refusal
from prolns.problem.instance import Instance
from prolns.support.errors import quoted

Record = tuple[int, int, int, float, float | None]  # job, operation, machine, start, and the end if it has one


def records_in(rows: list[Row], instance: Instance, is_past: bool) -> list[Record]:
    """In the past, an operation may still run, and its job may have left the instance; it then has the number -1."""
    jobs = _positions(map(instance.job_name, range(len(instance.jobs))))
    machines = _positions(map(instance.machine_name, range(len(instance.machines))))
    if instance.first_machine and any(row.get("machine") == "0" for row in rows):  # as in benchmark text
        machines = _positions(map(str, range(len(instance.machines))))
    present = set(map(str.casefold, jobs))
    records = []
    for row in rows:
        job = operation = -1
        if not is_past or need(row, "job").casefold() in present:
            job = _position(row, "job", jobs)
            steps = _positions(instance.operation_name(job, o) for o in range(len(instance.jobs[job].operations)))
            operation = _position(row, "operation", steps) if "operation" in row or len(steps) > 1 else 0
        end = None if is_past and "end" not in row else minutes_in(row, "end", instance.start)
        records.append(
            (job, operation, _position(row, "machine", machines), minutes_in(row, "start", instance.start), end)
        )
    return records


def _positions(names: Iterable[str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        positions.setdefault(name.strip(), []).append(position)
    return positions


def _position(row: Row, role: str, positions: dict[str, list[int]]) -> int:
    found = positions.get(need(row, role), [])
    if len(found) != 1:
        raise refusal(row, f"{role} {quoted(row[role])} {'names several in' if found else 'is not in'} the instance")
    return found[0]
