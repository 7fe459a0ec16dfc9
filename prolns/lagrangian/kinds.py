"""The shop's calendar on the time buckets: where an option can start, where it ends, and at what carbon.

Options of one machine and length are one kind, and share a row of each table. For a bound, every figure errs on the
side that keeps it valid.
"""

from functools import cached_property

import torch
from torch import Tensor

from prolns.lagrangian.buckets import forbidding_cost, in_buckets
from prolns.problem.shops import Shops

EDGE = 1e-6  # of a bucket: work that only touches a bucket's edge does not count as within it


class OptionKinds:
    """The kinds of a shop's options. Each table is [kinds, T], by start, and is made when it is first read."""

    def __init__(self, shop: Shops, bucket: float, n_buckets: int, exact: bool, longest: int):
        """An option of more than `longest` buckets is cut to so many."""
        self.shop = shop
        self.bucket = bucket
        self.exact = exact
        self.start = shop.arange(n_buckets)  # [T]
        self.option_length = in_buckets(shop.minutes, bucket, exact).clamp(max=longest).long()  # [N, K]
        self.stride = longest + 1  # so that one integer key holds a machine and a length
        self.key = (shop.machine * self.stride + self.option_length).unique()  # [kinds], sorted
        self.machine = self.key // self.stride
        self.length = self.key % self.stride

    def row_of(self, machine: Tensor, length: Tensor) -> Tensor:
        """Return the tables' row for each option with this machine and this length in buckets."""
        return torch.searchsorted(self.key, machine * self.stride + length)

    @cached_property
    def closed(self) -> Tensor | None:
        """A charge on the buckets in which an option cannot start, or None if there are none."""
        shop = self.shop
        if shop.windows is None and not shop.free.any():
            return None
        ready = torch.maximum(self.bucket * self.start.to(shop.dtype), shop.free[self.machine, None])
        start = shop.start_at(self.machine[:, None], self.bucket * self.length[:, None].to(ready.dtype), ready)
        return (in_buckets(start, self.bucket, self.exact) > self.start) * forbidding_cost(shop)

    @cached_property
    def end(self) -> Tensor:
        """The bucket in which an option ends, with its pauses."""
        start = self.start.expand(len(self.key), -1)
        length = self.length[:, None]
        end = self.shop.end_at(self.machine[:, None], self.bucket * length.double(), self.bucket * start.double())
        return torch.maximum(start + length, in_buckets(end, self.bucket, self.exact).long())

    @cached_property
    def carbon_factor(self) -> Tensor:
        """The grid's factor on an option's usual cost. If `exact`, no start within the bucket has a lower one.

        Wherever in its bucket an option starts, it works from the next bucket on for its length less one. That is its
        core, whose carbon is known. The rest lies in the first bucket or after the core, and costs their least.
        """
        shop = self.shop
        grid = shop.intensity
        assert grid
        bucket = self.bucket
        n_buckets = len(self.start)
        machine = self.machine[:, None]
        time = bucket * self.start.double().expand(len(machine), -1)
        shortest = bucket * self.length[:, None].clamp(min=1).double()  # [kinds, 1] minutes, like `longest` and `core`

        def carbon(minutes: Tensor, ready: Tensor) -> Tensor:
            start = shop.start_at(machine, minutes, ready) if shop.has_pauses else ready
            return shop.carbon_at(minutes, machine, minutes, start)

        if not self.exact:
            return (carbon(shortest, time) / shortest).to(shop.dtype)
        kind = self.row_of(shop.machine, self.option_length).view(-1, 1)
        longest = shortest.scatter_reduce(0, kind, shop.minutes.reshape(-1, 1).double(), "amax")
        core = shortest - bucket

        # What follows the core lies in up to three buckets, unless a pause cuts it.
        def bucket_after(minutes: Tensor) -> Tensor:
            return (shop.end_at(machine, minutes, time + bucket) / bucket).long().clamp(max=n_buckets)

        first = bucket_after(core + EDGE * bucket)
        last = bucket_after(longest - EDGE * bucket)
        least = grid.least_in_buckets(bucket, n_buckets + 1)
        near = least[torch.stack([first, (first + last) // 2, last])].amin(0).minimum(least[:-1])
        rest = near.where((last - first <= 2) & (last < n_buckets), grid.least_factor(machine, time))
        surplus = carbon(core, time + bucket) - rest * core
        factor = rest + torch.minimum(surplus / shortest, surplus / longest)
        return factor.where(grid.follows[machine], 1).to(shop.dtype)
