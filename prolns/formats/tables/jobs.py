"""This module builds jobs from rows: it joins orders to their routings, and puts each routing's steps in order."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import chain, groupby
from typing import Any

from prolns.formats.dates import minutes_at
from prolns.formats.tables.machines import Machines
from prolns.formats.tables.rows import Row, agreed, grouped
from prolns.formats.tables.titles import ROLES
from prolns.problem.instance import NO_DUE_DATE, Job, Option, check_size
from prolns.support.errors import InputError, at

# A step's name that is its number, such as 20A, op2 or W7-30, and the numbers by which such names are sorted.
NUMBERED = re.compile(r"(?i)(operation|op|step|stage|task|seq|[ost]|[a-z]+\d+([-_ /.]+[a-z]*|op?))?[ ._#-]*(?<!\d)\d")
NUMBERS = re.compile(r"(?i)(\d+(?:[.,]\d+)?)([a-z]\b)?")
LISTED = re.compile(r"[^,;|\[\]'\s][^,;|\[\]']*")  # a name in a list of machines
MARKERS = (0, 9999, 99999, 999999)  # minutes by which people say that a machine cannot do a step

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
    by = "job" if "job" in chain(*options) else "product"
    routings = grouped(options, by)
    listed = grouped(orders, "job" if "job" in chain(*orders) else by)
    ordered = {name: agreed(rows, by) for name, rows in (listed or routings).items()}
    if unlisted := sorted(routings.keys() - ordered.values()):
        if by == "job" and not any(row.table.is_filtered for row in orders):
            raise InputError(f"job {unlisted[0]!r} is not in the table of jobs")
        orders[0].table.notes.append(f"routings with no order are not made, such as {unlisted[:10]}")
    n_operations = 0
    most_copies = max(map(len, machines.members.values()), default=1)
    for name, routing in ordered.items():
        facts = listed.get(name, [])
        with at(f"job {name!r}"):
            if len({row.table for row in facts}) < len(facts):
                raise facts[-1].refusal("it has two rows; if they are two jobs, map a second column to job too")
            if routing not in routings:
                raise facts[0].refusal(f"no operations are listed for {routing!r}")
            steps = _steps(routings[routing])
            n_operations += len(steps)
            check_size(n_operations, 1, max(most_copies, *map(len, steps.values())))
            yield _job(name, steps, facts, machines, start)


def _steps(rows: list[Row]) -> Steps:
    """Steps run in the order of their numbers, and steps with none in the order of their rows."""
    by = "sequence" if rows[0].table.having("sequence") else "operation"
    if "stage" in rows[0]:
        return grouped(rows, "stage")
    if not rows[0].table.having(by):
        return {"1": rows}
    steps = grouped(rows, by)
    numbers = {name: [(float(x.replace(",", ".")), letter) for x, letter in NUMBERS.findall(name)] for name in steps}
    is_numbered = all(map(NUMBERED.match, steps))
    names = sorted(steps, key=numbers.__getitem__) if is_numbered else steps
    runs = names if is_numbered else [name for name, _ in groupby(row[by] for row in rows)]
    # A named step must not come back, and names that differ only in their numbers must rise.
    last: dict[object, list[tuple[float, str]]] = {}
    for name in runs:
        alike = is_numbered or NUMBERS.sub("0", name)
        if alike in last and last[alike] >= numbers[name]:
            raise rows[0].refusal(f"the order of the steps {runs} is not clear; add a column of sequence")
        last[alike] = numbers[name]
    return {name: steps[name] for name in names}


def _job(name: str, steps: Steps, facts: list[Row], machines: Machines, start: datetime | None) -> Job:
    """`facts` are the job's rows in the tables of jobs."""
    groups = list(steps.values())
    rows = [*chain(facts, *groups)]
    agreed(rows, "product")  # a job has only one
    release = agreed(rows, "release", 0)
    if release != agreed(facts + groups[0], "release", 0):
        raise InputError("has an earliest start on a later step alone; it must hold for the whole job")
    *lags, last = (agreed(step, "lag", 0) for step in groups)
    if last:
        raise InputError("has a lag after its last step, where nothing follows; make it 0")
    options = [_options(step, rows, machines) for step in groups]
    powers: Any = [step.values() for step in options]
    families = tuple(agreed(facts + step, "family") for step in groups)
    return Job(
        operations=tuple(map(tuple, options)),
        name=name,
        operation_names=tuple(agreed(step, "operation", number) for number, step in steps.items()),
        weight=agreed(rows, "weight", 1),
        power_kw=powers if set(chain(*powers)) != {None} else None,
        family=families if len(set(families)) > 1 else families[0],
        lags=tuple(lags) if any(lags) else (),
        due=minutes_at(agreed(rows, "due", NO_DUE_DATE), start),
        release=minutes_at(release, start),
    )


def _options(step: list[Row], rows: list[Row], machines: Machines) -> dict[Option, float | None]:
    """Return a step's options, each with its power where that is not the machine's. `rows` are all of the job."""
    able = [row for row in step if row["minutes"] < math.inf]
    if not able:
        raise step[0].refusal("no machine can do this step")
    agreed(step, "description")  # rows that describe different things are no alternatives
    options, seen = {}, set()
    for row in able:
        minutes, power = row["minutes"], row.get("power")
        if minutes in MARKERS and not row.table.mapping.as_written and any(one["minutes"] != minutes for one in able):
            raise row.refusal(
                f"has {minutes:g} minutes beside real times; "
                "write a dash if the machine cannot do it, or give --as-written"
            )
        if row.table.is_per_piece:
            minutes *= row.get("quantity") or agreed(rows, "quantity") or row["quantity"]
        for machine in machines.members[row["machine"]]:
            if machine in seen:
                raise row.refusal(
                    f"this step has machine {row['machine']!r} twice; "
                    "if the job comes back to it, number the steps; if these are two jobs, map a second column to job"
                )
            seen.add(machine)
            option = Option(machine, minutes + row.get("setup", 0))
            options[option] = None if power == machines.all[machine].power_kw else power
    return options
