"""An instance from tables: one of operations, and perhaps others of jobs, machines, changeovers and times."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from operator import attrgetter
from typing import Any

from prolns.formats.cells.columns import Columns
from prolns.formats.cells.leftovers import leave_out_others
from prolns.formats.cells.table import Table
from prolns.formats.cells.titles import kind_by_name
from prolns.formats.hints import Hints
from prolns.formats.shops.extension import Draft, times_only
from prolns.formats.shops.figures import OF_JOBS, OF_MACHINES, by_owner, machine_figures, refuse_holes, with_own_figures
from prolns.formats.shops.links import refuse_links
from prolns.formats.shops.plant import MAX_COPIES, Plant, add_changeovers, add_times
from prolns.formats.shops.routes import Route, read_routes
from prolns.formats.shops.row_options import Choice, machine_names
from prolns.formats.shops.sheets import sort_out
from prolns.formats.shops.work import Source, families_in, families_of, lags_of, with_whole_minutes
from prolns.problem.instance import Instance, Option, check_size
from prolns.support.errors import quoted

SETTINGS, OF_ORDERS = ("pauses", "copies"), ("quantity", "family")
OF_OPERATIONS = ("job", "operation", "sequence", "machine", "minutes", "unit", "setup", "lag", "tardiness_rate")


def parse(tables: Sequence[Table], hints: Hints) -> Draft:
    kinds = sort_out(tables, hints)
    operations = Columns(kinds["operations"][0], hints, (*OF_OPERATIONS, *OF_JOBS, *OF_ORDERS, *OF_MACHINES, *SETTINGS))
    routes, row_jobs = read_routes(operations)
    by_job = [(operations, row_jobs), *_job_tables(kinds["jobs"], routes, hints)]
    routes = with_whole_minutes(routes, by_job)
    steps = [step for route in routes.values() for step in route.values()]
    choices = sorted((choice for step in steps for choice in step), key=attrgetter("row"))
    by_machine = [
        _side_table(table, hints, "machine", (*OF_MACHINES, *SETTINGS, "family")) for table in kinds["machines"]
    ]
    listed = (name for _, own in by_machine for name in own)
    names = list(dict.fromkeys([*(choice.machine for choice in choices), *listed]))
    check_size(len(steps), len(names))

    start = hints.start or hints.grid_start or _first_release(by_job, hints)
    given = {name: by_owner(by_job, name, "job", start) for name in OF_JOBS}
    by_machine.insert(0, (operations, _row_machines(operations, choices)))
    of_machines, row_power = machine_figures(by_machine, hints)
    given |= of_machines
    rate = by_owner([(operations, [""] * operations.n_rows)], "tardiness_rate", "the shop")

    index = {name: m for m, name in enumerate(names)}
    options = [
        tuple(tuple(Option(index[choice.machine], choice.minutes) for choice in step) for step in route.values())
        for route in routes.values()
    ]
    if any(given.values()) or row_power or rate:
        refuse_holes(by_job[0], choices, given, row_power, hints)
        draft = with_own_figures(routes, options, names, given, row_power)
        draft["tardiness_rate"] = rate.get("", Instance.tardiness_rate)
    else:
        draft = times_only(len(names), options, hints.instance_seed)

    plant, lags, families = Plant(), lags_of(routes, operations), families_of(routes, by_job)
    settings = _machine_settings(by_machine, plant)
    machines = [replace(one, name=m, **settings[m]) for one, m in zip(draft["machines"], names, strict=True)]
    jobs = [
        replace(one, name=job, operation_names=tuple(routes[job]), lags=lags.get(job, ()), family=families.get(job))
        for one, job in zip(draft["jobs"], routes, strict=True)
    ]
    if any(families.values()):
        columns = next(columns for columns, _ in by_job if "family" in columns)
        plant.family_place = f"{columns.table.place()}: the column {quoted(columns['family'].title)}"
    draft |= {"machines": tuple(machines), "jobs": tuple(jobs), "start": start, "plant": plant}
    if kinds["times"]:
        add_times(draft, [(kind_by_name(table.sheet), table) for table in kinds["times"]], hints)
    if kinds["changeovers"]:
        add_changeovers(draft, kinds["changeovers"], hints)
    return draft


def _row_machines(operations: Columns, choices: list[Choice]) -> list[str]:
    misplaced = [name for name in (*OF_MACHINES, *SETTINGS) if name in operations]
    if misplaced and "machine" not in operations:
        raise operations.error(None, f"with a column for each machine, {misplaced[0]!r} belongs on a sheet of machines")
    machine_of = {choice.row: choice.machine for choice in choices}
    return [machine_of.get(row, "") for row in range(operations.n_rows)]


def _machine_settings(sources: list[Source], plant: Plant) -> dict[str, dict[str, Any]]:
    """Each machine's `pauses` and first `family`; its copies go into `plant`. The first source is the operations."""
    settings: dict[str, dict[str, Any]] = defaultdict(dict)
    for number, (columns, names) in enumerate(sources):
        given: dict[str, Sequence[Any]] = {"pauses": columns.switches("pauses")} if "pauses" in columns else {}
        given |= {"family": families_in(columns)} if "family" in columns and number else {}
        given |= {"copies": columns.amounts("copies")} if "copies" in columns else {}
        for key, values in given.items():
            for row, (name, value) in enumerate(zip(names, values, strict=True)):
                if key == "copies" and value is not None and value not in range(1, MAX_COPIES + 1):
                    raise columns.error(row, f"copies must be a whole number from 1 to {MAX_COPIES:,}, not {value:g}")
                if name and value is not None and settings[name].setdefault(key, value) != value:
                    raise columns.error(
                        row, f"machine {quoted(name)} has {key} {value} here, and {settings[name][key]} before"
                    )
    plant.copies = {name: own.pop("copies") for name, own in settings.items() if "copies" in own}
    return settings


def _side_table(table: Table, hints: Hints, owner: str, figures: Sequence[str]) -> Source:
    columns = Columns(table, hints, (owner, *figures))
    names = machine_names(columns) if owner == "machine" else columns.names(columns["job"], "job")
    for column in columns.known.get("job", [])[1:]:
        hints.note(f"the column {quoted(column.title)} is left out")
    leave_out_others(columns)
    for column in columns.others if owner == "job" else ():
        refuse_links(columns, column, names)
    return columns, names


def _job_tables(tables: list[Table], routes: dict[str, Route], hints: Hints) -> list[Source]:
    sources = [_side_table(table, hints, "job", (*OF_JOBS, *OF_ORDERS)) for table in tables]
    for columns, jobs in sources:
        if unknown := [row for row, job in enumerate(jobs) if job not in routes]:
            raise columns.error(unknown[0], f"job {quoted(jobs[unknown[0]])} has no operations")
    return sources


def _first_release(sources: list[Source], hints: Hints) -> datetime | None:
    dates = [date for columns, _ in sources if "release" in columns for date in columns.dates("release") if date]
    first = min(dates, key=lambda date: date.replace(tzinfo=None), default=None)
    if first:
        hints.note(f"minute 0 is the earliest release, {first}; --start sets another")
    return first
