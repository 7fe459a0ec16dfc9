"""The trace of a result: what each stage did, or why it did not run."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prolns.solver.incumbent import Incumbent
from prolns.support.clock import Stopwatch


class Trace:
    def __init__(self, best: Incumbent, watch: Stopwatch, offset: float = 0.0):
        """`offset` is what the frozen past adds to the objective."""
        self.best = best
        self.watch = watch
        self.offset = offset
        self.entries: list[dict[str, Any]] = []

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        watch = Stopwatch()
        yield
        self.ran(name, watch.seconds)

    def ran(self, name: str, seconds: float) -> None:
        figures = {"objective": self.best.value + self.offset, "lower_bound": self.best.bound + self.offset}
        self.entries.append({"stage": name, "seconds": seconds, "ended": self.watch.seconds, **figures})

    def skipped(self, name: str, reason: str) -> None:
        self.entries.append({"stage": name, "reason": reason})
