"""The Gantt chart and the trade-off plot. Names are drawn as they are, never as math text."""

import colorsys
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from prolns.files import atomic_write
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.problem.schedule import minutes_late
from prolns.report.text import printable

DPI, LATE = 100, "#c00000"
MAX_LABELS, MAX_MACHINE_NAMES, MAX_LEGEND = 700, 120, 30


def gantt_chart(instance: Instance, result: Result) -> Figure:
    """A row for each machine in use and a colour for each job. A late job's operations are underlined in red."""
    schedule, late = result.schedule, minutes_late(instance, result.schedule)
    row = {machine: i for i, machine in enumerate(sorted({entry.machine for entry in schedule}))}
    span = result.makespan or 1.0
    typical = sum(entry.end - entry.start for entry in schedule) / len(schedule) or span
    width = min(24.0, max(10.0, 2.5 + 0.36 * span / typical))
    figure = Figure(figsize=(width, min(24.0, 2.2 + 0.3 * len(row))), dpi=DPI)
    axes = figure.add_subplot()

    def boxes(top: float, bottom: float, only_late: bool) -> list[list[tuple[float, float]]]:
        spans = [(e.start, e.end, row[e.machine]) for e in schedule if late[e.job] or not only_late]
        return [[(a, y + top), (b, y + top), (b, y + bottom), (a, y + bottom)] for a, b, y in spans]

    colours = [_job_colour(entry.job) for entry in schedule]
    line = 0.4 if len(schedule) <= 2000 else 0
    axes.add_collection(
        PolyCollection(boxes(-0.38, 0.38, False), facecolors=colours, edgecolors="#333", linewidths=line)
    )
    axes.add_collection(PolyCollection(boxes(0.26, 0.38, True), facecolors=LATE, edgecolors="#333", linewidths=line))
    for entry in schedule if len(schedule) <= MAX_LABELS else ():
        name = _short(instance.job_name(entry.job))
        if (entry.end - entry.start) / span * (width - 2.5) > 0.062 * len(name):  # inches
            middle = (entry.start + entry.end) / 2, row[entry.machine] - 0.03
            axes.text(*middle, name, fontsize=7, ha="center", va="center", parse_math=False, in_layout=False)

    named = list(row)[:: 1 + len(row) // (MAX_MACHINE_NAMES + 1)]
    axes.set_yticks(
        [row[m] for m in named], [_short(instance.machine_name(m)) for m in named], parse_math=False, fontsize=8
    )
    axes.set(xlim=(0, 1.01 * span), ylim=(len(row) - 0.4, -0.6), xlabel="Minutes", ylabel="Machine")
    axes.grid(axis="x", alpha=0.3)
    axes.set_axisbelow(True)
    figures = f"{result.carbon_kg:,.1f} kg of CO2, tardiness penalty {result.tardiness_penalty:,.1f}"
    axes.set_title(
        f"{_short(result.name, 40)} at carbon weight {result.carbon_weight:g}: {figures}", parse_math=False, fontsize=11
    )
    _legend(axes, instance, late, figure.get_figheight())
    return figure


def _legend(axes: Axes, instance: Instance, late: list[float], height: float) -> None:
    labels = [f"late: {sum(map(bool, late))} of {len(late)} jobs"]
    handles = [Patch(color=LATE)]
    if len(late) <= MAX_LEGEND:
        for job, minutes in enumerate(late):
            labels.append(f"job {_short(instance.job_name(job))}" + (f", {minutes:.4g} late" if minutes else ""))
            handles.append(Patch(color=_job_colour(job)))
    columns = 1 + int(len(labels) * 0.19 / height)
    legend = axes.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, ncols=columns, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def trade_off_plot(results: Sequence[Result]) -> Figure:
    """Carbon against tardiness, a point for each different schedule of a sweep."""
    weights = defaultdict(list)
    for result in results:
        weights[round(result.carbon_kg, 6), round(result.tardiness_penalty, 6)].append(f"{result.carbon_weight:g}")
    figure = Figure(figsize=(7, 4.5), dpi=DPI)
    axes = figure.add_subplot()
    axes.plot(*zip(*sorted(weights), strict=True), "o-")
    for point in sorted(weights):
        label = "w = " + ", ".join(weights[point])
        axes.annotate(label, point, xytext=(4, 5), textcoords="offset points", fontsize=8, rotation=35)
    axes.set(xlabel="Carbon (kg of CO2)", ylabel="Tardiness penalty")
    axes.set_title(f"{_short(results[0].name, 40)}: the trade-off by carbon weight w", parse_math=False)
    axes.margins(0.15)
    axes.grid(alpha=0.3)
    return figure


def save_plot(figure: Figure, path: Path) -> None:
    with atomic_write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format="png", bbox_inches=figure.get_tightbbox().padded(0.1))


def _job_colour(job: int) -> tuple[float, float, float]:
    """Pale enough for black labels; steps of the golden ratio keep neighbours apart."""
    return colorsys.hls_to_rgb((0.58 + 0.618034 * job) % 1, (0.76, 0.66, 0.84)[job % 3], 0.65)


def _short(name: str, length: int = 24) -> str:
    name = printable(name)
    return name if len(name) <= length else name[: length - 1] + "\u2026"
