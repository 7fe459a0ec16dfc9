"""This module turns rows of times and carbon intensities into a `Grid` of equal steps from minute 0."""

import math
from datetime import datetime, timedelta

import numpy as np

from prolns.formats.dates import minutes_at
from prolns.formats.tables.rows import Row
from prolns.problem.calendar import Grid

MAX_STEPS = 2_000_000
CLEAN = 0.05  # kg per kWh; in a series that passes this, a 0 is a hole in the feed rather than a clean hour


def read_grid(rows: list[Row], start: datetime | None) -> tuple[Grid, datetime]:
    """Return the grid from `start`, or else from its first row, and that moment. Missing rows are interpolated."""
    top = rows[0]
    when = "time" if top.table.having("time") else "end"
    points = _points(rows, when)
    seconds = sorted(second for second in points if points[second]["value"] is not None)
    steps = np.diff(sorted(points))
    if len(seconds) < 2 or any(steps % (step := int(steps.min()))):
        raise top.refusal("a grid needs two or more times with an intensity, in equal steps")
    first = points[seconds[0]][when] - timedelta(seconds=step * (when == "end"))
    start = start or first
    skipped = round(-60 * minutes_at(first, start))  # seconds of the series before minute 0
    length = seconds[-1] - seconds[0] + step
    if not 0 <= skipped < length:
        raise top.refusal(f"the grid runs from {first} to {points[seconds[-1]][when]}, and does not cover {start}")
    fine = math.gcd(step, skipped)  # a start within a step needs finer ones
    if length - skipped > fine * MAX_STEPS:
        raise top.refusal("the grid has too many steps; start on one of its times")

    values = [points[second]["value"] for second in seconds]
    wanted = seconds[0] + np.arange(skipped, length, fine) // step * step
    if max(values) > CLEAN and not top.table.mapping.as_written:
        for second, row in points.items():
            if row["value"] == 0 and second >= wanted[0]:
                raise row.refusal("an intensity of 0 may be a missing value; empty the cell, or give --as-written")
    if holes := set(wanted).difference(seconds):
        top.table.notes.append(f"{len(holes)} missing rows are filled along a straight line")
    return Grid(fine / 60, tuple(np.interp(wanted, seconds, values).tolist())), start


def _points(rows: list[Row], when: str) -> dict[int, Row]:
    """Give each row its `value` or None, and return them by their seconds from the first."""
    best = "intensity" if rows[0].table.having("intensity") else "direct"
    points: dict[int, Row] = {}
    for row in rows:
        if not isinstance(row[when], datetime):
            raise row.refusal("its time is no date")
        for fold in (0, 1):  # in a zone, the hour that the clocks repeat stands twice
            if (second := round(60 * minutes_at(row[when].replace(fold=fold), rows[0][when]))) not in points:
                break
        row["value"] = value = row.get(best, row.get("forecast"))
        if points.setdefault(second, row)["value"] != value:
            raise row.refusal(
                "its time stands twice, with two values; "
                "keep one region and one revision, or if the clocks go back then, give --zone"
            )
    return points
