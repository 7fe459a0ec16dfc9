"""A training run in its folder and on the screen: TensorBoard events, `last.pt`, `best.pt` and the curves."""

import csv
import io
import math
import os
import shlex
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from prolns.policies import checkpoint
from prolns.policies.registry import BUILT_IN
from prolns.report.screen import progress_bar
from prolns.report.text import printable
from prolns.rl.train import VALIDATION_SCORE
from prolns.support import parallel
from prolns.support.errors import InputError
from prolns.support.files import make_writable_folder, write_text
from prolns.training.config import TrainConfig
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
            if parallel.from_every_rank(False)[0]:  # whether rank 0's callback has ended the run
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
                ends = False
                if callback is not None:
                    ends = bool(callback(metrics | {"steps": steps}, trainer.policy))
                    trainer.graphs.discard_if_stale()  # the callback may have changed the network
                if parallel.from_every_rank(ends)[0]:
                    break
    finally:
        checkpoint.save(snapshot, folder / "last.pt")
        print(f"saved {folder / 'last.pt'}; go on with --resume {folder}", flush=True)

    from prolns.report import plots  # matplotlib is slow to import

    plots.save_plot(plots.training_curves(folder), folder / "curves.png")
    print(f"its curves are in {folder / 'curves.png'}; schedule with it:")
    print(f"  {_how_to_schedule(config, folder)}")


def _report(metrics: dict[str, float], steps: int) -> str:
    """Print a line for each validation, and return the bar's status."""
    status = f"step {steps:,}, {metrics['time/steps_per_second']:,.0f} a second"
    if VALIDATION_SCORE in metrics:
        episodes = f", return {metrics['episode/return']:.3f}" if "episode/return" in metrics else ""
        print(f"{status}{episodes}, validation {metrics[VALIDATION_SCORE]:.4f} of the rule's objective", flush=True)
    return status


def _how_to_schedule(config: TrainConfig, folder: Path) -> str:
    """Return the command, or the line of Python, that uses the run's policy."""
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


class Events:
    """A TensorBoard event file. `SummaryWriter` writes from a thread, in which a full disk ends in a traceback."""

    def __init__(self, folder: Path, first_step: int):
        """TensorBoard forgets what an earlier file holds from `first_step` on."""
        self.path = folder / f"events.out.tfevents.{time.time():.6f}.{os.getpid()}"
        self._write(Event(file_version="brain.Event:2"), Event(step=first_step, session_log=SessionLog(status="START")))

    def add(self, metrics: dict[str, float], step: int) -> None:
        values = [Summary.Value(tag=name, simple_value=value) for name, value in metrics.items()]
        self._write(Event(step=step, summary=Summary(value=values)))

    def _write(self, *events: Event) -> None:
        try:
            with self.path.open("ab") as file:
                for event in events:
                    event.wall_time = time.time()
                    RecordWriter(file).write(event.SerializeToString())
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None


def summarise_seeds(folder: Path, runs: dict[int, Path]) -> None:
    """Write each seed's validation scores with their mean and spread, and draw all runs in one picture."""
    from prolns.report import plots  # matplotlib is slow to import

    rows = []
    for seed, subfolder in runs.items():
        scores = plots.read_curves(subfolder)[VALIDATION_SCORE]  # by step
        rows.append([seed, max(scores), scores[max(scores)], min(scores.values())])
    columns = list(zip(*rows, strict=True))[1:]
    means = [statistics.mean(column) for column in columns]
    spreads = [statistics.stdev(column) if len(runs) > 1 else 0.0 for column in columns]
    text = io.StringIO()
    head = ["seed", "steps", "last_validation", "best_validation"]
    csv.writer(text).writerows([head, *rows, ["mean", *means], ["std", *spreads]])
    write_text(folder / "summary.csv", text.getvalue())
    plots.save_plot(plots.training_curves(*runs.values()), folder / "curves.png")
    print(f"over {len(runs)} seeds, validation ends at {means[1]:.4f} +- {spreads[1]:.4f} (standard deviation)")
    print(f"the table is in {folder / 'summary.csv'}, and the picture in {folder / 'curves.png'}")
