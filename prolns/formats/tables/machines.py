"""This module works out which machines a name in a table stands for.

A routing often names a work centre, whose members a sheet of machines lists, or a machine of which there are several
copies. Operations, shifts and changeovers all resolve their names here, so a group is never taken for a machine.
"""

import re
from collections.abc import Iterable, Sequence

from prolns.formats.tables.cells import DASHES, is_number, stem_of, text
from prolns.formats.tables.sheet import Column, Sheet, Source, agreed, rows_by_name
from prolns.problem.instance import check_size
from prolns.support.errors import InputError, quoted

MAX_COPIES = 1000  # of one machine
LIST_MARKS = re.compile(r"\s*(?:[,;|\n]|\bor\b)\s*")
WEAK_MARKS = re.compile(r"\s*(?:[/+&]|\band\b)\s*")


class MachineNames:
    def __init__(self, sheets: Sequence[Sheet] = (), names: Iterable[str] = ()):
        """`sheets` are the sheets of machines, and `names` the machines of a shop that is not a table."""
        self.names = dict.fromkeys(names)  # every machine so far, in order
        self.listed = set(self.names)  # the names that are known to be no group
        self.groups: dict[str, tuple[Sheet, Column, list[str]]] = {}  # where each stands, and its members
        self.copies: dict[str, list[str]] = {}
        for sheet in sheets:
            self._add_groups(sheet)

    def _add_groups(self, sheet: Sheet) -> None:
        """Any other column of names may group the machines, whatever its title: a work centre, a type, a calendar."""
        key, *others = sheet.claimed["machine"]
        members = _names_in(sheet, key)
        own = set().union(*members)
        self.listed |= own if key.role != "centre" else set()
        unknown = [one for one in sheet.unread if one.role in ("", "operation") and not all(map(is_number, one.texts))]
        for column in (*others, *unknown):
            for cell, names in zip(map(text, column.cells), members, strict=True):
                for group in {cell, *LIST_MARKS.split(cell)} - {""}:
                    if group not in own or column.role == "centre" != key.role:
                        _, first, found = self.groups.setdefault(group, (sheet, column, []))
                        found += [name for name in names if first is column and name not in found]

    def add_copies(self, sheets: Sequence[Sheet]) -> None:
        sources = [Source(one, rows_by_name(one.names(one["machine"]))) for one in sheets if "copies" in one]
        for name, count in agreed(sources, "machine", "copies", _copies).items():
            is_group = name in self.groups and name not in self.listed
            if is_group and count != len(self.groups[name][2]):
                raise InputError(f"{quoted(name)} has {count:g} copies, but another number of members is listed")
            if count > 1 and not is_group:
                self.copies[name] = [f"{name} ({number + 1})" for number in range(int(count))]
                sheets[0].hints.note("a machine with copies becomes so many equal ones, named as in 'Press (2)'")
        copies = {copy for names in self.copies.values() for copy in names}
        check_size(1, len(copies))
        if any(not copies.isdisjoint(sheet["machine"].texts) for sheet in sheets if "machine" in sheet):
            raise InputError("a copy would have the name of another machine; rename that one")

    def __contains__(self, name: object) -> bool:
        return name in self.names or name in self.groups or name in self.copies

    def members(self, name: str, role: str = "") -> list[str]:
        """Return the machines that a name stands for in a column of this role."""
        found = [name]
        if name in self.groups and (name not in self.listed or role == self.groups[name][1].role == "centre"):
            sheet, column, found = self.groups[name]
            sheet.note(column, "groups the machines: a name in it stands for all that have it")
            sheet.mark_read(column)
        return [copy for member in found for copy in self.copies.get(member, [member])]

    def of_rows(self, sheet: Sheet, column: Column) -> list[list[str]]:
        """Return the machines that each cell of a column stands for."""
        written = _names_in(sheet, column)
        found = {names: [one for name in names for one in self.members(name, column.role)] for names in set(written)}
        return [found[names] for names in written]

    def concerned(self, sheet: Sheet) -> list[list[str] | None]:
        """Return the machines that each row of times or changeovers holds for, with None for all of them."""
        is_titled = "machine" in sheet.roles
        if not sheet.adopt("machine", self):
            return [None] * sheet.n_rows
        sheet.claim("machine")
        column = machine_column(sheet)
        found: list[list[str] | None] = []
        for row, name in enumerate(sheet.names(column, "machine" if "start" in sheet and is_titled else "")):
            parts = [name] if name in self else LIST_MARKS.split(name)
            members = [member for part in parts for member in self.members(part, column.role)]
            is_all = name.lower() in ("", "*", "all", "all machines") and name not in self.names
            if is_titled and not is_all and not all(member in self.names for member in members):
                raise sheet.error(row, f"machine {quoted(name)} is not in the shop")
            found.append(None if is_all else [member for member in members if member in self.names])
        return found


def _copies(sheet: Sheet, role: str) -> list[float | None]:
    counts = sheet.amounts(role)
    for row, count in enumerate(counts):
        if count is not None and count not in range(1, MAX_COPIES + 1):
            raise sheet.error(row, f"copies must be a whole number from 1 to {MAX_COPIES:,}, not {count:g}")
    return counts


def machine_column(sheet: Sheet) -> Column:
    """Of two columns, such as machine and work centre, the second must follow from the first."""
    first, *others = sheet.claimed["machine"]
    for other in others:
        pairs = set(zip(map(text, first.cells), map(text, other.cells), strict=True))
        is_further = first.role == "machines" and other.role != "centre" and any(one not in own for own, one in pairs)
        if is_further or len(pairs) > len(set(first.cells)):
            raise sheet.refusal(other, f"and {quoted(first.title)} could each be the machine")
        sheet.note(other, f"is left out, as {quoted(first.title)} gives the machine")
    return first


def _names_in(sheet: Sheet, column: Column) -> list[tuple[str, ...]]:
    """Return the names in each cell. Several are allowed only where the title says that they are a choice."""
    is_choice = column.role in ("machines", "alternative")
    cells = sheet.names(column, "" if column.role == "alternative" else "machine")
    sheet.refuse_near_names("machine", cells)
    if sheet.hints.as_written:
        return [(cell,) for cell in cells]
    names = {cell: _split(cell) if is_choice else (cell,) for cell in dict.fromkeys(cells)}
    known = set().union(*names.values())
    for cell, own in names.items():
        if any(_is_list(name[:500].strip("[]{}"), known) for name in own):
            cure = "separate them with commas" if is_choice else f"give {sheet.flag(column, 'machines')}"
            cure = f"if any one of them will do, {cure}; if it is one name, give --as-written"
            raise sheet.error(cells.index(cell), f"{quoted(cell)} looks like a list of machines; {cure}")
        if own == (cell,) and (LIST_MARKS.search(cell) or WEAK_MARKS.search(cell)):
            sheet.hints.note(f"{quoted(cell)} is read as the name of one machine")
    return [names[cell] for cell in cells]


def _split(cell: str) -> tuple[str, ...]:
    parts = (part.strip("'\"") for part in LIST_MARKS.split(re.sub(r"(?<=\d) ?/ ?(?=\D)", ",", cell).strip("[]{}")))
    return tuple(dict.fromkeys(part for part in parts if part.lower() not in ("", *DASHES)))


def _is_list(name: str, known: set[str]) -> bool:
    """A name is a list if its parts are other machines, or are alike but for their numbers."""
    parts = [part for part in LIST_MARKS.split(name) if part]
    if len(parts) > 1 and (known.intersection(parts) or not any(part[0].islower() for part in parts)):
        return True
    splits = (set(pieces) for pieces in (parts, WEAK_MARKS.split(name), WEAK_MARKS.sub(" ", name).split()))
    return any(len(pieces) > 1 and (pieces <= known or len(set(map(stem_of, pieces))) == 1) for pieces in splits)
