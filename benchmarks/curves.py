"""Draw a run's TensorBoard curves as one small picture."""

import argparse
from pathlib import Path

from matplotlib.figure import Figure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from prolns.report.plots import save_plot

TAGS = [
    *("episode/return", "validation/objective_over_rule", "train/entropy"),
    *("train/approx_kl", "train/clip_fraction", "train/explained_variance"),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", help="the run's folder")
    parser.add_argument("picture", type=Path)
    flags = parser.parse_args()
    events, figure = EventAccumulator(flags.run).Reload(), Figure(figsize=(10, 4.6), dpi=80)
    for tag, axes in zip(TAGS, figure.subplots(2, 3, sharex=True).flat, strict=True):
        points = events.Scalars(tag)
        axes.plot([point.step / 1e6 for point in points], [point.value for point in points], linewidth=1)
        axes.set_title(tag, fontsize=10)
        axes.grid(alpha=0.3)
    figure.supxlabel("Millions of steps", fontsize=10)
    figure.tight_layout()
    save_plot(figure, flags.picture)
