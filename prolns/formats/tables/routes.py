"""This module groups the rows of a table of operations into routes: for each job, its steps in running order.

Steps run in the order of their numbers, and otherwise in the order of their rows. Where the two disagree, or a row
could be either a second visit or another machine for the same step, the table is refused.
"""

import re
from collections import Counter
from functools import lru_cache
from itertools import pairwise, product
from typing import Any

from prolns.formats.tables.machines import MachineNames
from prolns.formats.tables.options import Choice, Slot, read_slots, refuse_placeholders
from prolns.formats.tables.sheet import Sheet, rows_by_name
from prolns.problem.instance import check_size
from prolns.support.errors import InputError, at, quoted

Route = dict[str, list[Choice]]  # a job's steps by name, in running order

# A step such as 20, op3, W7-30, 3.5 or 20A has any prefix, a number, and at most a letter.
NUMBERED = re.compile(r"(.*?)(\d{1,15})(?:[.,](\d{1,9}))?[ -]?([a-zA-Z]?)", re.ASCII)
CURE = "number every step, or add a column named sequence"


def read_routes(sheet: Sheet, machines: MachineNames) -> tuple[dict[str, Route], dict[str, list[int]]]:
    """Return each job's route, and each job's rows."""
    slots = read_slots(sheet, machines)
    sheet.require("job")
    steps, keys = _step_names(sheet)
    jobs = _job_names(sheet, steps)
    sheet.refuse_near_names("job", jobs)
    rows = rows_by_name(jobs)
    check_size(len(rows), 1, max(len(names) for slot in slots for names in slot.machines))
    routes = {job: _route(sheet, job, own, steps, keys, slots) for job, own in rows.items()}
    if sheet.hints.layout == "flow":
        routes = {job: {one.name: step for one in slots if (step := one.choices(own[0]))} for job, own in rows.items()}
    refuse_placeholders(sheet, [options for route in routes.values() for options in route.values()])
    is_mixed = len(rows) <= sum(a != b for a, b in pairwise(jobs))
    if is_mixed and keys is steps and not all(_running_order(tuple(route))[1] for route in routes.values()):
        sheet.hints.note("the jobs' rows are mixed, and steps with no number run in the order of their first rows")
    return routes, rows


def places_of(routes: dict[str, Route], rows: dict[str, list[int]]) -> list[tuple[str, int]]:
    """Return each row's job and the position of its step, which is -2 where its machine cannot do the step."""
    places = {row: (job, -2) for job, own in rows.items() for row in own}
    for job, route in routes.items():
        places |= {choice.row: (job, position) for position, step in enumerate(route.values()) for choice in step}
    return [places[row] for row in range(len(places))]


def _step_names(sheet: Sheet) -> tuple[list[str], list[str]]:
    """Return each row's step by name, and by the key that orders it: its sequence number, or else that name."""
    named = sheet.claimed.get("operation", [])
    numbered = sheet.claimed.get("sequence", [])
    if not (named or numbered):
        jobs = [one.cells for one in sheet.claimed["job"] if one is sheet["job"] or one.role == "product"]
        if len(set(zip(*jobs, strict=True))) < sheet.n_rows:
            sheet.require("operation")  # a job's rows could be its steps, or its ways to do one step
        if sheet.hints.layout != "flow":
            sheet.hints.note("has no column of operations, so each job is one operation")
        return (["1"] * sheet.n_rows,) * 2
    if len(named) > 1 and not numbered:
        numbered = [one for one in named if all(re.match(r"(?i)(op\D?)?\d", cell) for cell in one.texts)][:1]
        named = [column for column in named if column not in numbered]
    if len(rivals := numbered or named) > 1:
        raise sheet.refusal(rivals[1], f"and {quoted(rivals[0].title)} could each give the steps")
    for column in named[1:]:
        sheet.note(column, "is left out")
    keys = sheet.names(rivals[0], rivals[0].role)
    return sheet.names(named[0], "operation") if named and numbered else keys, keys


def _job_names(sheet: Sheet, steps: list[str]) -> list[str]:
    """Two orders for one part are two jobs, and so are two parts in one order."""
    first, *others = sheet.claimed["job"]
    names = sheet.names(first, "job")
    for column in others:
        parts = sheet.names(column)
        steps_of: dict[str, dict[str, set[str]]] = {}
        for name, part, step in zip(names, parts, steps, strict=True):
            steps_of.setdefault(name, {}).setdefault(part, set()).add(step)
        split = {name: own for name, own in steps_of.items() if len(own.keys() - {""}) > 1}
        for name, own in split.items():
            if "" in own or not set.intersection(*own.values()):  # perhaps one job, and the column means more
                cause = f"has several values for job {quoted(name)}; if those are several jobs, name them apart"
                raise sheet.refusal(column, cause, names.index(name))
        names = [f"{name} {part}" if name in split else name for name, part in zip(names, parts, strict=True)]
        sheet.note(column, f"tells apart jobs of one name, such as {quoted(min(split))}" if split else "is left out")
    return names


def _route(sheet: Sheet, job: str, rows: list[int], steps: list[str], keys: list[str], slots: list[Slot]) -> Route:
    """Group one job's rows into steps by their keys, and put the steps in running order."""
    grouped: dict[str, list[int]] = {}
    for row in rows:
        grouped.setdefault(keys[row], []).append(row)
    with at(f"{sheet.table.place(rows[0])}: job {quoted(job)}"):
        order, is_numbered = _running_order(tuple(grouped))
    if not is_numbered:
        sheet.refuse_near_names("operation", [keys[row] for row in rows], rows)
        for before, row in pairwise(rows):
            if keys[row] != keys[before] and row != grouped[keys[row]][0]:
                cause = f"job {quoted(job)} comes back to {quoted(keys[row])}: another machine, or a second visit?"
                raise sheet.error(row, f"{cause} Put its rows together, or {CURE}")

    route: Route = {}
    visits = Counter(steps[own[0]] for own in grouped.values()) if keys is not steps else {}
    for key in order:
        name = steps[grouped[key][0]]
        if odd := [row for row in grouped[key] if steps[row] != name]:
            cause = f"{quoted(steps[odd[0]])} and {quoted(name)} have one sequence number in {quoted(job)}"
            raise sheet.error(odd[0], cause)
        route[f"{name} {key}" if visits.get(name, 1) > 1 else name] = _options(sheet, job, name, grouped[key], slots)
    if len(route) < len(order):
        raise sheet.error(rows[0], f"the steps of job {quoted(job)} cannot be told apart by name")
    return route


def _options(sheet: Sheet, job: str, step: str, rows: list[int], slots: list[Slot]) -> list[Choice]:
    options: dict[str, Choice] = {}
    for slot, row in product(slots, rows):
        for choice in slot.choices(row):
            first = options.setdefault(choice.machine, choice).row
            first = first if slot.owns_rows else rows[0]  # in a matrix, a step has one row
            if first != row and (slot.owns_rows or "machine" not in sheet):
                twice = f"job {quoted(job)} has {quoted(step)} on {quoted(choice.machine)} here and on"
                raise sheet.error(row, f"{twice} {sheet.table.place(first)}; drop a row, or name each visit apart")
    if not options:
        raise sheet.error(rows[0], f"{quoted(step)} of job {quoted(job)} has no machine to run on")
    return list(options.values())


@lru_cache(maxsize=1024)
def _running_order(names: tuple[str, ...]) -> tuple[tuple[str, ...], bool]:
    """Order one job's steps, given in the order of their first rows, and say whether their numbers decided."""
    matches = [NUMBERED.fullmatch(name) if len(name) < 80 else None for name in names]
    numbered = [match for match in matches if match]
    if len(numbered) == len(names) and len({match[1] for match in numbered}) == 1:
        return _by_number(names, numbered), True

    # The rows give the order, unless such numbers as there are speak against them.
    leading = [int(found[1]) for name in names if (found := re.match(r"(\d{1,15})[ ._:-]", name))]
    codes = [int(match[2]) for match in numbered if " " not in match[1] and re.search(r"\d\W$", match[1])]
    claims = [numbers for numbers in (leading, codes) if len(numbers) == len(names)]
    for prefix in ("", "op", "step"):
        claims.append([int(match[2]) for match in numbered if match[1].strip().lower() == prefix])
    if any(numbers != sorted(numbers) for numbers in claims):
        odd = next((name for name, match in zip(names, matches, strict=True) if not match), names[-1])
        raise InputError(f"neither the steps' numbers nor their rows tell when {quoted(odd)} runs; {CURE}")
    return names, False


def _by_number(names: tuple[str, ...], matches: list[re.Match[str]]) -> tuple[str, ...]:
    def ordered(keys: list[Any]) -> tuple[str, ...] | None:
        return tuple(name for _, name in sorted(zip(keys, names, strict=True))) if len(set(keys)) == len(keys) else None

    as_decimals = ordered([(int(m[2]), float(f"0.{m[3] or 0}"), m[4].lower()) for m in matches])
    as_sections = ordered([(int(m[2]), int(m[3] or 0), m[4].lower()) for m in matches])  # 1.9, then 1.10
    if names in (as_decimals, as_sections):
        return names
    if as_decimals is None or as_decimals != as_sections:
        raise InputError(f"the numbers of the steps {', '.join(map(quoted, names[:4]))} give no single order; {CURE}")
    return as_decimals
