"""This module writes the Gantt chart as one HTML page, to zoom and to hover in, with the lists below it.

The page holds Plotly itself, so it opens with no network and can be sent on as it is. Plotly's traces and layout are
given as plain dicts, which is far faster than its validating classes.
"""

import html
from itertools import groupby
from operator import itemgetter
from typing import Any

import jinja2
import plotly.io

from prolns.problem.instance import NO_DUE_DATE, Instance
from prolns.problem.result import Result
from prolns.problem.schedule import Changeover, Entry
from prolns.report import lists
from prolns.report.chart import Chart, Layer, late_suffix
from prolns.report.screen import printable

MAX_LABELS = 3000  # operations
MAX_DRAWN = 12_000  # operations; of more, a browser draws lines on a canvas much faster than bars


def gantt_page(instance: Instance, result: Result) -> str:
    chart = Chart(instance, result, _escaped)
    traces = [_trace(chart, layer) for layer in chart.layers]
    if instance.grid:
        minutes, grams = chart.grid_steps()
        curve = {"name": "grid", "x": [_time(chart, minute) for minute in minutes], "y": grams, "yaxis": "y2"}
        traces.append(curve | {"mode": "lines", "fill": "tozeroy", "line": {"shape": "hv", "color": "seagreen"}})
    figure = {"data": traces, "layout": _layout(chart)}
    config = {"displaylogo": False, "showSendToCloud": False}  # that button would upload the plan
    plot = plotly.io.to_html(figure, config, full_html=False, validate=False, div_id="chart")

    listings = lists.hand_outs(instance, result)
    templates = jinja2.Environment(loader=jinja2.PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    by_machine = groupby(listings["machines"].rows, itemgetter("machine"))
    template = templates.get_template("page.html")
    return template.render(listings, name=result.name, plot=plot, by_machine=by_machine, printable=printable)


def _escaped(name: object, number: object = None) -> str:
    """Escape a name for Plotly, which reads a few tags, templates in braces, and math between dollars."""
    return html.escape(printable(name), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


def _time(chart: Chart, minutes: float) -> Any:
    """Return a place on the time axis: the time on the shop's clock, or else the minute."""
    date = chart.has_dates and chart.instance.date_at(minutes)
    return date.replace(tzinfo=None) if date else round(minutes, 6)


def _trace(chart: Chart, layer: Layer) -> dict[str, Any]:
    starts = [_time(chart, bar.start) for bar in layer.bars]
    ends = [_time(chart, bar.end) for bar in layer.bars]
    rows = [bar.row + (layer.top + layer.bottom) / 2 for bar in layer.bars]
    hovers = [_hover(chart, bar.shows) for bar in layer.bars if bar.shows and (layer.is_labelled or layer.hatch)]
    thickness = layer.bottom - layer.top
    trace = {"name": layer.name, "showlegend": bool(layer.name), "hoverinfo": "text" if hovers else "skip"}
    if len(chart.result.schedule) > MAX_DRAWN:  # one line, which breaks after each bar
        return trace | {
            "type": "scattergl",
            "mode": "lines",
            "line": {"width": 12 * thickness, "color": layer.edge if layer.hatch else layer.fill},
            "x": [x for span in zip(starts, ends, strict=True) for x in (*span, None)],
            "y": [row for row in rows for _ in range(3)],
            "hovertext": [text for hover in hovers for text in (hover, hover, None)],
        }
    if layer.is_labelled and len(chart.result.schedule) <= MAX_LABELS:
        labels = [chart.labels[bar.shows.job] for bar in layer.bars]
        trace |= {"text": labels, "textposition": "inside", "insidetextanchor": "middle"}
    lengths = [end - start for start, end in zip(starts, ends, strict=True)]
    return trace | {
        "type": "bar",
        "orientation": "h",
        "base": starts,
        "x": [1000 * length.total_seconds() for length in lengths] if chart.has_dates else lengths,
        "y": rows,
        "width": thickness,
        "hovertext": hovers,
        "marker": {
            "color": layer.fill,
            "line": {"width": layer.outline, "color": layer.edge},
            "pattern": {"shape": layer.hatch, "size": 6, "fgcolor": layer.edge, "bgcolor": layer.fill},
        },
    }


def _hover(chart: Chart, shown: Entry | Changeover) -> str:
    instance = chart.instance
    times = f"{_time(chart, shown.start)} to {_time(chart, shown.end)}"
    if isinstance(shown, Changeover):
        return _escaped(f"changeover from {shown.before} to {shown.after}: {shown.minutes:g} minutes") + f"<br>{times}"
    job = instance.jobs[shown.job]
    operation = f"job {chart.job_names[shown.job]}, operation {instance.operation_name(*shown[:2])}"
    lines = [f"{operation}, on {instance.machine_name(shown.machine)}", times]
    if family := job.family_of(shown.operation):
        lines.append(f"family {family}")
    if job.due < NO_DUE_DATE:
        lines.append(f"due {_time(chart, job.due)}{late_suffix(chart.tardiness[shown.job])}")
    return "<br>".join(map(_escaped, lines))


def _layout(chart: Chart) -> dict[str, Any]:
    height = min(2400, 280 + max(28 * len(chart.row), min(64 * len(chart.row), 768)))  # pixels
    top = 1 - 110 / height * bool(chart.instance.grid)
    time_axis: dict[str, Any] = {"type": "date"} if chart.has_dates else {"title": {"text": "Minutes"}}
    dashed = {"type": "line", "yref": "paper", "y0": 0, "y1": 1, "showlegend": True}
    marks = [(name, _time(chart, minute), colour) for name, minute, colour in chart.marks()]
    return {
        "title": {"text": chart.title},
        "font": {"color": "black", "size": 11},
        "height": height,
        "margin": {"t": 60, "b": 60},
        "barmode": "overlay",
        "hovermode": "closest",
        "uniformtext": {"mode": "hide", "minsize": 10},
        "xaxis": time_axis | {"range": [_time(chart, 0), _time(chart, chart.end)]},
        "yaxis": {
            "tickvals": list(chart.row_names),
            "ticktext": list(chart.row_names.values()),
            "range": [len(chart.row) - 0.5, -0.5],
            "domain": [0, top - 0.02],
            "automargin": True,
            "zeroline": False,
            "showgrid": False,
        },
        "yaxis2": {"domain": [top - 0.001, 1], "title": {"text": "g/kWh"}, "fixedrange": True},
        "shapes": [dashed | {"name": n, "x0": x, "x1": x, "line": {"dash": "dash", "color": c}} for n, x, c in marks],
    }
