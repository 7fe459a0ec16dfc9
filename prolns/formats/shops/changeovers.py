"""Tables of changeovers: a row for each pair of families, or a matrix from row to column."""

import math
import re
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from prolns.formats.cells.columns import Column, Columns, columns_in
from prolns.formats.cells.leftovers import allow_only_remarks
from prolns.formats.cells.table import Table
from prolns.formats.cells.units import MINUTES, unit_key
from prolns.formats.hints import Hints
from prolns.formats.shops.calendars import machines_of_rows
from prolns.support.errors import InputError, quoted

AMOUNTS = ("minutes", "setup", "changeover")
Changeovers = dict[str, dict[str, float]]


class Pair(NamedTuple):
    place: str
    machines: Sequence[str] | None  # None is all
    before: str
    after: str
    minutes: float


def read_changeovers(
    tables: Sequence[Table], machines: Sequence[str], families: Collection[str], hints: Hints
) -> dict[str, Changeovers]:
    """For each of the machines, by name. A machine's own row wins over one for all. `families` are the shop's."""
    pairs = [pair for table in tables for pair in _pairs(table, machines, hints)]
    _check_spelling(pairs, families, hints)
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
    return {name: nested(given[name]) if name in given else for_all for name in machines}


def _pairs(table: Table, machines: Sequence[str], hints: Hints) -> Iterator[Pair]:
    has = set(columns_in(table, hints))
    ends = next((ends for ends in (("before", "after"), ("start", "end")) if has >= set(ends)), None)
    columns = Columns(table, hints, ("machine", *((*ends, *AMOUNTS) if ends else ())))
    columns.require()
    owners = machines_of_rows(columns, machines)
    if "machine" not in columns and (named := _machines_named(table.sheet or "", machines)):
        hints.note(f"the sheet {quoted(table.sheet)} holds for machine {quoted(named[0])} alone")
        owners = [named[:1]] * columns.n_rows

    if ends:
        amount, *more = [name for name in AMOUNTS if name in columns] or AMOUNTS[:1]
        columns.require(amount)
        if more:
            raise columns.error(None, "two columns give the minutes; leave one out with --ignore TITLE")
        allow_only_remarks(columns)
        befores, afters = (columns.names(columns[end], "family") for end in ends)
        cells = [(afters, columns.amounts("minutes", columns[amount]))]
    elif len(columns.others) < 2:
        raise columns.error(None, "needs the columns from, to and minutes, or a matrix with a column for each family")
    else:
        first, *others = columns.others
        if re.match(r"(?i)to\W+from\b", first.title):
            raise columns.error(None, f"{quoted(first.title)}: a matrix is read from row to column; turn it round")
        units = re.findall(r"[(\[](\w+)[)\]]", f"{first.title} {table.sheet}")
        unit = next((key for key in map(unit_key, units) if key in MINUTES), None)
        hints.note(f"the matrix of changeovers is read from row to column, in {unit or 'minutes'}")
        befores = columns.names(first, "family")
        cells = [
            ([one.title] * columns.n_rows, columns.amounts("minutes", Column(one.title, one.cells, unit)))
            for one in others
        ]
    for afters, values in cells:
        for row, (before, after, minutes) in enumerate(zip(befores, afters, values, strict=True)):
            if (minutes is None and ends) or (minutes == math.inf and before != after) or not after:
                raise columns.error(
                    row, f"{quoted(before)} to {quoted(after)} needs minutes; write 0 for no changeover"
                )
            yield Pair(
                table.place(row), owners[row], before, after, 0 if minutes is None or minutes == math.inf else minutes
            )


def _machines_named(sheet: str, machines: Sequence[str]) -> list[str]:
    """As in `Setup (Press 2)` or `Changeovers Press 2`."""
    parts = *re.split(r"[()\[\]:,]| - ", sheet), sheet.partition(" ")[2], sheet.rpartition(" ")[0]
    return [name for name in machines if name in map(str.strip, parts)]


def _check_spelling(pairs: list[Pair], families: Collection[str], hints: Hints) -> None:
    """Two names that are nearly the same are two families only if a pair holds both."""
    places = {name: pair.place for pair in reversed(pairs) for name in (pair.before, pair.after)}
    together = {frozenset((pair.before, pair.after)) for pair in pairs}
    unused = [name for name in places if name not in families]
    untimed = [name for name in families if name not in places]

    def near(name: str, others: Collection[str]) -> str | None:
        alike = {other.casefold(): other for other in others if frozenset((name, other)) not in together}
        found = [alike[one] for one in get_close_matches(name.casefold(), alike, cutoff=0.75)]
        digits_differ = [one for one in found if re.findall(r"[1-9]\d*", one) != re.findall(r"[1-9]\d*", name)]
        return next((one for one in found if one not in digits_differ), None)

    for name in unused[:200]:
        if meant := near(name, families):
            raise InputError(f"{places[name]}: no job has the family {quoted(name)}; is it {quoted(meant)}?")
    for name in untimed[:200]:
        if meant := near(name, places):
            raise InputError(f"{places[meant]}: no changeover names the family {quoted(name)}; is it {quoted(meant)}?")
    if len(untimed) == len(families):
        cause = "none of its families is a job's" if families else "no job has a family; add a column named family"
        raise InputError(f"{pairs[0].place}: these changeovers would never apply, as {cause}")
    if untimed:
        hints.note(f"no changeover names {', '.join(map(quoted, untimed[:8]))}, so changing to or from takes no time")
