"""This module draws a sweep's trade-off, a result's trace, a simulation and training curves, and saves pictures."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager, rc_context
from matplotlib.figure import Figure

from prolns.problem.result import Result
from prolns.problem.simulation import Simulation
from prolns.report.screen import printable
from prolns.support.files import atomic_write

# Each letter is taken from the first of these fonts that has it. The later ones are usual on Linux, Windows or macOS.
WANTED_FONTS = (
    *("DejaVu Sans", "Noto Sans CJK JP", "Noto Sans Devanagari", "Noto Sans Thai", "WenQuanYi Zen Hei"),
    *("Microsoft YaHei", "Malgun Gothic", "Nirmala UI", "Leelawadee UI", "Arial Unicode MS"),
)
FONTS = [font for font in WANTED_FONTS if font in font_manager.get_font_names()]
LETTERS = {chr(code) for font in FONTS for code in font_manager.get_font(font_manager.findfont(font)).get_charmap()}
STYLE: Any = {
    "font.family": FONTS,
    "font.size": 8.5,
    "text.parse_math": False,  # users' names stay text
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.alpha": 0.3,
    "legend.frameon": False,
}
TAGS = (
    "episode/return",
    "validation/objective_over_rule",
    "train/entropy",
    "train/approx_kl",
    "train/clip_fraction",
    "train/explained_variance",
)


def drawable(name: str, number: object = "The shop") -> str:
    """Return a user's name, cut to a length, or its number if the fonts cannot draw it."""
    name = printable(name)
    if not LETTERS.issuperset(name):
        return str(number)
    return name if len(name) <= 32 else name[:31] + "\u2026"


@rc_context(STYLE)
def save_plot(figure: Figure, path: Path) -> None:
    with atomic_write(path) as file:
        figure.savefig(file, format="png", dpi=100, bbox_inches=figure.get_tightbbox().padded(0.1))


@rc_context(STYLE)
def trade_off_plot(results: Sequence[Result], points: np.ndarray, least_penalty: Callable) -> Figure:
    """Plot a front's `points` of carbon and tardiness, the best result at each weight, and what the bounds rule out."""
    weights = defaultdict(list)
    for result in results:
        weights[round(result.carbon_kg, 6), round(result.tardiness_penalty, 6)].append(f"{result.carbon_weight:g}")
    figure = Figure(figsize=(7, 4.5))
    axes = figure.add_subplot(xlabel="Carbon (kg of CO2)", ylabel="Tardiness penalty")
    axes.step(*points.T, "o-", where="post", markersize=4, label="the front")
    for point, own in weights.items():
        axes.annotate("  w = " + ", ".join(own), point, rotation=35)
    axes.set_title(f"{drawable(results[0].name)}: the trade-off by carbon weight w")
    axes.margins(0.2)
    carbon = np.linspace(*axes.get_xlim(), 1000)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # keeps the view on the points
    axes.fill_between(carbon, least_penalty(carbon), axes.get_ylim()[0], color="0.85", label="ruled out by the bounds")
    axes.legend()
    return figure


@rc_context(STYLE)
def trace_plot(result: Result) -> Figure:
    """Plot the objective and the lower bound at the end of each stage."""
    stages = [entry for entry in result.trace if "ended" in entry]
    labels = [f"{entry['stage']}, {entry['ended']:.2f} s" for entry in stages]
    figure = Figure(figsize=(9, 4.5))
    axes = figure.add_subplot(title=f"{drawable(result.name)}: after each stage")
    for key in ("objective", "lower_bound"):
        axes.plot(labels, [entry[key] for entry in stages], "o-", label=key)
    figure.autofmt_xdate()  # slants the labels
    axes.legend()
    return figure


@rc_context(STYLE)
def simulation_plot(name: str, simulation: Simulation) -> Figure:
    """Plot each method's distribution of the objective, and the jobs' chances of being on time."""
    figure = Figure(figsize=(11, 4.2))
    objectives, chances = figure.subplots(1, 2)
    for label, values in simulation.columns.items():
        objectives.ecdf(values, label=label)
    objectives.axvline(simulation.planned, color="0.5", linestyle="--", label="as planned")
    objectives.set(xlabel="Objective", ylabel="Share of the runs at or below it")
    objectives.legend()
    for on_time in simulation.on_time:
        chances.plot(sorted(on_time, reverse=True), ".-")
    chances.set(xlabel="Jobs, from the safest to the least safe", ylabel="Chance of being on time", xticks=[])
    chances.set_ylim(-0.03, 1.03)
    figure.suptitle(f"{drawable(name)}: {len(simulation.objective)} simulated runs")
    return figure


def read_curves(run: Path) -> dict[str, dict[int, float]]:
    """Return a run's TensorBoard `TAGS` by step. Where a resumed run repeats a step, the later value stands."""
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator  # slow to import

    events = EventAccumulator(str(run), {"scalars": 0}).Reload()
    logged = events.Tags()["scalars"]
    return {tag: {point.step: point.value for point in events.Scalars(tag)} if tag in logged else {} for tag in TAGS}


@rc_context(STYLE)
def training_curves(*runs: Path) -> Figure:
    """Plot the curves. Several runs are each drawn faintly, with their mean and a band of one standard deviation."""
    curves = list(map(read_curves, runs))
    figure = Figure(figsize=(10, 4.6))
    for tag, axes in zip(TAGS, figure.subplots(2, 3, sharex=True).flat, strict=True):
        shared = sorted(set.intersection(*(set(run[tag]) for run in curves)))
        steps = np.array(shared) / 1e6
        values = np.array([[run[tag][step] for step in shared] for run in curves])
        mean = values.mean(0)
        if len(runs) > 1:
            axes.plot(steps, values.T, color="grey", linewidth=0.5, alpha=0.6)
            axes.fill_between(steps, mean - values.std(0, ddof=1), mean + values.std(0, ddof=1), alpha=0.25)
        axes.plot(steps, mean, linewidth=1, marker="." if len(steps) < 40 else "")
        if tag.startswith("validation"):
            axes.axhline(1, color="grey", linestyle="--", linewidth=1)
        axes.set_title(tag)
    figure.supxlabel("Millions of steps")
    figure.tight_layout()
    return figure
