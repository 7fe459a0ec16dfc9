"""The calendar as tensors: when machines are open, and the grid's intensity. The rest of prolns asks through `Shops`.

They stay in float64 on every device, because a year of minutes leaves float32 no room for fractions.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.problem.calendar import MAX_SPANS, SLACK, TOLERANCE, Span, gaps
from prolns.problem.instance import Instance, longest_changeover
from prolns.problem.padding import Sizes
from prolns.support.errors import InputError
from prolns.support.tensors import flat_indices, indices_along, least_from_here, look_up

MAX_WINDOWS = 4_000_000  # of all machines together
SPARE_WINDOWS = 2000  # of one machine, that are laid out past the last release in any case
SPARE_IN_ALL = 50_000  # and of all machines together
STRETCH = 6  # a schedule is taken to end within so many times the open time that the busiest machine needs


@dataclass(frozen=True)
class Tables:
    """A data class of tensors."""

    def map(self, function: Callable[[Tensor], Tensor], nested: bool = True) -> Self:
        """Apply `function` to each tensor that the constructor takes, and to those of `nested` tables."""
        names = [one.name for one in fields(self) if one.init]
        return replace(
            self, **self.mapped(function, [x for x in names if nested or not isinstance(vars(self)[x], Tables)])
        )

    def mapped(self, function: Callable[[Tensor], Tensor], names: Iterable[str]) -> dict[str, Any]:
        """Return these fields, with `function` applied to the tensors that they are or hold."""

        def apply(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: function(table) for key, table in value.items()}
            if isinstance(value, Tables):
                return value.map(function)
            return function(value) if isinstance(value, Tensor) else value

        return {name: apply(getattr(self, name)) for name in names}


@dataclass(frozen=True)
class Windows(Tables):
    """The W spans in which each machine can work, up to a horizon. The last one never closes.

    So downtime past the horizon is left out, which keeps bounds valid; `schedule_of` gives the exact times.
    In every method, `row` is shop * M + machine.
    """

    opens: Tensor  # [S, M, W]
    closes: Tensor  # [S, M, W]
    to_longer: Tensor  # [S, M, W] long, how many windows on the next longer one is
    longest: Tensor  # [S, M] the longest operation that fits again and again, for ever
    hops: int  # the most steps to a longer window that any option needs
    pauses: Tensor | None  # [S, M] bool; None if no machine does
    skipped: Tensor  # [S, M, W] the grid's excess in the downtime before each window

    # Worked out from those. A list of keys holds all rows one after another, so that one search serves every machine.
    length: Tensor = field(init=False)  # [S, M, W]
    down_before: Tensor = field(init=False)  # [S, M, W] minutes of downtime before each window
    far: Tensor = field(init=False)  # later than any window opens; a power of two, so that its multiples are exact
    close_keys: Tensor = field(init=False)  # when each window closes
    work_keys: Tensor = field(init=False)  # the open minutes until then

    def __post_init__(self) -> None:
        length = self.closes - self.opens
        open_before = pad(length[..., :-1].cumsum(-1), (1, 0))
        far = (self.opens.max() + 1).log2().ceil().add(1).exp2()
        offset = 2 * far * flat_indices(self.longest)[..., None]
        vars(self).update(
            length=length,
            down_before=self.opens - open_before,
            far=far,
            close_keys=(self.closes.minimum(far) + offset).flatten(),
            work_keys=((open_before + length).minimum(far) + offset).flatten(),
        )

    @classmethod
    def build(cls, instances: Sequence[Instance], sizes: Sizes, now: float) -> "Windows | None":
        rows = {(s, m): row for s, shop in enumerate(instances) for m, row in _windows_of(shop, now).items()}
        return cls._of_rows(instances, sizes, rows)

    @classmethod
    def between(cls, instance: Instance, begin: float, end: float) -> "Windows | None":
        """Return a pool of one shop's windows, with only the downtime from `begin` to `end`, for any operation."""
        machines = enumerate(instance.machines)
        rows = {(0, m): (gaps(one.hours.spans(begin, end), 0), math.inf) for m, one in machines if one.downtime}
        return cls._of_rows([instance], Sizes(machines=len(instance.machines)), rows)

    @classmethod
    def _of_rows(
        cls, instances: Sequence[Instance], sizes: Sizes, rows: dict[tuple[int, int], tuple[list[Span], float]]
    ) -> "Windows | None":
        """`rows` has the windows and the longest option of each machine with downtime, by shop and machine."""
        if not rows and not sizes.windows:
            return None
        shape = len(instances), sizes.machines, max([sizes.windows, *(len(windows) for windows, _ in rows.values())])
        opens = np.zeros(shape)
        closes = np.full(shape, np.inf)
        to_longer = np.zeros(shape, np.int64)
        recurring = np.full(shape[:2], np.inf)
        pauses = np.zeros(shape[:2], bool)
        skipped = np.zeros(shape)
        hops = sizes.hops
        for (s, m), (windows, longest) in rows.items():
            n = len(windows)
            machine = instances[s].machines[m]
            grid = instances[s].grid
            opens[s, m, :n], closes[s, m, :n] = zip(*windows, strict=True)
            pauses[s, m] = machine.pauses
            recurring[s, m] = np.inf if machine.pauses and machine.hours.longest else machine.hours.longest
            if not machine.pauses:
                to_longer[s, m, :n], needed = _steps_to_longer([end - start for start, end in windows], longest)
                hops = max(hops, needed)
            if grid and grid.mean > 0 and (machine.pauses or instances[s].has_energy_states):
                in_downtime = [grid.integral(a, b) / grid.mean - (b - a) for (_, a), (b, _) in pairwise(windows)]
                skipped[s, m, 1:n] = np.cumsum(in_downtime)
        tensor = torch.from_numpy
        any_pauses = tensor(pauses) if pauses.any() or sizes.pauses else None
        return cls(
            tensor(opens), tensor(closes), tensor(to_longer), tensor(recurring), hops, any_pauses, tensor(skipped)
        )

    def shifted(self, origin: float) -> "Windows":
        """Of one shop: return the windows as seen from minute `origin`, without those that have closed by then."""
        number = indices_along(self.opens, 1)
        kept = (number + (self.closes <= origin).sum(1, keepdim=True)).clamp(max=len(number) - 1)  # [M, W]
        return replace(
            self,
            opens=(self.opens.gather(1, kept) - origin).relu(),
            closes=self.closes.gather(1, kept) - origin,
            to_longer=self.to_longer.gather(1, kept),
            skipped=self.skipped.gather(1, kept),
        )

    def earliest(self, row: Tensor, minutes: Tensor, ready: Tensor) -> Tensor:
        """Return the first start from `ready` on at which `minutes` fit a window, or a pausing machine is open."""
        rounding = _rounding(ready)
        needed = minutes.double() * (1 - rounding) - SLACK
        if self.pauses is not None:
            needed = torch.where(look_up(self.pauses, row), needed.clamp(max=SLACK), needed)
        window = self._search(self.close_keys, row, torch.add(needed, ready, alpha=1 - rounding))
        for _ in range(self.hops):
            window = window + look_up(self.to_longer, window) * (look_up(self.length, window) < needed)
        return torch.maximum(ready, look_up(self.opens, window).to(ready.dtype) * (needed > 0))

    def stops(self, row: Tensor, minutes: Tensor, start: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the downtime that passes in so many open minutes from `start` on, and their first and last window."""
        first = self._search(self.close_keys, row, start.double())
        down = look_up(self.down_before, first) - (look_up(self.opens, first) - start).relu()  # until `start`
        end = start.double() + minutes
        last = self._search(self.work_keys, row, end * (1 - _rounding(start)) - down - SLACK)
        return (look_up(self.down_before, last) - down).relu().to(start.dtype) * (minutes > 0), first, last

    def next_open(self, row: Tensor, time: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the first open minute from `time` on, and the downtime and its excess of the grid until then."""
        window = self._search(self.close_keys, row, time.double())
        return (
            look_up(self.opens, window).maximum(time),
            look_up(self.down_before, window),
            look_up(self.skipped, window),
        )

    def _search(self, keys: Tensor, row: Tensor, time: Tensor) -> Tensor:
        """Return the row's first window whose key is `time` or more, as an index into a flattened table."""
        return torch.searchsorted(keys, (time.relu().minimum(self.far) + row * (2 * self.far)).contiguous())

    def is_stranded(self, machine: Tensor, start: Tensor, minutes: Tensor) -> Tensor:
        """Of one shop: whether an operation lies past the horizon only because no later window is long enough."""
        return (minutes > self.longest.take(machine) + SLACK) & (start >= self.opens.amax(1).take(machine))


def _rounding(time: Tensor) -> float:
    """Return the share by which a sum of times of this precision may be off."""
    return 4 * torch.finfo(time.dtype).eps


def _windows_of(instance: Instance, now: float) -> dict[int, tuple[list[Span], float]]:
    """Return the windows and the longest option of each machine with work and downtime, laid out past `now`."""
    if not instance.has_downtime:
        return {}
    longest: dict[int, float] = defaultdict(float)
    load: dict[int, float] = defaultdict(float)  # if each operation were shared evenly among its machines
    changeover = longest_changeover(instance)
    for options in instance.operations:
        for m, minutes in options:
            longest[m] = max(longest[m], minutes)
            load[m] += (minutes + changeover) / len(options)
    hours = {m: instance.machines[m].hours for m in longest if instance.machines[m].downtime}
    if not hours:
        return {}
    open_share = min((one.share for one in hours.values() if one.share), default=1.0)
    last_release = max(now, *(job.release for job in instance.jobs))
    work = [job.least_work for job in instance.jobs]
    lags = [sum(job.lags) for job in instance.jobs]

    # At worst, operations run one after another, and each waits for a lag, a changeover and a whole cycle of downtime.
    each = (max(longest.values()) + changeover) / open_share + max(one.cycle for one in hours.values())
    begin = max(last_release, instance.grid.end if instance.grid else 0, *(one.settled for one in hours.values()))
    at_worst = begin + len(instance.operations) * each + sum(lags)

    # In a large shop that is far too much to lay out, so the horizon is a likely end, as far as memory allows.
    n_machines = len(instance.machines)
    density = max(1e-15, *(one.density for one in hours.values()))  # spans a minute
    in_memory = min(MAX_SPANS, MAX_WINDOWS / n_machines) / density  # minutes
    if last_release + sum(work) / n_machines > in_memory:
        raise InputError("the downtime repeats too densely to fit in memory")
    spare = min(SPARE_WINDOWS, SPARE_IN_ALL / n_machines) / density
    likely = max(spare, STRETCH * max(max(work) + max(lags), *load.values()) / open_share)
    horizon = min(at_worst, last_release + min(likely, in_memory))
    return {m: (gaps(one.spans(0, horizon), 0), longest[m]) for m, one in hours.items()}


def _steps_to_longer(lengths: list[float], longest: float) -> tuple[list[int], int]:
    """Return how far each window is from the next longer one, and the most such steps until `longest` minutes fit."""
    steps = [0] * len(lengths)
    hops = [0] * len(lengths)
    for i in reversed(range(len(lengths) - 1)):
        longer = i + 1
        while lengths[longer] <= lengths[i] + SLACK / 2:
            longer += steps[longer]
        steps[i] = longer - i
        hops[i] = 1 + hops[longer] if lengths[i] < longest else 0
    return steps, max(hops)


@dataclass(frozen=True)
class Intensity(Tables):
    """The grid's excess (intensity / mean - 1) for G steps. A last column of zeros stands for all later time."""

    excess: Tensor  # [S, G + 1]
    so_far: Tensor  # [S, G + 1] the sum of the steps before
    step: Tensor  # [S] minutes
    follows: Tensor  # [S, M] bool, False for a machine with an intensity of its own

    @classmethod
    def build(cls, instances: Sequence[Instance], sizes: Sizes) -> "Intensity | None":
        grids = {s: shop.grid for s, shop in enumerate(instances) if shop.grid and len(set(shop.grid.intensity)) > 1}
        if not grids and not sizes.grid_steps:
            return None
        n_steps = max([sizes.grid_steps, *(len(grid.intensity) for grid in grids.values())])
        excess = np.zeros((len(instances), n_steps + 1))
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

    def excess_at(self, row: Tensor, time: Tensor) -> Tensor:
        """Return the excess at this moment. `row` is shop * M + machine."""
        shop = row // self.follows.shape[-1]
        width = self.excess.shape[-1]
        step = ((time.double() + TOLERANCE) / look_up(self.step, shop)).long().clamp(0, width - 1)
        return look_up(self.excess, step + shop * width)

    def least_in_buckets(self, bucket: float, n_buckets: int) -> Tensor:
        """Of one shop: return the least intensity within each bucket of time, over the grid's mean."""
        edges = torch.arange(n_buckets + 1, device=self.excess.device).to(self.excess) * bucket
        first_steps = (edges / self.step + 1e-9).long().clamp(max=len(self.excess) - 1)  # at each bucket's beginning
        begins = indices_along(self.excess).to(edges) * self.step
        buckets = (begins / bucket + 1e-9).long().clamp(max=n_buckets)  # in which each step begins
        return 1 + self.excess[first_steps].scatter_reduce(0, buckets, self.excess, "amin")[:n_buckets]

    def least_factor(self, machine: Tensor, time: Tensor) -> Tensor:
        """Of one shop: return the least intensity from `time` on, over the grid's mean."""
        place = (time.double() / self.step).long().clamp(0, len(self.excess) - 1)
        return (1 + least_from_here(self.excess, 0).take(place) * self.follows.take(machine)).to(time.dtype)
