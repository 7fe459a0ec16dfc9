"""This module reads sequence-dependent changeover times: a row for each pair of families, or a from-to matrix.

A matrix is known by its shape, as its titles recur in its first column, and never by what its corner says.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

from prolns.formats.dates import is_date
from prolns.formats.tables.machines import MachineNames
from prolns.formats.tables.sheet import Column, Sheet
from prolns.formats.tables.titles import DURATIONS, kind_by_name, time_unit_in, words_of
from prolns.support.errors import InputError, quoted

Changeovers = dict[str, dict[str, float]]


class Pair(NamedTuple):
    place: str
    machines: Sequence[str] | None  # None is all
    before: str
    after: str
    minutes: float


def holds_changeovers(sheet: Sheet) -> bool:
    ends = _ends(sheet)
    is_named = kind_by_name(sheet.table.name) == "changeovers"
    are_names = all(re.match(r"[^\W\d]", cell) and not is_date(cell) for column in ends for cell in column.texts)
    is_list = bool(ends) and (is_named or ends[0].role == "before" or (are_names and bool(sheet.roles & {*DURATIONS})))
    return is_list or _matrix_corner(sheet) is not None or (is_named and not sheet.roles & {"machine", "job"})


def _ends(sheet: Sheet) -> list[Column]:
    """Find the two columns of a list, by titles such as `from` and `to` or `From colour` and `To colour`."""

    def find(roles: tuple[str, str], words: set[str]) -> list[Column]:
        return [one for one in sheet.columns if one.role in roles or words.intersection(words_of(one.title))]

    ends = find(("before", "start"), {"from", "previous", "von"}) + find(("after", "end"), {"to", "next", "nach"})
    return ends if len(ends) == len(set(ends)) == 2 else []


def _matrix_corner(sheet: Sheet) -> int | None:
    """Return the position of the column in which the later titles recur: the first, or the second after a machine."""
    for position, column in enumerate(sheet.columns[:2]):
        titles = {later.title for later in sheet.columns[position + 1 :]}
        if len(column.texts & titles) >= max(2, min(len(titles), len(column.texts)) - 2):
            return position
    return None


def read_changeovers(sheets: Sequence[Sheet], names: MachineNames, families: Collection[str]) -> dict[str, Changeovers]:
    """Return each machine's changeovers. Its own row wins over one for all. `families` are those of the shop."""
    pairs = [pair for sheet in sheets for pair in _pairs(sheet, names)]
    _check_spelling(pairs, families, sheets[0])
    given: dict[str | None, dict[tuple[str, str], Pair]] = {}
    for pair in pairs:
        owners: Sequence[str | None] = [None] if pair.machines is None else pair.machines
        for machine in owners:
            earlier = given.setdefault(machine, {}).setdefault((pair.before, pair.after), pair)
            if earlier.minutes != pair.minutes:
                what = f"{quoted(pair.before)} to {quoted(pair.after)} takes {pair.minutes:g} minutes"
                raise InputError(f"{pair.place}: {what}, but {earlier.minutes:g} on {earlier.place}")

    def nested(own: dict[tuple[str, str], Pair]) -> Changeovers:
        rows: Changeovers = {}
        for pair in (given.get(None, {}) | own).values():
            if pair.minutes:
                rows.setdefault(pair.before, {})[pair.after] = pair.minutes
        return rows

    for_all = nested({})
    return {name: nested(given[name]) if name in given else for_all for name in names.names}


def _pairs(sheet: Sheet, names: MachineNames) -> Iterator[Pair]:
    sheet.require()
    corner = _matrix_corner(sheet)
    ends = _ends(sheet) if corner is None else []
    if ends:  # a list
        for column in (one for one in sheet.unread if one.role in DURATIONS):
            column.role = "minutes"
        sheet.mark_read(*ends)
        sheet.claim("minutes", "unit")
        sheet.require("minutes")
        befores, afters = (sheet.names(column, "family") for column in ends)
        targets = [(afters, sheet["minutes"])]
    else:  # a matrix, perhaps after a column of machines
        first, *columns = sheet.columns[int("machine" in sheet.roles) if corner is None else corner :] or sheet.columns
        if not columns:
            raise sheet.error(None, "needs the columns from, to and minutes, or a matrix with a column for each family")
        if re.match(r"(?i)(to|next)\W+(from|prev)", first.title):
            raise sheet.error(None, f"{quoted(first.title)}: a matrix is read from row to column; turn it round")
        sheet.mark_read(first, *columns)
        for column in (first, *columns):
            column.role = ""  # a family may have any name, also one that is a known title
        unit = time_unit_in(f"{first.title} {sheet.table.name}") or sheet.caption_unit
        sheet.hints.note(f"the matrix of changeovers is read from row to column, in {unit or 'minutes'}")
        befores = sheet.names(first, "family")
        targets = [([re.sub("^[Tt]o ", "", one.title)] * sheet.n_rows, replace(one, unit=unit)) for one in columns]

    machines = names.concerned(sheet)
    label = sheet.table.name or ""  # with no column of machines, `Setup (Press 2)` holds for that machine alone
    parts = (*re.split(r"[()\[\]:,]| - ", label), *re.split("[ _]", label, maxsplit=1), label.rpartition(" ")[0])
    for name in (name for name in map(str.strip, (*parts, sheet.columns[0].title)) if name in names):
        if "machine" not in sheet:
            sheet.hints.note(f"the changeovers of {sheet.table.place()} hold for {quoted(name)} alone")
            machines = [names.members(name)] * sheet.n_rows
    for afters, column in targets:
        for row, (before, after, minutes) in enumerate(zip(befores, afters, sheet.durations(column), strict=True)):
            if not after or (minutes is None and before != after and (ends or column.cells[row] != "")):
                raise sheet.error(row, f"{quoted(before)} to {quoted(after)} needs minutes; write 0 for no changeover")
            yield Pair(sheet.table.place(row), machines[row], before, after, minutes or 0)


def _check_spelling(pairs: list[Pair], families: Collection[str], sheet: Sheet) -> None:
    """Two names that are nearly the same are two families only if a pair holds both."""
    places = {name: pair.place for pair in reversed(pairs) for name in (pair.before, pair.after)}
    together = {frozenset((pair.before, pair.after)) for pair in pairs}
    untimed = [name for name in families if name not in places]

    def near(name: str, others: Collection[str]) -> str | None:
        alike = {other.casefold(): other for other in others if frozenset((name, other)) not in together}
        found = [alike[one] for one in get_close_matches(name.casefold(), alike, cutoff=0.75)]
        return next((one for one in found if re.findall(r"[1-9]\d*", one) == re.findall(r"[1-9]\d*", name)), None)

    for name in [name for name in places if name not in families][:200]:
        if name.lower() in ("*", "any", "all", "other", "default"):
            raise InputError(f"{places[name]}: {quoted(name)} is no family; give each pair of families its own row")
        if meant := near(name, families):
            raise InputError(f"{places[name]}: no job has the family {quoted(name)}; is it {quoted(meant)}?")
    for name in untimed[:200]:
        if meant := near(name, places):
            raise InputError(f"{places[meant]}: no changeover names the family {quoted(name)}; is it {quoted(meant)}?")
    if len(untimed) == len(families):
        cause = "none of its families is a job's" if families else "no job has a family; add a column named family"
        raise InputError(f"{pairs[0].place}: these changeovers would never apply, as {cause}")
    if untimed:
        sheet.hints.note(f"no changeover names {', '.join(map(quoted, untimed[:8]))}, so those take no time")
