"""This module turns rows of times and carbon intensities into a `Grid` of equal steps from minute 0."""

import math
from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np

from prolns.formats.dates import minutes_at
from prolns.formats.tables.rows import Row, need, refusal
from prolns.problem.calendar import Grid
from prolns.support.errors import InputError

MAX_STEPS = 2_000_000
SUDDEN = 0.05  # kg per kWh; a 0 beside more than this is a hole in the feed, not a clean hour


class Series:
    """The intensities of a grid file, by the time at which each begins to hold."""

    def __init__(self, rows: list[Row]):
        self.table = table = rows[0]["table"]
        if rows[-1]["table"] is not table:
            raise refusal(rows[-1], "is a second grid, but a shop has one")
        when = "time" if "time" in table else "end"
        roles = "intensity" if "intensity" in table else "direct", "forecast"
        points: dict[datetime, tuple[float, Row]] = {}
        for row in rows:
            value = next((row[role] for role in roles if role in row), None)
            moment = need(row, when)
            if not isinstance(moment, datetime) or bool(moment.tzinfo) != bool(getattr(rows[0][when], "tzinfo", None)):
                raise refusal(row, "its time must be a date, and have an offset if the others have")
            if moment.tzinfo:  # in a zone, the hour that the clocks repeat stands twice
                moment = moment.replace(fold=moment.astimezone(UTC) in points).astimezone(UTC)
            if value is not None and points.setdefault(moment, (value, row))[0] != value:
                cure = "keep one region and one revision; if the clocks go back then, give --zone"
                raise refusal(row, f"{row[when]} stands twice, with two values; {cure}")
        if len(points) < 2:
            raise refusal(rows[0], "a grid needs two times with an intensity, which give its step")
        self.times = sorted(points)
        self.values, self.rows = zip(*map(points.get, self.times), strict=True)  # type: ignore[arg-type]
        self.step = min(later - earlier for earlier, later in pairwise(self.times))
        for moment, row in zip(self.times, self.rows, strict=True):
            if (moment - self.times[0]) % self.step:
                raise refusal(row, f"its time is off the steps of {self.step} from the first row")
        self.first = self.times[0] - (self.step if when == "end" else timedelta(0))
        if zone := self.rows[0][when].tzinfo:
            self.first = self.first.astimezone(zone)

    def grid(self, start: datetime) -> Grid:
        """Drop what lies before the start, and fill missing rows along a straight line."""
        step = self.step.total_seconds()
        positions = [(moment - self.times[0]) // self.step for moment in self.times]
        before = round(-60 * minutes_at(self.first, start))  # seconds of the series before minute 0
        left = step * (positions[-1] + 1) - before
        if before < 0 or left <= 0:
            raise InputError(
                f"{self.table.place}runs from {self.first} to {self.times[-1]}, and does not cover minute 0, {start}"
            )
        fine = math.gcd(round(step), before) or step  # a start within a step needs finer ones
        if left / fine > MAX_STEPS:
            raise InputError(f"{self.table.place}passes the limit of {MAX_STEPS:,} steps; start on one of its times")
        used = [index for index, position in enumerate(positions) if position >= before // step]
        for one, other in pairwise(used):
            low, high = sorted((one, other), key=self.values.__getitem__)
            if self.values[low] == 0 and self.values[high] > SUDDEN and not self.table.mapping.as_written:
                cure = "if it stands for a missing value, empty the cell; if it is true, give --as-written"
                raise refusal(self.rows[low], f"an intensity of 0 stands beside {self.values[high]:g} kg a kWh; {cure}")
        if holes := positions[-1] + 1 - int(before // step) - len(used):
            self.table.notes.append(f"{holes:,} missing rows are filled along a straight line")
        wanted = np.arange(before, before + left, fine) // step
        return Grid(fine / 60, tuple(np.interp(wanted, positions, self.values).tolist()))
