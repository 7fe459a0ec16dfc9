"""A run's TensorBoard curves as one small picture."""

from pathlib import Path

from matplotlib.figure import Figure
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

TAGS = [
    *("episode/return", "validation/objective_over_rule", "train/entropy"),
    *("train/approx_kl", "train/clip_fraction", "train/explained_variance"),
]


def training_curves(run: Path) -> Figure:
    events, figure = EventAccumulator(str(run), {"scalars": 0}).Reload(), Figure(figsize=(10, 4.6), dpi=80)
    for tag, axes in zip(TAGS, figure.subplots(2, 3, sharex=True).flat, strict=True):
        points = events.Scalars(tag) if tag in events.Tags()["scalars"] else []
        curve = {point.step / 1e6: point.value for point in points}  # a resumed run repeats some steps
        axes.plot(list(curve), list(curve.values()), linewidth=1, marker="." if len(curve) < 40 else "")
        if tag.startswith("validation"):
            axes.axhline(1, color="grey", linestyle="--", linewidth=1)
        axes.set_title(tag, fontsize=10)
        axes.grid(alpha=0.3)
    figure.supxlabel("Millions of steps", fontsize=10)
    figure.tight_layout()
    return figure
