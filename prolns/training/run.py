"""A training run in its folder and on the screen: TensorBoard events, `last.pt`, `best.pt` and the curves."""

import math
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from prolns.policies import checkpoint
from prolns.policies.registry import BUILT_IN
from prolns.report.screen import progress_bar
from prolns.report.text import printable
from prolns.rl.train import VALIDATION_SCORE
from prolns.support import parallel
from prolns.support.errors import InputError
from prolns.support.files import make_writable_folder
from prolns.training.config import TrainConfig
from prolns.training.logs import Events
from prolns.training.trainer import Trainer

SAVE_EVERY_SECONDS = 30
LOCK = ".lock"

Callback = Callable[[dict[str, float], Any], object]  # given the metrics and the policy; True ends the run


@contextmanager
def claimed(folder: Path, resumes: bool) -> Iterator[None]:
    """Hold the folder against other runs. The system frees the lock however the process ends."""

    def check_empty() -> None:
        if not resumes and folder.is_dir() and any(path.name != LOCK for path in folder.iterdir()):
            raise InputError(f"{folder}: is not empty; choose another --out, or go on with --resume")

    is_new = not folder.exists()
    if resumes and is_new:
        raise InputError(f"{folder / 'last.pt'}: no such checkpoint file")
    lock = FileLock(folder / LOCK, timeout=0)
    check_empty()
    make_writable_folder(folder)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: another run is writing to it; choose another --out") from None
    try:
        check_empty()  # another run may have come and gone meanwhile
        yield
    finally:
        lock.release()
        if is_new and all(path.name == LOCK for path in folder.iterdir()):  # the run was refused
            with suppress(OSError):
                (folder / LOCK).unlink(missing_ok=True)
                folder.rmdir()


def run(trainer: Trainer, folder: Path, callback: Callback | None = None) -> None:
    """Train to the total. However the run ends, `last.pt` holds its last whole iteration. Rank 0 alone writes."""
    snapshot = trainer.snapshot()
    if parallel.rank() > 0:
        for _ in trainer.iterations():
            trainer.snapshot()
            if parallel.from_every_rank(False)[0]:
                break
        return

    config = trainer.config
    how = ", compiled (the first iteration may take minutes)" if config.compile else ""
    print(printable(f"training {config.policy} on {trainer.device} in {folder}{how}"), flush=True)
    for note in trainer.dataset.notes:
        print(printable(note), flush=True)
    checkpoint.save(snapshot, folder / "last.pt")
    saved_at = time.monotonic()
    events = Events(folder, trainer.progress.steps + 1)
    try:
        with progress_bar(True) as bar:
            task = bar.add_task("training", total=config.total_timesteps, completed=trainer.progress.steps, status="")
            for metrics in trainer.iterations():
                steps = trainer.progress.steps
                is_best = metrics.get(VALIDATION_SCORE, math.inf) < trainer.best_validation
                if is_best:
                    trainer.best_validation = metrics[VALIDATION_SCORE]
                snapshot = trainer.snapshot()
                if is_best:
                    checkpoint.save(checkpoint.without_resume(snapshot), folder / "best.pt")
                if time.monotonic() - saved_at > SAVE_EVERY_SECONDS:
                    checkpoint.save(snapshot, folder / "last.pt")
                    saved_at = time.monotonic()
                events.add(metrics, steps)
                bar.update(task, completed=steps, status=_report(metrics, steps))
                if parallel.from_every_rank(_call(callback, metrics | {"steps": steps}, trainer))[0]:
                    break
    finally:
        checkpoint.save(snapshot, folder / "last.pt")
        print(f"saved {folder / 'last.pt'}; go on with --resume {folder}", flush=True)

    from prolns.report import curves, plots  # matplotlib is slow to import

    plots.save_plot(curves.training_curves(folder), folder / "curves.png")
    print(f"its curves are in {folder / 'curves.png'}; schedule with it:")
    print(f"  {_how_to_schedule(config, folder)}")


def _call(callback: Callback | None, metrics: dict[str, float], trainer: Trainer) -> bool:
    if callback is None:
        return False
    ends = bool(callback(metrics, trainer.policy))
    trainer.algorithm.after_callback()
    return ends


def _report(metrics: dict[str, float], steps: int) -> str:
    """Print a line for each validation, and return the bar's status."""
    status = f"step {steps:,}, {metrics['time/steps_per_second']:,.0f} a second"
    if VALIDATION_SCORE in metrics:
        episodes = f", return {metrics['episode/return']:.3f}" if "episode/return" in metrics else ""
        print(f"{status}{episodes}, validation {metrics[VALIDATION_SCORE]:.4f} of the rule's objective", flush=True)
    return status


def _how_to_schedule(config: TrainConfig, folder: Path) -> str:
    last = str(folder / "last.pt")
    place, _, class_name = config.policy.rpartition(":")
    objective = "makespan" if config.objective == "makespan" else "weighted"
    is_from_python = config.policy not in BUILT_IN and not place.endswith(".py")
    if is_from_python and config.online:
        return f"prolns.Dispatcher(shop, checkpoint={last!r}, policy={class_name})"
    if is_from_python:
        return f"prolns.solve(shop, method='policy', checkpoint={last!r}, policy={class_name}, objective={objective!r})"
    words = ["prolns-evaluate"] if Path(sys.argv[0]).stem == "prolns-train" else ["python", "evaluate.py"]
    words += [*(["--simulate", "100"] if config.online else ["--method", "policy"]), "--checkpoint", last]
    words += [] if config.policy in BUILT_IN else ["--policy", config.policy]
    return shlex.join(words + (["--objective", objective] if objective == "makespan" else []))
