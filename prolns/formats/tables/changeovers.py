"""This module turns rows of changeovers into each machine's minutes from one family to the next."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import Any

from prolns.formats.tables.machines import Machines
from prolns.formats.tables.rows import Row, agreed
from prolns.problem.instance import MAX_CHANGEOVERS, Job
from prolns.support.errors import InputError


def add_changeovers(rows: list[Row], machines: Machines, jobs: Sequence[Job]) -> None:
    """A machine's own row wins over one for all."""
    if sum(len(machines.concerned(row)) for row in rows) > MAX_CHANGEOVERS:
        raise InputError("its changeovers pass the limit for this many machines")
    _check_families(rows, {family for job in jobs for family in job.families if family is not None})
    changeovers: dict[int, Any] = defaultdict(lambda: defaultdict(dict))
    seen: dict[tuple[str, str, str], Row] = {}
    for row in sorted(rows, key=lambda row: row.get("machine") in machines.members):
        before, after, minutes = row["from"], row["to"], row["minutes"]
        agreed([seen.setdefault((row.get("machine", "*"), before, after), row), row], "minutes")
        if minutes == math.inf and before != after:
            raise row.refusal("a changeover cannot be forbidden, but it can be long")
        for machine in machines.concerned(row) if minutes < math.inf else ():
            changeovers[machine][before][after] = minutes
    for machine, pairs in changeovers.items():
        machines.all[machine] = replace(machines.all[machine], changeovers=dict(pairs))


def _check_families(rows: list[Row], families: set[str]) -> None:
    """A table may list families that no job has this week. But such a name may also be mistyped."""
    sources, targets = ({row[side]: row for row in rows} for side in ("from", "to"))
    named = sources | targets
    unnamed = families.difference(named)
    for name in sorted(named.keys() - families):
        candidates = map(str.casefold, unnamed if name in sources and name in targets else families)
        for close in get_close_matches(name.casefold(), list(candidates), cutoff=0.75):
            raise named[name].refusal(f"no job has the family {name!r}; is it {close!r}?")
    if unnamed == families:
        raise InputError("the changeovers name no job's family; map a column to family")
    if unnamed:
        rows[0].table.notes.append(f"the families {sorted(unnamed)[:10]} are in no changeover, and need none")
