"""Each job's cheapest path through time when machines are not exclusive, but charge a price for each cell of time.

For any prices >= 0, the sum of the paths less the sum of the prices is a lower bound: a feasible schedule uses
each (machine, cell) at most once, so it would pay at most the sum of the prices. T is the number of priced cells.
"""

from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.problem.shops import Shops


def unhindered_cost(shop: Shops, ready: Tensor, minutes: Tensor) -> Tensor:
    """[N, R] a lower bound on a job's cost from each operation on, if it is ready at `ready` ([N, R]) and never waits.

    Lateness is at least that of the fastest route, and at least completion less due date on whichever route is taken.
    """

    def to_job_end(x: Tensor) -> Tensor:
        total = x.cumsum(0)
        return (total[shop.stop[shop.job] - 1] - total + x)[:, None]

    overdue = ready - shop.due[shop.job, None]
    fastest = to_job_end(shop.cost.amin(1)) + shop.late_cost * (overdue + to_job_end(minutes.amin(1))).clamp(min=0)
    return torch.maximum(fastest, to_job_end((shop.cost + shop.late_cost * minutes).amin(1)) + shop.late_cost * overdue)


def no_waiting_bound(shop: Shops) -> float:
    """The bound that comes free: every job has the shop to itself."""
    return float(unhindered_cost(shop, shop.due.new_zeros(1), shop.minutes)[shop.first].sum())


class Level(NamedTuple):
    """The n operations that stand equally far from their job's end. Longer jobs come first."""

    rows: slice  # of `Paths.operation`
    charged: Tensor  # [n, K] place in the flat table of charges where each option's window begins
    then: Tensor  # [n, K] place in the flat `to_go` of the job's next operation, this option's length later
    length: Tensor  # [n, K] cells
    to_go: Tensor  # [n, W + 1] these operations' part of `Paths.to_go`


class Solution(NamedTuple):
    """Operations are in the order of `Paths.operation`."""

    value: Tensor  # the sum of the paths less the sum of the prices
    start: Tensor  # [N] cell
    option: Tensor  # [N]
    use: Tensor  # [M, T] how many paths cross each cell


class Paths:
    """Dynamic programming over (operation, cell), for all jobs at once."""

    def __init__(self, shop: Shops, cell: float, n_cells: int, exact: bool, window: tuple[Tensor, int] | None = None):
        """If `exact`, lengths are rounded down to whole cells, which keeps the bound valid; else to the nearest.

        A `window` confines each job to W cells from its own first one ([J]). That is faster, and gives no bound.
        """
        opens, self.width = window or (torch.zeros_like(shop.first), n_cells)
        length = (shop.minutes / cell + (1e-9 if exact else 0.5)).floor().clamp(max=self.width)
        longest = int(length.max())
        self.n_cells, self.padded_cells, span = n_cells, n_cells + longest + 1, self.width + longest + 1

        steps, jobs = (shop.stop - shop.first).sort(descending=True, stable=True)
        sizes = (shop.n_jobs - steps.bincount().cumsum(0))[:-1].tolist()
        self.operation = torch.cat([shop.stop[jobs[:size]] - 1 - depth for depth, size in enumerate(sizes)])
        self.row = self.operation.argsort()  # [N] the inverse
        self.machine, self.length = shop.machine[self.operation], length[self.operation].long()  # [N, K]
        self.cost, self.opens = shop.cost[self.operation, :, None], opens[shop.job[self.operation]]
        self.first_rows = shop.n_jobs + self.row[shop.first]

        # Options with the same machine and length are charged alike, so each such kind is worked out once.
        kinds, kind = (self.machine * self.padded_cells + self.length).unique(return_inverse=True)
        self.kinds, self.kind_machine = kinds, kinds // self.padded_cells

        # to_go[row, t]: the least cost of the rest of a job that is ready at cell t of its window. First a row
        # for each finished job, then the operations. Past cell T nothing is priced, so those columns never change.
        time = cell * (opens[:, None] + torch.arange(span, device=shop.device)).to(shop.due.dtype)  # [J, span]
        beyond = unhindered_cost(shop, time[shop.job], length * cell)
        beyond += (opens + self.width < n_cells)[shop.job, None] * 1000 * shop.typical_cost
        self.to_go = torch.cat([shop.late_cost * (time - shop.due[:, None]).clamp(min=0), beyond[self.operation]])
        next_row = (
            (shop.n_jobs + self.row)
            .roll(-1)
            .index_copy(0, shop.stop - 1, torch.arange(shop.n_jobs, device=shop.device))[self.operation]
        )
        charged, then = kind * n_cells + self.opens[:, None], next_row[:, None] * span + self.length
        own = self.to_go[shop.n_jobs :, : self.width + 1]
        slices = [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]
        self.levels = [Level(rows, charged[rows], then[rows], self.length[rows], own[rows]) for rows in slices]

    def solve(self, price: Tensor, cost: Tensor | None = None) -> Solution:
        """The cheapest paths at `price` ([M, T]). `cost` ([N, K, W]) replaces the options' own, start by start."""
        n_cells, width = self.n_cells, self.width
        cost = self.cost.expand(-1, -1, width) if cost is None else cost
        paid = torch.nn.functional.pad(price, (1, self.padded_cells - n_cells - 1)).cumsum(1)  # up to each cell
        charge = _windows(paid, n_cells).index_select(0, self.kinds)  # [kinds, T] for starting at each cell
        charge -= paid[:, :n_cells].index_select(0, self.kind_machine)

        # Backwards: start now on the best option, or wait.
        charges, futures, choices = _windows(charge, width), _windows(self.to_go, width), []
        for level in self.levels:
            total = charges.index_select(0, level.charged.view(-1)).add_(futures.index_select(0, level.then.view(-1)))
            total = total.view(*level.then.shape, width).add_(cost[level.rows])  # [n, K, W]
            torch.amin(total, 1, out=level.to_go[:, :-1])
            best, where = level.to_go.flip(1).cummin(1)
            level.to_go.copy_(best.flip(1))
            choices.append((level.length, total, where))  # `where` counts back from W, in both index and value

        # Forwards: follow the choices. Cells count back from the window's end here too.
        room = torch.full_like(self.first_rows[:, None], width)  # [J, 1] from when each job is ready
        starts, options = [], []
        for length, total, where in reversed(choices):
            job_room = room[: len(where)]
            start = where.gather(1, job_room)  # [n, 1]
            cell = (width - start.clamp(min=1))[:, None].expand(-1, length.shape[1], 1)
            option = total.gather(2, cell).argmin(1)  # [n, 1]
            torch.clamp(start - length.gather(1, option), min=0, out=job_room)
            starts.append(start)
            options.append(option)

        start, option = self.opens + width - torch.cat(starts[::-1])[:, 0], torch.cat(options[::-1])
        place = self.machine.gather(1, option)[:, 0] * self.padded_cells + start
        one = price.new_ones(len(place))
        change = torch.zeros_like(paid).view(-1).index_add_(0, place, one)
        change.index_add_(0, place + self.length.gather(1, option)[:, 0], one, alpha=-1)
        value = self.to_go[self.first_rows, 0].sum() - price.sum()
        return Solution(value, start, option[:, 0], change.view_as(paid).cumsum(1)[:, :n_cells])


def _windows(table: Tensor, width: int) -> Tensor:
    """A view whose row i is `width` cells of the flat table from i on, so that a shifted row is a plain copy."""
    return table.view(-1).unfold(0, width, 1)
