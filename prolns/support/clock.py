"""How much of a budget is spent, whether it is seconds or iterations, and how fast this machine is."""

import math
import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import torch

Stop = Callable[[], bool]  # asked between steps of some work, which ends once it says True


class Budget:
    """With `iterations`, the clock decides nothing, so that a run repeats; `seconds` then only sizes the work."""

    def __init__(self, seconds: float, iterations: int | None = None, cancelled: Stop = lambda: False):
        self.seconds, self.iterations, self.cancelled = max(seconds, 1e-9), iterations, cancelled
        self.most = math.inf
        self.began = time.perf_counter()
        self.whole = self  # the budget that this one is a part of

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def left(self) -> float:
        return self.seconds - self.elapsed

    def expired(self) -> bool:
        """For work that is not counted in iterations."""
        return self.cancelled() or (self.iterations is None and self.left <= 0)

    def overdue(self) -> bool:
        """For work that is lost if it is not finished: it may go on until the whole budget is spent."""
        return self.cancelled() or self.whole.expired()

    def progress(self, done: int) -> float:
        """From 0 to 1, where 1 means stop. `done` counts iterations; one more that would overrun is not begun."""
        if self.cancelled():
            return 1.0
        if self.iterations is not None:
            return done / self.iterations if self.iterations else 1.0
        return min(1.0, max(done / self.most, self.elapsed * (1 + 1 / max(done, 1)) / self.seconds))

    def part(self, share: float, iterations: int | None = None) -> "Budget":
        """A share of the seconds left; or, when counting, `iterations` or else that share of them."""
        if self.iterations is None:
            part = Budget(share * self.left, None, self.cancelled)
        else:
            count = round(share * self.iterations) if iterations is None else iterations
            part = Budget(share * self.seconds, count, self.cancelled)
        part.whole = self.whole
        return part

    def pace(self, device: torch.device) -> "Pace":
        return measured_pace(device) if self.iterations is None else Pace()

    def at_most(self, iterations: int) -> "Budget":
        """What is left of this budget, ending after `iterations` even if there is time."""
        rest = self.part(1.0)
        rest.most = iterations
        return rest


class Pace(NamedTuple):
    """The seconds that a tensor call takes: `call`, and `entry` more for each number that it touches."""

    call: float = 2.2e-6  # the defaults size the work of a counted run, which must not depend on a clock
    entry: float = 1.6e-10

    def seconds(self, calls: float, entries: float) -> float:
        return calls * self.call + entries * self.entry


@cache
def measured_pace(device: torch.device) -> Pace:
    """Takes a few milliseconds, once."""

    def seconds(size: int, repeats: int) -> float:
        table, times = torch.zeros(size, device=device), []
        for _ in range(5):
            began = time.perf_counter()
            for _ in range(repeats):
                table = torch.maximum(table, table).add_(1)
            float(table[0])  # waits for a GPU
            times.append((time.perf_counter() - began) / (2 * repeats))
        return min(times)

    call, large = seconds(16, 40), 30_000 if device.type == "cpu" else 30_000_000
    return Pace(call, max(seconds(large, 10) - call, call / 10) / large)
