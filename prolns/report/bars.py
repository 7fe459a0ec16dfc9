"""What a Gantt chart shows, for the picture and the page alike."""

import colorsys
from datetime import datetime

from prolns.formats.cells.dates import date_at
from prolns.problem.figures import minutes_late
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.problem.schedule import Entry, changeovers_of, worked_spans
from prolns.support.tensors import GOLDEN

LATE, DOWN, GRID, CHANGEOVER = "#c00000", "#d8d8d8", "#2a7d4f", "#444444"
MARGIN = 1.01
MAX_LEGEND = 30  # jobs or families that a legend lists
MAX_SPANS = 2000  # of one machine's downtime; more would not be seen apart

Bar = tuple[int, float, float]  # machine, start, end


class Bars:
    def __init__(self, instance: Instance, result: Result):
        self.instance, schedule = instance, result.schedule
        self.span = max(result.makespan, result.now or 0) or 1.0
        self.end = MARGIN * self.span  # of the time axis
        self.start = _shown_start(instance, self.end)  # None if the axis counts minutes
        self.row = {machine: i for i, machine in enumerate(sorted({entry.machine for entry in schedule}))}
        self.late = minutes_late(instance, schedule)
        self.family = {name: number for number, name in enumerate(instance.families)}
        self.work = [((e.machine, *part), e) for e in schedule for part in worked_spans(instance, e) or [e[3:]]]
        self.paused: list[Bar] = [e[2:] for e in schedule if len(worked_spans(instance, e)) > 1]
        self.changeovers = [
            ((entry.machine, *part), change)
            for entry, change in changeovers_of(instance, schedule).items()
            for part in instance.machines[entry.machine].hours.worked(change.start, change.minutes)
        ]
        hours = {m: instance.machines[m].hours for m in self.row if instance.machines[m].downtime}
        self.closed: list[Bar] = [
            (m, max(0, start), min(end, self.end))
            for m, own in hours.items()
            if self.span * own.density < MAX_SPANS
            for start, end in own.spans(0, self.end)
        ]

    def colour_of(self, entry: Entry) -> str:
        if not self.family:
            return colour(entry.job)
        family = self.instance.jobs[entry.job].family_of(entry.operation)
        return "#f4f4f4" if family is None else colour(self.family[family])


def _shown_start(instance: Instance, end: float) -> datetime | None:
    """The libraries cannot draw dates near the ends of the calendar."""
    start, last = instance.start, instance.start and date_at(instance.start, MARGIN * end + 1)
    return start if start and last and start.year > 1000 and last.year < 9000 else None


def colour(number: int) -> str:
    """Pale enough for black labels; steps of the golden ratio keep neighbours apart."""
    shares = colorsys.hls_to_rgb((0.58 + GOLDEN * number) % 1, (0.76, 0.66, 0.84)[number % 3], 0.65)
    return "#" + "".join(f"{round(255 * share):02x}" for share in shares)


def title_of(result: Result, name: str) -> str:
    if result.objective_kind == "makespan":
        return f"{name}: makespan {result.makespan:,.10g} minutes"
    figures = f"{result.carbon_kg:,.1f} kg of CO2, tardiness penalty {result.tardiness_penalty:,.1f}"
    return f"{name} at carbon weight {result.carbon_weight:g}: {figures}"
