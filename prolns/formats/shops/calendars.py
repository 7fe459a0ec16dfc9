"""Tables of times: downtime, shifts and holidays. All become downtime as they are read."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

from prolns.formats.cells.columns import Columns
from prolns.formats.cells.leftovers import allow_only_remarks
from prolns.formats.cells.numbers import tidy
from prolns.formats.cells.table import Table
from prolns.formats.cells.titles import kind_by_name, words_of
from prolns.formats.hints import Hints
from prolns.formats.shops.row_options import two_machine_columns
from prolns.formats.shops.spans import Times, is_time_of_day, spans_of_rows
from prolns.problem.calendar import DAY, WEEK, Downtime, Span, merged
from prolns.support.errors import InputError, at, quoted

EVERY_MACHINE = ("*", "all")


def read_downtime(
    tables: Sequence[tuple[str | None, Table]], machines: Sequence[str], start: datetime | None, hints: Hints
) -> dict[str, tuple[Downtime, ...]]:
    """For each of the machines, by name. Each table comes with its kind, where its name or a flag tells that."""
    closed: dict[str, list[Downtime]] = {name: [] for name in machines}
    shifts: dict[str, list[Times]] = {}
    for kind, table in tables:
        columns = Columns(table, hints, ("machine", "start", "end", "minutes", "every", "day", "is_open"))
        columns.require()
        allow_only_remarks(columns)
        kind = kind or _kind_by_content(columns)
        if "is_open" in columns and "start" not in columns and kind == "shifts":
            raise columns.error(None, "needs a start and an end")
        stated = columns.switches("is_open") if "is_open" in columns else [None] * columns.n_rows
        rows = zip(machines_of_rows(columns, machines), spans_of_rows(columns, kind, start), stated, strict=True)
        for row, (owners, spans, is_open) in enumerate(rows):
            if "is_open" in columns and is_open is None:
                raise columns.error(row, f"{quoted(columns['is_open'].title)} must say yes or no")
            is_open = kind == "shifts" if is_open is None else is_open
            if is_open and any(span.every not in (DAY, WEEK) for span in spans):
                cure = "give shifts as times of day, or list the downtime instead"
                raise columns.error(row, f"says when a machine is available, but not for every day or week; {cure}")
            with at(table.place(row)):
                for machine in owners or machines:
                    if is_open:
                        shifts.setdefault(machine, []).extend(spans)
                    else:
                        closed[machine] += [Downtime(*span) for span in spans]
    for machine, spans in shifts.items():
        if not spans:
            raise InputError(f"machine {quoted(machine)} is never open: its shifts have no hours")
        closed[machine] += _outside(spans)
    if shifts and len(shifts) < len(machines):
        without = ", ".join(quoted(name) for name in machines if name not in shifts)
        hints.note(f"{without[:200]}: no shift, so always open")
    return {name: tuple(spans) for name, spans in closed.items()}


def machines_of_rows(columns: Columns, machines: Sequence[str]) -> list[Sequence[str] | None]:
    """None stands for all of them."""
    if "machine" not in columns:
        return [None] * columns.n_rows
    names = columns.names(columns["machine"], "machine", required="day" not in columns or "start" in columns)
    if len(columns.known["machine"]) > 1:
        raise two_machine_columns(columns, columns.known["machine"][1])
    known = set(machines)
    for row, name in enumerate(names):
        if name not in known and name.lower() not in ("", *EVERY_MACHINE):
            raise columns.error(row, f"machine {quoted(name)} is not in the shop")
    return [[name] if name in known else None for name in names]


def _kind_by_content(columns: Columns) -> str:
    """Times that come every day could as well be the hours of work, so for those something must say which."""
    titles = " ".join(columns[name].title for name in ("start", "end") if name in columns)
    if kind := kind_by_name(titles) or ("shifts" if "opens" in words_of(titles) else None):
        return kind
    if "start" not in columns:
        return "holidays"
    sheet = quoted(columns.table.sheet)
    is_unclear = "calendar" in words_of(sheet) or any(map(is_time_of_day, columns["start"].cells))
    if "is_open" not in columns and is_unclear and "every" not in columns:
        raise columns.error(None, "these could be the hours of work or the downtime; name the sheet Shifts or Downtime")
    if "is_open" not in columns:
        columns.hints.note(f"the sheet {sheet} is read as downtime; if these are the hours of work, name it Shifts")
    return "downtime"


def _outside(shifts: list[Times]) -> list[Downtime]:
    """The downtime that leaves just these repeating spans open."""
    period = max(span.every or 0 for span in shifts)
    open_spans: list[Span] = []
    for start, end, every in shifts:
        assert every
        first, turns = start % every, 3 * int(period / every)  # each way: a shift may reach into the next period
        open_spans += [(first + turn * every, first + turn * every + end - start) for turn in range(-turns, turns)]
    hours = merged(open_spans)
    gaps = [(closes, opens) for (_, closes), (opens, _) in pairwise(hours) if 0 < opens <= period]
    return [Downtime(tidy(closes), tidy(opens), period) for closes, opens in gaps]
