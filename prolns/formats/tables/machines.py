"""This module builds machines from rows, and knows which of them a name stands for: one, its copies, or a group."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from prolns.formats.tables.rows import Row, agreed, grouped
from prolns.formats.tables.titles import ROLES, is_word
from prolns.problem.instance import Machine, check_size
from prolns.support.errors import quoted

MAX_COPIES = 1000


def fields_in(rows: Sequence[Row], owner: str, name: str) -> dict[str, Any]:
    """Return the fields of a Machine or of the Instance that the schema sets straight from a role."""
    roles = (role for role in ROLES if owner in ROLES[role] and any(role in row for row in rows))
    return {ROLES[role][owner]: agreed(rows, role, name) for role in roles}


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
            raise row.refusal(f"the shop has no machine {quoted(name)}; list it among the machines, or drop the row")
        return self.members.get(name) or range(len(self.all))


def read_machines(options: list[Row], listing: list[Row], has_grid: bool) -> Machines:
    """A machine's values stand in the table of machines, or in the rows of its operations or of its group's."""
    used = grouped(options, "machine")
    listed = grouped((row.with_values(machine=row.get("machine") or row["group"]) for row in listing), "machine")
    known_as = {name: {name, *(row.get("group", name) for row in rows)} for name, rows in listed.items()}
    is_whole = any(names.isdisjoint(used) for names in known_as.values())  # else it may list only some machines
    is_whole |= any(row.table.mapping.keep or row.table.mapping.drop for row in listing)
    known = set().union(*known_as.values())
    for name, (row, *_) in used.items():
        if name not in known:
            is_list = re.search(r"[,;|]| or ", name) or used.keys() & set(re.split(" *[/+&] *", name)) - {name}
            if (is_list or is_word("no_name", name)) and not row.table.mapping.as_written:
                cure = "list them under the title 'eligible machines', or give --as-written"
                raise row.refusal(f"{quoted(name)} is not the name of one machine; {cure}")
            if is_whole:
                raise row.refusal(f"{quoted(name)} is not in the table of machines")
            known_as[name] = {name}

    wanted = {role for row in listing + options for role in row} & ({"power"} if has_grid else {"power", "intensity"})
    machines = Machines()
    for name, names in known_as.items():
        own = listed.get(name, [])
        work = [row for one in sorted(names) for row in used.get(one, [])]
        for role in wanted.difference(*own, *work) if work else ():
            raise work[0].refusal(f"machine {quoted(name)} has no {role}, though others have")
        copies = agreed(own + work, "copies", name, 1)
        if copies not in range(1, MAX_COPIES + 1):
            raise (own + work)[0].refusal(f"copies must be a whole number from 1 to {MAX_COPIES:,}")
        check_size(0, len(machines.all) + int(copies))
        power = agreed(own, "power", name, next((row["power"] for row in work if "power" in row), 0))
        values = {"carbon_intensity": 0} | fields_in(own + work, "machine", name)
        for copy in [name] if copies == 1 else [f"{name} ({number + 1})" for number in range(int(copies))]:
            for one in names | {copy}:
                machines.members[one].append(len(machines.all))
            machines.all.append(Machine(power, name=copy, **values))  # type: ignore[arg-type]
    return machines
