"""This module reads and writes instances as JSON. It also reads the JSON of SchedulingLab and job_shop_lib."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from prolns.formats.dates import parse_date
from prolns.formats.decoding import as_list, as_object, check_format, each, parse_json, whole
from prolns.formats.extension import Draft, times_only
from prolns.formats.hints import Hints
from prolns.problem.calendar import Downtime, Grid
from prolns.problem.generators import Routes
from prolns.problem.instance import Baselines, Instance, Job, Machine, Operation, Option, check_operation, check_size
from prolns.support.checks import check_whole
from prolns.support.errors import InputError, at
from prolns.support.files import write_text

FORMAT = 3
SINCE_2 = {"downtime", "release", "weight"}  # keys of machines and jobs that need this format
SINCE_3 = {"pauses", "family", "changeovers", "lags"}


def parse(text: str, hints: Hints) -> Draft:
    document = as_object(parse_json(text), (), None)
    if "schedule" in document:
        raise InputError("is a result, not an instance; to verify it, give it to --check")
    if "duration_matrix" in document:
        return _job_shop_lib(document, hints)
    if "format" not in document and not isinstance(document.get("machines", []), list):
        return _scheduling_lab(document, hints)
    check_format(document, FORMAT)
    given = _filled(document, ("format", "tardiness_rate", "machines", "jobs"), ("name", "baselines", "start", "grid"))
    raw_machines = as_list(given["machines"], "machines")
    raw_jobs = as_list(given["jobs"], "jobs")
    lists = [job.get("operations") for job in raw_jobs if isinstance(job, dict)]
    check_size(sum(len(operations) for operations in lists if isinstance(operations, list)), len(raw_machines))

    draft: Draft = {key: given[key] for key in ("name", "tardiness_rate") if key in given}
    draft |= {"machines": each("machine", raw_machines, _machine), "jobs": each("job", raw_jobs, _job)}
    with at("start"):
        draft["start"] = parse_date(given["start"]) if "start" in given else None
    with at("grid"):
        if "grid" in given:
            grid = as_object(given["grid"], ("step_minutes", "intensity"))
            draft["grid"] = Grid(grid["step_minutes"], tuple(as_list(grid["intensity"], "intensity")))
    return draft | {"baselines": parse_baselines(document)}


def _filled(raw: Any, required: tuple[str, ...], optional: tuple[str, ...]) -> dict[str, Any]:
    """Check an object's keys, and drop the optional ones that are null."""
    given = as_object(raw, required, optional)
    return {key: value for key, value in given.items() if value is not None or key in required}


def _machine(raw: Any) -> Machine:
    given = _filled(raw, ("power_kw",), tuple(field.name for field in fields(Machine)))
    spans = as_list(given.get("downtime", []), "downtime")
    given["downtime"] = each("downtime", spans, lambda span: Downtime(**_filled(span, ("start", "end"), ("every",))))
    return Machine(**given)


def _job(raw: Any) -> Job:
    given = _filled(raw, ("due", "operations"), ("name", "operation_names", "release", "weight", "family", "lags"))
    route = _route(given["operations"], "minutes", ("power_kw",))
    for key in ("operation_names", "lags", "family"):
        if key in given and (key != "family" or isinstance(given[key], list)):  # one family may stand for all steps
            given[key] = tuple(as_list(given[key], key))
    powers = tuple(tuple(option.get("power_kw") for option in options) for options in given["operations"])
    has_own = any(kw is not None for options in powers for kw in options)
    given.update(operations=route, power_kw=powers if has_own else None)
    return Job(**given)


def parse_baselines(document: dict[str, Any]) -> Baselines | None:
    with at("baselines"):
        raw = document.get("baselines")
        return None if raw is None else Baselines(**as_object(raw, ("carbon", "tardiness")))


def _route(raw: Any, time_key: str, optional: tuple[str, ...] = ()) -> tuple[Operation, ...]:
    def operation(listed: Any) -> Operation:
        options = [as_object(option, ("machine", time_key), optional) for option in as_list(listed, "an operation")]
        return tuple(Option(whole(option["machine"]), option[time_key]) for option in options)

    return each("operation", as_list(raw, "operations"), operation)


def _scheduling_lab(document: dict[str, Any], hints: Hints) -> Draft:
    as_object(document, ("machines", "jobs"))
    routes = each("job", as_list(document["jobs"], "jobs"), lambda raw: _route(raw, "processing"))
    return _checked_times(whole(document["machines"]), list(routes), hints)


def _job_shop_lib(document: dict[str, Any], hints: Hints) -> Draft:
    """Read a matrix of minutes and one of machines, where an entry may be a list of equally fast ones."""
    as_object(document, ("duration_matrix", "machines_matrix"), None)
    for key, value in document.items():
        if key.endswith("_matrix") and key not in ("duration_matrix", "machines_matrix"):
            if any(entry for row in as_list(value or [], key) for entry in as_list(row, key)):
                raise InputError(f"{key} would change the schedule, and is not read from this layout")
        elif key not in ("duration_matrix", "machines_matrix", "name", "metadata"):
            hints.note(f"the key {key[:40]!r} is left out")

    def paired(a: Any, b: Any) -> list[tuple[Any, Any]]:
        if len(as_list(a, "duration_matrix")) != len(as_list(b, "machines_matrix")):
            raise InputError("duration_matrix and machines_matrix differ in length")
        return list(zip(a, b, strict=True))

    def operation(minutes: Any, machines: Any) -> Operation:
        options = tuple(Option(whole(m), minutes) for m in (machines if isinstance(machines, list) else [machines]))
        for option in options:
            check_whole("machine", option.machine)
        return options

    jobs = paired(document["duration_matrix"], document["machines_matrix"])
    routes = each("job", jobs, lambda job: tuple(operation(*pair) for pair in paired(*job)))
    n_machines = 1 + max((option.machine for route in routes for options in route for option in options), default=0)
    name = document.get("name")
    return _checked_times(n_machines, list(routes), hints) | ({"name": name} if name else {})


def _checked_times(n_machines: int, routes: Routes, hints: Hints) -> Draft:
    check_whole("machines", n_machines, low=1)
    check_size(sum(map(len, routes)), n_machines)
    for j, route in enumerate(routes):
        with at(f"job {j}"):
            if not route:
                raise InputError("has no operation")
            each("operation", route, lambda options: check_operation(options, n_machines))
    return times_only(n_machines, routes, hints.instance_seed)


def write_instance(instance: Instance, path: str | Path) -> None:
    """Save an instance as JSON, a machine or a job to a line. It is of the lowest format that holds it."""
    machines = [_without_none(_machine_out(machine)) for machine in instance.machines]
    jobs = [_without_none(_job_out(job)) for job in instance.jobs]
    keys = {key for item in (*machines, *jobs) for key in item}
    needs_2 = instance.start or instance.grid or any(job.power_kw for job in instance.jobs) or keys & SINCE_2
    head = {
        "format": 3 if keys & SINCE_3 else 2 if needs_2 else 1,
        "name": instance.name,
        "tardiness_rate": instance.tardiness_rate,
        "baselines": instance.baselines and asdict(instance.baselines),
        "start": instance.start and instance.start.isoformat(),
        "grid": instance.grid and asdict(instance.grid),
    }
    lists = [",\n  ".join(map(_dumps, items)) for items in (machines, jobs)]
    write_text(Path(path), f'{_dumps(head)[:-1]},\n "machines": [\n  {lists[0]}],\n "jobs": [\n  {lists[1]}]}}\n')


def _machine_out(machine: Machine) -> dict[str, Any]:
    return {field.name: getattr(machine, field.name) for field in fields(machine)} | {
        "downtime": [_without_none(asdict(span)) for span in machine.downtime] or None,
        "pauses": machine.pauses or None,
        "changeovers": {before: dict(row) for before, row in (machine.changeovers or {}).items()} or None,
    }


def _job_out(job: Job) -> dict[str, Any]:
    operations = [[option._asdict() for option in options] for options in job.operations]
    for options, powers in zip(operations, job.power_kw or (), strict=False):
        for option, kw in zip(options, powers, strict=True):
            option.update(_without_none({"power_kw": kw}))
    return {
        "name": job.name,
        "due": job.due,
        "release": job.release or None,
        "weight": None if job.weight == 1 else job.weight,
        "family": job.family,
        "lags": job.lags or None,
        "operation_names": job.operation_names,
        "operations": operations,
    }


def _without_none(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _dumps(values: dict[str, Any]) -> str:
    """`json` does not know NumPy's numbers."""
    return json.dumps(_without_none(values), default=lambda number: whole(float(number)))
