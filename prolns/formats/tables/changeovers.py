"""This module turns rows of changeovers, or a matrix of them, into each machine's minutes from family to family."""

import math
from difflib import get_close_matches
from itertools import groupby, product

from prolns.formats.tables.machines import Machines
from prolns.formats.tables.rows import Row, agreed
from prolns.formats.tables.titles import HEADING, is_word
from prolns.problem.instance import MAX_CHANGEOVERS
from prolns.support.errors import InputError, quoted


def read_changeovers(rows: list[Row], machines: Machines, families: list[str]) -> list[dict[str, dict[str, float]]]:
    """A row for fewer machines wins over one for more, and then a family's name over `*`, which is any other family."""
    pairs = [row for row in rows if not row.table.having(HEADING) and row["minutes"] >= 0]
    pairs += [row.with_values(to=name, minutes=minutes) for row in rows for name, minutes in row.get(HEADING, ())]
    if len(machines.all) * len(families) ** 2 > MAX_CHANGEOVERS:
        raise InputError(f"{len(families):,} families pass the limit for this many machines")
    _check_families(pairs, families)

    def rank(row: Row) -> tuple[object, ...]:
        before, after = row["from"], row["to"]
        return -len(machines.concerned(row)), row.get("machine", "*"), before != "*", after != "*", before, after

    changeovers: list[dict[str, dict[str, float]]] = [{} for _ in machines.all]
    for (*_, before, after), (row, *same) in groupby(sorted(pairs, key=rank), rank):
        minutes = agreed([row, *same], "minutes", f"{before} to {after}")
        if minutes == math.inf and before != after:
            raise row.refusal("a changeover cannot be forbidden, but it can be long")
        for one, other in product(*(families if name == "*" else [name] for name in (before, after))):
            for machine in (
                machines.concerned(row) if one != other or (one == before == after and minutes < math.inf) else ()
            ):
                changeovers[machine].setdefault(one, {})[other] = minutes
    return changeovers


def _check_families(pairs: list[Row], families: list[str]) -> None:
    """A table may list families that no job has this week. But such a name may also be mistyped, or a catch-all."""
    sources, targets = ({row[side]: row for row in pairs} for side in ("from", "to"))
    named = sources | targets
    unnamed = [family for family in families if family not in named]
    for name in sorted(named.keys() - {*families, "*"}):
        if is_word("no_name", name):
            raise named[name].refusal(f"{quoted(name)} is no job's family; for any other family, write * alone")
        rivals = map(str.casefold, unnamed if name in sources and name in targets else families)
        for close in get_close_matches(name.casefold(), list(rivals), cutoff=0.75):
            raise named[name].refusal(f"no job has the family {quoted(name)}; is it {quoted(close)}?")
    if not families or (unnamed == families and "*" not in named):
        raise InputError("the changeovers name no job's family; map a column to family")
    if unnamed and "*" not in named:
        pairs[0].table.notes.append(f"the families {quoted(unnamed)} are in no changeover, and need none")
