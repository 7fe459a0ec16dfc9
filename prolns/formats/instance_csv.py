"""An instance as a spreadsheet: a row for each option, with names in place of indices."""

import re
import unicodedata
from dataclasses import replace

from prolns.errors import InputError, at, quoted
from prolns.formats.extension import extend
from prolns.formats.sheets import Sheet, read_sheet
from prolns.problem.instance import LARGEST, Instance, Job, Machine, Option, check_number, check_size

TITLES = {
    "job": ("job_name", "job_id"),
    "operation": ("operation_name", "op", "step"),
    "machine": ("machine_name", "machine_id"),
    "minutes": ("duration", "duration_min", "processing_time", "time", "time_min"),
    "due": ("due_date", "due_min", "due_minutes"),
    "power": ("power_kw",),
    "intensity": ("carbon_intensity", "intensity_kg_kwh", "carbon_intensity_kg_kwh"),
    "idle": ("idle_kw", "idle_power", "idle_power_kw"),
    "tardiness_rate": (),
}
NAMES = {title: column for column, titles in TITLES.items() for title in (column, *titles)}
OWNER = {"due": "job", "power": "machine", "intensity": "machine", "idle": "machine", "tardiness_rate": None}
ESSENTIAL = ("due", "power", "intensity")

Steps = dict[str, dict[str, dict[str, tuple[float, int]]]]  # job -> operation -> machine -> (minutes, line)


def parse(text: str, name: str, instance_seed: int) -> Instance:
    sheet = read_sheet(text, NAMES, ("job", "operation", "machine", "minutes"))
    numbers = sheet.numbers(["minutes", *OWNER])
    _unify_names(sheet)
    steps = _steps(sheet, numbers)
    given = {column: _by_owner(sheet, numbers, column) for column in OWNER if column in sheet.columns}
    missing = [column for column in ESSENTIAL if column not in given]
    if missing and given:
        raise InputError(
            f"the column {missing[0]!r} is missing: give due, power and intensity, or processing times only"
        )

    machine_names = list(dict.fromkeys(row["machine"] for _, row in sheet.rows))
    index = {machine: m for m, machine in enumerate(machine_names)}
    check_size(sum(map(len, steps.values())), len(index))
    step_names = [_in_order(list(operations)) for operations in steps.values()]
    routes = [
        tuple(tuple(Option(index[m], minutes) for m, (minutes, _) in operations[step].items()) for step in names)
        for operations, names in zip(steps.values(), step_names, strict=True)
    ]
    if missing:
        bare = extend(name, len(index), routes, instance_seed)
    else:
        idle = given.get("idle", {})
        bare = Instance(
            tuple(Machine(given["power"][m], given["intensity"][m], idle.get(m, 0.0)) for m in machine_names),
            tuple(Job(given["due"][job], route) for job, route in zip(steps, routes, strict=True)),
            name,
            given.get("tardiness_rate", {}).get("", 0.1),
        )
    machines = tuple(replace(machine, name=m) for machine, m in zip(bare.machines, machine_names, strict=True))
    named = zip(bare.jobs, steps, step_names, strict=True)
    return replace(bare, machines=machines, jobs=tuple(replace(job, name=j, operation_names=o) for job, j, o in named))


def _unify_names(sheet: Sheet) -> None:
    """Make names that look the same equal, and refuse those that may or may not be the same."""
    seen: dict[tuple[str, str, str], tuple[str, int]] = {}
    for line, row in sheet.rows:
        for column in ("job", "operation", "machine"):
            name = row[column] = unicodedata.normalize("NFC", row.get(column, "")).replace("\u00a0", " ")
            loose = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
            first, earlier = seen.setdefault((column, row["job"] if column == "operation" else "", loose), (name, line))
            if name != first:
                raise InputError(
                    f"line {line}: {column} {quoted(name)} is nearly {quoted(first)} of line {earlier}; "
                    "spell them the same, or clearly apart"
                )


def _steps(sheet: Sheet, numbers: list[dict[str, float]]) -> Steps:
    steps: Steps = {}
    for (line, row), values in zip(sheet.rows, numbers, strict=True):
        with at(f"line {line}"):
            for column in ("job", "operation", "machine", "minutes"):
                if not row.get(column):
                    raise InputError(f"the {column} cell is empty")
            for column, value in values.items():
                check_number(column, value, low=-LARGEST if column == "due" else 0)
            options = steps.setdefault(row["job"], {}).setdefault(row["operation"], {})
            minutes, earlier = options.setdefault(row["machine"], (values["minutes"], line))
            if minutes != values["minutes"]:
                raise InputError(
                    f"gives {values['minutes']:g} minutes, but line {earlier} gives {minutes:g} for this option"
                )
    return steps


def _by_owner(sheet: Sheet, numbers: list[dict[str, float]], column: str) -> dict[str, float]:
    """A job's or machine's value may stand on just one of its rows; where it stands on several, they must agree."""
    kind = OWNER[column]
    found: dict[str, tuple[float, int]] = {}
    for (line, row), values in zip(sheet.rows, numbers, strict=True):
        if column in values:
            value, earlier = found.setdefault(row[kind] if kind else "", (values[column], line))
            if value != values[column]:
                owner = f"{kind} {quoted(row[kind])}" if kind else "the shop"
                raise InputError(
                    f"line {line}: {owner} has {column} {values[column]:g}, but {value:g} on line {earlier}"
                )
    if kind and (found or column in ESSENTIAL):
        for line, row in sheet.rows:
            if row[kind] not in found:
                raise InputError(f"line {line}: {kind} {quoted(row[kind])} has no {column} on any of its rows")
    return {owner: value for owner, (value, _) in found.items()}


def _in_order(names: list[str]) -> tuple[str, ...]:
    """Operations named by numbers (10, 20, or op1, op2) run in that order; others in the order of their first rows."""
    matches = [match for name in names if (match := re.fullmatch(r"(\D*)(\d{1,15})(?:[.,]0+)?", name))]
    if len(matches) < len(names) or len({match[1] for match in matches}) > 1:
        return tuple(names)
    return tuple(match[0] for match in sorted(matches, key=lambda match: int(match[2])))
