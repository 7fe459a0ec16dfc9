"""A shop's calendar, asked once for every kind of option at every tick, so that the search can look the answers up."""

import math

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.support.tensors import common_measure, look_up

LAST_TICK = 2**29  # so that the sum of a few times still fits 32 bits


class CalendarTable:
    """Options of one machine and length are one kind. Past the last of the T ticks, that tick's answers stand."""

    def __init__(self, shop: Shops, tick: float, n_ticks: int, kinds: Tensor, kind: Tensor):
        self.tick = tick
        self.last = n_ticks - 1
        self.row = (kind * n_ticks).int()  # [N, K] in the flat tables
        machine = (kinds % shop.n_machines)[:, None]
        minutes = (kinds // shop.n_machines)[:, None].double() * tick
        time = torch.arange(n_ticks, device=shop.device).double().mul(tick).expand(len(kinds), -1)  # [kinds, T]
        self.wait = self._ticks(shop.start_at(machine, minutes, time) - time)
        self.length = self._ticks(shop.end_at(machine, minutes, time) - time).clamp(min=1)
        self.excess = (shop.carbon_at(torch.ones_like(time), machine, minutes, time) - 1).float()

        # A changeover is a step in a machine's open ticks. Both tables are [M, T], of the downtime until then.
        every = torch.arange(shop.n_machines, device=shop.device)[:, None]
        time = time[:1].expand(shop.n_machines, -1)
        self.down_by_open = self._ticks(shop.set_up_at(every, time, 0 * time) - time)
        ends = (self.down_by_open + torch.arange(n_ticks, device=shop.device)).int()
        ticks = self._ticks(time)
        self.down_by_time = (ticks + 1 - torch.searchsorted(ends, ticks, right=True)).int()

    @classmethod
    def of(cls, shop: Shops, horizon: float, most_entries: float) -> "CalendarTable | None":
        """Return None if the shop has no calendar, or no common measure of its times keeps the tables small."""
        if not shop.has_calendar:
            return None
        times = [shop.minutes, shop.release, shop.free, shop.lag]
        times += [] if shop.changeover is None else [shop.changeover]
        times += [x[x < horizon] for x in (shop.windows.opens, shop.windows.closes)] if shop.windows else []
        times += [shop.intensity.step] if shop.intensity else []
        tick = common_measure(torch.cat([x.flatten() for x in times]))
        if not tick or (shop.minutes == 0).any():
            return None
        ticks = (shop.minutes / tick).round().long()
        n_ticks = math.ceil(horizon / tick) + 1
        kinds, kind = (ticks * shop.n_machines + shop.machine).unique(return_inverse=True)
        entries = (len(kinds) + shop.n_machines) * n_ticks
        return cls(shop, tick, n_ticks, kinds, kind) if entries < most_entries else None

    def to(self, device: torch.device) -> "CalendarTable":
        vars(self).update({name: x.to(device) for name, x in vars(self).items() if isinstance(x, Tensor)})
        return self

    def read(self, table: Tensor, place: Tensor, time: Tensor) -> Tensor:
        return look_up(table, time.clamp(max=self.last) + look_up(self.row, place))

    def set_up_at(self, machine: Tensor, changeover: Tensor, free: Tensor) -> Tensor:
        row = (machine * (self.last + 1)).int()
        worked = free + changeover - look_up(self.down_by_time, free.clamp(max=self.last) + row)
        return (worked + look_up(self.down_by_open, worked.clamp(max=self.last) + row)).maximum(free)

    def _ticks(self, minutes: Tensor) -> Tensor:
        return (minutes / self.tick).round().clamp(max=LAST_TICK).int()
