"""The options in each row of a table: one machine and its minutes, or a column for each machine."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from prolns.formats.cells.columns import CANNOT, Column, Columns
from prolns.formats.cells.leftovers import is_harmless, is_unsupported
from prolns.formats.cells.numbers import is_number, rounded
from prolns.formats.cells.table import text
from prolns.formats.cells.units import MINUTES, unit_key
from prolns.support.errors import InputError, quoted

LIST_MARKS = re.compile(r"\s*(?:[,;|]|\bor\b)\s*")
WEAK_MARKS = re.compile(r"\s*(?:[/+&]|\band\b)\s*|\s+")
AS_WRITTEN = "if it is meant as it stands, give --as-written"


class Choice(NamedTuple):
    """One option of an operation."""

    row: int
    machine: str
    minutes: float


def read_choices(columns: Columns) -> list[list[Choice]]:
    """For each row."""
    machine_columns = _machine_columns(columns)
    columns.require("job")
    return _wide_choices(columns, machine_columns) if machine_columns else _long_choices(columns)


def _machine_columns(columns: Columns) -> list[Column]:
    """Those of a table with a column for each machine, which are taken out of `columns.others`; else none."""

    def holds_minutes(column: Column) -> bool:
        cells = {cell for cell in column.cells if text(cell).lower() not in ("", *CANNOT)}
        numbers = sum(is_number(cell) or text(cell)[0].isdigit() for cell in cells)
        is_remark = is_harmless(column._replace(cells=[0.0])) and not re.search(r"\d$", column.title)
        return bool(column.title) and 2 * numbers >= len(cells) and not is_remark and not is_unsupported(column)

    forced = columns.hints.layout == "wide"
    if not forced and ("machine" in columns or "minutes" in columns or "job" not in columns):
        return []
    found = [column for column in columns.others if holds_minutes(column)]
    has_holes = any(text(cell).lower() in ("", "0", *CANNOT) for column in found for cell in set(column.cells))
    alike = len({_stem(column.title) for column in found}) == 1
    if not forced and (len(found) < 2 or (len(found) == 2 and not has_holes and not alike)):
        return []
    columns.others = [column for column in columns.others if not any(column is one for one in found)]
    return found


def _wide_choices(columns: Columns, machine_columns: list[Column]) -> list[list[Choice]]:
    choices: list[list[Choice]] = [[] for _ in range(columns.n_rows)]
    names, factors = [], columns.time_units() if "unit" in columns else None
    for column in machine_columns:
        match = re.fullmatch(r"(.+?) ?[(\[](.+)[)\]]", column.title)
        name, unit = (match[1], unit_key(match[2])) if match and unit_key(match[2]) in MINUTES else (column.title, None)
        names.append(name)
        for row, minutes in enumerate(columns.amounts("minutes", column._replace(unit=unit))):
            if minutes is not None and minutes < math.inf:
                choices[row].append(Choice(row, name, in_unit(columns, column, row, minutes, factors)))
    if len(set(names)) < len(names):
        raise columns.error(None, f"the machine {quoted(Counter(names).most_common(1)[0][0])} has two columns")
    shown = ", ".join(map(quoted, names[:8])) + (", ..." if len(names) > 8 else "")
    columns.hints.note(f"each of the columns {shown} is a machine")
    for row, options in enumerate(choices):
        real = [choice for choice in options if choice.minutes > 0]
        if real and len(real) < len(options) and not columns.hints.as_written:
            choices[row] = real
            columns.hints.note("a zero beside real times is read as: this machine cannot do it")
    return choices


def _long_choices(columns: Columns) -> list[list[Choice]]:
    columns.require("machine", "minutes")
    machines, factors = machine_names(columns), columns.time_units()
    _refuse_lists(columns, machines)
    choices = []
    for row, minutes in enumerate(columns.amounts("minutes")):
        if minutes is None:
            raise columns.error(row, "the minutes cell is empty")
        if minutes == math.inf:
            columns.hints.note("a dash or the like in place of minutes is read as: this machine cannot do it")
        minutes = in_unit(columns, columns["minutes"], row, minutes, factors)
        choices.append([Choice(row, machines[row], minutes)] if minutes < math.inf else [])
    return choices


def in_unit(columns: Columns, column: Column, row: int, value: float, factors: list[float | None] | None) -> float:
    """Apply the row's cell of the unit column."""
    if factors is None or not is_number(column.cells[row]):
        return value
    if column.unit and MINUTES[column.unit] != factors[row]:
        raise columns.error(row, f"its unit is not the one in the title {quoted(column.title)}")
    return value if column.unit else rounded(value * (factors[row] or 1))


def machine_names(columns: Columns) -> list[str]:
    """Of two columns, such as machine and work centre, the second must follow from the first."""
    first, *more = columns.known["machine"]
    names = columns.names(first, "machine")
    for column in more:
        if len(set(zip(names, column.cells, strict=True))) > len(set(names)):
            raise two_machine_columns(columns, column)
        columns.hints.note(f"the column {quoted(column.title)} is left out")
    refuse_near_names(columns, "machine", names)
    return names


def two_machine_columns(columns: Columns, second: Column) -> InputError:
    both = f"{quoted(columns['machine'].title)} and {quoted(second.title)}"
    return columns.error(None, f"{both} could each be the machine; --ignore one")


def _refuse_lists(columns: Columns, machines: list[str]) -> None:
    """`Mill 1, Mill 2` is no third machine."""
    known = set(machines)
    for name in dict.fromkeys(machines) if not columns.hints.as_written else ():
        bare = name[:500].strip("[]{}")
        parts = [part for part in LIST_MARKS.split(bare) if part]
        loose = [part for part in WEAK_MARKS.split(bare) if part]
        slashed = re.split(r" ?[/+&] ?| and ", name[:500])
        is_list = len(parts) > 1 and (known & set(parts) or not any(part[0].islower() for part in parts))
        for pieces in (parts, loose, slashed):
            is_list = is_list or (len(pieces) > 1 and (known >= set(pieces) or _are_alike(pieces)))
        if is_list:
            cause = f"{quoted(name)} looks like a list of machines; give each its own row, or {AS_WRITTEN}"
            raise columns.error(machines.index(name), cause)
        if len(parts) > 1 or len(slashed) > 1:
            columns.hints.note(f"{quoted(name)} is read as the name of one machine")


def _are_alike(names: Sequence[str]) -> bool:
    return len({_stem(name) for name in names}) == 1 and len(set(names)) == len(names)


def _stem(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def question_placeholders(columns: Columns, operations: list[list[Choice]]) -> None:
    """People write 0 or 9999 for a machine that cannot do the work."""
    values = {choice.minutes for options in operations for choice in options}
    round_ones = {value for value in values if re.fullmatch(r"9{3,}|10{4,}", f"{value:.0f}") and value % 1 == 0}
    round_ones |= {value for value in values if re.fullmatch(r"9{3,}", f"{value / 60:.10g}")}
    longest = max(values - round_ones, default=math.inf)
    suspect = {0, *(value for value in round_ones if value > 5 * longest)} & values
    for options in operations if suspect and not columns.hints.as_written else ():
        for choice in options:
            if choice.minutes in suspect and (choice.minutes or any(other.minutes for other in options)):
                cause = f"{choice.minutes or 'zero'} minutes beside real times may mean that the machine cannot"
                raise columns.error(choice.row, f"{cause}; write a dash for that, or {AS_WRITTEN}")


def refuse_near_names(columns: Columns, what: str, names: list[str], rows: Sequence[int] | None = None) -> None:
    """Names that differ only in case or spacing may or may not be the same."""
    seen: dict[str, str] = {}
    for name in dict.fromkeys(names):
        loose = " ".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if (first := seen.setdefault(loose, name)) != name:
            here, there = ((rows or range(len(names)))[names.index(one)] for one in (name, first))
            nearly = f"{what} {quoted(name)} is nearly {quoted(first)} of {columns.table.place(there)}"
            raise columns.error(here, f"{nearly}; spell them the same, or clearly apart")
