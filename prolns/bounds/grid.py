"""How finely to cut time: as finely as the shop needs, and as the seconds and the memory allow."""

import math

from prolns.problem.shops import Shops

MAX_ENTRIES = 40_000_000  # operations x options x cells


class Grid:
    def __init__(self, shop: Shops):
        """`shop` is the float64 form."""
        self.shop, self.typical = shop, float(shop.typical_minutes)
        self.levels = int((shop.stop - shop.first).max())
        self.finest = _common_measure(shop) or self.typical / 1000

    def seconds_per_pass(self, n_cells: float, width: int) -> float:
        """A rough model of `Paths.solve` on one core. It reads no clock, so that runs can repeat."""
        shop = self.shop
        per_cell = shop.n_operations * (0.8 * min(width, shop.machine.shape[1]) + 3) + 10 * shop.n_machines
        return 2e-4 + 7e-5 * self.levels + 1e-9 * n_cells * per_cell

    def cell(self, horizon: float, seconds: float, width: int, per_operation: float = math.inf) -> float | None:
        """The cell, in minutes, for passes of about `seconds` each; None if only a uselessly long one would do.

        A typical operation is cut into at most about `per_operation` cells.
        """
        shop, fixed = self.shop, self.seconds_per_pass(0, width)
        n_cells = max(seconds - fixed, fixed) / (self.seconds_per_pass(1, width) - fixed)
        in_memory = max(shop.n_operations * min(width, 6), self.levels * width) + shop.n_machines
        needed = math.ceil(horizon / min(n_cells, MAX_ENTRIES / in_memory) / self.finest)
        cell = self.finest * max(1, needed, round(self.typical / per_operation / self.finest))
        return cell if fixed < 20 * seconds and cell <= max(self.finest, self.typical) else None

    def is_fine(self, cell: float) -> bool:
        """Whether this cell is short enough to tell a good path from a bad one."""
        return cell <= max(self.finest, self.typical / 3)


def _common_measure(shop: Shops) -> float:
    """The longest cell that measures all minutes exactly; 0 if there is none of a sensible size."""
    minutes = shop.minutes.unique()
    for parts in (1, 60, 6000):
        scaled = minutes * parts
        if (scaled - scaled.round()).abs().max() < 1e-9:
            return math.gcd(*scaled.round().long().tolist()) / parts
    return 0.0
