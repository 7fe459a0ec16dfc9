"""The trade-off plot, and saving any picture."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from prolns.problem.result import Result
from prolns.report.lettering import Lettering
from prolns.support.files import atomic_write

DPI = 100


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
    letters = Lettering([results[0].name])
    name = letters.label(results[0].name, "The shop", 40)
    axes.set_title(f"{name}: the trade-off by carbon weight w", **letters.style)
    axes.margins(0.15)
    axes.grid(alpha=0.3)
    return figure


def save_plot(figure: Figure, path: Path) -> None:
    with atomic_write(path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(
            file, format="png", metadata={"Software": "prolns"}, bbox_inches=figure.get_tightbbox().padded(0.1)
        )
