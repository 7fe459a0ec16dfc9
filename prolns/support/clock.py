"""Stopping criteria, a stopwatch, and this machine's speed. No other module of the solver reads the clock.

An algorithm is handed a `Limit`, and asks it only whether to stop and how far along it is. So a run with `--iterations`
is the same plan, with a count in place of the seconds.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple, Self

import torch

Stop = Callable[[], bool]  # is asked between the steps of some work, which ends once it returns True

OVERTIME_SECONDS = 0.1  # that work which must be finished may run past a limit
OVERTIME_SHARE = 0.05  # and this share of the limit more
MOST_OVERTIME = 5.0


def never() -> bool:
    return False


def now() -> float:
    return time.perf_counter()


class Stopwatch:
    def __init__(self) -> None:
        self.began = now()

    @property
    def seconds(self) -> float:
        return now() - self.began


@dataclass(frozen=True)
class Limit:
    """A stopping criterion. Called, it is a `Stop` for work that has no iterations."""

    seconds: float = math.inf
    began: float = field(default_factory=now)
    iterations: float = math.inf
    cancelled: Stop = never
    end_of_run: float | None = None  # if this limit is a share of another

    @property
    def deadline(self) -> float:
        return self.began + self.seconds

    @property
    def is_repeatable(self) -> bool:
        """Whether it goes by a count alone, so that a seeded run repeats exactly."""
        return self.iterations < self.seconds == math.inf

    def __call__(self) -> bool:
        return self.cancelled() or now() >= self.deadline

    def progress(self, done: int) -> float:
        """Return how far along a loop is, from 0 to 1, where 1 means stop. No iteration is begun that would overrun."""
        if self() or done >= self.iterations:
            return 1.0
        after_one_more = (now() - self.began) * (1 + 1 / max(done, 1))
        return min(1.0, max(done / self.iterations, after_one_more / self.seconds))

    def share(self, fraction: float) -> Self:
        """Return the limit for a part of the work that is left."""
        return self.share_of_time(fraction).when_counting(lambda count: fraction * count)

    def share_of_time(self, fraction: float) -> Self:
        """Return the limit for a part of the work that still needs all the iterations of a counted run."""
        began = now()
        seconds = fraction * (self.deadline - began) if self.seconds < math.inf else math.inf
        return replace(self, seconds=seconds, began=began, end_of_run=self.end_of_run or self.deadline)

    def when_counting(self, iterations: Callable[[float], float]) -> Self:
        """Change the count of a counted run, for a loop whose iterations are not search rounds."""
        return replace(self, iterations=round(iterations(self.iterations))) if self.is_repeatable else self

    def exactly(self, iterations: float) -> Self:
        """Return a limit of so many iterations, unless time runs out first."""
        return replace(self.share_of_time(1.0), iterations=iterations)

    def at_most(self, iterations: float) -> Self:
        return self.exactly(min(iterations, self.iterations))

    def or_when(self, condition: Stop) -> Self:
        return replace(self, cancelled=lambda: self.cancelled() or condition())

    def is_run_over(self) -> bool:
        """Say whether the whole run is over. Work that is lost unless it is finished may go on until then."""
        return self.cancelled() or now() >= (self.end_of_run or self.deadline)

    def overtime(self) -> "Limit":
        """Return a short limit for finishing a schedule after this one has been reached or cancelled."""
        seconds = min(MOST_OVERTIME, OVERTIME_SECONDS + OVERTIME_SHARE * max(self.seconds, 0))
        return Limit(seconds, began=min(now(), self.deadline))


def IterationLimit(count: int, cancelled: Stop = never) -> Limit:
    return Limit(iterations=count, cancelled=cancelled)


class Speed(NamedTuple):
    """The seconds that a tensor call takes: `call`, and `entry` more for each number that it touches.

    The defaults size the work of a run with `--iterations`, which must not depend on a clock.
    """

    call: float = 2.2e-6
    entry: float = 1.6e-10

    def seconds(self, calls: float, entries: float = 0) -> float:
        return calls * self.call + entries * self.entry


@cache
def measured_speed(device: torch.device) -> Speed:
    """Time a few tensor calls. That takes some milliseconds, once."""

    def seconds(size: int, repeats: int) -> float:
        table = torch.zeros(size, device=device)
        times = []
        for _ in range(5):
            watch = Stopwatch()
            for _ in range(repeats):
                table = torch.maximum(table, table).add_(1)
            float(table[0])  # waits for a GPU
            times.append(watch.seconds / (2 * repeats))
        return min(times)

    call = seconds(16, 40)
    large = 30_000 if device.type == "cpu" else 30_000_000
    return Speed(call, max(seconds(large, 10) - call, call / 10) / large)
