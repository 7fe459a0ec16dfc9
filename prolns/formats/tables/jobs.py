"""This module builds jobs from rows: it joins orders to their routings, and puts each routing's steps in order."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby

from prolns.formats.tables.machines import Machines
from prolns.formats.tables.rows import Row, agreed, grouped
from prolns.formats.tables.titles import ROLES
from prolns.problem.instance import NO_DUE_DATE, Job, Option, check_size

# A step's name that is its number, such as 20A, op2 or W7-30, and the numbers by which such names are sorted.
NUMBERED = re.compile(r"(?i)(operation|op|step|stage|task|seq|[ost]|[a-z]+\d+([-_ /.]+[a-z]*|op?))?[ ._#-]*(?<!\d)\d")
NUMBERS = re.compile(r"(?i)(\d+(?:[.,]\d+)?)([a-z]\b)?")
LISTED = re.compile(r"[^,;|\[\]'\s][^,;|\[\]']*")  # a name in a list of machines

Steps = dict[str, list[Row]]  # the rows of each step of a routing, in the order in which the steps run


def options_in(rows: Sequence[Row]) -> Iterator[Row]:
    """Yield a row for each machine that a row names. An alternative takes the same minutes."""
    for row in rows:
        if "machine" in row or "alternative" not in row:
            yield row
        for name in LISTED.findall(row.get("alternative", "")):
            shared = {role: row[role] for role in row if "machine" not in row or "machines" not in ROLES[role]["kinds"]}
            other = Row(row.table, row.line)
            other.update(shared, machine=name.strip())
            yield other


def read_jobs(options: list[Row], orders: list[Row], machines: Machines, start: datetime | None) -> Iterator[Job]:
    """Routings go by job, or else by product. A table of jobs, if there is one, says which of them are made."""
    for row in options + orders:
        for role in row.keys() & {"due", "release"}:
            row[role] = row.minutes_at(role, start)
    by = "job" if any("job" in row for row in options) else "product"
    routings = grouped(options, by)
    listed = grouped(orders, "job" if any("job" in row for row in orders) else by)
    ordered = {name: agreed(rows, by, name) for name, rows in listed.items()} or {name: name for name in routings}
    if unlisted := sorted(routings.keys() - ordered.values()):
        if by == "job" and not any(row.table.is_filtered for row in orders):
            raise routings[unlisted[0]][0].refusal(f"{unlisted[0]!r} is not in the table of jobs")
        orders[0].table.notes.append(f"routings with no order are not made, such as {unlisted[:10]}")
    n_operations = 0
    most_copies = max(map(len, machines.members.values()), default=1)
    for name, routing in ordered.items():
        facts = listed.get(name, [])
        if len({row.table for row in facts}) < len(facts):
            raise facts[-1].refusal(f"{name!r} has two rows; if they are two jobs, map a second column to job too")
        if routing not in routings:
            raise facts[0].refusal(f"{name!r} has no operations, as none are listed for {routing!r}")
        steps = _steps(routing, routings[routing])
        n_operations += len(steps)
        check_size(n_operations, 1, max(most_copies, *map(len, steps.values())))
        yield _job(name, steps, facts, machines)


def _steps(job: str, rows: list[Row]) -> Steps:
    """Steps run in the order of their numbers, and steps with none in the order of their rows."""
    if "stage" in rows[0]:
        return grouped(rows, "stage")
    if not rows[0].table.having("sequence", "operation"):
        return {"1": rows}
    by = "sequence" if rows[0].table.having("sequence") else "operation"
    steps = grouped(rows, by)
    numbers = {name: [(float(x.replace(",", ".")), letter) for x, letter in NUMBERS.findall(name)] for name in steps}
    is_numbered = all(map(NUMBERED.match, steps))
    names = sorted(steps, key=numbers.__getitem__) if is_numbered else list(steps)
    runs = names if is_numbered else [name for name, _ in groupby(row[by] for row in rows)]
    # A named step must not come back, and names that differ only in their numbers must rise.
    last: dict[object, list[tuple[float, str]]] = {}
    for name in runs:
        alike = is_numbered or NUMBERS.sub("0", name)
        if alike in last and last[alike] >= numbers[name]:
            raise rows[0].refusal(f"the order of the steps {runs} of {job!r} is not clear; add a column of sequence")
        last[alike] = numbers[name]
    return {name: steps[name] for name in names}


def _job(name: str, steps: Steps, facts: list[Row], machines: Machines) -> Job:
    rows = facts + [row for step in steps.values() for row in step]
    agreed(rows, "product", name)
    first, *_ = steps.values()
    if agreed(rows, "release", name) != agreed(facts + first, "release", name):
        raise rows[-1].refusal(f"{name!r} has an earliest start on a later step alone; it must hold for the whole job")
    options = [_options(name, step, rows, machines) for step in steps.values()]
    powers = tuple(tuple(power for _, power in step.values()) for step in options)
    *lags, last = (agreed(step, "lag", name, 0) for step in steps.values())
    if last:
        raise rows[-1].refusal(f"{name!r} has a lag after its last step, where nothing follows; make it 0")
    families = tuple(agreed(facts + step, "family", name) for step in steps.values())
    return Job(
        operations=tuple(tuple(option for option, _ in step.values()) for step in options),
        name=name,
        operation_names=tuple(agreed(step, "operation", name, number) for number, step in steps.items()),
        weight=agreed(rows, "weight", name, 1),
        power_kw=powers if any(power is not None for step in powers for power in step) else None,
        family=families if len(set(families)) > 1 else families[0],
        lags=tuple(lags) if any(lags) else (),
        due=agreed(rows, "due", name, NO_DUE_DATE),
        release=agreed(rows, "release", name, 0),
    )


def _options(job: str, step: list[Row], rows: list[Row], machines: Machines) -> dict[int, tuple[Option, float | None]]:
    """Return a step's option on each of its machines, and its power where that is not the machine's."""
    able = [row for row in step if row["minutes"] < math.inf]
    if not able:
        raise step[0].refusal(f"no machine can do this step of {job!r}")
    agreed(step, "description", job)  # rows that describe different things are no alternatives
    options = {}
    for row in able:
        minutes, power = row["minutes"], row.get("power")
        is_marker = minutes in (0, 9999, 99999, 999999) and any(other["minutes"] != minutes for other in able)
        if is_marker and not row.table.mapping.as_written:
            raise row.refusal(
                f"has {minutes:g} minutes beside real times; "
                "write a dash if the machine cannot do it, or give --as-written"
            )
        if row.table.is_per_piece:
            minutes *= row.get("quantity") or agreed(rows, "quantity", job) or row["quantity"]
        for machine in machines.members[row["machine"]]:
            if machine in options:
                raise row.refusal(
                    f"this step of {job!r} has machine {row['machine']!r} twice; "
                    "if the job comes back to it, number the steps; if these are two jobs, map a second column to job"
                )
            own = None if power == machines.all[machine].power_kw else power
            options[machine] = Option(machine, minutes + row.get("setup", 0)), own
    return options
