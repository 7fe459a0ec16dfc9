"""This module reads and writes instances as JSON. It also reads the JSON of SchedulingLab and job_shop_lib."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, NotRequired

from pydantic import AfterValidator, BeforeValidator, Field, with_config
from typing_extensions import TypedDict

from prolns.formats.dates import parse_date
from prolns.formats.decoding import parse_json
from prolns.formats.extension import Draft, checked_routes, times_only
from prolns.problem.calendar import Grid
from prolns.problem.instance import (
    MAX_OPERATIONS,
    Baselines,
    Energy,
    Extra,
    Instance,
    Job,
    Machine,
    Option,
)
from prolns.problem.validation import NO_OTHER_KEYS, Index, validated
from prolns.support.errors import InputError, quoted
from prolns.support.files import write_text
from prolns.support.settings import Amount, plain_number, without_none

FORMAT = 4  # of instances and of results; each format has only added keys to the one before

Date = Annotated[datetime, BeforeValidator(parse_date)]
Several = Field(min_length=1)
Limited = Field(max_length=MAX_OPERATIONS, fail_fast=True)


@with_config(NO_OTHER_KEYS)
class OptionKeys(TypedDict):
    machine: Index
    minutes: Amount
    power_kw: NotRequired[Amount | None]
    extra: NotRequired[Extra | None]


class RouteKeys(TypedDict):
    operations: list[list[OptionKeys]]


def _given(keys: Any) -> Any:
    """A key that is null is not given."""
    return without_none(keys) if isinstance(keys, dict) else keys


def _job_fields(keys: Any) -> dict[str, Any]:
    """A file has the power of an option beside its minutes, and a `Job` has them apart."""
    route = validated(RouteKeys, keys)["operations"]
    powers = [[option.get("power_kw") for option in options] for options in route]
    operations = [
        tuple(Option(one["machine"], one["minutes"], one.get("extra")) for one in options) for options in route
    ]
    has_powers = any(kw is not None for options in powers for kw in options)
    return {"power_kw": powers if has_powers else None, **_given(keys), "operations": operations}


@with_config(NO_OTHER_KEYS)
class InstanceKeys(TypedDict):
    name: NotRequired[str]
    tardiness_rate: Amount
    energy: Energy
    facility_kw: NotRequired[Amount]
    baselines: NotRequired[Baselines]
    start: NotRequired[Date]
    zone: NotRequired[str]
    grid: NotRequired[Grid]
    machines: Annotated[tuple[Annotated[Machine, BeforeValidator(_given)], ...], Limited]
    jobs: Annotated[tuple[Annotated[Job, BeforeValidator(_job_fields)], ...], Limited]


@with_config(NO_OTHER_KEYS)
class LabOption(TypedDict):
    machine: Index
    processing: Amount


@with_config(NO_OTHER_KEYS)
class LabKeys(TypedDict):
    """SchedulingLab's layout."""

    machines: Index
    jobs: Annotated[list[Annotated[list[list[LabOption]], Several]], Several]


class LibraryKeys(TypedDict):
    """job_shop_lib's layout. An entry of the second matrix may be a list of equally fast machines."""

    duration_matrix: list[Annotated[list[Amount], Several]]
    machines_matrix: list[list[Annotated[Index, AfterValidator(lambda machine: [machine])] | list[Index]]]
    name: NotRequired[str]
    metadata: NotRequired[Any]


def parse(text: str, instance_seed: int, notes: list[str]) -> Draft:
    document = _given(validated(dict, parse_json(text)))
    if "schedule" in document:
        raise InputError("is a result, not an instance; to verify it, give it to --check")
    if "duration_matrix" in document:
        return _job_shop_lib(document, instance_seed, notes)
    if "format" not in document and not isinstance(document.get("machines", []), list):
        lab = validated(LabKeys, document)
        routes = [[list(map(dict.values, options)) for options in job] for job in lab["jobs"]]
        return times_only(lab["machines"], checked_routes(routes, lab["machines"]), instance_seed)
    check_format(number := document.pop("format", None))
    return validated(InstanceKeys, {"energy": "total" if number >= 4 else "processing"} | document)


def check_format(number: Any) -> None:
    if number not in range(1, FORMAT + 1):
        raise InputError(f"has the format {quoted(number)}, but this version of prolns reads formats 1 to {FORMAT}")


def _job_shop_lib(document: dict[str, Any], seed: int, notes: list[str]) -> Draft:
    known = validated(LibraryKeys, document)
    for key in sorted(document.keys() - known.keys()):
        if not key.endswith("_matrix"):
            notes.append(f"the key {quoted(key)} is left out")
        elif any(map(any, validated(list[list[Any]], document[key]))):
            raise InputError(f"{key} would change the schedule, and is not read from this layout")
    times, machines = known["duration_matrix"], known["machines_matrix"]
    if list(map(len, times)) != list(map(len, machines)):
        raise InputError("duration_matrix and machines_matrix differ in length")
    routes = [
        [[(m, minutes) for m in own] for minutes, own in zip(*job, strict=True)]
        for job in zip(times, machines, strict=True)
    ]
    n_machines = 1 + max((m for job in machines for own in job for m in own), default=0)
    return times_only(n_machines, checked_routes(routes, n_machines), seed) | _given({"name": known.get("name")})


def write_instance(instance: Instance, path: str | Path) -> None:
    """Save an instance as JSON."""
    stored = {key: getattr(instance, key) for key in InstanceKeys.__annotations__}
    write_json(path, without_none(stored) | {"jobs": list(map(_job_keys, instance.jobs))})


def _job_keys(job: Job) -> dict[str, Any]:
    keys = _plain(job)
    keys["operations"] = [[option._asdict() | vars(option) for option in options] for options in job.operations]
    for options, powers in zip(keys["operations"], keys.pop("power_kw", ()), strict=False):
        for option, kw in zip(options, powers, strict=True):
            option |= _given({"power_kw": kw})
    return keys


def write_json(path: str | Path, document: dict[str, Any]) -> None:
    """Write the newest format, with a line for each key and for each item of a list."""

    def text(value: Any) -> str:
        return json.dumps(value, default=_plain)

    def lines(value: Any) -> str:
        return "[\n  " + ",\n  ".join(map(text, value)) + "]" if isinstance(value, list | tuple) else text(value)

    keys = (f'"{key}": {lines(value)}' for key, value in {"format": FORMAT, **document}.items())
    write_text(Path(path), "{" + ",\n ".join(keys) + "}\n")


def _plain(value: Any) -> Any:
    """Return what `json` can write for a date, a NumPy number, or a dataclass, whose defaults are left out."""
    if isinstance(value, datetime):
        return value.isoformat()
    if not is_dataclass(value):
        return dict(value) if isinstance(value, Mapping) else plain_number(value)
    return {
        field.name: own for field in fields(value) if (own := getattr(value, field.name)) not in (field.default, {})
    }
