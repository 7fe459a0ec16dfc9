"""This module builds the jobs and the machines of an instance from the values that the sheets give them.

In every list of sources the table of operations comes first. A column with a hole is refused, and so is a value that
is absurd in the unit that it was read in.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from prolns.formats.tables.cells import DASHES, MINUTES, MOST_KG_PER_KWH, PER_PIECE, is_number, rounded
from prolns.formats.tables.options import Choice
from prolns.formats.tables.routes import Route
from prolns.formats.tables.sheet import Sheet, Source, T, agreed
from prolns.formats.tables.titles import UNITS
from prolns.problem.instance import NO_DUE_DATE, Job, Machine, Option
from prolns.support.errors import quoted

MACHINE_ROLES = ("power", "intensity", "idle", "pauses", "copies")
# The most that a number with no unit can plausibly be, the unit that it is then read in, and a smaller one.
PLAUSIBLE = {"intensity": (MOST_KG_PER_KWH, "kg/kWh", "grams/kWh"), "power": (5000, "kW", "watts")}

ByRow = Sequence[float | None]
Family = str | tuple[str | None, ...] | None


def build_machines(sources: list[Source], choices: list[Choice], names: list[str]) -> tuple[list[Machine], ByRow]:
    """Return the machines, and each row's kW if power differs by operation."""
    operations, own_rows = sources[0]
    by_row: ByRow = _plausible(operations, "power") if "power" in operations else [None] * operations.n_rows
    powers = {name: [by_row[row] for row in rows if by_row[row] is not None] for name, rows in own_rows.items()}
    is_listed = any("power" in sheet for sheet, _ in sources[1:])
    differs = any(len(set(own)) > (0 if is_listed else 1) for own in powers.values())
    if differs:
        operations.note(operations["power"], "differs from row to row, so each row's holds for its own operation")
    power = agreed(sources[1:] if differs else sources, "machine", "power", _plausible)
    intensity = agreed(sources, "machine", "intensity", _plausible)
    idle = agreed(sources, "machine", "idle", Sheet.amounts)
    pauses = agreed(sources, "machine", "pauses", Sheet.switches)
    family = agreed(sources[1:], "machine", "family", _families)
    for row, name, _, owns_row in choices:
        if name not in power and (power or differs) and not (owns_row and by_row[row] is not None):
            raise operations.error(row, f"machine {quoted(name)} has no power for this row")
        if name not in intensity and intensity and not operations.hints.grid_start:
            raise operations.error(row, f"machine {quoted(name)} has no intensity on any of its rows")
    machines = []
    for name in names:
        kw = power.get(name, next(iter(powers.get(name, ())), 0)) or 0
        machine = Machine(kw, intensity.get(name, 0), idle.get(name, 0.0), name)
        machines.append(replace(machine, pauses=pauses.get(name, False), family=family.get(name)))
    return machines, by_row if differs else []


def _plausible(sheet: Sheet, role: str) -> ByRow:
    column = sheet[role]
    values = sheet.amounts(role)
    most, usual, smaller = PLAUSIBLE[role]
    highest = max(filter(None, values), default=0)
    if not column.unit and highest > most and is_number(column.cells[values.index(highest)]):
        cure = f"if it is in {smaller}, give {sheet.flag(column, f'{role} ({smaller})')}, or ({usual}) if not"
        raise sheet.error(values.index(highest), f"{highest:g} {usual} is no plausible {role}; {cure}")
    if column.unit and UNITS[role][column.unit] != 1:
        sheet.note(column, f"is read in its own unit, of which one is {UNITS[role][column.unit]:g} {usual}")
    return values


def _families(sheet: Sheet, role: str) -> list[str | None]:
    names = sheet.names(sheet[role])
    sheet.refuse_near_names("family", names)
    return [None if name.lower() in ("", *DASHES) else name for name in names]


def build_jobs(
    routes: dict[str, Route], sources: list[Source], machines: list[str], row_power: ByRow, start: datetime | None
) -> list[Job]:
    """An option's minutes are its setup plus its quantity times its time."""
    operations = sources[0].sheet
    due = agreed(sources, "job", "due", lambda sheet, role: sheet.moments(role, start, dash=NO_DUE_DATE))
    release = agreed(sources, "job", "release", lambda sheet, role: sheet.moments(role, start))
    weight = agreed(sources, "job", "weight", Sheet.amounts)
    quantities = _quantities(sources)
    setups = _extra_minutes(operations, "setup", "a fixed setup, added to each operation's minutes")
    lags = _extra_minutes(operations, "lag", "a lag after each row's step, which uses no machine")
    families = _step_families(routes, sources) if any("family" in sheet for sheet, _ in sources) else {}
    index = {name: number for number, name in enumerate(machines)}

    def option(job: str, choice: Choice) -> Option:
        row, machine, minutes, _ = choice
        if setups or quantities:
            minutes = rounded(sum(own[row] or 0 for own in setups) + quantities.get((job, row), 1) * minutes)
        return Option(index[machine], minutes)

    jobs = []
    for name, route in routes.items():
        if due and name not in due:
            sheet, rows = next(source for source in reversed(sources) if "due" in source.sheet)
            raise sheet.error(min(rows[name], default=None), f"job {quoted(name)} has no due date; a dash means none")
        powers = (tuple(row_power[one.row] if one.owns_row else None for one in step) for step in route.values())
        job = Job(
            due.get(name, NO_DUE_DATE),
            tuple(tuple(option(name, choice) for choice in step) for step in route.values()),
            name,
            tuple(route),
            release=release.get(name, 0.0),
            weight=weight.get(name, 1.0),
            power_kw=tuple(powers) if row_power else None,
            family=families.get(name),
            lags=_lags(operations, name, route, lags) if lags else (),
        )
        jobs.append(job)
    if not _is_in_minutes(operations):
        _question_bare_moments(sources, jobs)
    return jobs


def _is_in_minutes(operations: Sheet) -> bool:
    unit = operations["minutes"].unit if "minutes" in operations else None
    return MINUTES[unit or operations.caption_unit or "min"] == 1 and operations.row_units is None


def _question_bare_moments(sources: list[Source], jobs: list[Job]) -> None:
    """Beside durations in hours, bare due dates are minutes with a note, unless then no job could be on time."""
    is_absurd = all(job.due < sum(min(minutes for _, minutes in step) for step in job.operations) for job in jobs)
    for sheet, column in ((sheet, sheet[role]) for sheet, _ in sources for role in ("due", "release") if role in sheet):
        if not column.unit and any(map(is_number, column.texts - {"0"})):
            cure = f"if it is in hours, give {sheet.flag(column, column.role + ' (h)')}"
            if is_absurd and column.role == "due":
                raise sheet.refusal(column, f"names no unit, and in minutes every job is late; {cure}, or (min)")
            sheet.note(column, f"names no unit, and is read as minutes; {cure}")


def _quantities(sources: list[Source]) -> dict[tuple[str, int], float]:
    """If the minutes are for one piece, return the quantity for each job and row: the row's own, or else the job's."""
    operations, rows_of = sources[0]
    units_say = {bool(PER_PIECE.search(unit)) for unit in operations["unit"].texts} if "unit" in operations else set()
    if len(units_say) > 1:
        raise operations.error(None, "some units are for a piece and some are not; make them all alike")
    is_per_piece = operations.hints.per_piece or any(units_say) or any(one.per_piece for one in operations.columns)
    for sheet in (sheet for sheet, _ in sources if "quantity" in sheet):
        plural = [row for row, count in enumerate(sheet.amounts("quantity")) if count not in (None, 1)]
        if plural and not is_per_piece:
            cause = "holds quantities; if the minutes are for one piece, give --per-piece"
            raise sheet.refusal(sheet["quantity"], cause, plural[0])
        sheet.note(sheet["quantity"], "multiplies the minutes, which are for one piece" if is_per_piece else "is all 1")
    own: ByRow = operations.amounts("quantity") if "quantity" in operations else [None] * operations.n_rows
    of_jobs = agreed(sources[1:], "job", "quantity", Sheet.amounts)
    if not is_per_piece:
        return {}
    found = {}
    for job, rows in rows_of.items():
        counts = {count for count in (of_jobs.get(job), *(own[row] for row in rows)) if count is not None}
        for row in rows:
            if own[row] is None and len(counts) != 1:
                sheet, listed = next((one for one in reversed(sources) if "quantity" in one.sheet), sources[0])
                cause = f"the minutes are for one piece, but {quoted(job)} has no single quantity"
                raise sheet.error(min(listed[job], default=None), f"{cause}; give it one in a column of quantities")
            found[job, row] = min(counts) if (count := own[row]) is None else count
    return found


def _extra_minutes(operations: Sheet, role: str, meaning: str) -> list[ByRow]:
    """Read the columns of setups or of lags. A bare number beside durations in another unit is refused."""
    for column in operations.claimed.get(role, ()):
        has_unit = column.unit or operations.row_units or operations.caption_unit or _is_in_minutes(operations)
        if not has_unit and any(is_number(cell) and cell.strip("0.,") for cell in column.texts):
            cure = f"give {operations.flag(column, role + ' (min)')}, or (h)"
            raise operations.refusal(column, f"names no unit, and the durations are not in minutes; {cure}")
        operations.note(column, f"is {meaning}")
    return [operations.durations(column) for column in operations.claimed.get(role, ())]


def _of_steps(operations: Sheet, route: Route, role: str, values: Sequence[T | None]) -> list[T | None]:
    """Return each step's value, which cannot differ by machine."""
    rows = {name: [choice.row for choice in step] for name, step in route.items()}
    found = agreed([Source(operations, rows)], "step", role, lambda *_: values)
    return [found.get(name) for name in route]


def _lags(operations: Sheet, job: str, route: Route, columns: list[ByRow]) -> tuple[float, ...]:
    by_column = (_of_steps(operations, route, "lag", values) for values in columns)
    *lags, last = (sum(filter(None, parts)) for parts in zip(*by_column, strict=True))
    if last:
        cause = f"job {quoted(job)} has a lag of {last:g} minutes after its last step"
        raise operations.error([*route.values()][-1][0].row, f"{cause}; make it 0, and if need be the due date earlier")
    return tuple(lags) if any(lags) else ()


def _step_families(routes: dict[str, Route], sources: list[Source]) -> dict[str, Family]:
    """A family on a sheet of jobs holds for all steps, as it does where only a job's first row carries its values."""
    operations = sources[0].sheet
    own = _families(operations, "family") if "family" in operations else []
    has_due = {row for row, cell in enumerate(operations["due"].cells) if cell != ""} if "due" in operations else set()
    is_of_jobs = len(has_due) == len(routes) and has_due.issuperset(row for row, name in enumerate(own) if name)
    of_jobs = agreed(sources if is_of_jobs else sources[1:], "job", "family", _families)
    found: dict[str, Family] = {}
    for job, route in routes.items():
        steps = tuple(family or of_jobs.get(job) for family in _of_steps(operations, route, "family", own))
        found[job] = steps if len(set(steps)) > 1 else steps[0]
        if None in steps:
            operations.hints.note("a step with no family needs no changeover, and leaves its machine set up as it is")
    return found
