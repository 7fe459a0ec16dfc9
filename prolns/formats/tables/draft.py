"""This module writes a draft of a mapping: what is known, a "?" for each question, and what would be planned."""

from collections.abc import Iterator, Sequence
from datetime import datetime

import tomli_w

from prolns.formats.tables.jobs import options_in, read_jobs
from prolns.formats.tables.machines import read_machines
from prolns.formats.tables.mapping import Sources
from prolns.formats.tables.rows import rows_of
from prolns.formats.tables.table import Table
from prolns.formats.tables.titles import suggest
from prolns.support.errors import InputError, quoted

PREFACE = """\
# Replace each "?" with a role, and its unit if it has one, such as "due (h)", or with "ignore". Then solve this file;
# beside a JSON or benchmark file, give it to --grid, --shifts, --downtime or --changeovers. Known titles need no line.
# It serves again for the next export. docs/files.md explains all that a mapping can say.
# The usual roles: job, product, operation, sequence, machine, minutes, minutes per piece, quantity, setup, lag, due,
# release, weight, family, power, intensity, copies; from, to; start, end, days; and a grid's time and intensity.
# The kinds: operations, jobs, machines, changeovers, shifts, overtime, downtime, holidays, grid, ignore.
"""


def write_draft(tables: Sequence[Table], sources: Sources) -> str:
    given = {name: value for name, value in vars(sources.options).items() if value and name != "column"}
    lines = [tomli_w.dumps(given), *(line for table in tables for line in _table(table, given))]
    preview = _preview(tables) if sources.paths else ()  # it changes the columns, so it comes last
    return "\n".join([PREFACE, *(f"# {line}" for line in preview), *lines])


def _table(table: Table, inherited: dict[str, object]) -> Iterator[str]:
    said = table.mapping.model_dump(mode="json", exclude_defaults=True, exclude={"columns"})
    own = dict(item for item in said.items() if item not in inherited.items()) | {"kind": table.kind}
    for subject, question in table.questions.items():
        if isinstance(subject, str):
            yield f"# Open: {question}"
            if subject in ("kind", "unit"):
                own[subject] = "?"
            elif not table.having(""):  # no column is left that could give this role
                own.setdefault("constants", {})[subject] = "?"
    yield tomli_w.dumps({"table": own}).replace("[table]", "[[table]]", 1) + "[table.columns]"
    for title, column in {column.title: column for column in table.columns if column.title}.items():
        if column in table.questions:
            values = ", ".join(map(quoted, list(dict.fromkeys(column.cells))[:4]))
            yield f"{tomli_w.dumps({title: '?'}).strip()}  # {table.questions[column]}; it holds {values}"
        elif column.answer:
            yield tomli_w.dumps({title: column.answer}).strip()
    yield ""


def _preview(tables: Sequence[Table]) -> Iterator[str]:
    """Build the jobs as if each unknown column were left out, unless it may give what its table needs."""
    for table in tables:
        for column in table.having(""):
            if (role := suggest(column.title, table.kind)) in table.questions:
                column.role = role
    try:
        options = list(options_in(rows_of(tables, "operations")))
        machines = read_machines(options, rows_of(tables, "machines"))
        jobs = list(read_jobs(options, rows_of(tables, "jobs"), machines, datetime.now()))
    except InputError as error:
        yield f"Nothing could be planned yet: {error}"
        return
    steps = {(row.get("job") or row["product"], *map(row.get, ("sequence", "operation", "stage"))) for row in options}
    yield f"With the open columns left out, unless they are needed, {len(jobs)} jobs would be planned."
    yield f"{len(options) - len(steps)} of {len(options)} rows became alternatives to another row of their step."
    for job in jobs[:5]:
        for name, step in zip(job.operation_names, job.operations[:10], strict=False):  # type: ignore[arg-type]
            ways = " or ".join(f"{machines.all[machine].name!r} {minutes / 60:.2f} h" for machine, minutes in step)
            yield f"  job {job.name!r}, step {name!r}: {ways:.200}"
