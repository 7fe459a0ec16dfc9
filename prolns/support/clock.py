"""Stopping criteria, a stopwatch, and this machine's speed. No other module of the solver reads the clock.

An algorithm is handed a `Limit`, and asks it only whether to stop and how far along it is. So a run with `--iterations`
is the same plan with an `IterationLimit` in place of the `TimeLimit`.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import ClassVar, NamedTuple, Self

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


@dataclass(frozen=True, kw_only=True)
class Limit(ABC):
    """A stopping criterion. Called, it is a `Stop` for work that has no iterations."""

    cancelled: Stop = never
    is_repeatable: ClassVar[bool]  # whether it counts iterations, so that a seeded run repeats exactly

    @abstractmethod
    def __call__(self) -> bool: ...

    @abstractmethod
    def progress(self, done: int) -> float:
        """Return how far along a loop is after `done` iterations: from 0 to 1, where 1 means stop."""

    @abstractmethod
    def share(self, fraction: float) -> Self:
        """Return the limit for a part of the work."""

    @abstractmethod
    def at_most(self, iterations: int) -> Self:
        """Return a limit that also ends after so many iterations."""

    def share_of_time(self, fraction: float) -> Self:
        """Return the limit for a part of the work that still needs all the iterations of a counted run."""
        return self if self.is_repeatable else self.share(fraction)

    def when_counting(self, iterations: Callable[[int], float]) -> Self:
        """Change the count of an `IterationLimit`, for a loop whose iterations are not search rounds."""
        return self

    def exactly(self, iterations: int) -> Self:
        """Return a limit of so many iterations, unless time runs out first."""
        return self.when_counting(lambda _: iterations).at_most(iterations)

    def or_when(self, condition: Stop) -> Self:
        return replace(self, cancelled=lambda: self.cancelled() or condition())

    def whole(self) -> bool:
        """Stop work that is lost unless it is finished. It may pass its own share, but not the limit of the run."""
        return self.cancelled()

    def overtime(self) -> "TimeLimit":
        """Return a short limit for finishing a schedule after this one has been reached or cancelled."""
        return TimeLimit(MOST_OVERTIME)


@dataclass(frozen=True)
class TimeLimit(Limit):
    seconds: float
    began: float = field(default_factory=now)
    most_iterations: float = math.inf
    end_of_run: float | None = None  # if this limit is a share of another
    is_repeatable = False

    @property
    def deadline(self) -> float:
        return self.began + self.seconds

    def __call__(self) -> bool:
        return self.cancelled() or now() >= self.deadline

    def progress(self, done: int) -> float:
        """An iteration that would overrun is not begun."""
        if self():
            return 1.0
        after_one_more = (now() - self.began) * (1 + 1 / max(done, 1))
        return min(1.0, max(done / self.most_iterations, after_one_more / self.seconds))

    def share(self, fraction: float) -> Self:
        began = now()
        seconds = fraction * (self.deadline - began)
        return replace(self, seconds=seconds, began=began, end_of_run=self.end_of_run or self.deadline)

    def at_most(self, iterations: int) -> Self:
        return replace(self.share(1.0), most_iterations=max(iterations, 1))

    def whole(self) -> bool:
        return self.cancelled() or now() >= (self.end_of_run or self.deadline)

    def overtime(self) -> "TimeLimit":
        seconds = min(MOST_OVERTIME, OVERTIME_SECONDS + OVERTIME_SHARE * max(self.seconds, 0))
        return TimeLimit(seconds, began=min(now(), self.deadline))


@dataclass(frozen=True)
class IterationLimit(Limit):
    count: int
    is_repeatable = True

    def __call__(self) -> bool:
        return self.cancelled()

    def progress(self, done: int) -> float:
        return 1.0 if self() or done >= self.count else done / self.count

    def share(self, fraction: float) -> Self:
        return replace(self, count=round(fraction * self.count))

    def at_most(self, iterations: int) -> Self:
        return replace(self, count=min(self.count, iterations))

    def when_counting(self, iterations: Callable[[int], float]) -> Self:
        return replace(self, count=round(iterations(self.count)))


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
