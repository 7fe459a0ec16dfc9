"""Instances as JSON: the project's own format, and SchedulingLab's, which holds processing times only."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from prolns.errors import InputError, at
from prolns.files import write_text
from prolns.formats.extension import extend
from prolns.formats.json_values import as_list, as_object, check_format, parse_json, whole
from prolns.problem.instance import (
    Baselines,
    Instance,
    Job,
    Machine,
    Operation,
    Option,
    check_operation,
    check_size,
    check_whole,
)

FORMAT = 1


def parse(text: str, name: str, instance_seed: int) -> Instance:
    document = as_object(parse_json(text), (), None)
    if "schedule" in document:
        raise InputError("is a result, not an instance; to verify it, give it to --check")
    if "format" not in document and not isinstance(document.get("machines", []), list):
        return _scheduling_lab(document, name, instance_seed)
    check_format(document, FORMAT)
    as_object(document, ("format", "tardiness_rate", "machines", "jobs"), ("name", "baselines"))
    raw_machines, raw_jobs = as_list(document["machines"], "machines"), as_list(document["jobs"], "jobs")
    lists = [job.get("operations") for job in raw_jobs if isinstance(job, dict)]
    check_size(sum(len(operations) for operations in lists if isinstance(operations, list)), len(raw_machines))

    machines, jobs = [], []
    for m, raw in enumerate(raw_machines):
        with at(f"machine {m}"):
            given = as_object(raw, ("power_kw", "carbon_intensity"), ("idle_kw", "name"))
            idle_kw = 0.0 if given.get("idle_kw") is None else given["idle_kw"]
            machines.append(Machine(given["power_kw"], given["carbon_intensity"], idle_kw, given.get("name")))
    for j, raw in enumerate(raw_jobs):
        with at(f"job {j}"):
            job = as_object(raw, ("due", "operations"), ("name", "operation_names"))
            names = job.get("operation_names")
            names = None if names is None else tuple(as_list(names, "operation_names"))
            jobs.append(Job(job["due"], _route(job["operations"], "minutes"), job.get("name"), names))
    name = name if document.get("name") is None else document["name"]
    return Instance(tuple(machines), tuple(jobs), name, document["tardiness_rate"], parse_baselines(document))


def parse_baselines(document: dict[str, Any]) -> Baselines | None:
    with at("baselines"):
        raw = document.get("baselines")
        return None if raw is None else Baselines(**as_object(raw, ("carbon", "tardiness")))


def _route(raw: Any, time_key: str) -> tuple[Operation, ...]:
    route, keys = [], ("machine", time_key)
    for o, operation in enumerate(as_list(raw, "operations")):
        with at(f"operation {o}"):
            options = [as_object(option, keys) for option in as_list(operation, "an operation")]
            route.append(tuple(Option(whole(option["machine"]), option[time_key]) for option in options))
    return tuple(route)


def _scheduling_lab(document: dict[str, Any], name: str, instance_seed: int) -> Instance:
    as_object(document, ("machines", "jobs"))
    n_machines, raw_jobs = whole(document["machines"]), as_list(document["jobs"], "jobs")
    check_whole("machines", n_machines, low=1)
    check_size(sum(len(job) for job in raw_jobs if isinstance(job, list)), n_machines)
    routes = []
    for j, raw in enumerate(raw_jobs):
        with at(f"job {j}"):
            routes.append(_route(raw, "processing"))
            if not routes[-1]:
                raise InputError("has no operation")
            for o, options in enumerate(routes[-1]):
                with at(f"operation {o}"):
                    check_operation(options, n_machines)
    return extend(name, n_machines, routes, instance_seed)


def write_instance(instance: Instance, path: str | Path) -> None:
    """Save an instance as JSON, a machine or a job to a line."""

    def dumps(values: dict[str, Any]) -> str:
        return json.dumps({key: value for key, value in values.items() if value is not None}, default=_plain_number)

    baselines = instance.baselines and asdict(instance.baselines)
    head = {"format": FORMAT, "name": instance.name, "tardiness_rate": instance.tardiness_rate, "baselines": baselines}
    machines = ",\n  ".join(dumps(asdict(machine)) for machine in instance.machines)
    jobs = ",\n  ".join(
        dumps(vars(job) | {"operations": [[option._asdict() for option in options] for options in job.operations]})
        for job in instance.jobs
    )
    write_text(Path(path), f'{dumps(head)[:-1]},\n "machines": [\n  {machines}],\n "jobs": [\n  {jobs}]}}\n')


def _plain_number(value: Any) -> float:
    """For NumPy's numbers, which `json` does not know."""
    number: float = whole(float(value))
    return number
