"""This module draws the Gantt chart as a picture, with Matplotlib.

The chart is meant to be printed and handed out, so its size follows from its bars: it grows until the short ones can
carry their job's name. Names are drawn as they are, never as math text.
"""

from collections.abc import Iterable
from typing import Any

from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FixedLocator, FuncFormatter
from matplotlib.transforms import ScaledTranslation

from prolns.formats.dates import date_at
from prolns.problem.calendar import DAY, Grid
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.report import bars as look
from prolns.report.bars import Bar, Bars
from prolns.report.lettering import Lettering
from prolns.report.plots import DPI

MAX_LABELS = 700  # operations
MAX_MACHINE_NAMES = 120
MAX_OUTLINED = 2000  # bars; the outlines of more would hide their colours
# Lengths are in inches.
MAX_SIDE = 24.0
LETTER_WIDTH = 0.06  # on a bar
LETTER_HEIGHT = 0.1
LEGEND_LINE = 0.17
ROW_HEIGHT = 0.36  # the least
GRID_HEIGHT = 1.0
HALF_BAR = 0.4  # of a row's height
STRIPE = 0.14

HATCHED: dict[str, Any] = {"facecolor": "white", "edgecolor": look.CHANGEOVER, "hatch": "/////"}
CROSSED: dict[str, Any] = {"facecolor": look.STOPPED_FILL, "edgecolor": look.STOPPED, "hatch": "xxx"}


def gantt_chart(instance: Instance, result: Result) -> Figure:
    """Draw a row for each machine in use. A bar has its job's colour and name, and its family as a stripe on top."""
    bars = Bars(instance, result)
    jobs = [instance.job_name(j) for j in range(len(instance.jobs))]
    letters = Lettering([result.name, *jobs, *bars.family_colours, *map(instance.machine_name, bars.row)])
    labels = [letters.label(name, j) for j, name in enumerate(look.short_labels(jobs))]
    width, row_height = _size(bars, labels)
    height = max(1.5, row_height * len(bars.row))

    # The axes fill the figure, so that their size is known. Saving widens the picture to hold what is around them.
    total = height + GRID_HEIGHT * bool(instance.grid)
    figure = Figure(figsize=(width, total), dpi=DPI)
    top = axes = figure.add_axes((0, 0, 1, height / total))
    if instance.grid:
        top = figure.add_axes((0, (height + 0.12) / total, 1, (GRID_HEIGHT - 0.12) / total), sharex=axes)
        _draw_grid(top, instance.grid, bars.end)
    _draw_bars(axes, bars)
    if len(result.schedule) <= MAX_LABELS:
        _draw_labels(axes, bars, labels, letters, width / bars.end, height / len(bars.row))
    if result.now:
        for panel in figure.axes:
            panel.axvline(result.now, color="black", linestyle="--", linewidth=1.2)

    named = bars.named_machines(MAX_MACHINE_NAMES)
    machines = [letters.label(instance.machine_name(m), m + instance.first_machine) for m in named]
    axes.set_yticks([bars.row[m] for m in named], machines, fontsize=9, **letters.style)
    axes.set(xlim=(0, bars.end), ylim=(len(bars.row) - 0.5, -0.5))
    axes.set_xlabel("\n".join(filter(None, [_label_time(axes, bars, width), letters.note])))
    axes.grid(axis="x", alpha=0.3)
    axes.set_axisbelow(True)
    top.set_title(look.title_of(result, letters.label(result.name, "The shop", 40)), fontsize=11, **letters.style)
    _draw_legend(axes, _legend_entries(bars, result, jobs, letters), letters, width)
    return figure


def _size(bars: Bars, labels: list[str]) -> tuple[float, float]:
    """Return the width at which nearly all bars can hold a label upright, and the row height that this needs."""
    lengths = sorted(end - start for _, start, end in bars.longest_part.values() if end > start) or [bars.end]
    width = min(MAX_SIDE, max(10.0, 1.2 * LETTER_HEIGHT * bars.end / lengths[len(lengths) // 20]))
    upright = [
        len(labels[entry.job])
        for entry, (_, start, end) in bars.longest_part.items()
        if (end - start) * width / bars.end < LETTER_WIDTH * len(labels[entry.job])
        and len(bars.longest_part) <= MAX_LABELS
    ]
    needed = LETTER_WIDTH * max(upright, default=0) / (2 * HALF_BAR - STRIPE)
    return width, min(max(ROW_HEIGHT, needed + 0.1), MAX_SIDE / len(bars.row))


def _draw_bars(axes: Axes, bars: Bars) -> None:
    def draw(spans: Iterable[Bar], top: float, bottom: float, **style: Any) -> None:
        rows = ((bars.row[machine], start, end) for machine, start, end in spans)
        boxes = [[(a, y + top), (b, y + top), (b, y + bottom), (a, y + bottom)] for y, a, b in rows]
        if boxes:
            axes.add_collection(PolyCollection(boxes, **style))

    is_outlined = len(bars.work) <= MAX_OUTLINED
    edges = {"edgecolors": "#333", "linewidths": 0.4 * is_outlined}
    draw(bars.closed, -0.5, 0.5, facecolors=look.CLOSED, linewidths=0, zorder=0.6, gid="closed")
    draw(bars.stopped, -0.5, 0.5, **CROSSED, linewidths=0, zorder=0.7, gid="stopped")
    draw(bars.paused, -0.03, 0.03, facecolors="#555", linewidths=0, gid="paused")
    draw((bar for bar, _ in bars.changeovers), -0.25, 0.25, **HATCHED, linewidths=0.3, gid="changeovers")
    colours = [look.job_colour(entry.job) for _, entry in bars.work]
    draw((bar for bar, _ in bars.work), -HALF_BAR, HALF_BAR, facecolors=colours, **edges, gid="work")
    colours = [bars.family_colours[family] for _, family in bars.stripes]
    draw((bar for bar, _ in bars.stripes), -HALF_BAR, STRIPE - HALF_BAR, facecolors=colours, **edges, gid="families")
    if is_outlined:
        draw(bars.tardy, -HALF_BAR, HALF_BAR, facecolors="none", edgecolors=look.TARDY, linewidths=1.4, gid="tardy")
    else:
        draw(bars.tardy, HALF_BAR - STRIPE, HALF_BAR, facecolors=look.TARDY, linewidths=0, gid="tardy")


def _draw_labels(
    axes: Axes, bars: Bars, labels: list[str], letters: Lettering, scale: float, row_height: float
) -> None:
    """Write each label across its bar if it fits, else upright, else smaller. `scale` is inches per minute."""
    for (machine, start, end), entry in bars.work:
        label = labels[entry.job]
        width = scale * (end - start)
        is_upright = width < LETTER_WIDTH * len(label) + 0.02 and len(label) > 1
        along, across = (2 * HALF_BAR * row_height, width) if is_upright else (width, 2 * HALF_BAR * row_height)
        shrunk = min(1.0, along / (LETTER_WIDTH * len(label)), across / LETTER_HEIGHT)
        if shrunk > 0.6:
            place = (start + end) / 2, bars.row[machine] + STRIPE / 2 * bool(bars.stripes)
            style = {"fontsize": 7 * shrunk, "rotation": 90 * is_upright, "rotation_mode": "anchor", **letters.style}
            axes.text(*place, label, ha="center", va="center_baseline", in_layout=False, **style)


def _draw_grid(axes: Axes, grid: Grid, end: float) -> None:
    shown = grid.intensity[: int(end / grid.step_minutes) + 1]
    edges = [grid.step_minutes * i for i in range(len(shown) + 1)]
    grams = [1000 * value for value in (*shown, grid.mean)]
    axes.stairs(grams, [*edges, max(edges[-1], end)], fill=True, color=look.GRID, alpha=0.45)
    axes.set_ylabel("Grid,\ng/kWh", fontsize=9)
    axes.tick_params(labelsize=8, labelbottom=False)
    axes.grid(axis="x", alpha=0.3)


def _label_time(axes: Axes, bars: Bars, width: float) -> str:
    """The axis counts minutes, but its ticks show dates where the shop has a start. Return the axis's title."""
    start = bars.start
    end = start and date_at(start, bars.end + 1)
    if start is None or end is None:
        return "Minutes"
    first = start.replace(tzinfo=None)
    last = end.replace(tzinfo=None)
    ticks = dates.AutoDateLocator(minticks=4, maxticks=int(1.3 * width)).tick_values(first, last)
    axes.xaxis.set_major_locator(FixedLocator([round(DAY * (tick - dates.date2num(first)), 2) for tick in ticks]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: (date_at(start, x) or start).strftime("%H:%M\n%a %d %b")))
    axes.tick_params(axis="x", labelsize=8)
    return f"From {start:%Y-%m-%d %H:%M %z}".strip()


def _legend_entries(bars: Bars, result: Result, jobs: list[str], letters: Lettering) -> list[tuple[str, Artist]]:
    entries: list[tuple[str, Artist]] = []
    if result.objective_kind == "weighted":
        outline = Patch(facecolor="none", edgecolor=look.TARDY, linewidth=1.4)
        mark = outline if len(bars.work) <= MAX_OUTLINED else Line2D([], [], color=look.TARDY, linewidth=3)
        entries.append((f"late: {sum(map(bool, bars.tardiness))} of {len(jobs)} jobs", mark))
    marks: list[tuple[object, str, Artist]] = [
        (bars.usually_closed, "closed as usual", Patch(color=look.CLOSED)),
        (bars.stopped, "one-off downtime", Patch(**CROSSED, linewidth=0)),
        (bars.paused, "paused", Line2D([], [], color="#555")),
        (bars.changeovers, f"changeovers: {result.changeovers}", Patch(**HATCHED)),
        (result.now, "now", Line2D([], [], color="black", linestyle="--")),
    ]
    entries += [(label, mark) for is_shown, label, mark in marks if is_shown]
    if len(bars.family_colours) <= look.MAX_LEGEND:
        outlined = [withStroke(linewidth=4, foreground="#333")]
        for number, (family, colour) in enumerate(bars.family_colours.items()):
            stripe = Line2D([], [], color=colour, linewidth=3, path_effects=outlined)
            entries.append((f"family {letters.label(family, number)}", stripe))
    if len(jobs) <= look.MAX_LEGEND:
        for j, tardiness in enumerate(bars.tardiness):
            patch = Patch(facecolor=look.job_colour(j), edgecolor=look.TARDY if tardiness else "none")
            entries.append((f"job {letters.label(jobs[j], j)}{look.late_suffix(tardiness)}", patch))
    return entries


def _draw_legend(axes: Axes, entries: list[tuple[str, Artist]], letters: Lettering, width: float) -> None:
    """The legend stands below the chart, in as many columns as fit."""
    below = axes.transAxes + ScaledTranslation(0, -0.65 - LEGEND_LINE * bool(letters.note), axes.figure.dpi_scale_trans)
    labels = [label for label, _ in entries]
    marks = [mark for _, mark in entries]
    n_columns = max(1, int(width / (0.6 + LETTER_WIDTH * max(map(len, labels), default=0))))
    legend = axes.legend(marks, labels, loc="upper left", fontsize=8, ncols=n_columns, frameon=False)
    legend.set_bbox_to_anchor((0, 0), below)
    for text in legend.get_texts():
        text.set(**letters.style)
