"""This module writes results as JSON, and reads them back."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, NotRequired, Required

from pydantic import AfterValidator, Field, with_config
from typing_extensions import TypedDict

from prolns.formats.decoding import parse_json, read_text
from prolns.formats.instance_json import FORMAT, Date, check_format, write_json
from prolns.problem.instance import Baselines, Energy, Instance
from prolns.problem.metrics import Gap
from prolns.problem.result import Result, names_of
from prolns.problem.schedule import Actual, Changeover, Entry
from prolns.problem.terms import ObjectiveName
from prolns.problem.validation import Index, validated
from prolns.support.errors import at
from prolns.support.settings import Amount, Share, without_none

NAME_KEYS = ("job_name", "operation_name", "machine_name")
FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "\n", "'", "\uff1d", "\uff0b", "\uff0d", "\uff20")

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Position = Annotated[Index, Field(ge=-1)]  # -1 has left the shop


@with_config(extra="ignore")
class SpanKeys(TypedDict):
    machine: Position
    start: Number
    end: Number
    machine_name: NotRequired[str | None]


class EntryKeys(SpanKeys):
    job: Position
    operation: Position
    job_name: NotRequired[str | None]
    operation_name: NotRequired[str | None]
    actual: NotRequired[bool]


class ChangeoverKeys(SpanKeys):
    before: str | None
    after: str
    minutes: Amount
    used: NotRequired[bool]


def _entry(row: dict[str, Any]) -> Entry:
    return (Actual if row.get("actual") else Entry)._make(row[key] for key in Entry._fields)


@with_config(extra="allow")
class ResultKeys(TypedDict, total=False):
    """What `--previous` and `--check` take from a result. Another program's needs only the schedule."""

    schedule: Required[list[EntryKeys]]
    moved_from: tuple[Annotated[EntryKeys, AfterValidator(_entry)], ...] | None
    setups: tuple[Annotated[ChangeoverKeys, AfterValidator(lambda row: Changeover(**row))], ...] | None
    switched_off: tuple[Annotated[SpanKeys, AfterValidator(lambda row: Gap._make(map(row.get, Gap._fields)))], ...]
    energy: Energy
    start: Date | None
    now: Amount | None
    margin: Amount
    objective_kind: Literal[ObjectiveName, "custom"]
    carbon_weight: Share
    baselines: Baselines | None
    instance_seed: int | None
    objective: Number
    carbon_kg: Number
    energy_kwh: Number
    tardiness_penalty: Number
    makespan: Number


def write_result(instance: Instance, result: Result, path: str | Path) -> None:
    """Save a result as JSON, with names and dates where the instance has them."""

    def row(span: Entry | Changeover | Gap, names: Sequence[str | None] = ()) -> dict[str, Any]:
        more: dict[str, Any] = dict(zip(NAME_KEYS, names, strict=False)) | {"actual": isinstance(span, Actual) or None}
        more |= {"start_date": instance.date_at(span.start), "end_date": instance.date_at(span.end)}
        return span._asdict() | without_none(more)

    document = {"name": result.name, "gap": result.gap, "optimal": result.optimal, **vars(result)}
    del document["names"], document["schedule"]  # the long list comes last, with its names
    for key in ("setups", "switched_off", "moved_from"):
        document[key] = document[key] and list(map(row, document[key]))
    write_json(path, document | {"schedule": list(map(row, result.schedule, names_of(instance, result.schedule)))})


def read_result(path: str | Path) -> Result:
    """Load what `write_result` saved."""
    with at(path):
        return validated(Result, parse_result(read_text(Path(path))))


def parse_result(text: str) -> dict[str, Any]:
    """Return the fields of a `Result` that this JSON has. It may be anyone's, even a bare list of rows."""
    document = parse_json(text)
    document = document if isinstance(document, dict) else {"schedule": document}
    check_format(document.get("format", FORMAT))
    document = validated(ResultKeys, document)
    if "idle_energy_kwh" in document:  # prolns wrote it, and before format 4 it counted processing alone
        document.setdefault("energy", "processing")
    rows = document["schedule"]
    names = tuple(tuple(map(row.get, NAME_KEYS)) for row in rows)
    return document | {"schedule": tuple(map(_entry, rows)), "names": names}
