"""The numbers that tables give their jobs and machines: due dates, releases, weights, power and intensity."""

import math
from datetime import datetime

from prolns.formats.cells.columns import Columns
from prolns.formats.cells.numbers import is_number
from prolns.formats.cells.titles import UNITS
from prolns.formats.cells.units import MINUTES, MOST_KG
from prolns.formats.hints import Hints
from prolns.formats.shops.extension import Draft
from prolns.formats.shops.routes import Route
from prolns.formats.shops.row_options import Choice
from prolns.formats.shops.work import Source
from prolns.problem.generators import Routes
from prolns.problem.instance import NO_DUE_DATE, Job, Machine
from prolns.support.errors import quoted

OF_JOBS, OF_MACHINES = ("due", "release", "weight"), ("power", "intensity", "idle")
Given = dict[str, dict[str, float]]  # by column, each job's or machine's value


def machine_figures(sources: list[Source], hints: Hints) -> tuple[Given, dict[int, float]]:
    """Each machine's figures, and each row's kW if that is not its machine's. The first source is the operations."""
    (operations, machine_of), *sheets = sources
    powers = enumerate(operations.amounts("power") if "power" in operations else [])
    by_row = {row: kw for row, kw in powers if machine_of[row] and kw is not None and kw < math.inf}
    pairs = {(machine_of[row], kw) for row, kw in by_row.items()}
    differs = len(pairs) > len(dict(pairs)) or (pairs and any("power" in columns for columns, _ in sheets))
    if differs:
        hints.note("a machine's power differs from row to row, so each row's holds for its own operation")
    figures = {
        name: by_owner(sheets if differs and name == "power" else sources, name, "machine") for name in OF_MACHINES
    }
    return figures, by_row if differs else {}


def by_owner(sources: list[Source], name: str, kind: str, start: datetime | None = None) -> dict[str, float]:
    """A job's or machine's value may stand on just one of its rows; where it stands on several, they must agree."""
    found: dict[str, tuple[float, Columns, int]] = {}
    for columns, owners in sources:
        if name not in columns:
            continue
        values = columns.moments(name, start) if name in ("due", "release") else columns.amounts(name)
        _question_units(columns, name, values)
        for row, (owner, value) in enumerate(zip(owners, values, strict=True)):
            if value is None or (value == math.inf and name != "due") or (kind == "machine" and not owner):
                continue
            earlier, table, line = found.setdefault(owner, (value, columns, row))
            if earlier != value:
                whose = f"{kind} {quoted(owner)}" if owner else kind
                raise columns.error(row, f"{whose} has {name} {value:g}, but {earlier:g} on {table.table.place(line)}")
    return {owner: min(value, NO_DUE_DATE) for owner, (value, _, _) in found.items()}


def _question_units(columns: Columns, name: str, values: list[float | None]) -> None:
    column = columns[name]
    numbered = [(row, x) for row, x in enumerate(values) if x is not None and is_number(column.cells[row])]
    bare = [] if column.unit else numbered
    if name == "intensity" and (high := [(row, x) for row, x in bare if x > MOST_KG]):
        cure = f"if these are grams, give --column {column.title[:40] + '=intensity (g/kWh)'!r}, or (kg/kWh) if not"
        raise columns.error(high[0][0], f"no grid emits {high[0][1]:g} kg for a kWh; {cure}")
    if name in ("power", "intensity") and column.unit and UNITS[name][column.unit] != 1:
        worth = f"{UNITS[name][column.unit]:g} {'kW' if name == 'power' else 'kg/kWh'}"
        columns.hints.note(f"the column {quoted(column.title)} is read in {column.unit}, of which one is {worth}")
    other_unit = "unit" in columns or ("minutes" in columns and MINUTES.get(columns["minutes"].unit or "min") != 1)
    if name in ("due", "release") and bare and other_unit:
        cure = f"else give --column {f'{column.title[:40]}={name} (h)'!r}"
        columns.hints.note(f"the column {quoted(column.title)} names no unit, and is read as minutes; {cure}")


def refuse_holes(
    source: Source, choices: list[Choice], given: Given, row_power: dict[int, float], hints: Hints
) -> None:
    """A column that is missing altogether switches its part of the objective off. One with a hole is refused."""
    operations, row_jobs = source
    if given["due"] and (holes := [row for row, job in enumerate(row_jobs) if job not in given["due"]]):
        cause = f"job {quoted(row_jobs[holes[0]])} has no due on any of its rows; a dash means none"
        raise operations.error(holes[0], cause)
    has_power, needs_intensity = given["power"] or row_power, given["intensity"] and not hints.grid_start
    for row, machine, _ in choices:
        if has_power and row not in row_power and machine not in given["power"]:
            raise operations.error(row, f"machine {quoted(machine)} has no power for this row")
        if needs_intensity and machine not in given["intensity"]:
            raise operations.error(row, f"machine {quoted(machine)} has no intensity on any of its rows")
    if not given["due"]:
        hints.note("has no due dates, so nothing is late")
    if not has_power:
        hints.note("has no power, so lateness alone counts")
    elif not given["intensity"] and not hints.grid_start:
        hints.note("has no carbon intensity, so lateness alone counts; add that column, or give --grid")


def with_own_figures(
    routes: dict[str, Route], options: Routes, names: list[str], given: Given, row_power: dict[int, float]
) -> Draft:
    power, jobs = dict(given["power"]), []
    for (job, route), operations in zip(routes.items(), options, strict=True):
        own = tuple(tuple(row_power.get(choice.row) for choice in step) for step in route.values())
        for choice in (choice for step in route.values() for choice in step if choice.row in row_power):
            power.setdefault(choice.machine, row_power[choice.row])
        due = given["due"].get(job, NO_DUE_DATE)
        release, weight = given["release"].get(job, 0.0), given["weight"].get(job, 1.0)
        jobs.append(Job(due, operations, release=release, weight=weight, power_kw=own if row_power else None))
    machines = [Machine(power.get(m, 0), given["intensity"].get(m, 0), given["idle"].get(m, 0.0)) for m in names]
    return {"machines": machines, "jobs": jobs}
