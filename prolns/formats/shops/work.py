"""What a table of operations says beyond their minutes: quantities, fixed setups, lags and families."""

import math
from collections.abc import Sequence
from typing import TypeVar

from prolns.formats.cells.columns import CANNOT, Column, Columns
from prolns.formats.cells.numbers import is_number, rounded
from prolns.formats.cells.table import text
from prolns.formats.cells.units import MINUTES, PER_PIECE
from prolns.formats.shops.routes import Route
from prolns.formats.shops.row_options import Choice, in_unit, refuse_near_names
from prolns.support.errors import quoted

T = TypeVar("T")
Source = tuple[Columns, list[str]]  # a table, and the job or the machine of each of its rows
Family = str | tuple[str | None, ...] | None


def with_whole_minutes(routes: dict[str, Route], by_job: Sequence[Source]) -> dict[str, Route]:
    """Each option's minutes as setup + quantity * time. The first source is the table of operations."""
    operations, quantities = by_job[0][0], _quantities(by_job)
    if "setup" not in operations and quantities is None:
        return routes
    nothing = [None] * operations.n_rows
    setups = _minutes(operations, operations["setup"]) if "setup" in operations else nothing
    if "setup" in operations:
        operations.hints.note(
            f"the column {quoted(operations['setup'].title)} is a fixed setup, added to each operation's minutes"
        )

    def whole(choice: Choice) -> Choice:
        minutes = (setups[choice.row] or 0) + (quantities[choice.row] if quantities else 1) * choice.minutes
        return choice._replace(minutes=rounded(minutes))

    return {job: {name: list(map(whole, step)) for name, step in route.items()} for job, route in routes.items()}


def _quantities(by_job: Sequence[Source]) -> list[float] | None:
    """For each row of the operations: its own, or else its job's."""
    operations, row_jobs = by_job[0]
    is_per_piece = operations.hints.per_piece or ("minutes" in operations and operations["minutes"].per_piece)
    units = set(operations["unit"].cells) if "unit" in operations else ()
    units_say = {bool(PER_PIECE.search(text(cell))) for cell in units}
    if len(units_say) > 1:
        raise operations.error(None, "some units are for a piece and some are not; make them all alike")
    is_per_piece = is_per_piece or any(units_say)
    of_jobs: dict[str, set[float]] = {}
    for columns, jobs in (source for source in by_job if "quantity" in source[0]):
        title = quoted(columns["quantity"].title)
        for row, (job, count) in enumerate(zip(jobs, columns.amounts("quantity"), strict=True)):
            if count is not None and count < math.inf:
                of_jobs.setdefault(job, set()).add(count)
                if count != 1 and not is_per_piece:
                    cure = f"if the minutes are for one piece, give --per-piece; if for all, give --ignore {title}"
                    raise columns.error(row, f"the column {title} would change the schedule, as quantities do; {cure}")
        columns.hints.note(
            f"the minutes are for one piece, and are multiplied by {title}"
            if is_per_piece
            else f"the column {title} is left out"
        )
    if not is_per_piece:
        return None
    own = operations.amounts("quantity") if "quantity" in operations else [None] * operations.n_rows
    for row, (job, count) in enumerate(zip(row_jobs, own, strict=True)):
        if count in (None, math.inf) and len(of_jobs.get(job, ())) != 1:
            raise operations.error(row, f"the minutes are for one piece, but job {quoted(job)} has no single quantity")
    return [
        min(of_jobs[job]) if count is None or count == math.inf else count
        for job, count in zip(row_jobs, own, strict=True)
    ]


def _minutes(columns: Columns, column: Column) -> list[float | None]:
    """Of a setup or a lag. A bare number is in its row's unit; beside durations in another unit, it is refused."""
    values = [None if value == math.inf else value for value in columns.amounts("minutes", column)]
    factors = None if column.unit else columns.time_units()
    in_other_unit = "minutes" in columns and MINUTES.get(columns["minutes"].unit or "min") != 1
    for row in range(columns.n_rows) if in_other_unit and not (column.unit or factors) else ():
        if values[row] and is_number(column.cells[row]):
            cure = "end its title with (min) or (h)"
            raise columns.error(
                row, f"the column {quoted(column.title)} names no unit, and the durations are not in minutes; {cure}"
            )
    return [value and in_unit(columns, column, row, value, factors) for row, value in enumerate(values)]


def lags_of(routes: dict[str, Route], operations: Columns) -> dict[str, tuple[float, ...]]:
    if "lag" not in operations:
        return {}
    columns = operations.known["lag"]
    titles = " + ".join(quoted(column.title) for column in columns)
    operations.hints.note(f"{titles} is the lag after each row's step, which uses no machine")
    values, found = [_minutes(operations, column) for column in columns], {}
    for job, route in routes.items():
        lags = [sum(_of_step(operations, own, step, "lags") or 0 for own in values) for step in route.values()]
        if lags[-1]:
            name, step = list(route.items())[-1]
            cause = f"job {quoted(job)} has a lag of {lags[-1]:g} minutes after its last step, {quoted(name)}"
            raise operations.error(step[0].row, f"{cause}; make it 0, and move the due date earlier if it counts")
        found[job] = tuple(lags[:-1]) if any(lags) else ()
    return found


def families_in(columns: Columns) -> list[str | None]:
    names = columns.names(columns["family"], "family", required=False)
    refuse_near_names(columns, "family", names)
    return [None if name.lower() in ("", *set(CANNOT) - {"x"}) else name for name in names]


def families_of(routes: dict[str, Route], by_job: Sequence[Source]) -> dict[str, Family]:
    """A family on a sheet of jobs holds for all steps, as it does where only first rows carry a job's figures."""
    (operations, row_jobs), of_jobs = by_job[0], dict[str, str]()
    own: list[str | None] = families_in(operations) if "family" in operations else [None] * operations.n_rows
    sheets = [(columns, jobs, families_in(columns)) for columns, jobs in by_job[1:] if "family" in columns]
    if "family" in operations and "due" in operations and _only_where_due_is(operations, own, routes):
        sheets.append((operations, row_jobs, own))
    for columns, jobs, names in sheets:
        for row, (job, name) in enumerate(zip(jobs, names, strict=True)):
            if name and of_jobs.setdefault(job, name) != name:
                raise columns.error(
                    row, f"job {quoted(job)} has the families {quoted(name)} and {quoted(of_jobs[job])}"
                )
    found: dict[str, Family] = {}
    for job, route in routes.items() if of_jobs or any(own) else ():
        steps = tuple(_of_step(operations, own, step, "families") or of_jobs.get(job) for step in route.values())
        found[job] = steps if len(set(steps)) > 1 else steps[0]
        if None in steps:
            operations.hints.note("a step with no family needs no changeover, and leaves its machine set up as it is")
    return found


def _only_where_due_is(operations: Columns, families: list[str | None], routes: dict[str, Route]) -> bool:
    due = operations["due"].cells
    return sum(cell != "" for cell in due) == len(routes) and all(
        cell != "" for cell, name in zip(due, families, strict=True) if name
    )


def _of_step(columns: Columns, values: Sequence[T | None], step: list[Choice], what: str) -> T | None:
    """A step's value may stand on just one of its rows; where it stands on several, they must agree."""
    filled = [choice.row for choice in step if values[choice.row] is not None]
    for row in filled[1:]:
        if values[row] != values[filled[0]]:
            both = f"{quoted(values[row])} here and {quoted(values[filled[0]])} on {columns.table.place(filled[0])}"
            raise columns.error(row, f"one step has two {what}, {both}; they cannot differ by machine")
    return values[filled[0]] if filled else None
