"""The Gantt chart. Names are drawn as they are, never as math text."""

from collections.abc import Iterable
from typing import Any

from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, FuncFormatter

from prolns.formats.cells.dates import date_at
from prolns.problem.calendar import DAY
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.report.bars import CHANGEOVER, DOWN, GRID, LATE, MAX_LEGEND, Bars, colour, title_of
from prolns.report.lettering import Lettering
from prolns.report.plots import DPI

MAX_LABELS, MAX_MACHINE_NAMES = 700, 120
MAX_OUTLINED = 2000  # bars; the outlines of more would hide their colours
LETTER_WIDTH, LINE_HEIGHT = 0.062, 0.19  # inches, in a label and in the legend
HATCHED: dict[str, Any] = {"facecolor": "white", "edgecolor": CHANGEOVER, "hatch": "/////"}


def gantt_chart(instance: Instance, result: Result) -> Figure:
    """A row for each machine in use, and a colour for each family or else job. A late job is underlined in red."""
    bars = Bars(instance, result)
    schedule, late, row, span = result.schedule, bars.late, bars.row, bars.span
    typical = sum(entry.end - entry.start for entry in schedule) / len(schedule) or span
    width, height = min(24.0, max(10.0, 2.5 + 0.36 * span / typical)), min(24.0, 2.2 + 0.3 * len(row))
    figure = Figure(figsize=(width, height + 1.2 * bool(instance.grid)), dpi=DPI)
    if instance.grid:
        top, axes = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": [1.1, height], "hspace": 0.06})
        _draw_grid(top, instance, bars.end)
    else:
        top = axes = figure.add_subplot()
    jobs = [instance.job_name(j) for j in range(len(instance.jobs))]
    letters = Lettering([result.name, *jobs, *instance.families, *map(instance.machine_name, row)])
    jobs = [letters.label(name, j) for j, name in enumerate(jobs)]

    def draw(spans: Iterable[tuple[int, float, float]], above: float, below: float, **style: Any) -> None:
        boxes = [
            [(a, row[m] + above), (b, row[m] + above), (b, row[m] + below), (a, row[m] + below)] for m, a, b in spans
        ]
        if boxes:
            axes.add_collection(PolyCollection(boxes, **style))

    edges = {"edgecolors": "#333", "linewidths": 0.4 if len(schedule) <= MAX_OUTLINED else 0}
    draw(bars.closed, -0.5, 0.5, facecolors=DOWN, linewidths=0, zorder=0.6)
    draw(bars.paused, -0.06, 0.06, facecolors="#777", linewidths=0)
    draw((bar for bar, _ in bars.changeovers), -0.3, 0.3, **HATCHED, linewidths=0.3)
    colours = [bars.colour_of(entry) for _, entry in bars.work]
    draw((bar for bar, _ in bars.work), -0.38, 0.38, facecolors=colours, **edges)
    draw((bar for bar, entry in bars.work if late[entry.job]), 0.26, 0.38, facecolors=LATE, **edges)
    for (machine, start, end), entry in bars.work if len(schedule) <= MAX_LABELS else ():
        if (end - start) / span * (width - 2.5) > LETTER_WIDTH * len(jobs[entry.job]):
            middle = (start + end) / 2, row[machine] - 0.03
            axes.text(*middle, jobs[entry.job], fontsize=7, ha="center", va="center", in_layout=False, **letters.style)
    for panel in {top, axes} if result.now else ():
        panel.axvline(result.now or 0, color="black", linestyle="--", linewidth=1.2)

    named = list(row)[:: 1 + len(row) // (MAX_MACHINE_NAMES + 1)]
    labels = [letters.label(instance.machine_name(m), m + instance.first_machine) for m in named]
    axes.set_yticks([row[m] for m in named], labels, fontsize=8, **letters.style)
    axes.set(xlim=(0, bars.end), ylim=(len(row) - 0.4, -0.6), ylabel="Machine")
    axes.set_xlabel("\n".join(filter(None, [_label_time(axes, bars), letters.note])))
    axes.grid(axis="x", alpha=0.3)
    axes.set_axisbelow(True)
    top.set_title(title_of(result, letters.label(result.name, "The shop", 40)), fontsize=11, **letters.style)
    _legend(axes, instance, result, list(zip(jobs, late, strict=True)), letters)
    return figure


def _draw_grid(axes: Axes, instance: Instance, end: float) -> None:
    assert instance.grid
    step = instance.grid.step_minutes
    shown = instance.grid.intensity[: int(end / step) + 1]
    edges = [step * i for i in range(len(shown) + 1)]
    grams = [1000 * value for value in (*shown, instance.grid.mean)]
    axes.stairs(grams, [*edges, max(edges[-1], end)], fill=True, color=GRID, alpha=0.45)
    axes.set_ylabel("Grid,\ng/kWh", fontsize=9)
    axes.tick_params(labelsize=8)
    axes.grid(axis="x", alpha=0.3)


def _label_time(axes: Axes, bars: Bars) -> str:
    """The axis counts minutes. Where the shop has a start, its ticks show dates; returns the axis's title."""
    start, end = bars.start, bars.start and date_at(bars.start, bars.end + 1)
    if start is None or end is None:
        return "Minutes"
    first, last = start.replace(tzinfo=None), end.replace(tzinfo=None)
    ticks = dates.AutoDateLocator(minticks=4, maxticks=13).tick_values(first, last)
    axes.xaxis.set_major_locator(FixedLocator([round(DAY * (tick - dates.date2num(first)), 2) for tick in ticks]))
    axes.xaxis.set_major_formatter(
        FuncFormatter(lambda x, _: f"{date_at(start, x) or start:%H:%M|%a %d %b}".replace("|", "\n"))
    )
    axes.tick_params(axis="x", labelsize=8)
    return f"From {start:%Y-%m-%d %H:%M %z}".strip()


def _legend(axes: Axes, instance: Instance, result: Result, jobs: list[tuple[str, float]], letters: Lettering) -> None:
    entries: list[tuple[str, Patch | Line2D]] = []
    if result.objective_kind == "weighted":
        entries.append((f"late: {sum(bool(late) for _, late in jobs)} of {len(jobs)} jobs", Patch(color=LATE)))
    if instance.has_downtime:
        entries.append(("downtime", Patch(color=DOWN)))
    if instance.has_changeovers:
        entries.append((f"changeovers: {result.changeovers}", Patch(**HATCHED)))
    for number, family in enumerate(instance.families) if len(instance.families) <= MAX_LEGEND else ():
        entries.append((f"family {letters.label(family, number)}", Patch(color=colour(number))))
    if result.now:
        entries.append(("now", Line2D([], [], color="black", linestyle="--")))
    for job, (name, late) in enumerate(jobs) if len(jobs) <= MAX_LEGEND else ():
        if late or not instance.families:
            label = f"job {name}, {late:.4g} late" if late else f"job {name}"
            entries.append((label, Patch(color=LATE if instance.families else colour(job))))
    columns = 1 + int(len(entries) * LINE_HEIGHT / axes.figure.get_figheight())  # type: ignore[union-attr]
    labels, handles = [label for label, _ in entries], [handle for _, handle in entries]
    legend = axes.legend(
        handles, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, ncols=columns, frameon=False
    )
    for text in legend.get_texts():
        text.set(**letters.style)
