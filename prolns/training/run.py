"""A training run in its folder and on the screen: TensorBoard events, `last.pt`, `best.pt` and the curves."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, SupportsFloat

import numpy as np
from filelock import FileLock, Timeout
from torch.utils.tensorboard import SummaryWriter

from prolns.policies import checkpoint
from prolns.report.screen import progress_bar, tell
from prolns.rl.train import VALIDATION_SCORE
from prolns.support import parallel
from prolns.support.errors import InputError, warn
from prolns.support.files import make_writable_folder, write_text
from prolns.training.trainer import Trainer

LOCK = ".lock"

Callback = Callable[[dict[str, float], Any], object]  # given the metrics and the policy; True ends the run


def say(line: str) -> None:
    """Print a line, once for all ranks."""
    if parallel.rank() == 0:
        tell(line)


def is_empty(folder: Path) -> bool:
    return all(path.name == LOCK for path in folder.glob("*"))


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Make the folder, and hold it against other runs. A run that is refused leaves no new folder behind."""
    is_new = not folder.exists()
    make_writable_folder(folder)
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is writing to it; if none is, delete {LOCK} there") from None
    except NotImplementedError:
        warn(f"{folder}: its disk has no locks, so start no second run there")
    try:
        yield
    finally:
        lock.release()
        if is_new and is_empty(folder):
            with suppress(OSError):
                (folder / LOCK).unlink(missing_ok=True)
                folder.rmdir()


def run(trainer: Trainer, folder: Path, callback: Callback | None) -> None:
    """Train to the total. However the run ends, `last.pt` holds its last whole iteration. Rank 0 alone writes."""
    snapshot = trainer.snapshot()
    if parallel.rank() > 0:
        for _ in trainer.iterations():
            trainer.snapshot()
            if parallel.from_every_rank(False)[0]:  # whether rank 0's callback has ended the run
                break
        return

    config = trainer.config
    how = ", compiled (the first iteration may take minutes)" if config.compile else ""
    say(f"training {config.policy} for --objective {config.objective} on {trainer.device}{how}")
    checkpoint.save(snapshot, last := folder / "last.pt")
    say(f"each iteration is saved to {last}; if the run stops, go on with --resume {folder}")
    steps = snapshot["steps"]
    with SummaryWriter(folder, purge_step=steps + 1, flush_secs=5) as events, progress_bar() as bar:
        task = bar.add_task("training", total=config.total_timesteps, completed=steps, status="")
        for metrics in trainer.iterations():
            snapshot = trainer.snapshot()
            steps = snapshot["steps"]
            if metrics.get(VALIDATION_SCORE) == trainer.best_validation:
                checkpoint.save(checkpoint.without_resume(snapshot), folder / "best.pt")
            checkpoint.save(snapshot, last)
            bar.update(task, completed=steps, status=_report(metrics, steps))
            figures = metrics | {"steps": steps}
            try:
                ends = callback and callback(figures, trainer.policy)
            finally:
                for name, value in (figures | metrics).items():  # with those that the callback has added
                    if name != "steps" and isinstance(value, SupportsFloat):
                        events.add_scalar(name, value, steps)
            if parallel.from_every_rank(bool(ends))[0]:
                break
    _draw_curves(folder, [folder])
    say(f"evaluate.py schedules with it, given --checkpoint {last}")


def _report(metrics: dict[str, float], steps: int) -> str:
    """Print a line for each validation, and return the bar's status."""
    status = f"step {steps:,}, {metrics['time/steps_per_second']:,.0f} a second"
    if VALIDATION_SCORE in metrics:
        episodes = f", return {metrics['episode/return']:.3f}" if "episode/return" in metrics else ""
        say(f"{status}{episodes}, validation {metrics[VALIDATION_SCORE]:.4f} of the rule's objective")
    return status


def _draw_curves(folder: Path, runs: list[Path]) -> None:
    from prolns.report import plots  # matplotlib is slow to import

    plots.save_plot(plots.training_curves(*runs), folder / "curves.png")
    say(f"the curves are in {folder / 'curves.png'}")


def summarise_seeds(folder: Path, runs: dict[int, Path]) -> None:
    """Write each seed's validation scores with their mean and spread, and draw all runs in one picture."""
    from prolns.report.plots import read_curves

    rows: dict[int | str, Any] = {}
    for seed, subfolder in runs.items():
        scores = read_curves(subfolder)[VALIDATION_SCORE]  # by step
        rows[seed] = max(scores), scores[max(scores)], min(scores.values())
    table = np.array([*rows.values()])
    rows["mean"] = mean = table.mean(0)
    rows["std"] = spread = table.std(0, ddof=len(runs) > 1)
    lines = [",".join(map(str, (name, *row))) for name, row in rows.items()]
    write_text(folder / "summary.csv", "\n".join(["seed,steps,last_validation,best_validation", *lines, ""]))
    say(f"validation ends at {mean[1]:.4f} +- {spread[1]:.4f} (standard deviation); see {folder / 'summary.csv'}")
    _draw_curves(folder, [*runs.values()])
