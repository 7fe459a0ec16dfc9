"""A training run in its folder: TensorBoard events, `last.pt` and `best.pt`."""

import time
from collections.abc import Callable
from pathlib import Path

from torch.utils.tensorboard import SummaryWriter

from prolns import parallel
from prolns.rl import checkpoint
from prolns.training.data import Validation
from prolns.training.trainer import Trainer

SAVE_EVERY_SECONDS = 30


def run(trainer: Trainer, folder: Path, report: Callable[[dict[str, float]], None] = lambda figures: None) -> None:
    """Train to the total. However the run ends, `last.pt` holds its last whole iteration. Rank 0 alone writes."""
    settings, snapshot = trainer.settings, trainer.snapshot()
    if parallel.rank() > 0:
        while trainer.steps < settings.total_timesteps:
            trainer.iterate()
            trainer.snapshot()
        return

    writer = SummaryWriter(str(folder), purge_step=trainer.steps + 1)
    try:
        checkpoint.save(snapshot, folder / "last.pt")
        saved_at, validate = time.monotonic(), Validation(trainer.source, trainer.device)
        while trainer.steps < settings.total_timesteps:
            began = time.monotonic()
            figures = trainer.iterate()
            figures["time/steps_per_second"] = trainer.steps_per_iteration / (time.monotonic() - began)
            improved = False
            is_due = trainer.iteration == 1 or trainer.iteration % settings.validate_every == 0
            if is_due or trainer.steps >= settings.total_timesteps:
                score = figures["validation/objective_over_rule"] = validate(trainer.policy)
                improved = score < trainer.best_validation
                trainer.best_validation = min(score, trainer.best_validation)
            snapshot = trainer.snapshot()
            if improved:
                checkpoint.save(checkpoint.without_resume(snapshot), folder / "best.pt")
            if time.monotonic() - saved_at > SAVE_EVERY_SECONDS:
                checkpoint.save(snapshot, folder / "last.pt")
                saved_at = time.monotonic()
            for name, value in figures.items():
                writer.add_scalar(name, value, trainer.steps)
            writer.flush()
            report(figures)
    finally:
        checkpoint.save(snapshot, folder / "last.pt")
        writer.close()
