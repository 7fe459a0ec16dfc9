"""This module turns rows of times and carbon intensities into a `Grid` of equal steps from minute 0."""

import math
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np

from prolns.formats.dates import minutes_at
from prolns.formats.tables.rows import Row
from prolns.problem.calendar import Grid

MAX_STEPS = 2_000_000
SUDDEN = 0.05  # kg per kWh; a 0 beside more than this is a hole in the feed, not a clean hour


class Series:
    """The intensities of a grid file, by the second at which each begins to hold."""

    def __init__(self, rows: list[Row]):
        when = "time" if rows[0].table.having("time") else "end"
        best = "intensity" if rows[0].table.having("intensity") else "direct"
        self.points: dict[int, Row] = {}
        for row in rows:
            if not isinstance(row[when], datetime):
                raise row.refusal("its time is no date")
            for fold in (0, 1):  # in a zone, the hour that the clocks repeat stands twice
                second = round(60 * minutes_at(row[when].replace(fold=fold), rows[0][when]))
                if second not in self.points:
                    break
            row["value"] = row.get(best, row.get("forecast"))
            if row["value"] is not None and self.points.setdefault(second, row)["value"] != row["value"]:
                raise row.refusal(
                    f"{row[when]} stands twice, with two values; "
                    "keep one region and one revision; if the clocks go back then, give --zone"
                )
        self.seconds = sorted(self.points)
        self.step = min((later - earlier for earlier, later in pairwise(self.seconds)), default=0)
        if not self.step or any(second % self.step != self.seconds[0] % self.step for second in self.seconds):
            raise rows[0].refusal("a grid needs two or more times with an intensity, in equal steps")
        self.first = self.points[self.seconds[0]][when] - timedelta(seconds=self.step * (when == "end"))
        self.last = self.points[self.seconds[-1]][when]

    def grid(self, start: datetime) -> Grid:
        """Drop what lies before the start, and fill missing rows along a straight line."""
        seconds, step, top = self.seconds, self.step, self.points[self.seconds[0]]
        before = round(-60 * minutes_at(self.first, start))  # seconds of the series before minute 0
        end = seconds[-1] - seconds[0] + step
        fine = math.gcd(step, before)  # a start within a step needs finer ones
        if not 0 <= before < end:
            raise top.refusal(f"the grid runs from {self.first} to {self.last}, and does not cover minute 0, {start}")
        if (end - before) / fine > MAX_STEPS:
            raise top.refusal(f"the grid passes the limit of {MAX_STEPS:,} steps; start on one of its times")
        used = [self.points[second] for second in seconds if second + step > seconds[0] + before]
        for pair in pairwise(used):
            low, high = sorted(pair, key=lambda row: row["value"])
            if low["value"] == 0 and high["value"] > SUDDEN and not top.table.mapping.as_written:
                raise low.refusal(
                    f"an intensity of 0 stands beside {high['value']:g} kg a kWh; "
                    "if it stands for a missing value, empty the cell; if it is true, give --as-written"
                )
        if holes := end // step - before // step - len(used):
            top.table.notes.append(f"{holes:,} missing rows are filled along a straight line")
        wanted = seconds[0] + np.arange(before, end, fine) // step * step
        return Grid(fine / 60, tuple(np.interp(wanted, seconds, [self.points[at]["value"] for at in seconds]).tolist()))
