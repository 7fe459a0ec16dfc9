"""The grid's intensity as tensors, in float64 like the windows. The rest of prolns asks it through `Shops`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from prolns.problem.instance import Instance
from prolns.problem.sizes import Sizes
from prolns.problem.windows import Tables
from prolns.support.tensors import look_up


@dataclass(frozen=True)
class Intensity(Tables):
    """The grid's intensity over its mean, less 1, for G steps. A last column of zeros stands for all later time."""

    excess: Tensor  # [S, G + 1]
    so_far: Tensor  # [S, G + 1] the sum of the steps before
    step: Tensor  # [S] minutes
    follows: Tensor  # [S, M] bool, False for a machine with an intensity of its own

    @classmethod
    def build(cls, instances: Sequence[Instance], sizes: Sizes) -> "Intensity | None":
        grids = {s: shop.grid for s, shop in enumerate(instances) if shop.grid and len(set(shop.grid.intensity)) > 1}
        if not grids and not sizes.grid_steps:
            return None
        excess = np.zeros(
            (len(instances), 1 + max([sizes.grid_steps, *(len(grid.intensity) for grid in grids.values())]))
        )
        step = np.ones(len(instances))
        follows = np.zeros((len(instances), sizes.machines), bool)
        for s, grid in grids.items():
            excess[s, : len(grid.intensity)] = np.array(grid.intensity) / grid.mean - 1
            step[s] = grid.step_minutes
            follows[s, : len(instances[s].machines)] = [m.carbon_intensity is None for m in instances[s].machines]
        return cls(*map(torch.from_numpy, (excess, excess.cumsum(1) - excess, step, follows)))

    def shifted(self, origin: float) -> "Intensity | None":
        """Of one shop: return the grid as seen from minute `origin`, which is at a step's edge. Past its end, None."""
        first = round(origin / float(self.step))
        is_over = first >= len(self.excess) - 1
        return None if is_over else replace(self, excess=self.excess[first:], so_far=self.so_far[first:])

    def excess_over(self, row: Tensor, minutes: Tensor, start: Tensor) -> Tensor:
        """Return the integral of the excess over these minutes. `row` is shop * M + machine."""
        shop = row // self.follows.shape[-1]
        width = self.excess.shape[-1]
        step = look_up(self.step, shop)

        def until(time: Tensor) -> Tensor:
            position = time / step
            whole = position.long().clamp(0, width - 1)
            place = whole.add(shop, alpha=width)
            return torch.addcmul(look_up(self.so_far, place), look_up(self.excess, place), position - whole)

        begin = start.double()
        return (until(begin + minutes) - until(begin)) * step

    def least_in_buckets(self, bucket: float, n_buckets: int) -> Tensor:
        """Of one shop: return the least intensity within each bucket of time, over the grid's mean."""
        device = self.excess.device
        last = len(self.excess) - 1
        edges = torch.arange(n_buckets + 1, device=device).double() * bucket
        first_steps = (edges / self.step + 1e-9).long().clamp(max=last)
        last = min(last, int(n_buckets * bucket / self.step) + 1)
        buckets = (
            (torch.arange(last + 1, device=device).double() * self.step / bucket + 1e-9).long().clamp(max=n_buckets)
        )
        return 1 + self.excess[first_steps].scatter_reduce(0, buckets, self.excess[: last + 1], "amin")[:n_buckets]

    def least_factor(self, machine: Tensor, time: Tensor) -> Tensor:
        """Of one shop: return the least factor of any operation that starts at `time` or later."""
        least_to_come = self.excess.flip(0).cummin(0).values.flip(0)
        place = (time.double() / self.step).long().clamp(0, len(self.excess) - 1)
        return (1 + least_to_come.take(place) * self.follows.take(machine)).to(time.dtype)
