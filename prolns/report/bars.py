"""This module works out what a Gantt chart shows, so that the picture and the page draw the same bars and colours."""

import colorsys
import math
from datetime import datetime
from itertools import pairwise

from matplotlib.colors import CSS4_COLORS

from prolns.formats.dates import date_at
from prolns.problem.calendar import Downtime, OpenHours
from prolns.problem.instance import Instance, Machine
from prolns.problem.metrics import tardiness_of
from prolns.problem.result import Result
from prolns.problem.schedule import Entry, worked_spans
from prolns.report.lists import shown_changeovers

TARDY = "#c00000"
CLOSED = "#dcdcdc"
STOPPED = "#e8853a"
STOPPED_FILL = "#fde8d4"
GRID = "#2a7d4f"
CHANGEOVER = "#444444"
FAMILY_COLOURS = ("#1b3a8c", "#0b6b3a", "#e0a800", "#6a1b9a", "#00909e", "#5d4037", "#d81b8a", "#111111", "#7cb518")
GOLDEN = (math.sqrt(5) - 1) / 2
MARGIN = 1.01  # of the time axis
MAX_LEGEND = 40  # jobs or families that a legend lists
MAX_SPANS = 2000  # of one machine's downtime; more would not be seen apart
LONGEST_LABEL = 12  # letters on a bar

Bar = tuple[int, float, float]  # machine, start, end


class Bars:
    """The chart's bars by kind. An operation or a changeover that stops for downtime has a bar for each part."""

    def __init__(self, instance: Instance, result: Result):
        self.span = max(result.makespan, result.now or 0) or 1.0
        self.end = MARGIN * self.span  # of the time axis
        self.start = _shown_start(instance, self.end)  # None if the axis counts minutes
        self.tardiness = tardiness_of(instance, result.schedule)

        self.work: list[tuple[Bar, Entry]] = []
        self.paused: list[Bar] = []  # from the start to the end of an operation that has several parts
        self.longest_part: dict[Entry, Bar] = {}
        for entry in result.schedule:
            parts = [(entry.machine, *span) for span in worked_spans(instance, entry) or [(entry.start, entry.end)]]
            self.work += [(part, entry) for part in parts]
            self.longest_part[entry] = max(parts, key=lambda part: part[2] - part[1])
            if len(parts) > 1:
                self.paused.append((entry.machine, entry.start, entry.end))
        self.tardy = [bar for bar, entry in self.work if self.tardiness[entry.job]]
        self.changeovers = [
            ((change.machine, *span), change)
            for change, _ in shown_changeovers(instance, result)
            for span in instance.machines[change.machine].hours.worked(change.start, change.minutes)
        ]
        in_use = {entry.machine for entry in result.schedule} | {change.machine for _, change in self.changeovers}
        self.row = {machine: position for position, machine in enumerate(sorted(in_use))}

        families = ((bar, instance.jobs[entry.job].family_of(entry.operation)) for bar, entry in self.work)
        self.stripes = [(bar, family) for bar, family in families if family is not None]
        self.family_colours = _family_colours(list(dict.fromkeys(family for _, family in self.stripes)))

        self.closed: list[Bar] = []  # all downtime
        self.stopped: list[Bar] = []  # the part of it that is no night or weekend
        for m in self.row:
            machine = instance.machines[m]
            if machine.downtime and self.span * machine.hours.density < MAX_SPANS:
                spans = machine.hours.spans(0, self.end)
                self.closed += [(m, max(0, start), min(end, self.end)) for start, end in spans]
                self.stopped += [(m, start, end) for start, end in _one_off_downtime(machine, self.end)]
        self.usually_closed = sorted(set(self.closed) - set(self.stopped))

    def named_machines(self, most: int) -> list[int]:
        """Return the machines whose rows get a name: all of them, or evenly spaced ones."""
        return list(self.row)[:: 1 + len(self.row) // (most + 1)]


def _one_off_downtime(machine: Machine, until: float) -> list[tuple[float, float]]:
    """Return the downtime that takes hours in which the machine usually works: breakdowns, services and holidays.

    Nights before some overtime are stored one by one, so the usual hours come from repeating the later ones backwards.
    """
    repeats = []
    for start, end, every in machine.hours.repeats:
        back = every * max(0, math.ceil(end / every))
        repeats.append(Downtime(start - back, end - back, every))
    usual = OpenHours(repeats)
    found = []
    for first, last in machine.hours.once:
        start = max(0, first)
        end = min(last, until)
        nights = [(start, start), *usual.spans(start, end), (end, end)] if start < end else []
        found += [(opens, closes) for (_, opens), (closes, _) in pairwise(nights) if closes > opens]
    return found


def _shown_start(instance: Instance, end: float) -> datetime | None:
    """The libraries cannot draw dates near the ends of the calendar."""
    start = instance.start
    last = start and date_at(start, MARGIN * end + 1)
    return start if start and last and start.year > 1000 and last.year < 9000 else None


def job_colour(number: int) -> str:
    """Return a colour that is pale enough for black labels. Steps of the golden ratio keep neighbours apart."""
    shares = colorsys.hls_to_rgb((0.58 + GOLDEN * number) % 1, (0.76, 0.66, 0.84)[number % 3], 0.65)
    return "#" + "".join(f"{round(255 * share):02x}" for share in shares)


def _family_colours(families: list[str]) -> dict[str, str]:
    """Families get dark colours, unless all of them are colours themselves, as in a paint shop."""
    if all(family.lower() in CSS4_COLORS for family in families):
        return {family: str(CSS4_COLORS[family.lower()]) for family in families}
    return {family: FAMILY_COLOURS[number % len(FAMILY_COLOURS)] for number, family in enumerate(families)}


def short_labels(names: list[str]) -> list[str]:
    """Shorten long names for their bars, by dropping what all begin with and then their middles."""
    if max(map(len, names)) > LONGEST_LABEL / 2 and len(names) > 1:
        first = min(names)  # what the first and the last in the alphabet share, all share
        last = max(names)
        shared = sum(first[: n + 1] == last[: n + 1] for n in range(min(map(len, names)) - 3))
        names = ["\u2026" + name[shared:] for name in names] if shared > 2 else names
    half = LONGEST_LABEL // 2
    return [name if len(name) <= LONGEST_LABEL else f"{name[:half]}\u2026{name[1 - half :]}" for name in names]


def late_suffix(tardiness: float) -> str:
    """Return what follows a job's name or its due date: how late it is, if at all."""
    duration = f"{tardiness:.3g} min" if tardiness < 120 else f"{tardiness / 60:,.1f} h"
    return f", {duration} late" if tardiness else ""


def title_of(result: Result, name: str) -> str:
    if result.objective_kind == "makespan":
        return f"{name}: makespan {result.makespan:,.10g} minutes"
    metrics = f"{result.carbon_kg:,.1f} kg of CO2, tardiness penalty {result.tardiness_penalty:,.1f}"
    return f"{name} at carbon weight {result.carbon_weight:g}: {metrics}"
