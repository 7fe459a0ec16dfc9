"""This module finds all that keeps some tables from being read, so that the user is asked everything at once.

Values never answer a question. But they may raise one, as when bare numbers stand beside times in hours.
"""

import re
from collections.abc import Sequence

from prolns.formats.tables.mapping import Sources
from prolns.formats.tables.table import Column, Table
from prolns.formats.tables.titles import KINDS, ROLES, SCHEMA, missing, suggest, understand
from prolns.support.errors import InputError

TIMES = ("duration", "moment")
BARE_NUMBER = re.compile(r"(?!0*$)(\d+)([.,]\d*)?")
OTHER_UNIT = re.compile(r"(?i)\b(hours|hrs|seconds|days)\b|\(h\)")


def open_tables(sources: Sources) -> list[Table]:
    """Return all tables, with their questions."""
    for answer in sources.options.column.values():
        if not any(understand(answer, kind).role for kind in KINDS):
            raise InputError(f"--column must map a title to a role such as 'due (h)', not to {answer!r}")
    tables = [Table(mapping, sources) for mapping in sources.tables]
    routings = [table for table in tables if table.kind == "operations"]
    is_per_piece = any(table.is_per_piece for table in routings)
    units = {
        column.unit for table in tables if table.kind != "grid" for column in table.columns if column.type in TIMES
    }
    for table in tables:
        has_hours = units - {None, 1, "UTC"} or OTHER_UNIT.search(table.caption)
        for column in table.columns:
            if question := _about_role(table, column, is_per_piece) or _about_unit(table, column, has_hours):
                table.questions[column if column.title else "unit"] = f"{column} {question}"
        for role in missing(table.kind, [column.role for column in table.columns]):
            table.questions[role] = f"no column gives the {role}" + SCHEMA["advice"].get(role, "")
    for table in routings:
        if table is not routings[0] and not table.mapping.kind:
            table.questions["kind"] = "is a second table of operations: perhaps operations, or ignore"
        names = set(zip(*(column.cells for column in table.having("job") or table.having("product")), strict=True))
        if 0 < len(names) < len(set(table.lines)) and not table.having("operation", "sequence"):
            table.questions["operation"] = (
                "no column gives the operation, but a job has several rows; "
                "the constant operation = 1 makes them alternatives, and sequence = 'row' makes them steps"
            )
    return tables


def _about_role(table: Table, column: Column, is_per_piece: bool) -> str:
    if not column.role:
        role = suggest(column.title, table.kind)
        return f"is not known; perhaps {role!r}, as with --column {f'{column.title}={role}'!r}"
    if column.role == "quantity" and set(column.cells) - {"", "1"} and not is_per_piece:
        return "counts pieces; it is the 'quantity' if the minutes are 'per piece' (--per-piece), and else 'ignore'"
    alike = table.having(column.role)
    if len(alike) == 1 or column.role in ("ignore", "lag", "description"):
        return ""
    is_meant = ROLES[column.role].get("several") and any(other.answer for other in alike)
    return "" if is_meant else f"is not the only {column.role!r}; perhaps that, or 'ignore'"


def _about_unit(table: Table, column: Column, has_hours: object) -> str:
    """Bare numbers are minutes, unless something suggests otherwise."""
    if column.unit:
        return ""
    if column.type == "intensity" and table.kind == "grid":
        return "has no unit; perhaps 'intensity (g/kWh)'"
    numbers = [float(match[1]) for match in map(BARE_NUMBER.fullmatch, set(column.cells)) if match]
    if numbers and column.type == "moment":
        if 40_000 < min(numbers) <= max(numbers) < 60_000 or min(numbers) > 2e7:
            return "may hold dates as numbers; write them as dates, or give the unit (min)"
        if table.kind == "shifts" or (table.having("day", "every") and max(numbers) <= 24):
            return "may hold times of day; write them as 06:00, or give the unit (h) or (min)"
    if numbers and column.type in TIMES and has_hours:
        return f"has no unit, beside times in hours or another unit; perhaps '{column.role} (h)', or (min)"
    return ""


def questions_in(tables: Sequence[Table]) -> str:
    """Return all questions in one line, which is empty if the tables can be read."""
    return " | ".join(table.place + question for table in tables for question in table.questions.values())[:2000]
