"""Results out, as JSON and CSV, and schedules back in."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from prolns.errors import InputError, at, quoted
from prolns.files import write_text
from prolns.formats.decoding import read_text
from prolns.formats.instance_json import parse_baselines
from prolns.formats.json_values import as_list, as_object, check_format, parse_json, whole
from prolns.formats.sheets import read_sheet, write_sheet
from prolns.problem.instance import Instance, check_number, check_whole
from prolns.problem.result import Result
from prolns.problem.schedule import Entry, Schedule, minutes_late

FORMAT = 1
SCHEDULE_COLUMNS = (*Entry._fields, "due", "minutes_late")
SUMMARY_COLUMNS = (
    *("name", "method", "carbon_weight", "objective", "carbon_kg", "tardiness_penalty", "energy_kwh"),
    *("idle_energy_kwh", "makespan", "seconds", "lower_bound", "bound_source", "gap", "optimal"),
)


def write_result(instance: Instance, result: Result, path: str | Path) -> None:
    """Save a result as JSON, an operation to a line. Names stand beside the indices where the instance has them."""

    def row(entry: Entry) -> str:
        job = instance.jobs[entry.job]
        names = {
            "job_name": job.name,
            "operation_name": job.operation_names and job.operation_names[entry.operation],
            "machine_name": instance.machines[entry.machine].name,
        }
        numbers = entry._replace(machine=int(entry.machine), start=float(entry.start), end=float(entry.end))
        return json.dumps(numbers._asdict() | {key: name for key, name in names.items() if name is not None})

    head = {"format": FORMAT, "name": result.name, **vars(result), "gap": result.gap, "optimal": bool(result.optimal)}
    head["baselines"] = asdict(result.baselines)
    del head["schedule"]
    rows = ",\n  ".join(map(row, result.schedule))
    write_text(Path(path), f'{json.dumps(head, indent=1, default=float)[:-2]},\n "schedule": [\n  {rows}]}}\n')


def read_result(path: str | Path) -> Result:
    """Load what `write_result` saved."""
    with at(path):
        document = as_object(parse_json(read_text(Path(path))), (), None)
        check_format(document, FORMAT)
        names = [field.name for field in fields(Result)]
        as_object(document, names, None)
        document.update(baselines=parse_baselines(document), schedule=_json_schedule(document))
        return Result(**{name: document[name] for name in names})


def write_schedule_csv(instance: Instance, result: Result, path: Path) -> None:
    late = minutes_late(instance, result.schedule)

    def row(job: int, operation: int, machine: int, start: float, end: float) -> tuple[object, ...]:
        names = instance.job_name(job), instance.operation_name(job, operation), instance.machine_name(machine)
        return *names, start, end, instance.jobs[job].due, late[job]

    write_sheet(path, SCHEDULE_COLUMNS, (row(*entry) for entry in result.schedule))


def write_summary_csv(results: dict[str, Result], path: Path) -> None:
    """A row for each result, under the stem of its files."""
    rows = ([stem, *(getattr(result, key) for key in SUMMARY_COLUMNS)] for stem, result in results.items())
    write_sheet(path, ("file", *SUMMARY_COLUMNS), rows)


def read_schedule(instance: Instance, path: Path) -> tuple[Schedule, dict[str, Any]]:
    """Anyone's schedule, as JSON or CSV, and whatever else its file says (nothing, for CSV)."""
    text = read_text(path)
    if not text.lstrip().startswith(("{", "[")):
        return _csv_schedule(instance, text), {}
    document = parse_json(text)
    document = as_object({"schedule": document} if isinstance(document, list) else document, ("schedule",), None)
    check_format(document, FORMAT)
    return _json_schedule(document), document


def _json_schedule(document: dict[str, Any]) -> Schedule:
    entries = []
    for number, raw in enumerate(as_list(document["schedule"], "schedule")):
        with at(f"schedule entry {number}"):
            row = as_object(raw, Entry._fields, None)
            for key in ("job", "operation", "machine"):
                check_whole(key, whole(row[key]))
            entries.append(_entry([whole(row[key]) for key in Entry._fields[:3]], row))
    return tuple(entries)


def _entry(indices: Sequence[int], times: dict[str, Any]) -> Entry:
    for key in ("start", "end"):
        check_number(key, times.get(key), low=-1e18, high=1e18)
    return Entry(indices[0], indices[1], indices[2], times["start"], times["end"])


def _csv_schedule(instance: Instance, text: str) -> Schedule:
    sheet = read_sheet(text, {name: name for name in SCHEDULE_COLUMNS}, Entry._fields)
    jobs = _index([instance.job_name(j) for j in range(len(instance.jobs))])
    machines = _index([instance.machine_name(m) for m in range(len(instance.machines))])
    steps = [
        _index([instance.operation_name(j, o) for o in range(len(job.operations))])
        for j, job in enumerate(instance.jobs)
    ]
    entries = []
    for (line, row), times in zip(sheet.rows, sheet.numbers(["start", "end"]), strict=True):
        with at(f"line {line}"):
            job = _look_up(jobs, row, "job")
            entries.append(
                _entry([job, _look_up(steps[job], row, "operation"), _look_up(machines, row, "machine")], times)
            )
    return tuple(entries)


def _index(names: list[str]) -> dict[str, list[int]]:
    index: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        index.setdefault(name.strip(), []).append(position)
    return index


def _look_up(index: dict[str, list[int]], row: dict[str, str], column: str) -> int:
    found = index.get(row.get(column, ""), [])
    if len(found) != 1:
        cause = (
            "is not in the instance" if not found else "names several in the instance; check the JSON result instead"
        )
        raise InputError(f"{column} {quoted(row.get(column, ''))} {cause}")
    return found[0]
