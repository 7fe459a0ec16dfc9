"""This module writes a draft of a mapping: what is known, a "?" for each question, and what would be planned."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import Any

from prolns.formats.options import TableOptions
from prolns.formats.tables.columns import HEADING, Table
from prolns.formats.tables.jobs import options_in, read_jobs
from prolns.formats.tables.machines import read_machines
from prolns.formats.tables.mapping import Sources
from prolns.formats.tables.rows import rows_of
from prolns.formats.tables.titles import KINDS, TITLES, Meaning, answered, missing
from prolns.support.errors import InputError, quoted

SHOWN_JOBS = 5
SHOWN_STEPS = 8
PREFACE = """\
# Replace each "?" with a role, and a unit if it has one, such as "due (h)", or with "ignore". Then solve this file.
# It serves again for the next export. docs/files.md explains all that a mapping can say.
"""


def write_draft(tables: Sequence[Table], sources: Sources, shop: Path | None) -> str:
    """Return the draft as TOML. `shop` is a JSON or benchmark file that the tables add to."""
    given = {name: getattr(sources.options, name) for name in sources.given if name != "column"}
    lines = [PREFACE, *_assignments(given | {"shop": shop and shop.resolve()})]
    for table in tables:
        lines += ["", "[[table]]", *_table(table, sources)]
    if not shop:
        lines[1:1] = [*(f"# {line}" for line in _preview(tables)), ""]
    return "\n".join(lines) + "\n"


def _toml(value: Any) -> str:
    """JSON's strings, numbers and lists are also TOML's."""
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def _assignments(values: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in values.items():
        name = prefix + (name if name.isascii() and name.isidentifier() else _toml(name))
        if isinstance(value, dict):
            yield from _assignments(value, f"{name}.")
        elif value or prefix:
            yield f"{name} = {_toml(value)}"


def _table(table: Table, sources: Sources) -> Iterator[str]:
    inherited = [
        one.name
        for one in fields(TableOptions)
        if getattr(sources.options, one.name) == getattr(table.mapping, one.name)
    ]
    own = {"kind": table.kind} | {
        name: value
        for name, value in vars(table.mapping).items()
        if name not in (*inherited, "kind", "columns", *table.questions)
    }
    yield from _assignments({name: value for name, value in own.items() if name not in table.questions})
    for name, question in table.questions.items():
        is_key = name in ("kind", "unit")
        # A role that is missing may yet be given to a column, so its constant is asked for only if none is open.
        mark = "" if is_key or not any(column.question for column in table.columns) else "# "
        yield (
            f'{mark}{"" if is_key else "constants."}{name} = "?"  # {question}'
            + f"; the kinds are {', '.join(KINDS)}" * (name == "kind")
        )
    columns = {column.title: column for column in table.columns if column.title and column.role != HEADING}
    if columns:
        yield f"[table.columns]  # the roles: {', '.join(sorted(set(TITLES[table.kind].values())))}"
    for title, column in columns.items():
        values = ", ".join(map(quoted, list(dict.fromkeys(filter(None, column.cells)))[:4]))
        if column.question:
            yield f'{_toml(title)} = "?"  # {column.question}; perhaps "{column.suggestion}"; it holds {values}'
        elif column.answer:
            yield f"{_toml(title)} = {_toml(column.answer)}"
        else:
            yield f"# {_toml(title)} is known: {column.role}"


def _preview(tables: Sequence[Table]) -> list[str]:
    """Build the jobs as if each open column were left out, unless it may give what its table needs."""
    taken = []
    for table in tables:
        for column in (
            column for column in table.columns if column.question and not column.question.startswith("has no unit")
        ):
            column.meaning = Meaning("ignore")
        for column in table.columns:
            suggested = answered(column.title, column.suggestion, table.kind)
            if column.question and suggested.role in missing(table.kind, {one.role for one in table.columns}):
                column.meaning = suggested
                taken.append(f"{quoted(column.title)} as {suggested.role}, ")
    heading = f"What would be planned with {''.join(taken)}and the other open columns left out:"
    try:
        options = options_in(rows_of(tables, "operations"))
        if not options:
            return []
        machines = read_machines(options, rows_of(tables, "machines"), has_grid=True)
        jobs = read_jobs(options, rows_of(tables, "jobs"), machines, datetime.now())
    except InputError as error:
        return [heading, f"  nothing yet, as {error}"]
    lines = [heading.replace("with and the other", "with the")]
    for job in jobs[:SHOWN_JOBS]:
        lines.append(f"  job {quoted(job.name)}: {len(job.operations)} steps, at least {job.least_work / 60:.2f} hours")
        for name, step in zip(job.operation_names or (), job.operations[:SHOWN_STEPS], strict=False):
            ways = (f"{quoted(machines.all[machine].name)} {minutes / 60:.2f} h" for machine, minutes in step[:4])
            lines.append(f"    {quoted(name)}: {' or '.join(ways)}")
    steps = {(row.get("job", row.get("product")), row.get("sequence", row.get("operation"))) for row in options}
    return [
        *lines,
        f"  In all {len(jobs):,} jobs. {len(options) - len(steps):,} of {len(options):,} rows became alternatives to another row of their step.",
    ]
