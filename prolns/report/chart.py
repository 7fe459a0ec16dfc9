"""This module describes a Gantt chart as layers of bars. `gantt.py` draws it as a picture, and `page.py` as a page."""

import colorsys
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from matplotlib.colors import CSS4_COLORS, to_hex

from prolns.problem.calendar import Downtime, OpenHours
from prolns.problem.instance import Instance, Machine
from prolns.problem.metrics import tardiness_of
from prolns.problem.result import Result
from prolns.problem.schedule import family_of, worked_spans
from prolns.report.lists import shown_changeovers

RED = "#c00000"
FAMILY_COLOURS = "#1b3a8c", "#0b6b3a", "#e0a800", "#6a1b9a", "#00909e", "#5d4037", "#d81b8a", "#111111", "#7cb518"
MAX_LEGEND = 40  # jobs or families that a legend lists; more jobs share their colours
MAX_OUTLINED = 2000  # operations; the outlines of more would hide their colours
MAX_SPANS = 2000  # of one machine's downtime; more would not be seen apart
MAX_MACHINE_NAMES = 120


class Bar(NamedTuple):
    row: int
    start: float
    end: float
    shows: Any = None  # its `Entry` or its `Changeover`, if it has one


class Layer(NamedTuple):
    """Bars that look alike. They reach from `top` to `bottom`, in rows below the middle of their own."""

    name: str  # in the legend, which leaves out a layer with none
    bars: list[Bar]
    fill: str
    top: float = -0.4
    bottom: float = 0.4
    edge: str = "#333"  # the colour of the outline and of the hatching
    outline: float = 0.0  # its width, in points
    hatch: str = ""
    is_labelled: bool = False  # by its job's name


class Chart:
    """A row for each machine in use. `spell(name, number)` returns a user's name in a form that can be drawn."""

    def __init__(self, instance: Instance, result: Result, spell: Callable[[str, object], str]):
        self.instance = instance
        self.result = result
        self.spell = spell
        self.end = 1.01 * (max(result.makespan, result.now or 0) or 1)  # of the time axis, in minutes
        first, last = instance.start, instance.date_at(1.1 * self.end)
        self.has_dates = bool(first and last and first.year > 1000 and last.year < 9000)  # as the libraries need
        self.changeovers = [change for change, _ in shown_changeovers(instance, result)]
        in_use = {entry.machine for entry in result.schedule} | {change.machine for change in self.changeovers}
        self.row = {machine: row for row, machine in enumerate(sorted(in_use))}
        named = list(self.row)[:: math.ceil(len(self.row) / MAX_MACHINE_NAMES)]
        self.row_names = {self.row[m]: spell(instance.machine_name(m), m + instance.first_machine) for m in named}
        self.job_names = [instance.job_name(j) for j in range(len(instance.jobs))]
        short = (name if len(name) <= 12 else f"{name[:5]}\u2026{name[-6:]}" for name in self.job_names)
        self.labels = [spell(name, j) for j, name in enumerate(short)]
        self.tardiness = tardiness_of(instance, result.schedule)
        self.layers = [layer for layer in (*self._downtime(), *self._work()) if layer.bars]

    @property
    def title(self) -> str:
        result = self.result
        name = self.spell(result.name, "The shop")
        if result.objective_kind == "makespan":
            return f"{name}: makespan {result.makespan:,.10g} minutes"
        metrics = f"{result.carbon_kg:,.1f} kg of CO2, tardiness penalty {result.tardiness_penalty:,.1f}"
        if result.objective_kind != "weighted":
            return f"{name}: {result.objective_kind} objective {result.objective:,.6g}, {metrics}"
        return f"{name} at carbon weight {result.carbon_weight:g}: {metrics}"

    def grid_steps(self) -> tuple[list[float], list[float]]:
        """Return the minutes at which the grid's intensity changes, and its g/kWh from each. Its mean comes last."""
        grid = self.instance.grid
        if not grid:
            return [], []
        shown = grid.steps[: int(self.end / grid.step_minutes) + 1]
        minutes = [grid.step_minutes * step for step in range(len(shown))]
        return [*minutes, self.end], [1000 * value for value in (*shown, shown[-1])]

    def marks(self) -> Iterator[tuple[str, float, str]]:
        """Yield the name, the minute and the colour of each vertical line."""
        if self.result.now:
            yield "now", self.result.now, "black"
        if (grid := self.instance.grid) and self.result.minutes_past_grid:
            yield "carbon is estimated from here", grid.end, "green"

    def _downtime(self) -> Iterator[Layer]:
        closed = []
        stopped = []
        for m, row in self.row.items():
            machine = self.instance.machines[m]
            if self.end * machine.hours.density < MAX_SPANS:
                closed += [Bar(row, max(0, a), min(b, self.end)) for a, b in machine.hours.spans(0, self.end)]
                stopped += [Bar(row, *span) for span in _one_off_downtime(machine, self.end)]
        yield Layer("closed as usual", sorted(set(closed) - set(stopped)), "#dcdcdc", -0.5, 0.5)
        yield Layer("one-off downtime", stopped, "#fde8d4", -0.5, 0.5, "#e8853a", hatch="x")
        off = [Bar(self.row[machine], start, end) for machine, start, end in self.result.switched_off]
        yield Layer("switched off", off, "#2b3350", -0.12, 0.12)

    def _work(self) -> Iterator[Layer]:
        """An operation or a changeover that stops for downtime has a bar for each part."""
        instance = self.instance
        changes = [
            Bar(self.row[change.machine], *span, change)
            for change in self.changeovers
            for span in instance.machines[change.machine].hours.worked(change.start, change.minutes)
        ]
        paused = []
        late = []
        by_job: dict[int, list[Bar]] = defaultdict(list)
        by_family: dict[str, list[Bar]] = defaultdict(list)
        for entry in self.result.schedule:
            whole = Bar(self.row[entry.machine], entry.start, entry.end, entry)
            parts = [Bar(whole.row, *span, entry) for span in worked_spans(instance, entry)] or [whole]
            by_job[entry.job % MAX_LEGEND] += parts
            if (family := family_of(instance, entry)) is not None:
                by_family[family] += parts
            if len(parts) > 1:
                paused.append(whole)
            if self.tardiness[entry.job]:
                late += parts

        outline = 0.4 * (len(self.result.schedule) <= MAX_OUTLINED)
        yield Layer("paused", paused, "#555", -0.03, 0.03)
        yield Layer(f"changeovers: {len(self.changeovers)}", changes, "white", -0.25, 0.25, outline=0.3, hatch="/")
        for j, bars in sorted(by_job.items()):
            name = f"job {self.spell(self.job_names[j], j)}{late_suffix(self.tardiness[j])}"
            yield Layer(name * (len(instance.jobs) <= MAX_LEGEND), bars, _pale(j), outline=outline, is_labelled=True)
        are_colours = all(family.lower() in CSS4_COLORS for family in by_family)  # as in a paint shop
        for number, (family, bars) in enumerate(by_family.items()):
            name = f"family {self.spell(family, number)}" * (len(by_family) <= MAX_LEGEND)
            colour = to_hex(family.lower()) if are_colours else FAMILY_COLOURS[number % len(FAMILY_COLOURS)]
            yield Layer(name, bars, colour, bottom=-0.26, outline=outline)
        name = f"late: {sum(map(bool, self.tardiness))} of {len(instance.jobs)} jobs"
        yield Layer(name, late, "#00000000", edge=RED, outline=1.4) if outline else Layer(name, late, RED, top=0.26)


def _one_off_downtime(machine: Machine, until: float) -> Iterator[tuple[float, float]]:
    """Yield the downtime that takes hours in which the machine usually works: breakdowns, services and holidays.

    Nights before some overtime are stored one by one, so the usual hours come from repeating the later ones backwards.
    """
    repeats = []
    for start, end, every in machine.hours.repeats:
        back = every * max(0, math.ceil(end / every))
        repeats.append(Downtime(start - back, end - back, every))
    usual = OpenHours(repeats)
    for first, last in machine.hours.once:
        yield from usual.open_spans(max(0, first), min(last, until))


def _pale(number: int) -> str:
    """Return a colour that is pale enough for black labels. Steps of the golden ratio keep neighbours apart."""
    return to_hex(colorsys.hls_to_rgb((0.58 + 0.618 * number) % 1, (0.76, 0.66, 0.84)[number % 3], 0.65))


def late_suffix(tardiness: float) -> str:
    """Return what follows a job's name or its due date: how late it is, if at all."""
    duration = f"{tardiness:.3g} min" if tardiness < 120 else f"{tardiness / 60:,.1f} h"
    return f", {duration} late" if tardiness else ""
