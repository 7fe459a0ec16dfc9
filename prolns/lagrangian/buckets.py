"""How finely to cut time: as finely as the shop needs, and as the seconds and the memory allow."""

import math

import torch

from prolns.problem.shops import Shops
from prolns.support.clock import Pace
from prolns.support.tensors import common_measure

LEAST_WORK = 2  # however short the time, the cells may take so many times as long as the tensor calls themselves
MAX_ENTRIES = 40_000_000  # operations x options x cells
MOST_OVERRUN = 40  # there are no cells if the tensor calls alone take so many times the seconds wanted
# What `JobSubproblems.solve` does, as counted from its code: tensor calls, and touches of a number for each cell.
CALLS, CALLS_A_LEVEL = 100, 18
TOUCHES_AN_OPTION, TOUCHES_AN_OPERATION, TOUCHES_A_MACHINE = 4, 15, 50


class Buckets:
    def __init__(self, shop: Shops, pace: Pace):
        """`shop` is the float64 form."""
        self.shop, self.pace, self.typical = shop, pace, float(shop.typical_minutes)
        self.levels = int((shop.stop - shop.first).max())
        # How much longer the paths take to prepare than with no calendar.
        self.preparation = 30 if shop.has_pauses else 2 if shop.has_calendar else 1
        edges = [shop.release, shop.lag, *([shop.windows.opens[:, :50]] if shop.windows else [])]
        self.measure = common_measure(shop.minutes) or self.typical / 1000  # of the minutes
        both = common_measure(torch.cat([x.flatten() for x in (shop.minutes, *edges)]))
        self.finest = both if both > self.typical / 100 else self.measure

    def seconds_per_pass(self, n_cells: float, width: int) -> float:
        """Of `JobSubproblems.solve`, while its tables fit the cache."""
        shop = self.shop
        per_operation = TOUCHES_AN_OPTION * min(width, shop.machine.shape[1]) + TOUCHES_AN_OPERATION
        per_cell = shop.n_operations * per_operation + TOUCHES_A_MACHINE * shop.n_machines
        return self.pace.seconds(CALLS + CALLS_A_LEVEL * self.levels, n_cells * per_cell)

    def cell(self, horizon: float, seconds: float, width: int, per_operation: float = math.inf) -> float | None:
        """The cell, in minutes, for passes of about `seconds` each; None if only a uselessly long one would do.

        A typical operation is cut into at most about `per_operation` cells.
        """
        shop, fixed = self.shop, self.seconds_per_pass(0, width)
        n_cells = max(seconds - fixed, LEAST_WORK * fixed) / (self.seconds_per_pass(1, width) - fixed)
        in_memory = max(shop.n_operations * min(width, 6), self.levels * width) + shop.n_machines
        needed = math.ceil(horizon / min(n_cells, MAX_ENTRIES / in_memory) / self.finest)
        count = max(1, needed, round(self.typical / per_operation / self.finest))
        whole = round(self.measure / self.finest)
        exact_counts = (k for k in range(count, whole + 1) if whole % k == 0)  # cells that divide every time
        cell = self.finest * next(exact_counts, count)
        return cell if fixed < MOST_OVERRUN * seconds and cell <= max(self.measure, self.typical) else None

    def is_fine(self, cell: float, per_operation: int = 3) -> bool:
        """Whether this cell is short enough to tell a good path from a bad one."""
        return cell <= max(self.measure, self.typical / per_operation)
