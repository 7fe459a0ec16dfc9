"""A run's TensorBoard curves as one small picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

TAGS = [
    *("episode/return", "validation/objective_over_rule", "train/entropy"),
    *("train/approx_kl", "train/clip_fraction", "train/explained_variance"),
]


def read_curves(run: Path) -> dict[str, dict[int, float]]:
    """Return each of `TAGS` by step. Where a resumed run repeats a step, the later value stands."""
    events = EventAccumulator(str(run), {"scalars": 0}).Reload()
    logged = events.Tags()["scalars"]
    return {tag: {point.step: point.value for point in events.Scalars(tag)} if tag in logged else {} for tag in TAGS}


def training_curves(*runs: Path) -> Figure:
    """Plot the curves. Several runs are each drawn faintly, with their mean and a band of one standard deviation."""
    curves = list(map(read_curves, runs))
    figure = Figure(figsize=(10, 4.6), dpi=80)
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
        axes.set_title(tag, fontsize=10)
        axes.grid(alpha=0.3)
    figure.supxlabel("Millions of steps", fontsize=10)
    figure.tight_layout()
    return figure
