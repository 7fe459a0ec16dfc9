"""The time buckets of the Lagrangian relaxation: how long they are, and how minutes are rounded to them."""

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


def in_buckets(minutes: Tensor, bucket: float, exact: bool) -> Tensor:
    """Return whole buckets. If `exact`, they are rounded down, which keeps a bound valid; else to the nearest."""
    return (minutes / bucket + (1e-9 if exact else 0.5)).floor()
