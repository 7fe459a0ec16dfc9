"""How much of a budget is spent, whether it is seconds or iterations."""

import math
import time
from collections.abc import Callable


class Budget:
    """With `iterations`, the clock decides nothing, so that a run repeats; `seconds` then only sizes the work."""

    def __init__(self, seconds: float, iterations: int | None = None, cancelled: Callable[[], bool] = lambda: False):
        self.seconds, self.iterations, self.cancelled = max(seconds, 1e-9), iterations, cancelled
        self.most = math.inf
        self.began = time.perf_counter()

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def left(self) -> float:
        return self.seconds - self.elapsed

    def expired(self) -> bool:
        """For work that is not counted in iterations."""
        return self.cancelled() or (self.iterations is None and self.left <= 0)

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
            return Budget(share * self.left, None, self.cancelled)
        count = round(share * self.iterations) if iterations is None else iterations
        return Budget(share * self.seconds, count, self.cancelled)

    def at_most(self, iterations: int) -> "Budget":
        """What is left of this budget, ending after `iterations` even if there is time."""
        rest = self.part(1.0)
        rest.most = iterations
        return rest
