"""This module draws the Gantt chart as a picture, with Matplotlib.

The picture is meant to be printed and handed out, so it grows until its short bars can carry their job's name.
"""

from matplotlib import dates, rc_context
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.transforms import offset_copy

from prolns.problem.calendar import DAY
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.report.chart import Chart
from prolns.report.plots import STYLE, drawable

MAX_LABELS = 700  # operations
# Lengths are in inches.
MAX_SIDE = 24.0
LETTER_WIDTH = 0.06
LETTER_HEIGHT = 0.1


@rc_context(STYLE)
def gantt_chart(instance: Instance, result: Result) -> Figure:
    chart = Chart(instance, result, drawable)
    labelled = [
        (row, start, end, chart.labels[entry.job])
        for layer in chart.layers
        for row, start, end, entry in layer.bars
        if layer.is_labelled and len(result.schedule) <= MAX_LABELS
    ]
    lengths = sorted(entry.end - entry.start for entry in result.schedule if entry.end > entry.start) or [chart.end]
    width = min(MAX_SIDE, max(10, 1.2 * LETTER_HEIGHT * chart.end / lengths[len(lengths) // 20]))
    row_height = 0.2 + 1.3 * LETTER_WIDTH * max([2, *(len(label) for *_, label in labelled)])  # for an upright label
    height = min(MAX_SIDE, max(1.5, row_height * len(chart.row)))

    # The axes fill the figure, so that their size is known. Saving widens the picture to hold what is around them.
    figure = Figure(figsize=(width, height))
    top = axes = figure.add_axes((0, 0, 1, 1), xlim=(0, chart.end), ylim=(len(chart.row) - 0.5, -0.5))
    if instance.grid:
        top = figure.add_axes((0, 1 + 0.12 / height, 1, 0.9 / height), sharex=axes, ylabel="Grid,\ng/kWh")
        top.fill_between(*chart.grid_steps(), step="post", color="seagreen", alpha=0.5, linewidth=0)
        top.tick_params(labelbottom=False)
    top.set_title(chart.title)
    axes.set_yticks(list(chart.row_names), chart.row_names.values())
    axes.yaxis.grid(False)
    _label_time(axes, chart, width)

    for name, bars, fill, above, below, edge, outline, hatch, _ in chart.layers:
        boxes = [[(a, y + above), (b, y + above), (b, y + below), (a, y + below)] for y, a, b, _ in bars]
        axes.add_collection(PolyCollection(boxes, label=name, fc=fill, ec=edge, lw=outline, hatch=4 * hatch))
    for row, start, end, label in labelled:
        room = (end - start) / chart.end * width
        if room > 0.7 * LETTER_HEIGHT:
            angle = 90 * (room < LETTER_WIDTH * len(label))
            axes.text((start + end) / 2, row + 0.04, label, size=7, rotation=angle, ha="center", va="center")
    for name, minute, colour in chart.marks():
        for panel in figure.axes:
            panel.axvline(minute, color=colour, linestyle="--", label=name)

    if names := axes.get_legend_handles_labels()[1]:
        columns = max(1, int(width / (0.6 + LETTER_WIDTH * max(map(len, names)))))
        legend = axes.legend(loc="upper left", ncols=columns)
        legend.set_bbox_to_anchor((0, 0), offset_copy(axes.transAxes, figure, y=-0.65))
    return figure


def _label_time(axes: Axes, chart: Chart, width: float) -> None:
    """The axis counts minutes, but its ticks show dates where the shop has a start."""
    axes.set_xlabel("Minutes")
    first = chart.instance.start
    if first and chart.has_dates:
        locator = dates.AutoDateLocator(first.tzinfo, minticks=4, maxticks=int(1.3 * width))
        days = locator.tick_values(first, chart.instance.date_at(chart.end + 1))
        ticks = [tick for day in days if 0 <= (tick := round(DAY * (day - dates.date2num(first)), 2)) <= chart.end]
        axes.set_xticks(ticks, [format(chart.instance.date_at(tick), "%H:%M\n%a %d %b") for tick in ticks])
        axes.set_xlabel(f"From {first:%Y-%m-%d %H:%M %Z}")
