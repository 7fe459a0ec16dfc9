"""The job subproblems of the Lagrangian relaxation, solved by dynamic programming for all jobs at once.

Machines are no longer exclusive, but charge a price (a Lagrange multiplier) for each of T time buckets. Each job then
takes its cheapest path through time. For any prices >= 0, the sum of the paths less the sum of the prices is a lower
bound: a feasible schedule uses each machine's bucket at most once, so it would pay at most the sum of the prices.

A job's window has W buckets. Along them, costs run from the last bucket to the first, so that "start now, or wait" is
a running minimum.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lagrangian.bounds import cost_without_waiting
from prolns.lagrangian.buckets import forbidding_cost, in_buckets
from prolns.lagrangian.kinds import OptionKinds
from prolns.problem.shops import Shops
from prolns.support.tensors import indices_along, look_up, one_of_each, rows


class Level(NamedTuple):
    """The n operations that stand equally far from their job's end. Longer jobs come first.

    All are views, made once: in a small shop, a pass costs little but its number of tensor calls.
    """

    then: Tensor  # [n * K] where the flat `to_go` has the job's next operation, this option's length later
    by_option: Tensor  # [n * K, W] the cost of the rest of the job, by option and start
    length: Tensor  # [n, K] buckets, with the lag that follows
    total: Tensor  # [n, K, W] the same numbers as `by_option`
    least: Tensor  # [n, W + 1] on the best option; column 0 is for a start past the window, and never changes
    within: Tensor  # [n, W] its other columns
    to_go: Tensor  # [n, W + 1] with waiting, if that is cheaper
    best_column: Tensor  # [n, W + 1] when it then starts
    start: Tensor  # [n, 1] its column in the path found
    option: Tensor  # [n, 1]
    ready: Tensor  # [n, 1] the column at which its job is ready for it; all levels share these
    # Where operations pause, `then` and `length` depend on the start, and are [n * K, W] and [n, K, W].


class Paths(NamedTuple):
    """The cheapest path of each job. Operations are in the order of `JobSubproblems.operation`."""

    value: Tensor  # the sum of the paths' costs, with the prices that they pay
    start: Tensor  # [N] bucket
    option: Tensor  # [N]
    use: Tensor  # [M, T] how many paths cross each bucket


class JobSubproblems:
    """Dynamic programming over (operation, bucket), for all jobs at once."""

    def __init__(
        self,
        shop: Shops,
        bucket: float,
        n_buckets: int,
        exact: bool,
        window: tuple[Tensor, int] | None = None,
        kinds: OptionKinds | None = None,
        price_beyond: Tensor | None = None,
    ):
        """If `exact`, times are rounded down to whole buckets, which keeps the bound valid; else to the nearest.

        A `window` confines each job to W buckets from its own first one ([J]). That is faster, and gives no bound.
        `kinds` may be those of a larger shop that these jobs are part of, so that its tables are made only once.
        Past the last bucket, a minute of each machine costs `price_beyond` ([M]), or else nothing.
        """
        opens, self.width = window or (torch.zeros_like(shop.first), n_buckets)
        kinds = kinds or OptionKinds(shop, bucket, n_buckets, exact, self.width)
        length = in_buckets(shop.minutes, bucket, exact).clamp(max=self.width)  # [N, K]
        lag = in_buckets(shop.lag, bucket, exact).clamp(max=self.width)  # [N]
        lagged = length + lag[:, None]
        longest = max(int(lagged.max()), int(kinds.length.max()))
        self.n_buckets = n_buckets
        self.padded_buckets = n_buckets + longest + 1
        span = self.width + longest + 1

        # The operations are laid out in levels: each job's last, then each job's last but one, and so on.
        steps, jobs = shop.job_length.sort(descending=True, stable=True)
        sizes = (shop.n_jobs - steps.bincount().cumsum(0))[:-1].tolist()
        self.operation = torch.cat([shop.last[jobs[:size]] - depth for depth, size in enumerate(sizes)])
        self.row = self.operation.argsort()  # [N] the inverse
        self.machine = shop.machine[self.operation]  # [N, K]
        self.length = length[self.operation].long()  # [N, K]
        self.cost = shop.cost[self.operation, :, None]  # [N, K, 1], or with a grid [N, K, W]
        self.opens = opens[shop.job[self.operation]]  # [N] the first bucket of its window
        release = (in_buckets(shop.release, bucket, exact) - opens).clamp(0, self.width).long()  # [J] in its window
        self.first_ready = self.width - release[jobs, None]  # [J, 1] a column

        # Options with the same machine and length are charged alike, so each such kind is worked out once.
        kind = kinds.row_of(self.machine, self.length)
        self.kind_machine = kinds.machine
        # [N * K] where each option's window begins in a flat [kinds, T] table that runs from the last bucket back
        self.charged = ((kind + 1) * n_buckets - self.width - self.opens[:, None]).flatten()
        self.closed = None if kinds.closed is None else kinds.closed.flip(1)  # [kinds, T]
        if shop.intensity:  # an option's cost then depends on its start
            factor = sliding(kinds.carbon_factor.flip(1), self.width)
            self.cost = rows(factor, self.charged.view_as(kind)).mul_(self.cost)

        # `to_go`: the least cost of the rest of a job that is ready at each bucket, from its window on. First a row
        # for each finished job, then the operations. Past bucket T nothing is priced, so those columns never change.
        time = bucket * (opens[:, None] + shop.arange(span)).to(shop.dtype)  # [J, span]
        past = torch.full_like(shop.work_after, bucket * n_buckets)
        cost_beyond = shop.least_cost(past) if exact else shop.cost
        if price_beyond is not None:
            cost_beyond = cost_beyond + shop.minutes * shop.of_options(price_beyond)
        beyond = cost_without_waiting(shop, time[shop.job], lagged * bucket, cost_beyond)
        if window:  # no path may leave it
            is_walled = (opens + self.width < n_buckets) | shop.has_calendar | shop.has_further_terms  # [J]
            beyond += is_walled[shop.job, None] * forbidding_cost(shop)
        late = shop.job_cost(shop.job_numbers[:, None], time * (1 - 1e-14))
        self.to_go = torch.cat([late, beyond[self.operation]]).flip(1)
        self.first_places = (shop.n_jobs + self.row[shop.first] + 1) * span - 1 - release

        # Where each kind ends in the flat sums of the prices: for the last start, or with pauses [kinds, T] for each.
        row_ends = (self.kind_machine + 1) * self.padded_buckets
        self.kind_end = row_ends - n_buckets - kinds.length
        self.lengths = None  # with pauses, [N, K, W] by start
        if shop.has_pauses:
            end = kinds.end.clamp(max=self.padded_buckets - 1)
            self.kind_end = (row_ends[:, None] - 1 - end).flip(1)
            kind_window = kind * n_buckets + self.opens[:, None]  # [N, K] its place in a flat [kinds, T] table
            self.lengths = rows(sliding(end - shop.arange(n_buckets), self.width), kind_window)

        transitions = self._transitions(shop, lag[self.operation, None].long())
        self._lay_out(*transitions, self.to_go[shop.n_jobs :, longest:], sizes)

    def _transitions(self, shop: Shops, lag: Tensor) -> tuple[Tensor, Tensor]:
        """Return `Level.then` and `Level.length` for all operations: where a job goes on after each option.

        `lag` is [N, 1].
        """
        span = self.to_go.shape[1]
        finished = shop.job_numbers
        next_row = (shop.n_jobs + self.row).roll(-1).index_copy(0, shop.last, finished)[self.operation]  # [N]
        row_end = (next_row[:, None] + 1) * span  # [N, 1] in the flat `to_go`
        if self.lengths is None:
            length = self.length + lag  # [N, K]
            return row_end - self.width - length, length
        start = shop.arange(self.width)
        ready = (start + self.lengths + lag[..., None]).clamp(max=span - 1)  # [N, K, W]
        return (row_end[..., None] - 1 - ready).int().flip(2), (ready - start).flip(2)

    def _lay_out(self, then: Tensor, length: Tensor, to_go: Tensor, sizes: list[int]) -> None:
        """Make the tables that `solve` works in, and cut them into levels of these sizes."""
        n, n_options = self.length.shape
        least = to_go.clone()
        self.total = least.new_empty(n, n_options, self.width)
        best_column = torch.empty_like(least, dtype=torch.long)
        self.ready = self.first_ready.clone()
        self.start, self.option = best_column.new_zeros(2, n, 1)
        self.in_total = torch.arange(-1, self.width, device=least.device).relu()  # for each column
        option_sizes = [size * n_options for size in sizes]
        by_option = (table.flatten(0, 1).split(option_sizes) for table in (then, self.total))
        tables = length, self.total, least, least[:, 1:], to_go, best_column, self.start, self.option
        ready = [self.ready[:size] for size in sizes]
        self.levels = list(map(Level, *by_option, *(table.split(sizes) for table in tables), ready))

    def solve(self, price: Tensor, cost: Tensor | None = None) -> Paths:
        """Find the cheapest paths at `price` ([M, T]). `cost` ([N, K, W]) replaces the options' own, start by start."""
        n_buckets = self.n_buckets
        width = self.width
        pauses = self.lengths is not None
        padded = pad(price, (1, self.padded_buckets - n_buckets - 1))
        paid = padded.cumsum(1).flip(1)  # up to each bucket, the last first
        charge = look_up(paid, self.kind_end) if pauses else rows(sliding(paid, n_buckets), self.kind_end)
        charge -= paid[:, -n_buckets:].index_select(0, self.kind_machine)  # [kinds, T] by start, likewise
        if self.closed is not None:
            charge += self.closed
        torch.index_select(sliding(charge, width), 0, self.charged, out=self.total.view(-1, width))
        self.total += self.cost if cost is None else cost

        # Backwards: start now on the best option, or wait.
        futures = sliding(self.to_go, width)
        for level in self.levels:
            level.by_option.add_(look_up(self.to_go, level.then) if pauses else futures.index_select(0, level.then))
            if self.length.shape[1] > 1:
                torch.amin(level.total, 1, out=level.within)
            else:  # a copy is ten times as fast
                level.within.copy_(level.by_option)
            torch.cummin(level.least, 1, out=(level.to_go, level.best_column))

        # Forwards: follow the choices.
        self.ready.copy_(self.first_ready)
        for level in reversed(self.levels):
            torch.gather(level.best_column, 1, level.ready, out=level.start)
            length = level.length
            if pauses or length.shape[1] > 1:
                column = self.in_total.take(level.start).unsqueeze(1).expand(-1, length.shape[1], 1)
                torch.argmin(level.total.gather(2, column), 1, out=level.option)
                length = (length.gather(2, column)[..., 0] if pauses else length).gather(1, level.option)
            torch.sub(level.start, length, out=level.ready).relu_()

        start = self.opens + width - self.start[:, 0]
        option = self.option[:, 0].clone()
        value = self.to_go.take(self.first_places).sum()
        return Paths(value, start, option, self.use_of(start, option, price))

    def length_at(self, start: Tensor, option: Tensor) -> Tensor:
        """Return the buckets from each operation's start to its end, [N]."""
        if self.lengths is None:
            return one_of_each(self.length, option)
        every = indices_along(start)
        length = self.lengths[every, option, (start - self.opens).clamp(max=self.width - 1)]
        return length.minimum(self.padded_buckets - 1 - start)

    def use_of(self, start: Tensor, option: Tensor, price: Tensor) -> Tensor:
        """Count the operations that cross each bucket, in the shape of `price`."""
        place = one_of_each(self.machine, option) * self.padded_buckets + start
        one = price.new_ones(len(place))
        change = price.new_zeros(len(price) * self.padded_buckets).index_add_(0, place, one)
        change.index_add_(0, place + self.length_at(start, option), one, alpha=-1)
        return change.view(len(price), -1).cumsum(1)[:, : self.n_buckets]


def sliding(table: Tensor, width: int) -> Tensor:
    """Return a view whose row i is `width` buckets of the flat table from i on, so that a shift is a plain copy."""
    return table.view(-1).unfold(0, width, 1)
