"""The calendar as tensors. The rest of prolns asks it through `Shops.start_at` and `Shops.carbon_at`.

They stay in float64 on every device, because a year of minutes leaves float32 no room for fractions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from prolns.errors import InputError
from prolns.problem.calendar import MAX_SPANS, SLACK, OpenHours
from prolns.problem.instance import Instance

MAX_WINDOWS = 4_000_000  # of all machines together


@dataclass(frozen=True)
class Tables:
    def map(self, function: Callable[[Tensor], Tensor]) -> Self:
        return replace(self, **{name: function(x) for name, x in self._fields().items() if isinstance(x, Tensor)})

    def _fields(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}


@dataclass(frozen=True)
class Windows(Tables):
    """The W spans in which each machine can work, up to a horizon. The last one never closes.

    So downtime past the horizon is left out, which keeps bounds valid; `schedule_of` gives the exact times.
    """

    opens: Tensor  # [S, M, W]
    closes: Tensor  # [S, M, W]
    to_longer: Tensor  # [S, M, W] long, how many windows on the next longer one is
    longest: Tensor  # [S, M] the longest window that comes again for ever
    hops: int  # the most steps to a longer window that any option needs
    far: float  # later than any window opens

    @classmethod
    def build(cls, instances: Sequence[Instance], n_machines: int) -> "Windows | None":
        if not any(instance.has_downtime for instance in instances):
            return None
        rows = {(s, m): row for s, shop in enumerate(instances) for m, row in _windows_of(shop).items()}
        far = 2 * max(windows[-1][0] for windows, _ in rows.values()) + 1
        shape = len(instances), n_machines, max(len(windows) for windows, _ in rows.values())
        opens, closes, to_longer, hops = np.zeros(shape), np.full(shape, np.inf), np.zeros(shape, np.int64), 0
        for place, (windows, longest) in rows.items():
            n = len(windows)
            opens[place][:n], closes[place][:n] = zip(*windows, strict=True)
            to_longer[place][:n], needed = _steps_to_longer([end - start for start, end in windows], longest)
            hops = max(hops, needed)
        recurring = np.full(shape[:2], np.inf)
        for s, m in rows:
            recurring[s, m] = instances[s].machines[m].hours.longest
        tensor = torch.from_numpy
        return cls(tensor(opens), tensor(closes), tensor(to_longer), tensor(recurring), hops, far)

    @cached_property
    def _keys(self) -> Tensor:
        """All rows of `closes` as one rising list, so that one search serves every machine."""
        closes = self.closes.flatten(0, -2).clamp(max=self.far)
        return (closes + 2 * self.far * torch.arange(len(closes), device=closes.device).double()[:, None]).flatten()

    @cached_property
    def _lengths(self) -> Tensor:
        return self.closes - self.opens

    def earliest(self, row: Tensor, minutes: Tensor, ready: Tensor) -> Tensor:
        """The first start from `ready` on at which `minutes` fit a window. `row` is shop * M + machine."""
        rounding = 4 * torch.finfo(ready.dtype).eps
        needed = minutes.double() * (1 - rounding) - SLACK
        end = torch.add(needed, ready, alpha=1 - rounding).clamp_(0, self.far)
        window = torch.searchsorted(self._keys, end.add(row, alpha=2 * self.far))
        for _ in range(self.hops):
            window = window.addcmul(self.to_longer.take(window), self._lengths.take(window) < needed)
        return torch.maximum(ready, self.opens.take(window).to(ready.dtype) * (needed > 0))

    def is_stranded(self, machine: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """Of one shop: whether an operation lies past the horizon only because no later window is long enough."""
        return (end - start > self.longest.take(machine) + SLACK) & (start >= self.opens.amax(1).take(machine))


@dataclass(frozen=True)
class Intensity(Tables):
    """The grid's intensity over its mean, less 1, for G steps. A last column of zeros stands for all later time."""

    excess: Tensor  # [S, G + 1]
    so_far: Tensor  # [S, G + 1] the sum of the steps before
    step: Tensor  # [S] minutes
    follows: Tensor  # [S, M] bool, False for a machine with an intensity of its own

    @classmethod
    def build(cls, instances: Sequence[Instance], n_machines: int) -> "Intensity | None":
        grids = {s: shop.grid for s, shop in enumerate(instances) if shop.grid and shop.grid.mean > 0}
        if not grids:
            return None
        excess = np.zeros((len(instances), 1 + max(len(grid.intensity) for grid in grids.values())))
        step, follows = np.ones(len(instances)), np.zeros((len(instances), n_machines), bool)
        for s, grid in grids.items():
            excess[s, : len(grid.intensity)], step[s] = np.array(grid.intensity) / grid.mean - 1, grid.step_minutes
            follows[s, : len(instances[s].machines)] = [m.carbon_intensity is None for m in instances[s].machines]
        return cls(*map(torch.from_numpy, (excess, excess.cumsum(1) - excess, step, follows)))

    def factor(self, row: Tensor, minutes: Tensor, start: Tensor) -> Tensor:
        """The mean intensity of these minutes, over the grid's mean. `row` is shop * M + machine."""
        shop, width = row // self.follows.shape[-1], self.excess.shape[-1]
        begin, length, _ = torch.broadcast_tensors(start, minutes, row)
        steps = torch.stack([begin, length]).double().div_(self.step.take(shop))  # the start and the length
        edges = steps.cumsum(0)  # the start and the end
        whole = edges.long().clamp_(0, width - 1)
        place = whole.add(shop, alpha=width)
        until = torch.addcmul(self.so_far.take(place), self.excess.take(place), edges - whole)
        excess = (until[1] - until[0]).mul_(self.follows.take(row)).div_(steps[1].clamp(min=1e-12))
        return excess.add_(1).to(start.dtype)

    def least_in_cells(self, cell: float, n_cells: int) -> Tensor:
        """Of one shop: [n_cells] the least intensity within each cell of time, over the grid's mean."""
        device, last = self.excess.device, len(self.excess) - 1
        edges = torch.arange(n_cells + 1, device=device).double() * cell
        first_steps = (edges / self.step + 1e-9).long().clamp(max=last)
        last = min(last, int(n_cells * cell / self.step) + 1)
        cells = (torch.arange(last + 1, device=device).double() * self.step / cell + 1e-9).long().clamp(max=n_cells)
        return 1 + self.excess[first_steps].scatter_reduce(0, cells, self.excess[: last + 1], "amin")[:n_cells]

    def least_factor(self, machine: Tensor, time: Tensor) -> Tensor:
        """Of one shop: no operation that starts at `time` or later has a lower factor."""
        place = (time.double() / self.step).long().clamp(0, len(self.excess) - 1)
        return (1 + self._least_to_come.take(place) * self.follows.take(machine)).to(time.dtype)

    @cached_property
    def _least_to_come(self) -> Tensor:
        return self.excess.flip(0).cummin(0).values.flip(0)


def _windows_of(instance: Instance) -> dict[int, tuple[list[tuple[float, float]], float]]:
    """For each machine with downtime: its windows, and its longest option."""
    hours = {m: machine.hours for m, machine in enumerate(instance.machines) if machine.downtime}
    if not hours:
        return {}
    longest = [0.0] * len(instance.machines)
    for options in instance.operations:
        for machine, minutes in options:
            longest[machine] = max(longest[machine], minutes)

    # At worst, operations run one after another, and each waits for a whole cycle of downtime.
    last_release, n = max(0.0, *(job.release for job in instance.jobs)), len(instance.operations)
    begin = max(last_release, instance.grid.end if instance.grid else 0, *(one.settled for one in hours.values()))
    horizon = begin + n * (max(longest) + max(one.cycle for one in hours.values()))
    least_work = [math.fsum(min(minutes for _, minutes in op) for op in job.operations) for job in instance.jobs]
    needed = last_release + max(*least_work, sum(least_work) / len(instance.machines))
    room = min(MAX_SPANS, MAX_WINDOWS // len(instance.machines), 2000 + 4 * n)
    for m, one in hours.items():
        if needed * one.density > min(MAX_SPANS, MAX_WINDOWS // len(instance.machines)):
            raise InputError(f"machine {instance.machine_name(m)}: its downtime repeats too densely to fit in memory")
    return {
        m: (_between(one, min(horizon, max(2 * needed, room / one.density)) if one.density else horizon), longest[m])
        for m, one in hours.items()
    }


def _between(hours: OpenHours, horizon: float) -> list[tuple[float, float]]:
    edges = [0.0, *(edge for span in hours.spans(0, horizon) for edge in span), math.inf]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if end > start]


def _steps_to_longer(lengths: list[float], longest: float) -> tuple[list[int], int]:
    """How far each window is from the next longer one, and the most such steps until `longest` minutes fit."""
    steps, hops = [0] * len(lengths), [0] * len(lengths)
    for i in reversed(range(len(lengths) - 1)):
        longer = i + 1
        while lengths[longer] <= lengths[i] + SLACK / 2:
            longer += steps[longer]
        steps[i], hops[i] = longer - i, 1 + hops[longer] if lengths[i] < longest else 0
    return steps, max(hops)
