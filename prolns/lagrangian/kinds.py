"""The shop's calendar on the time buckets: where an option can start, where it ends, and at what carbon.

Options of one machine and length are one kind, and share a row of each table. For a bound, every figure errs on the
side that keeps it valid.
"""

from functools import cached_property

import torch
from torch import Tensor

from prolns.lagrangian.buckets import forbidding_cost, in_buckets
from prolns.problem.shops import Shops


class OptionKinds:
    """The kinds of a shop's options. Each table is [kinds, T], by start, and is made when it is first read."""

    def __init__(self, shop: Shops, bucket: float, n_buckets: int, exact: bool, longest: int):
        """An option of more than `longest` buckets is cut to so many."""
        self.shop = shop
        self.bucket = bucket
        self.exact = exact
        self.start = torch.arange(n_buckets, device=shop.device)  # [T]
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
        ready = torch.maximum(self.bucket * self.start.to(shop.due.dtype), shop.free[self.machine, None])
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
        """The grid's factor on an option's usual cost.

        If `exact`, it is the least for any start in the bucket. If some option does not last a whole number of
        buckets, it also holds for up to a bucket more.
        """
        shop = self.shop
        assert shop.intensity
        bucket = self.bucket
        n_buckets = len(self.start)
        machine = self.machine[:, None]
        length = self.length[:, None]

        def factor_at(first: Tensor) -> Tensor:
            minutes = bucket * length.clamp(min=1).double()
            time = bucket * first.double().expand(len(machine), -1)
            start = shop.start_at(machine, minutes, time) if shop.has_pauses else time
            return shop.carbon_at(minutes.new_ones(()), machine, minutes, start)

        if not self.exact:
            return factor_at(self.start).to(shop.due.dtype)
        least = shop.intensity.least_in_buckets(bucket, n_buckets + int(length.max()) + 2)
        so_far = torch.nn.functional.pad(least.cumsum(0), (1, 0))
        within = torch.minimum(*(so_far[first + length] - so_far[first] for first in (self.start, self.start + 1)))
        longer = (within + torch.minimum(least[self.start + length], least[self.start + length + 1])) / (length + 1)
        factor = torch.where(length > 0, within / length.clamp(min=1), longer)
        whole = bool(((shop.minutes / bucket - self.option_length).abs() < 1e-9).all())
        factor = factor if whole else torch.minimum(factor, longer)

        lowest = shop.intensity.least_factor(machine, bucket * self.start.double())  # of all the time to come

        if shop.windows and shop.has_pauses:
            # As a start moves through its bucket, a pausing option's factor moves along a line if every change of the
            # calendar is at a bucket's edge. Else it can dip between the ends, by half a bucket of the grid's range.
            edges = shop.intensity.step[None], shop.windows.opens, shop.windows.closes.nan_to_num(posinf=0)
            changes = torch.cat([times.flatten() for times in edges]) / bucket
            is_aligned = bool(((changes - changes.round()).abs() < 1e-9).all())
            dip = 0 if is_aligned else (shop.intensity.excess.max() - shop.intensity.excess.min()) / 2
            at_edges = factor_at(torch.arange(n_buckets + 1, device=shop.device))  # [kinds, T + 1]
            within = length * at_edges.unfold(1, 2, 1).amin(2) - dip
            paused = within / length.clamp(min=1)
            paused = paused if whole else torch.minimum(paused, (within + lowest) / (length + 1))
            begin = bucket * self.start.double().expand_as(factor)
            minutes = bucket * (length + 2).double()
            may_pause = shop.end_at(machine, minutes, begin) > begin + minutes
            factor = torch.maximum(paused, lowest).where(may_pause, factor)
        factor = lowest.where(length >= n_buckets, factor)  # an option that was cut to the horizon also runs after it
        return factor.where(shop.intensity.follows[machine], 1).to(shop.due.dtype)
