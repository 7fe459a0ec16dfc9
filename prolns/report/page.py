"""This module writes the Gantt chart as one HTML page, to zoom and to hover in, with the lists below it.

The page holds Plotly itself, so it opens with no network and can be sent on as it is.
"""

import html
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import plotly.io

from prolns.formats.dates import date_at
from prolns.problem.calendar import Grid
from prolns.problem.instance import NO_DUE_DATE, Instance
from prolns.problem.result import Result
from prolns.problem.schedule import Entry
from prolns.report import bars as look
from prolns.report import lists
from prolns.report.bars import Bar, Bars
from prolns.report.text import printable

MAX_LABELS = 3000  # bars
MAX_MACHINE_NAMES = 200
MAX_DRAWN = 12_000  # bars; of more, a browser draws lines on a canvas much faster
MAX_LISTED = 12_000  # rows of a list; a longer one stands only in its CSV file
MAX_UNFOLDED = 1600  # rows of a list; a longer one starts folded
STYLE = """
html { overflow-y: scroll; }
body { font: 14px sans-serif; margin: 1em; }
section { margin: 0 0 1.5em 1em; break-inside: avoid; }
summary { font-size: 1.3em; margin: 0.6em 0; cursor: pointer; }
table { border-collapse: collapse; }
th, td { border-bottom: 1px solid #ddd; padding: 0.2em 0.8em; text-align: left; white-space: pre; }
td.number { text-align: right; }
tr.late { color: #c00000; }
"""
HATCHED = {"color": "white", "pattern": {"shape": "/", "size": 5, "fgcolor": look.CHANGEOVER, "bgcolor": "white"}}
CROSS = {"shape": "x", "size": 7, "fgcolor": look.STOPPED, "bgcolor": look.STOPPED_FILL}

Trace = dict[str, Any]


def gantt_page(instance: Instance, result: Result) -> str:
    chart = _Chart(instance, result)
    figure: dict[str, Any] = {"data": chart.traces(), "layout": chart.layout()}
    config = {"displaylogo": False, "responsive": True}
    height = f"{figure['layout']['height']}px"
    body = plotly.io.to_html(figure, config, full_html=False, validate=False, div_id="chart", default_height=height)
    body += _list_html("Jobs", lists.job_list(instance, result))
    if result.moved_from:
        body += _list_html("Moved since the previous plan", lists.moved_list(instance, result))
    body += _list_html("Machines", lists.machine_list(instance, result), split_by="machine")
    meta = '<meta charset="utf-8"><meta name="generator" content="prolns">'
    head = f"<head>{meta}<title>{_html_text(result.name)}</title><style>{STYLE}</style></head>"
    return f'<!DOCTYPE html>\n<html lang="en">{head}<body>{body}</body></html>\n'


def _list_html(heading: str, listing: lists.Listing, split_by: str = "") -> str:
    """Show a list as a table, or as one for each value of the column `split_by`."""
    if len(listing.rows) > MAX_LISTED:
        return f"<p>{heading}: {len(listing.rows):,} rows are too many for this page; see the CSV file beside it.</p>"
    rows = [dict(zip(listing.titles, row, strict=True)) for row in listing.rows]
    sections = []
    for name, own in groupby(rows, key=lambda row: row.pop(split_by, None)):
        caption = f"<h3>{_html_text(name)}</h3>" if split_by else ""
        sections.append(f"<section>{caption}{_table_html(list(own))}</section>")
    is_open = " open" if len(listing.rows) <= MAX_UNFOLDED else ""
    return f"<details{is_open}><summary>{heading}</summary>{''.join(sections)}</details>"


def _table_html(rows: list[dict[str, object]]) -> str:
    """Dates stand in place of their minutes, and other minutes are marked as such."""
    titles = [title for title in rows[0] if not title.endswith("_date")]

    def cell(row: dict[str, object], title: str) -> str:
        if f"{title}_date" in row:
            return f"<td>{str(row[f'{title}_date'])[:16]}</td>"
        if isinstance(value := row[title], int | float):
            return f'<td class="number">{round(value, 2):,.10g}</td>'
        return f"<td>{_html_text(value)}</td>"

    names = (f"{title} (min)" if title in ("slack", "tardiness") else title.replace("_", " ") for title in titles)
    lines = ["<tr>" + "".join(f"<th>{name}</th>" for name in names) + "</tr>"]
    for row in rows:
        opening = '<tr class="late">' if row.get("tardiness") else "<tr>"
        lines.append(opening + "".join(cell(row, title) for title in titles) + "</tr>")
    return f"<table>{''.join(lines)}</table>"


def _html_text(value: object) -> str:
    return html.escape(printable(str(value)))


def _escaped(name: str) -> str:
    """Escape a name for Plotly, which reads a few tags, templates in braces, and math between dollars."""
    return html.escape(printable(name), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


class _Chart:
    """Builds Plotly's traces and layout as plain dicts, which is far faster than its validating classes."""

    def __init__(self, instance: Instance, result: Result):
        self.instance = instance
        self.result = result
        self.bars = Bars(instance, result)

    def time(self, minutes: float) -> str | float:
        date = self.bars.start and date_at(self.bars.start, minutes)
        return date.replace(tzinfo=None).isoformat(" ") if date else round(minutes, 6)

    def traces(self) -> list[Trace]:
        bars = self.bars
        changes = [
            f"changeover from {_escaped(change.before or '')} to {_escaped(change.after)}: {change.minutes:g} minutes"
            f"<br>{self.time(change.start)} to {self.time(change.end)}"
            for _, change in bars.changeovers
        ]
        traces = [
            self.trace("closed as usual", bars.usually_closed, 1, {"color": look.CLOSED}),
            self.trace("one-off downtime", bars.stopped, 1, {"color": look.STOPPED_FILL, "pattern": CROSS}),
            self.trace("paused", bars.paused, 0.06, {"color": "#555"}),
            self.trace("changeover", [bar for bar, _ in bars.changeovers], 0.5, HATCHED, changes),
            *(self.work_as_bars() if len(bars.work) <= MAX_DRAWN else self.work_as_lines()),
        ]
        if self.instance.grid:
            traces.append(self.grid_curve(self.instance.grid))
        return [trace for trace in traces if trace["x"]]

    def grid_curve(self, grid: Grid) -> Trace:
        grams = [round(1000 * x, 3) for x in grid.intensity[: int(self.bars.span / grid.step_minutes) + 2]]
        curve = {"x": [self.time(grid.step_minutes * i) for i in range(len(grams))], "y": grams, "yaxis": "y2"}
        style = {"type": "scatter", "mode": "lines", "fill": "tozeroy", "line": {"shape": "hv", "color": look.GRID}}
        return curve | style | {"name": "grid"}

    def work_as_bars(self) -> list[Trace]:
        """Return the operations, then the marks of late jobs, and then a stripe for each family."""
        bars = self.bars
        spans, entries = zip(*bars.work, strict=True)
        is_labelled = len(entries) <= MAX_LABELS
        colours = [look.job_colour(entry.job) for entry in entries]
        edge = {"width": 0.4 * is_labelled, "color": "#333"}
        marker = {"color": colours, "line": edge}
        work = self.trace("work", spans, 0.8, marker, list(map(self.hover, entries))) | {"showlegend": False}
        if is_labelled:
            labels = look.short_labels([self.instance.job_name(j) for j in range(len(self.instance.jobs))])
            work["text"] = [_escaped(labels[entry.job]) for entry in entries]
            work |= {"textposition": "inside", "insidetextanchor": "middle", "textfont": {"color": "black", "size": 11}}
        outline = {"color": "rgba(0,0,0,0)", "line": {"width": 1.5, "color": look.TARDY}}
        underline = self.trace("late", bars.tardy, 0.14, {"color": look.TARDY}) | {"offset": 0.26}
        traces = [work, self.trace("late", bars.tardy, 0.8, outline) if is_labelled else underline]
        striped = defaultdict(list)
        for bar, family in bars.stripes:
            striped[family].append(bar)
        for family, own in striped.items():
            marker = {"color": bars.family_colours[family], "line": edge}
            stripe = self.trace(f"family {_escaped(family)}", own, 0.14, marker)
            traces.append(stripe | {"offset": -0.4, "showlegend": len(striped) <= look.MAX_LEGEND})
        return traces

    def work_as_lines(self) -> list[Trace]:
        """A line has one colour, so there is one for each colour, with breaks between its operations."""
        lines: dict[str, Trace] = {}
        style = {"type": "scattergl", "mode": "lines", "showlegend": False, "hoverinfo": "text"}
        for (machine, start, end), entry in self.bars.work:
            colour = look.job_colour(entry.job % look.MAX_LEGEND)
            if colour not in lines:
                lines[colour] = style | {"line": {"width": 9, "color": colour}, "x": [], "y": [], "hovertext": []}
            lines[colour]["x"] += [self.time(start), self.time(end), None]
            lines[colour]["y"] += [self.bars.row[machine]] * 2 + [None]
            lines[colour]["hovertext"] += [self.hover(entry)] * 2 + [None]
        return list(lines.values())

    def trace(
        self, name: str, bars: Sequence[Bar], width: float, marker: dict[str, Any], hovers: list[str] | None = None
    ) -> Trace:
        unit = 60_000 if self.bars.start else 1  # a date axis counts milliseconds
        starts = [self.time(start) for _, start, _ in bars]
        lengths = [round(unit * (end - start), 6) for _, start, end in bars]
        rows = [self.bars.row[machine] for machine, _, _ in bars]
        style = {"type": "bar", "orientation": "h", "name": name, "width": width, "marker": marker}
        hover = {"hovertext": hovers, "hoverinfo": "text" if hovers else "skip"}
        return {"base": starts, "x": lengths, "y": rows} | style | hover

    def hover(self, entry: Entry) -> str:
        instance = self.instance
        job = instance.jobs[entry.job]
        names = instance.job_name(entry.job), instance.operation_name(*entry[:2]), instance.machine_name(entry.machine)
        lines = ["job {}, operation {}, on {}".format(*map(_escaped, names))]
        lines.append(f"{self.time(entry.start)} to {self.time(entry.end)}")
        if (family := job.family_of(entry.operation)) is not None:
            lines.append(f"family {_escaped(family)}")
        if job.due < NO_DUE_DATE:
            lines.append(f"due {self.time(job.due)}{look.late_suffix(self.bars.tardiness[entry.job])}")
        return "<br>".join(lines)

    def layout(self) -> dict[str, Any]:
        instance = self.instance
        row = self.bars.row
        named = self.bars.named_machines(MAX_MACHINE_NAMES)
        has_upright_labels = len(self.bars.work) <= MAX_LABELS and len(row) <= 12
        row_height = 64 if has_upright_labels else 28  # pixels
        height = min(2400, 200 + row_height * len(row))
        grid_height = 110 * bool(instance.grid)
        top = 1 - grid_height / (height + grid_height - 120)
        time_axis: dict[str, Any] = {"type": "date"} if self.bars.start else {"title": {"text": "Minutes"}}
        now = self.time(self.result.now or 0)
        now_line = {"type": "line", "x0": now, "x1": now, "yref": "paper", "y0": 0, "y1": 1, "line": {"dash": "dash"}}
        return {
            "title": {"text": look.title_of(self.result, _escaped(self.result.name))},
            "height": height + grid_height,
            "margin": {"t": 60, "b": 60},
            "barmode": "overlay",
            "hovermode": "closest",
            "uniformtext": {"mode": "hide", "minsize": 10},
            "xaxis": time_axis | {"range": [self.time(0), self.time(self.bars.end)]},
            "yaxis": {
                "tickvals": [row[machine] for machine in named],
                "ticktext": [_escaped(instance.machine_name(machine)) for machine in named],
                "range": [len(row) - 0.5, -0.5],
                "domain": [0, top - 0.02 * bool(instance.grid)],
                "automargin": True,
                "zeroline": False,
                "showgrid": False,
            },
            "yaxis2": {"domain": [min(top, 0.999), 1], "title": {"text": "g/kWh"}, "fixedrange": True},
            "shapes": [now_line] if self.result.now else [],
        }
