"""This module builds machines from rows, and knows which of them a name stands for: one machine, or all its copies."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain
from typing import Annotated, Any

from pydantic import Field

from prolns.formats.tables.rows import Row, agreed, grouped
from prolns.formats.tables.titles import ROLES
from prolns.problem.instance import Machine, check_size
from prolns.support.errors import InputError, at
from prolns.support.settings import checked_value

Copies = Annotated[int, Field(ge=1, le=1000)]


def fields_in(rows: Sequence[Row], owner: str) -> dict[str, Any]:
    """Return the fields of a Machine or of the Instance that the schema sets straight from a role."""
    return {ROLES[role][owner]: agreed(rows, role) for role in set(chain(*rows)) if owner in ROLES[role]}


class Machines:
    """The machines of a shop, and the indices that each name stands for."""

    def __init__(self, machines: Sequence[Machine] = (), first: int = 0):
        self.all = list(machines)
        self.members: dict[str, list[int]] = defaultdict(list)
        for index, machine in enumerate(machines):
            self.members[machine.name or str(index + first)].append(index)

    def concerned(self, row: Row) -> Sequence[int]:
        """Return the machines that a row of changeovers or times is about. With no name, or `*`, it is about all."""
        name = row.get("machine", "*")
        if name not in self.members and name.casefold() not in ("*", "all"):
            raise row.refusal(f"the shop has no machine {name!r}; list it among the machines, or drop the row")
        return self.members.get(name) or range(len(self.all))


def read_machines(options: list[Row], listing: list[Row]) -> Machines:
    """A machine's values stand in the table of machines, or in the rows of its operations."""
    used, listed = grouped(options, "machine"), grouped(listing, "machine")
    is_whole = listed.keys() - used or any(row.table.is_filtered for row in listing)  # else it may list only some
    wanted = {"power", "intensity"}.intersection(chain(*listing, *options))
    machines = Machines()
    for name, rows in grouped(options + listing, "machine").items():
        with at(f"machine {name!r}"):
            if is_whole and name not in listed:
                raise InputError("is not in the table of machines")
            for role in wanted.difference(*rows) if name in used else ():
                raise InputError(f"has no {role}, though others have")
            copies = checked_value("copies", Copies, agreed(rows, "copies", 1))
            power = agreed(listed.get(name, []), "power", next((row["power"] for row in rows if "power" in row), 0))
            values = {"carbon_intensity": 0} | fields_in(rows, "machine")
        for number in range(copies):
            copy = f"{name} ({number + 1})" if copies > 1 else name
            for known_as in {name, copy}:
                machines.members[known_as].append(len(machines.all))
            machines.all.append(Machine(power, name=copy, **values))  # type: ignore[arg-type]
        check_size(0, len(machines.all))
    return machines
