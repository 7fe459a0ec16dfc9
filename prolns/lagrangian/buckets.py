"""The time buckets of the Lagrangian relaxation: how long they are, and the shop's calendar on them.

The calendar says where each kind of option can start, where it ends, and at what carbon. Options of one machine and
length are one kind. For a bound, every figure errs on the side that keeps it valid.
"""

import math

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.support.tensors import common_measure


class Buckets:
    """Chooses their length: as short as the shop needs, and as the time and the memory allow."""

    def __init__(self, shop: Shops):
        """`shop` is the float64 form."""
        self.typical = float(shop.typical_minutes)
        self.measure = common_measure(shop.minutes) or self.typical / 1000  # divides every processing time
        times = [shop.minutes, shop.release, shop.lag, *([shop.windows.opens[:, :50]] if shop.windows else [])]
        of_all = common_measure(torch.cat([x.flatten() for x in times]))
        self.finest = of_all if of_all > self.typical / 100 else self.measure

    def length(self, horizon: float, count: int, per_operation: float = math.inf) -> float | None:
        """Return the minutes of a bucket, so that at most `count` cover the horizon, or None if that is too long.

        A typical operation is cut into at most about `per_operation` buckets.
        """
        if count == 0:
            return None
        least = max(1, math.ceil(horizon / count / self.finest), round(self.typical / per_operation / self.finest))
        whole = round(self.measure / self.finest)
        divisors = (k for k in range(least, whole + 1) if whole % k == 0)  # buckets that divide every time are exact
        length = self.finest * next(divisors, least)
        return length if length <= self.longest(1) else None

    def longest(self, per_operation: int = 3) -> float:
        """Return the longest bucket that still tells a good start from a bad one."""
        return max(self.measure, self.typical / per_operation)


def forbidding_cost(shop: Shops) -> Tensor:
    """Return a cost that keeps jobs away, yet leaves float32 the digits to compare the others."""
    return 1000 * shop.typical_cost


def closed_buckets(
    shop: Shops, machine: Tensor, length: Tensor, bucket: float, n_buckets: int, rounding: float
) -> Tensor | None:
    """Return a charge, [kinds, T], on the buckets in which an option cannot start, or None if there are none."""
    if shop.windows is None and not shop.free.any():
        return None
    number = torch.arange(n_buckets, device=shop.device).to(shop.due.dtype)
    ready = torch.maximum(bucket * number, shop.free[machine, None])
    start = shop.start_at(machine[:, None], bucket * length[:, None].to(ready.dtype), ready)
    return ((start / bucket + rounding).floor() > number) * forbidding_cost(shop)


def end_buckets(shop: Shops, machine: Tensor, length: Tensor, bucket: float, n_buckets: int, rounding: float) -> Tensor:
    """Return where an option that starts at each bucket ends with its pauses, [kinds, T]."""
    number = torch.arange(n_buckets, device=shop.device).expand(len(machine), -1)
    end = shop.end_at(machine[:, None], bucket * length[:, None].double(), bucket * number.double())
    return torch.maximum(number + length[:, None], (end / bucket + rounding).floor().long())


def carbon_factors(
    shop: Shops, machine: Tensor, length: Tensor, bucket: float, n_buckets: int, exact: bool, whole: bool
) -> Tensor:
    """Return the grid's factor on an option's usual cost, for a start at each bucket, [kinds, T].

    If `exact`, it is the least for any start in the bucket, and unless lengths are `whole`, for up to a bucket more.
    """
    assert shop.intensity
    number = torch.arange(n_buckets, device=shop.device)
    length = length[:, None]

    def factor_at(first: Tensor) -> Tensor:
        minutes = bucket * length.clamp(min=1).double()
        time = bucket * first.double().expand(len(machine), -1)
        start = shop.start_at(machine[:, None], minutes, time) if shop.has_pauses else time
        return shop.carbon_at(minutes.new_ones(()), machine[:, None], minutes, start)

    if not exact:
        return factor_at(number).to(shop.due.dtype)
    least = shop.intensity.least_in_buckets(bucket, n_buckets + int(length.max()) + 2)
    so_far = torch.nn.functional.pad(least.cumsum(0), (1, 0))
    within = torch.minimum(*(so_far[first + length] - so_far[first] for first in (number, number + 1)))
    longer = (within + torch.minimum(least[number + length], least[number + length + 1])) / (length + 1)
    factor = torch.where(length > 0, within / length.clamp(min=1), longer)
    factor = factor if whole else torch.minimum(factor, longer)

    lowest = shop.intensity.least_factor(machine[:, None], bucket * number.double())  # of all the time to come

    if shop.windows and shop.has_pauses:
        # As a start moves through its bucket, a pausing option's factor moves along a line if every change of the
        # calendar is at a bucket's edge. Else it can dip between the ends, by half a bucket of the grid's range.
        edges = shop.intensity.step[None], shop.windows.opens, shop.windows.closes.nan_to_num(posinf=0)
        changes = torch.cat([times.flatten() for times in edges]) / bucket
        is_aligned = bool(((changes - changes.round()).abs() < 1e-9).all())
        dip = 0 if is_aligned else (shop.intensity.excess.max() - shop.intensity.excess.min()) / 2
        within = length * factor_at(torch.arange(n_buckets + 1, device=shop.device)).unfold(1, 2, 1).amin(2) - dip
        paused = within / length.clamp(min=1)
        paused = paused if whole else torch.minimum(paused, (within + lowest) / (length + 1))
        begin = bucket * number.double().expand_as(factor)
        minutes = bucket * (length + 2).double()
        may_pause = shop.end_at(machine[:, None], minutes, begin) > begin + minutes
        factor = torch.maximum(paused, lowest).where(may_pause, factor)
    factor = lowest.where(length >= n_buckets, factor)  # an option that was cut to the horizon also runs after it
    return factor.where(shop.intensity.follows[machine, None], 1).to(shop.due.dtype)
