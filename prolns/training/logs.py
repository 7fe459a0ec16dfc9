"""A run's metrics on disk: TensorBoard's event files, and the summary of several seeds."""

import csv
import io
import os
import statistics
import time
from pathlib import Path

from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.summary.writer.record_writer import RecordWriter

from prolns.rl.train import VALIDATION_SCORE
from prolns.support.files import write_text


class Events:
    """`SummaryWriter` writes from a thread of its own, where a full disk ends in a traceback. This writes at once."""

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
    from prolns.report import curves, plots  # matplotlib is slow to import

    rows = []
    for seed, run in runs.items():
        scores = curves.read_curves(run)[VALIDATION_SCORE]
        rows.append([seed, max(scores), scores[max(scores)], min(scores.values())])
    columns = list(zip(*rows, strict=True))[1:]
    means = [statistics.mean(column) for column in columns]
    spreads = [statistics.stdev(column) if len(runs) > 1 else 0.0 for column in columns]
    text = io.StringIO()
    head = ["seed", "steps", "last_validation", "best_validation"]
    csv.writer(text).writerows([head, *rows, ["mean", *means], ["std", *spreads]])
    write_text(folder / "summary.csv", text.getvalue())
    plots.save_plot(curves.training_curves(*runs.values()), folder / "curves.png")
    print(f"over {len(runs)} seeds, validation ends at {means[1]:.4f} +- {spreads[1]:.4f} (standard deviation)")
    print(f"the table is in {folder / 'summary.csv'}, and the picture in {folder / 'curves.png'}")
