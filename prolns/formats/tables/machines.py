"""This module builds machines from rows, and knows which of them a name stands for: one, its copies, or a group."""

import re
from collections.abc import Sequence
from typing import Any

from prolns.formats.tables.rows import Row, agreed, grouped, refusal
from prolns.formats.tables.titles import ROLES, WORDS
from prolns.problem.instance import Machine, check_size
from prolns.support.errors import quoted

MAX_COPIES = 1000
MACHINE_ROLES = [name for name, role in ROLES.items() if "machines" in role["kinds"]]


def fields_in(rows: Sequence[Row], owner: str, name: str) -> dict[str, Any]:
    """Return the fields of a Machine or of the Instance that the schema sets straight from a role."""
    fields = {
        role["sets"].removeprefix(f"{owner}."): title for title, role in ROLES.items() if owner in role.get("sets", "")
    }
    values = {field: agreed(rows, role, name) for field, role in fields.items()}
    return {field: value for field, value in values.items() if value is not None}


class Machines:
    """The machines of a shop, and the indices that each name stands for."""

    def __init__(self, machines: Sequence[Machine] = (), first: int = 0):
        self.all = list(machines)
        self.members: dict[str, list[int]] = {}
        for index, machine in enumerate(machines):
            self.members.setdefault(machine.name or str(index + first), []).append(index)

    def concerned(self, row: Row) -> Sequence[int]:
        """Return the machines that a row of changeovers or times is about. With no name, or `*`, it is about all."""
        name = row.get("machine", "*")
        if name in self.members:
            return self.members[name]
        if name.casefold() not in ("*", "all"):
            raise refusal(row, f"the shop has no machine {quoted(name)}; list it among the machines, or drop the row")
        return range(len(self.all))


def read_machines(options: list[Row], listing: list[Row], has_grid: bool) -> Machines:
    """A machine's values stand in the table of machines, or in the rows of its operations."""
    used = grouped(options, "machine")
    listed = grouped(listing, "machine", "group")
    groups = grouped(
        (row for row in listing if "group" in row and row.get("machine", row["group"]) != row["group"]), "group"
    )
    is_filtered = any(row["table"].mapping.keep or row["table"].mapping.drop for row in listing)
    has_spare = any(name not in used and rows[0].get("group") not in used for name, rows in listed.items())
    for name, (row, *_) in used.items():
        if name not in listed and name not in groups:
            parts = re.split(r" *[/+&] *", name)
            is_list = re.search(r"[,;|]| or ", name) or (len(parts) > 1 and any(part in used for part in parts))
            if (is_list or name.casefold().strip("()<>") in WORDS["no_name"]) and not row["table"].mapping.as_written:
                cure = "list them under the title 'eligible machines', or give --as-written"
                raise refusal(row, f"{quoted(name)} is not the name of one machine; {cure}")
            if is_filtered or has_spare:
                raise refusal(row, f"{quoted(name)} is not in the table of machines")

    facts = {
        name: [*listed.get(name, []), *used.get(name, [])]
        for name in (*used, *listed)
        if name in listed or name not in groups
    }
    for group, members in groups.items():
        for row in members:
            facts[row["machine"]] += used.get(group, [])
    given = {role for rows in facts.values() for row in rows for role in ("power", "intensity") if role in row}
    machines = Machines()
    for name, rows in facts.items():
        for role in sorted(given - {"intensity"} if has_grid else given):
            if "minutes" in rows[-1] and not any(role in row for row in rows):  # a machine with no work needs none
                raise refusal(rows[0], f"machine {quoted(name)} has no {role}, though others have")
        copies = agreed(rows, "copies", name, 1)
        if copies not in range(1, MAX_COPIES + 1):
            raise refusal(rows[0], f"copies must be a whole number from 1 to {MAX_COPIES:,}, not {copies:g}")
        check_size(0, len(machines.all) + int(copies))
        power = agreed(listed.get(name, []), "power", name, next((row["power"] for row in rows if "power" in row), 0))
        values = {"power_kw": power, "carbon_intensity": 0} | fields_in(rows, "Machine", name)
        for copy in [name] if copies == 1 else [f"{name} ({number + 1})" for number in range(int(copies))]:
            for known_as in {name, copy, *(row["group"] for row in listed.get(name, []) if "group" in row)}:
                machines.members.setdefault(known_as, []).append(len(machines.all))
            machines.all.append(Machine(name=copy, **values))
    return machines
