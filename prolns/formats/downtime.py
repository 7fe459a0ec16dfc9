"""A table of downtime: machine, start, end (or a duration), and optionally every."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

from prolns.errors import at, quoted
from prolns.formats.columns import Column, Columns
from prolns.formats.hints import Hints
from prolns.formats.leftovers import leave_out_others
from prolns.formats.numbers import clock_minutes
from prolns.formats.table import Table, text
from prolns.problem.calendar import Downtime

EVERY_MACHINE = ("*", "all")
PERIODS = {"day": "1440", "daily": "1440", "week": "10080", "weekly": "10080", "once": "", "no": "", "never": ""}


def downtime_of(
    tables: Sequence[Table], machines: Sequence[str], start: datetime | None, hints: Hints
) -> dict[str, tuple[Downtime, ...]]:
    """For each of the machines, by name."""
    found: dict[str, list[Downtime]] = {name: [] for name in machines}
    for table in tables:
        columns = Columns(table, hints, ("machine", "start", "end", "minutes", "every"))
        columns.require("machine", "start", "minutes" if "minutes" in columns and "end" not in columns else "end")
        names = columns.names(columns["machine"], "machine")
        for row, (name, span) in enumerate(zip(names, _spans(columns, start), strict=True)):
            if name not in found and name.lower() not in EVERY_MACHINE:
                raise columns.error(row, f"machine {quoted(name)} is not in the shop")
            for machine in [name] if name in found else machines:
                found[machine].append(span)
        leave_out_others(columns)
    return {name: tuple(spans) for name, spans in found.items()}


def _spans(columns: Columns, start: datetime | None) -> list[Downtime]:
    begins = columns.moments("start", start, time_of_day=True)
    ends = columns.moments("end", start, time_of_day=True) if "end" in columns else columns.amounts("minutes")
    periods: list[float | None] = [None] * columns.n_rows
    if "every" in columns:
        title, cells, unit = columns["every"]
        words = [
            f"{PERIODS[key]} min".removeprefix(" min") if (key := text(cell).lower()) in PERIODS else cell
            for cell in cells
        ]
        periods = columns.amounts("every", Column(title, words, unit))

    spans = []
    for row, (begin, end, every) in enumerate(zip(begins, ends, periods, strict=True)):
        if begin is None or end is None or math.inf in (begin, end):
            raise columns.error(row, "needs a start and an end: downtime that never ends is not supported")
        every, first = None if every in (0, math.inf) else every, columns["start"].cells[row]
        end += 0 if "end" in columns else begin
        if isinstance(first, timedelta) or clock_minutes(text(first)) is not None:  # 22:00 to 06:00 is a night
            end += 1440 * (end < begin)
            if every == 1440 and end > 1440:  # the night before may reach past minute 0
                begin, end = begin - 1440, end - 1440
        if begin == end:
            raise columns.error(row, "ends when it starts; for a whole day, give the next day as the end")
        with at(columns.table.place(row)):
            spans.append(Downtime(begin, end, every))
    return spans
