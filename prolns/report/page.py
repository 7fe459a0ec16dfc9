"""The Gantt chart as one HTML page, to zoom and to hover. It holds Plotly itself, and so needs no network."""

import html
from collections.abc import Sequence
from typing import Any

import plotly.io

from prolns.formats.cells.dates import date_at
from prolns.problem.instance import NO_DUE_DATE, Instance
from prolns.problem.result import Result
from prolns.problem.schedule import Entry
from prolns.report.bars import CHANGEOVER, DOWN, GRID, LATE, MAX_LEGEND, Bar, Bars, colour, title_of
from prolns.report.text import printable

MAX_LABELS, MAX_NAMES = 3000, 200
MAX_DRAWN = 12_000  # bars; of more, a browser draws lines on a canvas much faster

Trace = dict[str, Any]


def gantt_page(instance: Instance, result: Result) -> str:
    chart = _Chart(instance, result)
    figure = {"data": chart.traces(), "layout": chart.layout()}
    config = {"scrollZoom": True, "displaylogo": False, "responsive": True}
    body = plotly.io.to_html(figure, config, full_html=False, validate=False, div_id="chart")
    title = html.escape(printable(result.name))
    head = f'<head><meta charset="utf-8"><title>{title}</title></head>'
    return f'<!DOCTYPE html>\n<html lang="en">{head}<body>{body}</body></html>\n'


def _plain(name: str) -> str:
    """Plotly reads a few tags, and templates in braces; as entities they stay text."""
    return html.escape(printable(name), quote=False).replace("%{", "&#37;{").replace("$", "&#36;")


class _Chart:
    def __init__(self, instance: Instance, result: Result):
        self.instance, self.result, self.bars = instance, result, Bars(instance, result)

    def time(self, minutes: float) -> str | float:
        date = self.bars.start and date_at(self.bars.start, minutes)
        return date.replace(tzinfo=None).isoformat(" ") if date else round(minutes, 6)

    def traces(self) -> list[Trace]:
        bars, instance = self.bars, self.instance
        changes = [
            f"changeover from {_plain(c.before)} to {_plain(c.after)}: {c.minutes:g} minutes"
            for _, c in bars.changeovers
        ]
        hatched = {
            "color": "white",
            "pattern": {"shape": "/", "size": 5, "fgcolor": CHANGEOVER},
            "line": {"width": 0.5},
        }
        as_bars = len(bars.work) <= MAX_DRAWN
        late = [bar for bar, entry in bars.work if bars.late[entry.job]] if as_bars else []
        traces = [
            self.trace("closed", bars.closed, 1, {"color": DOWN}),
            self.trace("paused", bars.paused, 0.12, {"color": "#777"}),
            self.trace("changeover", [bar for bar, _ in bars.changeovers], 0.6, hatched, changes),
            *([self.work_as_bars()] if as_bars else self.work_as_lines()),
            self.trace("late", late, 0.12, {"color": LATE}) | {"offset": 0.26},
        ]
        for number, family in enumerate(instance.families) if len(instance.families) <= MAX_LEGEND else ():
            traces.append({"type": "bar", "x": [None], "name": _plain(family), "marker": {"color": colour(number)}})
        return [trace for trace in (*traces, self.grid()) if trace["x"]]

    def grid(self) -> Trace:
        if not (grid := self.instance.grid):
            return {"x": []}
        grams = [round(1000 * x, 3) for x in grid.intensity[: int(self.bars.span / grid.step_minutes) + 2]]
        curve = {"x": [self.time(grid.step_minutes * i) for i in range(len(grams))], "y": grams, "yaxis": "y2"}
        look = {"type": "scatter", "mode": "lines", "fill": "tozeroy", "line": {"shape": "hv", "color": GRID}}
        return curve | look | {"name": "grid"}

    def work_as_bars(self) -> Trace:
        spans, entries = zip(*self.bars.work, strict=True)
        marker = {"color": list(map(self.bars.colour_of, entries)), "line": {"width": 0.4, "color": "#333"}}
        trace = self.trace("work", spans, 0.76, marker, list(map(self.hover, entries))) | {"showlegend": False}
        names = [_plain(self.instance.job_name(entry.job)) for entry in entries] if len(entries) <= MAX_LABELS else None
        return trace | {"text": names, "textposition": "inside", "insidetextanchor": "middle", "textangle": 0}

    def work_as_lines(self) -> list[Trace]:
        """A line has one colour, so there is one for each, with breaks between its operations."""
        lines: dict[int, Trace] = {}
        look = {"type": "scattergl", "mode": "lines", "showlegend": False, "hoverinfo": "text"}
        for (machine, start, end), entry in self.bars.work:
            family = self.instance.jobs[entry.job].family_of(entry.operation)
            number = self.bars.family.get(family or "", entry.job) % MAX_LEGEND
            if number not in lines:
                lines[number] = look | {
                    "line": {"width": 9, "color": colour(number)},
                    "x": [],
                    "y": [],
                    "hovertext": [],
                }
            lines[number]["x"] += [self.time(start), self.time(end), None]
            lines[number]["y"] += [self.bars.row[machine]] * 2 + [None]
            lines[number]["hovertext"] += [self.hover(entry)] * 2 + [None]
        return list(lines.values())

    def trace(
        self, name: str, bars: Sequence[Bar], width: float, marker: dict[str, Any], hovers: list[str] | None = None
    ) -> Trace:
        unit = 60_000 if self.bars.start else 1  # a date axis counts milliseconds
        place = {
            "base": [self.time(start) for _, start, _ in bars],
            "y": [self.bars.row[machine] for machine, _, _ in bars],
        }
        look = {"type": "bar", "orientation": "h", "name": name, "width": width, "marker": marker}
        hover = {"hovertext": hovers, "hoverinfo": "text" if hovers else "skip"}
        return place | look | hover | {"x": [round(unit * (end - start), 6) for _, start, end in bars]}

    def hover(self, entry: Entry) -> str:
        instance, job = self.instance, self.instance.jobs[entry.job]
        names = instance.job_name(entry.job), instance.operation_name(*entry[:2]), instance.machine_name(entry.machine)
        lines = [
            "job {}, operation {}, on {}".format(*map(_plain, names)),
            f"{self.time(entry.start)} to {self.time(entry.end)}",
        ]
        if (family := job.family_of(entry.operation)) is not None:
            lines.append(f"family {_plain(family)}")
        if job.due < NO_DUE_DATE:
            late = self.bars.late[entry.job]
            lines.append(f"due {self.time(job.due)}" + (f", {late:.6g} minutes late" if late else ""))
        return "<br>".join(lines)

    def layout(self) -> dict[str, Any]:
        instance, row = self.instance, self.bars.row
        named = list(row)[:: 1 + len(row) // (MAX_NAMES + 1)]
        height, grid_height = min(2400, 260 + 28 * len(row)), 110 * bool(instance.grid)
        top = 1 - grid_height / (height + grid_height - 120)
        now = {
            "type": "line",
            "x0": self.time(self.result.now or 0),
            "yref": "paper",
            "y0": 0,
            "y1": 1,
            "line": {"dash": "dash"},
        }
        return {
            "title": {"text": title_of(self.result, _plain(self.result.name))},
            "height": height + grid_height,
            "margin": {"t": 60, "b": 60},
            "barmode": "overlay",
            "hovermode": "closest",
            "uniformtext": {"mode": "hide", "minsize": 8},
            "xaxis": {"type": "date"} if self.bars.start else {"title": {"text": "Minutes"}},
            "yaxis": {
                "tickvals": [row[machine] for machine in named],
                "ticktext": [_plain(instance.machine_name(machine)) for machine in named],
                "range": [len(row) - 0.4, -0.6],
                "domain": [0, top - 0.02 * bool(instance.grid)],
                "automargin": True,
                "zeroline": False,
                "showgrid": False,
            },
            "yaxis2": {"domain": [min(top, 0.999), 1], "title": {"text": "g/kWh"}, "fixedrange": True},
            "shapes": [now | {"x1": now["x0"]}] if self.result.now else [],
        }
