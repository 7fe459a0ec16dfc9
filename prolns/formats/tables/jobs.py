"""This module builds jobs from rows: it joins orders to their routings, and puts each routing's steps in order."""

import math
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import groupby, pairwise

from prolns.formats.tables.columns import HEADING
from prolns.formats.tables.machines import MACHINE_ROLES, Machines
from prolns.formats.tables.rows import Row, agreed, grouped, minutes_in, need, refusal
from prolns.formats.tables.titles import WORDS
from prolns.problem.instance import NO_DUE_DATE, Job, Option, check_size
from prolns.support.errors import InputError, quoted

# A step's name that is its number, such as 20A, op2 or W7-30, and the numbers by which such names are sorted.
NUMBERED = re.compile(r"(?i)(operation|op|step|stage|task|seq|[ost]|[a-z]+\d+[-_ /.]*[a-z]{0,4})?[ ._#-]*\d")
NUMBERS = re.compile(r"(?i)(\d+(?:[.,]\d+)?)([a-z]\b)?")

Steps = dict[str, list[Row]]  # the rows of each step of a routing, in the order in which the steps run


def options_in(rows: Sequence[Row]) -> list[Row]:
    """Return a row for each machine that a row names: in a matrix, in a list, or as an alternative."""
    options = []
    for row in rows:
        table = row["table"]
        if "machine" in row or ("alternative" not in row and HEADING not in table):
            need(row, "machine")
            need(row, "minutes")
            options.append(row)
        if "alternative" in row:
            shared = {role: row[role] for role in row if role not in MACHINE_ROLES or "machine" not in row}
            minutes = need(row, "alternative minutes", "minutes")
            options += [shared | {"machine": name, "minutes": minutes} for name in row["alternative"]]
        if "machine" not in row and HEADING in table:
            cells = [(name, minutes) for name, minutes in row.get(HEADING, ()) if minutes]
            if not cells:
                raise refusal(row, "has no minutes on any machine")
            for position, (name, minutes) in enumerate(cells):
                step = {"sequence": str(position), "operation": name} if table.mapping.layout == "flow" else {}
                options.append({"operation": "1"} | row | step | {"machine": name, "minutes": minutes})
    return options


def read_jobs(options: list[Row], orders: list[Row], machines: Machines, start: datetime | None) -> tuple[Job, ...]:
    """Routings go by job, or else by product. A table of jobs, if there is one, says which of them are made."""
    by = "job" if "job" in options[0]["table"] else "product"
    routings = grouped(options, by)
    products = grouped((row for row in orders if "job" not in row["table"]), "product")
    listed = grouped((row for row in orders if "job" in row["table"]), "job")
    for name, rows in (*listed.items(), *products.items()):
        if any(one["table"] is other["table"] for one, other in pairwise(rows)):
            raise refusal(
                rows[-1], f"{quoted(name)} has two rows; if they are two jobs, map a second column to job too"
            )

    is_ordered = bool(listed) and by == "product"
    made = listed or (products if by == "product" else {}) or dict.fromkeys(routings, [])
    unlisted = [name for name in routings if name not in made]
    if (
        unlisted
        and not is_ordered
        and not any(row["table"].mapping.keep or row["table"].mapping.drop for row in orders)
    ):
        raise refusal(routings[unlisted[0]][0], f"{quoted(unlisted[0])} is not in the table of jobs")
    if unlisted:
        options[0]["table"].notes.append(f"not ordered, so not made: {', '.join(map(quoted, unlisted))[:200]}")

    steps: dict[str, Steps] = {}
    jobs = []
    n_operations = 0
    for name in made if is_ordered else [*(name for name in routings if name in made), *made.keys() - routings]:
        own = listed.get(name, [])
        routing = agreed(own, "product", name) if is_ordered else name
        if routing not in routings:
            raise refusal(
                made[name][0], f"{quoted(name)} has no operations" + f" for its product {quoted(routing)}" * is_ordered
            )
        if routing not in steps:
            steps[routing] = _steps(routing, routings[routing])
        n_operations += len(steps[routing])
        check_size(n_operations, 1)
        facts = own + products.get(agreed(own + routings[routing], "product", name), [])
        jobs.append(_job(name, steps[routing], facts, machines, start))
    return tuple(jobs)


def _steps(job: str, rows: list[Row]) -> Steps:
    """Steps run in the order of their numbers, and steps with none in the order of their rows."""
    first = rows[0]
    if "sequence" not in first["table"] and "operation" not in first["table"] and "operation" not in first:
        if first["line"] != rows[-1]["line"] or first["table"] is not rows[-1]["table"]:
            cure = "map constants = { operation = 1 } for alternatives, or constants = { sequence = 'row' } for steps"
            raise refusal(rows[-1], f"{quoted(job)} has several rows, but no column of operations; {cure}")
        return {"1": rows}
    by = "sequence" if "sequence" in first["table"] or "sequence" in first else "operation"
    steps = grouped(rows, by)
    numbers = {
        name: [(float(x.replace(",", ".")), letter) for x, letter in NUMBERS.findall(name[:100])] for name in steps
    }
    is_numbered = all(map(NUMBERED.match, steps))
    names = sorted(steps, key=numbers.__getitem__) if is_numbered else list(steps)
    alike: dict[str, list[str]] = {}  # names that differ only in their numbers must not contradict the order
    for name in names:
        alike.setdefault("" if is_numbered else NUMBERS.sub("0", name), []).append(name)
    is_unclear = any(numbers[a] >= numbers[b] for group in alike.values() for a, b in pairwise(group))
    if is_unclear or (not is_numbered and len(list(groupby(row[by] for row in rows))) > len(steps)):
        listing = ", ".join(quoted(name) for name, _ in groupby(row[by] for row in rows))[:200]
        raise refusal(
            first, f"the order of the steps {listing} of {quoted(job)} is not clear; add a column of sequence numbers"
        )
    return {name: steps[name] for name in names}


def _job(name: str, steps: Steps, facts: list[Row], machines: Machines, start: datetime | None) -> Job:
    rows = [row for step in steps.values() for row in step]
    everything = facts + rows
    if name.casefold() in WORDS["total"] and not rows[0]["table"].mapping.as_written:
        raise refusal(rows[0], f"{quoted(name)} is no job; delete a row of totals, or give --as-written")
    first_step = next(iter(steps.values()))
    if not any("release" in row for row in facts + first_step):
        for row in (row for row in rows if "release" in row):
            title = quoted(row["table"]["release"].title)
            raise refusal(row, f"{title} is set for a later step alone, but an earliest start holds for a whole job")

    operations, powers, names, families, lags = [], [], [], [], []
    for number, step in steps.items():
        options = _options(name, step, everything, machines)
        operations.append(tuple(Option(machine, minutes) for machine, (minutes, _) in options.items()))
        powers.append(tuple(power for _, power in options.values()))
        names.append(agreed(step, "operation", f"{name}, step {number}", number))
        families.append(agreed(facts + step, "family", name))
        lags.append(agreed(step, "lag", name, 0.0))
    if lags.pop():
        raise refusal(rows[-1], f"{quoted(name)} has a lag after its last step, where nothing follows; make it 0")

    due, release = (next((row for row in everything if role in row), {}) for role in ("due", "release"))
    agreed(everything, "due", name)
    agreed(everything, "release", name)
    try:
        return Job(
            due=minutes_in(due, "due", start) if due else NO_DUE_DATE,
            operations=tuple(operations),
            name=name,
            operation_names=tuple(names),
            release=minutes_in(release, "release", start) if release else 0.0,
            weight=agreed(everything, "weight", name, 1.0),
            power_kw=tuple(powers) if any(power is not None for step in powers for power in step) else None,
            family=families[0] if len(set(families)) == 1 else tuple(families),
            lags=tuple(lags) if any(lags) else (),
        )
    except InputError as error:
        raise InputError(f"job {quoted(name)}: {error}") from None


def _options(
    job: str, step: list[Row], everything: list[Row], machines: Machines
) -> dict[int, tuple[float, float | None]]:
    """Return the minutes of a step on each of its machines, and its power where that is not the machine's."""
    able = [row for row in step if row["minutes"] < math.inf]
    if not able:
        raise refusal(step[0], f"no machine can do this step of {quoted(job)}")
    options = {}
    for row in able:
        minutes, table = row["minutes"], row["table"]
        is_marker = minutes in (0, 9999, 99999, 999999) and any(other["minutes"] != minutes for other in able)
        if is_marker and not table.mapping.as_written:
            cure = "write a dash if the machine cannot do it, or give --as-written"
            raise refusal(row, f"has {minutes:g} minutes beside real times; {cure}")
        if table.is_per_piece:
            quantity = row["quantity"] if "quantity" in row else agreed(everything, "quantity", job)
            if quantity is None:
                raise refusal(row, f"its minutes are for one piece, but {quoted(job)} has no quantity")
            minutes *= quantity
        for machine in machines.members[row["machine"]]:
            if machine in options:
                cure = (
                    "if the job comes back to it, number the steps; if these are two jobs, map a second column to job"
                )
                raise refusal(row, f"this step of {quoted(job)} has machine {quoted(row['machine'])} twice; {cure}")
            power = row.get("power")
            options[machine] = minutes + row.get("setup", 0), None if power == machines.all[machine].power_kw else power
    return options
