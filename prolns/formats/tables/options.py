"""This module reads the options in each row of a table of operations: on which machines it can run, and for how long.

A row gives a machine and its minutes, perhaps with alternatives in further columns; or the table is a matrix with a
column of minutes for each machine. A matrix with one row for each job may as well be a flow shop, and nothing in it
tells which, so the user must choose with `--layout`.
"""

import math
import re
from dataclasses import replace
from itertools import product, repeat
from typing import NamedTuple

from prolns.formats.tables.cells import NO_AMOUNT, PER_PIECE, content_of, is_number, stem_of, text
from prolns.formats.tables.machines import MachineNames, machine_column
from prolns.formats.tables.sheet import Column, Sheet
from prolns.formats.tables.titles import MAPPED, time_unit_in, understand
from prolns.formats.tables.unread import could_be_machine
from prolns.support.errors import quoted


class Choice(NamedTuple):
    """One option of an operation, with the row that gives it."""

    row: int
    machine: str
    minutes: float
    owns_row: bool  # whether the row's power and intensity are this machine's


class Slot(NamedTuple):
    """One column of minutes, with the machines that each of its rows is for."""

    name: str
    machines: list[list[str]]
    minutes: list[float | None]
    owns_rows: bool = False

    def choices(self, row: int) -> list[Choice]:
        minutes = self.minutes[row]
        return [] if minutes is None else [Choice(row, name, minutes, self.owns_rows) for name in self.machines[row]]


def read_slots(sheet: Sheet, machines: MachineNames) -> list[Slot]:
    """A row's slots are a choice, except with `--layout flow`, where they run one after another."""
    has_steps = "operation" in sheet or "sequence" in sheet
    _pair_numbered_columns(sheet, has_steps)
    matrix = _matrix_columns(sheet, has_steps)
    if sheet.hints.layout == "flow" and (has_steps or not matrix):
        raise sheet.error(None, "--layout flow is for a table with a row for each job and a column for each stage")
    if not matrix:
        return _listed_slots(sheet, machines)
    slots = _matrix_slots(sheet, matrix, machines)
    names = ", ".join(quoted(slot.name) for slot in slots[:8]) + (", ..." if len(slots) > 8 else "")
    has_several = any(sum(bool(slot.minutes[row]) for slot in slots) > 1 for row in range(sheet.n_rows))
    if has_several and not has_steps and sheet.hints.layout not in ("flow", "wide"):
        flow = "if each job passes through them one after another, as in a flow shop, give --layout flow"
        wide = "if it runs on just one of them, give --layout wide"
        raise sheet.error(None, f"the columns {names} could be stages or a choice of machines; {flow}; {wide}")
    sheet.hints.note(f"each of the columns {names} is a {'stage' if sheet.hints.layout == 'flow' else 'machine'}")
    return slots


def _numbered(columns: list[Column], role: str) -> list[Column]:
    """Find the columns with titles such as `Machine 2` or `Time 2`."""
    return [one for one in columns if not one.role and understand(re.sub(r"\d+", " ", one.title)).role == role]


def _pair_numbered_columns(sheet: Sheet, has_steps: bool) -> None:
    """`Machine 1, Time 1, Machine 2, Time 2` are a step's alternatives. With no steps, they may be a job's route."""
    names, times = (_numbered(sheet.unread, role) for role in ("machine", "minutes"))
    if names and times and not has_steps:
        raise sheet.error(None, "has several machines and times in a row; give each step a row, with its number")
    if len(names) != len(times):
        return
    for machine, minutes in zip(names, times, strict=True):
        machine.role = "alternative" if "machine" in sheet else "machine"
        minutes.role = "alternative_minutes" if "minutes" in sheet else "minutes"
        minutes.unit = time_unit_in(minutes.title)
        minutes.per_piece = bool(PER_PIECE.search(minutes.title))
        sheet.claim("machine", "minutes")


def _listed_slots(sheet: Sheet, machines: MachineNames) -> list[Slot]:
    """Read the columns of machines and minutes, and those of alternative machines with or without their own minutes."""
    if "machine" not in sheet and "minutes" not in sheet:
        cure = "map them with --column 'TITLE=machine' and 'TITLE=minutes'; for a column a machine, give --layout wide"
        raise sheet.error(None, f"the columns 'machine' and 'minutes' are missing; {cure}")
    sheet.require("machine", "minutes")
    first = machine_column(sheet)
    # Under `Alternative`, numbers or a yes and no may only mark a step's rows, unless a flag or minutes say otherwise.
    times = [one for one in sheet.unread if one.role == "alternative_minutes" and one.texts]
    names = [one for one in sheet.unread if one.role == "alternative" and one.texts]
    names = [one for one in names if content_of(one.texts) == "text" or one.rank == MAPPED or times]
    if names and len(times) not in (0, len(names)):
        raise sheet.error(None, "needs a column of minutes for each column of alternative machines, or for none")
    slots = []
    for column, own in [(first, sheet["minutes"]), *zip(names, times or repeat(sheet["minutes"]), strict=False)]:
        minutes = sheet.durations(replace(own, unit=own.unit or sheet["minutes"].unit))
        slots.append(Slot(column.title, machines.of_rows(sheet, column), minutes, column is first))
        for row, (listed, cell) in enumerate(zip(slots[-1].machines, own.cells, strict=True)):
            if listed and cell == "":
                raise sheet.error(row, f"the {own.title[:40]} cell is empty")
            if column.role == "machines" and len(listed) > 1 and re.fullmatch(r"\d+,\d+", text(cell)):
                raise sheet.error(row, f"{quoted(cell)} could be one time or one for each machine; give each a row")
        if column is not first:
            sheet.note(column, f"gives other machines for each step, with the times of {quoted(own.title)}")
        elif None in minutes:
            sheet.note(own, "has a dash or the like, which is read as: this machine cannot do it")
        sheet.mark_read(column, own)
    return slots


def _matrix_columns(sheet: Sheet, has_steps: bool) -> list[Column]:
    """Return the columns of a matrix, one for each machine; or none, if the table is no matrix."""

    def holds_minutes(column: Column) -> bool:
        cells = [cell for cell in column.texts if cell.lower() not in NO_AMOUNT]
        return could_be_machine(column) and 2 * sum(is_number(cell[0]) for cell in cells) >= len(cells)

    if "machine" in sheet or "minutes" in sheet:
        return []
    found = [column for column in sheet.unread if holds_minutes(column)]
    has_holes = any(text(cell).lower() in ("", "0", *NO_AMOUNT) for column in found for cell in set(column.cells))
    is_plain = has_holes or len({stem_of(column.title) for column in found}) == 1 or not has_steps
    is_all = len(found) > 2 and not any(one.title and one not in found and not one.role for one in sheet.unread)
    return found if sheet.hints.layout in ("wide", "flow") or is_all or (is_plain and len(found) > 1) else []


def _matrix_slots(sheet: Sheet, columns: list[Column], machines: MachineNames) -> list[Slot]:
    if _numbered(columns, "job") == columns or all(re.fullmatch(r"J\d+", column.title) for column in columns):
        raise sheet.error(None, "has a column for each job; turn the table round, so that each job has a row")
    for role in ("setup", "lag"):
        if role in sheet and sheet.hints.layout == "flow":
            cause = "has no clear place among the stages; if it is one, add a word to its title"
            raise sheet.refusal(sheet[role], cause)
    slots: list[Slot] = []
    for column in columns:
        column.unit = time_unit_in(column.title)
        column.per_piece = bool(PER_PIECE.search(column.title))
        name = re.sub(r"(?<=\S) ?[(\[][^()]*[)\]]$", "", column.title) if column.unit else column.title
        if any(slot.name == name for slot in slots):
            raise sheet.error(None, f"the machine {quoted(name)} has two columns")
        slots.append(Slot(name, [machines.members(name)] * sheet.n_rows, sheet.durations(column)))
    sheet.mark_read(*columns)
    for slot, row in product(slots, range(sheet.n_rows)):
        if slot.minutes[row] == 0 and not sheet.hints.as_written and any(one.minutes[row] for one in slots):
            slot.minutes[row] = None
            sheet.hints.note("a zero beside real times is read as: this machine does not do it")
    return slots


def refuse_placeholders(sheet: Sheet, operations: list[list[Choice]]) -> None:
    """People write 0 or 9999 for a machine that cannot do the work."""
    values = {choice.minutes for options in operations for choice in options}
    nines = {value for value in values if re.search(r"^(9{3,}|10{4,}) | 9{3,}$", f"{value:.10g} {value / 60:.10g}")}
    longest = max(values - nines, default=math.inf)
    suspect = {0, *(value for value in nines if value > 5 * longest)} & values
    if not suspect or sheet.hints.as_written:
        return
    for options in operations:
        for choice in options:
            if choice.minutes in suspect and (choice.minutes or any(other.minutes for other in options)):
                cause = f"{choice.minutes or 'zero'} minutes beside real times may mean that the machine cannot"
                raise sheet.error(choice.row, f"{cause}; write a dash for that, or give --as-written if they are meant")
