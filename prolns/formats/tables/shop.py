"""This module assembles an instance from the sheets of a workbook, or from one table and the files of the flags.

It tells each sheet's kind by its titles and its cells: operations (just one), changeovers, times, machines, or jobs.
When each kind has been read, whatever is left goes to `unread`.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from prolns.formats.dates import is_date
from prolns.formats.extension import Draft, with_draws
from prolns.formats.hints import Hints
from prolns.formats.tables import calendars, changeovers, unread
from prolns.formats.tables.cells import is_number, text
from prolns.formats.tables.machines import MachineNames
from prolns.formats.tables.options import Choice
from prolns.formats.tables.orders import JOB_ROLES, join_orders
from prolns.formats.tables.routes import places_of, read_routes
from prolns.formats.tables.sheet import NAMES, Column, Sheet, Source, agreed
from prolns.formats.tables.table import Table
from prolns.formats.tables.titles import kind_by_name
from prolns.formats.tables.values import MACHINE_ROLES, build_jobs, build_machines
from prolns.problem.instance import Instance, check_size
from prolns.support.errors import at, quoted

TOTAL = re.compile(r"(?i)(?:.* )?(?:(?:sub)?totals?|sum|summe|gesamt|ergebnis)\b.*|[\u03a3\u2211]")


def read_shop(tables: Sequence[Table], flagged: list[Sheet], hints: Hints) -> Draft:
    """`flagged` holds the sheets of --downtime, --shifts and --changeovers."""
    operations, others = _find_operations([Sheet(table, hints) for table in tables])
    plant, of_machines, others = _by_kind(others, operations)
    plant += flagged
    names = MachineNames(of_machines)
    names.add_copies([operations, *of_machines])
    routings, rows = read_routes(operations, names)
    routes, by_job = join_orders(routings, Source(operations, rows), others)
    joined = [sheet for sheet, _ in by_job]
    _find_families(joined, [sheet for sheet in plant if sheet.kind == "changeovers"])

    steps = [step for route in routes.values() for step in route.values()]
    check_size(len(steps), 1, max(map(len, steps)))
    choices = sorted((choice for step in steps for choice in step), key=lambda choice: choice.row)
    by_machine = _machine_sources(operations, of_machines, choices, names)
    start = hints.start or hints.grid_start or _first_release(joined)
    machines, row_power = build_machines(by_machine, choices, [*names.names])
    jobs = build_jobs(routes, by_job, [*names.names], row_power, start)
    rate = agreed([Source(operations, {"shop": range(operations.n_rows)})], "the", "tardiness_rate", Sheet.amounts)
    draft: Draft = {"machines": tuple(machines), "jobs": tuple(jobs), "start": start}
    draft["tardiness_rate"] = rate.get("shop", Instance.tardiness_rate)
    given = {role for sheet, _ in by_job + by_machine for role in sheet.claimed if any(map(text, sheet[role].cells))}
    if given & {"due", "release", "weight", "power", "intensity", "idle", "tardiness_rate"}:
        _say_what_is_missing(given, hints)
    else:  # names and minutes alone get the paper's power and due dates, as benchmark text does
        draft |= with_draws(machines, jobs, hints.instance_seed)
    add_plant(draft, plant, names)

    context = unread.Context([*names.names, *names.copies], start, "due" in given)
    if operations.unread:
        unread.leave_out_columns(operations, context._replace(places=places_of(routings, rows)))
    for sheet in of_machines + others:
        if "start" not in sheet:  # `add_plant` has seen to those
            unread.leave_out(sheet, context)
    return draft


def add_plant(draft: Draft, sheets: list[Sheet], names: MachineNames | None = None) -> None:
    """Give a shop's machines their downtime and changeovers. A shop from JSON or benchmark text has no `names`."""
    own_names = [one.name or str(m) for m, one in enumerate(draft["machines"], draft.get("first_machine", 0))]
    names = names or MachineNames(names=own_names)
    downtime = calendars.read_downtime([one for one in sheets if one.kind != "changeovers"], names, draft["start"])
    minutes = {}
    if setups := [sheet for sheet in sheets if sheet.kind == "changeovers"]:
        if any(machine.changeovers for machine in draft["machines"]):
            raise setups[0].error(None, "the shop has changeovers of its own already; leave those out, or these")
        families = [job.family_of(step) for job in draft["jobs"] for step in range(len(job.operations))]
        families += [machine.family for machine in draft["machines"]]
        minutes = changeovers.read_changeovers(setups, names, dict.fromkeys(filter(None, families)))
    draft["machines"] = tuple(
        replace(one, downtime=one.downtime + downtime[name], changeovers=minutes.get(name) or one.changeovers)
        for one, name in zip(draft["machines"], own_names, strict=True)
    )
    for sheet in sheets:
        unread.leave_out_columns(sheet, unread.Context(names.names, draft["start"]))


def _find_operations(sheets: list[Sheet]) -> tuple[Sheet, list[Sheet]]:
    """Return the sheet with the most of an operation's roles, and the others. If it lacks one, reading it says so."""

    def score(sheet: Sheet) -> int:
        has_jobs = bool(sheet.roles & {"job", "routing"})
        has_steps = bool(sheet.roles & {"operation", "sequence"})
        is_other = not sheet.n_rows or (not has_jobs and not has_steps and sheet.roles & {"start", "before", "day"})
        return 0 if is_other else 2 * has_jobs + 2 * has_steps + len(sheet.roles & {"machine", "minutes"})

    best = max(sheets, key=lambda sheet: (score(sheet), sheet.n_rows * len(sheet.columns)))
    others = [sheet for sheet in sheets if sheet is not best]
    for other in others:
        if other.roles & {"operation", "sequence"} and score(other) >= max(4, min(5, score(best))):
            raise other.refusal(None, f"and {quoted(best.table.name)} both hold operations; put them on one")
    best = _without_totals(best)
    # With no title for the jobs, they are a material or routing, an untitled first column, or another sheet's names.
    for column in (one for one in best.columns if "job" not in best.roles):
        if column.role == "routing":
            column.role = "product"
        elif column is best.columns[0] and not column.title and not all(map(is_number, column.texts)):
            column.role = "job"
    for key in (one for other in others for one in other.columns if one.broad_role in ("job", "routing")):
        best.adopt("job" if key.role == "job" else "product", key.texts)
    best.claim(*NAMES, "minutes", "unit", "setup", "lag", "tardiness_rate", *JOB_ROLES)
    best.claim(*MACHINE_ROLES if "machine" in best else ())
    return best, others


def _by_kind(sheets: list[Sheet], operations: Sheet) -> tuple[list[Sheet], list[Sheet], list[Sheet]]:
    """Return the sheets of times and changeovers, of machines, and the rest. Machines with their hours are both."""
    plant = []
    of_machines = []
    others = []
    machines = operations["machine"].texts if "machine" in operations else set(operations.table.titles)
    for sheet in sheets:
        named = kind_by_name(sheet.table.name)
        is_spanned = sheet.roles & {"start", "is_open"} and sheet.roles & {"end", "minutes"}
        has_times = is_spanned or ("day" in sheet.roles and named)
        if sheet.n_rows and changeovers.holds_changeovers(sheet):
            sheet.kind = "changeovers"
            plant.append(sheet)
        elif sheet.n_rows and has_times and ("job" not in sheet.roles or named in ("downtime", "holidays")):
            sheet.kind = "downtime" if named == "changeovers" else named
            plant.append(sheet)
            keys = {column.role for column in sheet.columns if column.broad_role == "machine"}
            if len(keys) > 1 or (keys and sheet.roles.intersection(MACHINE_ROLES)):
                of_machines.append(sheet)
        elif sheet.n_rows and not sheet.roles & {"job", "due"} and sheet.adopt("machine", machines):
            of_machines.append(_without_totals(sheet))
        else:
            others.append(_without_totals(sheet))
    for sheet in of_machines:
        sheet.claim("machine", "family", *MACHINE_ROLES)
    return plant, of_machines, others


def _without_totals(sheet: Sheet) -> Sheet:
    """Drop each row that has a label such as Total and no other name, and a last row with no name that holds a sum."""
    names = [column.cells for column in sheet.columns if column.broad_role in NAMES] or sheet.table.columns[:1]
    last = sheet.n_rows - 1

    def is_total(row: int) -> bool:
        filled = [text(cells[row]) for cells in names if cells[row] != ""]
        if len(filled) < len(names):  # a spreadsheet also sums the steps' numbers
            filled = [name for name in filled if not is_number(name)] or filled
        is_labelled = len(filled) == 1 and bool(TOTAL.fullmatch(filled[0]))
        is_sum = row == last and (is_labelled or not filled) and any(map(_ends_in_sum, sheet.columns))
        return is_sum or (is_labelled and any(cells[row] == "" for cells in names))

    gaps = {row for cells in names if "" in cells for row, cell in enumerate(cells) if cell == ""}
    if last < 1 or not (totals := set(filter(is_total, gaps | {last}))):
        return sheet
    sheet.hints.note(f"{sheet.table.place(min(totals))} is a row of totals; such rows are left out")
    kept = [row for row in range(sheet.n_rows) if row not in totals]
    columns = [[cells[row] for row in kept] for cells in sheet.table.columns]
    return Sheet(replace(sheet.table, columns=[*columns], lines=[sheet.table.lines[row] for row in kept]), sheet.hints)


def _ends_in_sum(column: Column) -> bool:
    cells = [text(cell).replace(",", ".") for cell in column.cells]
    numbers = [float(cell) for cell in cells if re.fullmatch(r"\d{1,15}(\.\d*)?", cell, re.ASCII)]
    return is_number(cells[-1]) and len(numbers) > 1 and math.isclose(sum(numbers[:-1]), numbers[-1], rel_tol=1e-3)


def _machine_sources(
    operations: Sheet, sheets: list[Sheet], choices: list[Choice], names: MachineNames
) -> list[Source]:
    """Return each machine's rows in the operations and in the sheets of machines, and enter it in `names`."""
    used: dict[str, list[int]] = {}
    for row, machine, _, owns_row in choices:
        used.setdefault(machine, []).extend([row] if owns_row else [])
    sources = [Source(operations, used)]
    for sheet in sheets:
        rows: dict[str, list[int]] = {}
        for row, members in enumerate(names.of_rows(sheet, sheet["machine"])):
            for machine in members:
                rows.setdefault(machine, []).append(row)
        if used.keys().isdisjoint(rows):
            raise sheet.refusal(None, f"lists none of the operations' machines, such as {quoted(min(used))}")
        for column in sheet.unread:
            if len(column.texts) > len(rows) and "start" not in sheet.roles:
                cure = f"if it names the members of a work centre, give {sheet.flag(column, 'machine')}"
                raise sheet.refusal(column, f"has several values for one machine; {cure}")
        sources.append(Source(sheet, rows))
    names.names = dict.fromkeys(name for _, own in sources for name in own)
    check_size(1, len(names.names))
    return sources


def _find_families(sheets: list[Sheet], setups: list[Sheet]) -> None:
    """Families and changeovers need each other. With no column of families, one that holds their names will do."""
    for sheet in sheets:
        if "family" in sheet and sheet["family"].texts and not setups:
            cure = "add a sheet of changeovers, or give --changeovers FILE"
            raise sheet.refusal(sheet["family"], f"gives families, but no changeover times are given; {cure}")
    named = {name for sheet in setups for column in sheet.columns for name in (column.title, *column.texts)}
    if not named or any("family" in sheet for sheet in sheets):
        return
    for sheet in sheets:
        for column in (*sheet.unread, *sheet.claimed["job"]):
            if len(column.texts) > 1 and column.texts <= named and not all(map(is_number, column.texts)):
                sheet.note(column, "is read as the family, as the changeovers name it")
                sheet.claimed["family"] = [column]
                sheet.mark_read(column)
                return


def _first_release(sheets: list[Sheet]) -> datetime | None:
    released = [(sheet, cell) for sheet in sheets if "release" in sheet for cell in set(sheet["release"].cells)]
    with at("release"):
        dates = [sheet.date(cell, sheet["release"]) for sheet, cell in released if is_date(cell)]
    if first := min(dates, key=lambda date: date.replace(tzinfo=None), default=None):
        sheets[0].hints.note(f"minute 0 is the earliest release, {first}; --start sets another")
    return first


def _say_what_is_missing(given: set[str], hints: Hints) -> None:
    """A column that is missing altogether switches its part of the objective off."""
    if "due" not in given:
        hints.note("has no due dates, so nothing is late")
    if "power" not in given:
        hints.note("has no power, so tardiness alone counts")
    elif "intensity" not in given and not hints.grid_start:
        hints.note("has no carbon intensity, so tardiness alone counts; add that column, or give --grid")
