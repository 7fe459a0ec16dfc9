"""This module turns rows of changeovers, or a matrix of them, into each machine's minutes from family to family."""

import math
from difflib import get_close_matches
from itertools import product

from prolns.formats.tables.columns import HEADING
from prolns.formats.tables.machines import Machines
from prolns.formats.tables.rows import Row, agreed, need, refusal
from prolns.formats.tables.titles import WORDS
from prolns.problem.instance import MAX_CHANGEOVERS
from prolns.support.errors import InputError, quoted


def read_changeovers(rows: list[Row], machines: Machines, families: list[str]) -> list[dict[str, dict[str, float]]]:
    """A row for one machine wins over one for all, and then a family's name wins over `*`, which is any other family."""
    pairs = [row for row in rows if HEADING not in row["table"]]
    pairs += [row | {"to": name, "minutes": minutes} for row in rows for name, minutes in row.get(HEADING, ())]
    if len(machines.all) * len(families) ** 2 > MAX_CHANGEOVERS:
        raise InputError(f"{len(families):,} families pass the limit for this many machines")
    _check_families(pairs, families)
    rules: dict[tuple[int, str, str, str], list[Row]] = {}
    for row in pairs:
        rank = -len(machines.concerned(row)) * 4 + 2 * (row["from"] != "*") + (row["to"] != "*")
        rank += 4 * len(machines.all) * (row.get("machine", "*") != "*")
        rules.setdefault((rank, row.get("machine", "*"), row["from"], row["to"]), []).append(row)

    changeovers: list[dict[str, dict[str, float]]] = [{} for _ in machines.all]
    known = set(families)
    for (_, _, before, after), same in sorted(rules.items()):
        minutes = agreed(same, "minutes", f"{before} to {after}")
        if minutes is None or (minutes == math.inf and before != after):
            raise refusal(same[0], "has no minutes; a changeover cannot be forbidden, but it can be long")
        for one, other in product(*(families if name == "*" else known & {name} for name in (before, after))):
            if minutes < math.inf and (one != other or "*" not in (before, after)):
                for machine in machines.concerned(same[0]):
                    changeovers[machine].setdefault(one, {})[other] = minutes
    return changeovers


def _check_families(pairs: list[Row], families: list[str]) -> None:
    """A table may list families that no job has this week. But such a name may also be mistyped, or a catch-all."""
    sources, targets = ({need(row, side): row for row in pairs} for side in ("from", "to"))
    named = sources | targets
    if not families:
        raise refusal(pairs[0], "has changeovers, but no job has a family; map a column to family")
    unnamed = [family for family in families if family not in named]
    strays = [name for name in named if name not in {*families, "*"}]
    for name in strays:
        if name.casefold().strip("()<>") in WORDS["no_name"] or "*" in name:
            raise refusal(named[name], f"{quoted(name)} is no job's family; for any other family, write * alone")
        rivals = {one.casefold(): one for one in (unnamed if name in sources and name in targets else families)}
        for close in get_close_matches(name.casefold(), rivals, n=1, cutoff=0.75):
            raise refusal(named[name], f"no job has the family {quoted(name)}; is it {quoted(rivals[close])}?")
    if len(unnamed) == len(families) and "*" not in named:
        raise refusal(pairs[0], f"the changeovers name none of the jobs' families, such as {quoted(families[0])}")
    for names, what in ((strays, "no job has the families"), (unnamed * ("*" not in named), "no changeover names")):
        if names:
            pairs[0]["table"].notes.append(f"{what} {', '.join(map(quoted, names))[:200]}")
