"""This module writes results as JSON and CSV, and reads them back.

A result is written in the lowest format that holds it, and keys that are added later are optional. So older programs
open newer results, and every release's results stay readable.
"""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from dataclasses import MISSING, asdict, fields
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from prolns.formats.dates import date_at, parse_date
from prolns.formats.decoding import as_list, as_object, check_format, each, parse_json, read_bytes, text_of, whole
from prolns.formats.hints import Hints
from prolns.formats.instance_json import parse_baselines
from prolns.problem.instance import Instance
from prolns.problem.result import Names, Result, names_of
from prolns.problem.schedule import Changeover, Entry, Schedule
from prolns.support.checks import check_number, check_whole
from prolns.support.errors import InputError, at, quoted
from prolns.support.files import write_text

FORMAT = 3
SINCE_3 = {"changeovers": None, "changeover_minutes": None}
SINCE_2 = {"objective_kind": "weighted", "start": None, "now": None, "moved": None, "timing_saved_kg": None}
NAME_KEYS = ("job_name", "operation_name", "machine_name")
FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "\n", "'", "\uff1d", "\uff0b", "\uff0d", "\uff20")


class Previous(NamedTuple):
    """The fields of a `Result` that rescheduling needs. Only the schedule is required of a file."""

    schedule: Schedule
    names: tuple[Names, ...]
    start: datetime | None
    setups: tuple[Changeover, ...] | None


def write_result(instance: Instance, result: Result, path: str | Path) -> None:
    """Save a result as JSON, an operation to a line, with names and dates where the instance has them."""

    def row(span: Entry | Changeover, names: Sequence[str | None] = ()) -> str:
        values = span._asdict() | {"machine": int(span.machine), "start": float(span.start), "end": float(span.end)}
        values |= {key: name for key, name in zip(NAME_KEYS, names, strict=False) if name is not None}
        if instance.start:
            values["start_date"] = date_text(instance, span.start, "T")
            values["end_date"] = date_text(instance, span.end, "T")
        return json.dumps(values, default=float)

    head = {"format": FORMAT, "name": result.name, **vars(result), "gap": result.gap, "optimal": bool(result.optimal)}
    head |= {"baselines": asdict(result.baselines), "start": result.start and result.start.isoformat()}
    lists = {key: map(row, spans) for key in ("setups", "moved_from") if (spans := head.pop(key)) is not None}
    if trace := head.pop("trace"):
        lists["trace"] = map(json.dumps, trace)
    lists["schedule"] = map(row, head.pop("schedule"), names_of(instance, result.schedule))
    left_out = ["names", *(key for key in ("assumed", "decoding") if not head[key])]
    head = {key: value for key, value in head.items() if key not in left_out}
    for number, newer in ((2, SINCE_3), (1, SINCE_2)):  # go down a format while its newer keys say nothing
        if any(head[key] != usual for key, usual in newer.items()):
            break
        head = {key: value for key, value in head.items() if key not in newer} | {"format": number}
    tail = "".join(f',\n "{key}": [\n  ' + ",\n  ".join(rows) + "]" for key, rows in lists.items())
    write_text(Path(path), f"{json.dumps(head, indent=1, default=float)[:-2]}{tail}}}\n")


def date_text(instance: Instance, minutes: float, separator: str = " ") -> str:
    date = instance.start and date_at(instance.start, minutes)
    return date.isoformat(separator) if date else ""


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write UTF-8 with the byte-order mark that Excel needs. An apostrophe keeps a name from running as a formula."""

    def guarded(cell: object) -> object:
        return "'" + cell if isinstance(cell, str) and cell.lstrip(" ").startswith(FORMULA_START) else cell

    text = io.StringIO()
    csv.writer(text).writerow(header)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(guarded, row) for row in rows)
    write_text(path, text.getvalue(), "utf-8-sig")


def read_result(path: str | Path) -> Result:
    """Load what `write_result` saved."""
    with at(path):
        document = read_document(read_bytes(Path(path)))
        required = [field.name for field in fields(Result) if field.default is field.default_factory is MISSING]
        as_object(document, required, None)
        document |= _previous_in(document)._asdict() | {"baselines": parse_baselines(document)}
        if document.get("moved_from") is not None:
            document["moved_from"] = schedule_in(document, "moved_from")
        each("trace entry", as_list(document.get("trace", []), "trace"), lambda raw: as_object(raw, ("stage",), None))
        return Result(**{field.name: document[field.name] for field in fields(Result) if field.name in document})


def read_previous(path: Path) -> Previous:
    return _previous_in(read_document(read_bytes(path)))


def _previous_in(document: dict[str, Any]) -> Previous:
    with at("start"):
        start = parse_date(document["start"]) if document.get("start") else None
    names = _rows(document, "schedule", (), NAME_KEYS)
    return Previous(schedule_in(document), names, start, setups_in(document))


def read_document(data: bytes) -> dict[str, Any]:
    """Parse a result's JSON, or anyone's that has a schedule."""
    document = parse_json(text_of(data, Hints()))
    document = as_object({"schedule": document} if isinstance(document, list) else document, ("schedule",), None)
    check_format(document, FORMAT)
    return document


def schedule_in(document: dict[str, Any], key: str = "schedule") -> Schedule:
    return tuple(Entry(*values) for values in _rows(document, key, Entry._fields))


def setups_in(document: dict[str, Any]) -> tuple[Changeover, ...] | None:
    if document.get("setups") is None:
        return None
    return tuple(Changeover(*values) for values in _rows(document, "setups", Changeover._fields))


def _rows(document: dict[str, Any], key: str, required: Sequence[str], optional: Sequence[str] = ()) -> tuple[Any, ...]:
    """Return these fields of each object in one of the document's lists, with their types checked."""

    def values(raw: Any) -> tuple[Any, ...]:
        row = as_object(raw, required, None)
        return tuple(_checked(key, name, row.get(name)) for name in (*required, *optional))

    return each(f"{key} entry", as_list(document[key], key), values)


def _checked(key: str, name: str, value: Any) -> Any:
    if name in ("job", "operation", "machine"):
        check_whole(name, value := whole(value), low=-1 if key == "moved_from" else 0)  # -1 has left the shop
    elif name in ("start", "end", "minutes"):
        check_number(name, value, low=0 if name == "minutes" else -1e18, high=1e18)
    elif name == "used":
        return value is True
    elif not isinstance(value, str) and (value is not None or name == "after"):
        raise InputError(f"{name} must be text, not {quoted(value)}")
    return value
