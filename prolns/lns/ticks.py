"""A shop as the batched evaluator sees it. Times are whole ticks, so that all arithmetic on them is exact."""

import math
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from prolns.problem.plan import Plan, timed
from prolns.problem.shops import JOBS_DELAYED, Shops
from prolns.support.tensors import above_least, common_measure, indices_along, look_up

HORIZON_BITS = 19  # a tick is about the horizon over 2 to this power, which leaves 32 bits room for far worse plans
SOFTNESS = 0.3  # of the makespan's soft maximum, in typical operations
GAP_STEPS = 8192  # of time, in the tables of the gaps' costs
LONGEST = 2**23  # ticks of an option; one so long is never taken
LAST_TICK = 2**29  # so that the sum of a few times still fits 32 bits

Gaps = tuple[Tensor, Tensor]  # when some machines become idle, and when their next operations start


def _in_ticks(minutes: Tensor, tick: float) -> Tensor:
    return (minutes / tick).round().clamp(0, LAST_TICK).int()


class BoundaryCost(NamedTuple):
    """A cost on the latest of the jobs' and the machines' ends, each with a tail added; -inf leaves one out.

    With no tails it is the makespan. In a time window, the tails tell by how much all that follows would shift.
    """

    tails: Tensor  # [J + M] minutes
    cost: float  # of a minute
    softness: float  # minutes within which an end that is not the latest counts too, so that each gain shows

    @classmethod
    def makespan(cls, shop: Shops) -> "BoundaryCost | None":
        """Return the shop's cost of the last end, if it has one."""
        tails = shop.due.new_zeros(shop.n_jobs + shop.n_machines)
        cost = float(shop.minute_cost)
        return cls(tails, cost, SOFTNESS * float(shop.typical_minutes)) if cost else None


class CalendarTable:
    """A shop's calendar, asked once for every kind of option at each of T ticks, so that the search can look it up.

    Options of one machine and length are one kind. Past the last tick, that tick's answers stand.
    """

    def __init__(self, shop: Shops, tick: float, n_ticks: int, kinds: Tensor, kind: Tensor):
        self.tick = tick
        self.last = n_ticks - 1
        self.row = (kind * n_ticks).int()  # [N, K] in the flat tables
        machine = (kinds % shop.n_machines)[:, None]
        minutes = (kinds // shop.n_machines)[:, None].double() * tick
        ticks = shop.arange(n_ticks)
        time = (ticks.double() * tick).expand(len(kinds), -1)  # [kinds, T]
        self.wait = _in_ticks(shop.start_at(machine, minutes, time) - time, tick)
        self.length = _in_ticks(shop.end_at(machine, minutes, time) - time, tick).clamp(min=1)
        self.excess = (shop.carbon_at(torch.ones_like(time), machine, minutes, time) - 1).float()

        # A changeover is a step in a machine's open ticks. Both tables are [M, T], of the downtime until then.
        every, time = shop.every_machine_at(time[0])
        self.down_by_open = _in_ticks(shop.set_up_at(every, time, 0 * time) - time, tick)
        ticks = ticks.repeat(shop.n_machines, 1)
        self.down_by_time = (ticks + 1 - torch.searchsorted(self.down_by_open + ticks, ticks, right=True)).int()

    @classmethod
    def of(cls, shop: Shops, horizon: float, most_entries: float) -> "CalendarTable | None":
        """Return None if the shop has no calendar, or no common measure of its times keeps the tables small."""
        if not shop.has_calendar:
            return None
        times = [shop.minutes, shop.release, shop.free, shop.lag, shop.changeover]
        if shop.intensity:
            times.append(shop.intensity.step)
        if shop.windows:
            times += [x[x < horizon] for x in (shop.windows.opens, shop.windows.closes)]
        tick = common_measure(torch.cat([x.flatten() for x in times if x is not None]))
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


class GapCosts:
    """`Shops.gap_carbon` in ticks, as a cost. What a calendar changes of it is looked up, in coarse steps of time."""

    def __init__(self, shop: Shops, tick: float, horizon: float):
        states = shop.energy_states
        assert states
        self.idle = (shop.carbon_cost * states.idle * tick).float()  # [M] of a tick
        self.restart = (shop.carbon_cost * states.restart).float()  # [M], or on a calendar [M, T]
        self.restart_ticks = (states.restart_minutes / tick - 1e-6).ceil().clamp(max=LAST_TICK).int()
        self.correction = None  # [M, T] what downtime and the grid add to the cost of idling until each step
        if shop.has_calendar:
            n_ticks = math.ceil(4 * horizon / tick) + 1
            self.shift = (n_ticks // GAP_STEPS).bit_length()
            ticks = torch.arange(0, n_ticks, 1 << self.shift, device=shop.device)
            machine, time = shop.every_machine_at(ticks.double() * tick)
            by_calendar = shop.idle_carbon(machine, time) - states.idle[machine] * time
            self.correction = (shop.carbon_cost * by_calendar).float()
            self.restart = (shop.carbon_cost * shop.restart_carbon(machine, time)).float()

    def __call__(self, machine: Tensor, groups: list[Gaps]) -> Tensor:
        """A machine that is free from tick 0 has had no operation yet, and so has no gap."""
        begin, end = map(torch.cat, zip(*groups, strict=True))
        gap = (end - begin).mul_(begin.sign())
        cost = gap * look_up(self.idle, machine)
        if self.correction is None:
            restart = look_up(self.restart, machine)
        else:
            steps = self.correction.shape[1]
            row = (machine * steps).int()
            first, last = ((time >> self.shift).clamp_(max=steps - 1).add_(row) for time in (end - gap, end))
            cost += look_up(self.correction, last).sub_(look_up(self.correction, first))
            restart = look_up(self.restart, last)
        too_short = (look_up(self.restart_ticks, machine) - gap).clamp_(0, 1)
        return torch.minimum(cost, torch.addcmul(restart, cost, too_short))


class TickShop:
    """A shop in ticks, with its tables repeated for P chains."""

    def __init__(
        self,
        shop: Shops,
        horizon: float,
        n_chains: int,
        boundary: BoundaryCost | None = None,
        calendar: CalendarTable | None = None,
    ):
        self.shop = shop
        self.n_chains = n_chains
        self.boundary = boundary
        self.calendar = calendar
        n, self.width = shop.machine.shape
        power_of_two = 2.0 ** (math.ceil(math.log2(max(horizon, 1e-9))) - HORIZON_BITS)  # whole minutes stay whole
        self.tick = calendar.tick if calendar else power_of_two
        self.in_ticks = partial(_in_ticks, tick=self.tick)
        self.ticks = self.in_ticks(shop.minutes).clamp(1, LONGEST)  # [N, K]; never 0, so starts sort
        self.machine = shop.machine
        self.extra_cost = above_least(shop.cost)  # [N, K] over the cleanest option
        self.late_cost = (shop.late_cost * self.tick * shop.weight).repeat(n_chains)  # [P * J] of a tick
        self.due = self.in_ticks(shop.due).repeat(n_chains)  # [P * J]; tardiness before time 0 is a constant
        overdue = shop.late_cost_by_job * (-shop.due).relu()
        self.fixed_cost = float(shop.cleanest_cost.sum() + overdue.sum() * (not shop.custom_terms))
        self.typical_ticks = float(shop.typical_minutes) / self.tick
        self.typical_cost = float(shop.typical_cost)
        self.overlap_cost = JOBS_DELAYED * float(shop.delay_cost) * self.tick * shop.n_jobs**0.5  # of one tick
        self.lag = self.in_ticks(shop.lag).repeat(n_chains)  # [P * N]
        self.family = shop.family.int().repeat(n_chains)  # [P * N]
        self.is_regular = shop.is_regular
        self.waits = shop.has_calendar or not self.is_regular  # whether a start can be after its predecessors' ends
        self.gaps = GapCosts(shop, self.tick, horizon) if shop.has_gap_cost else None
        # Whether gaps are judged after a right shift. That knows no calendar, changeover or fixed past.
        self.shifts_right = bool(self.gaps) and not (shop.has_calendar or shop.has_changeovers or shop.free.any())
        self.has_lags = bool(self.lag.any())
        self.pauses = shop.has_pauses
        self.has_changeovers = shop.has_changeovers
        # [M, to, from]
        self.changeover = None if shop.changeover is None else self.in_ticks(shop.changeover.mT).contiguous()
        self.all_have_families = bool(self.family.all())
        self.longest_job = shop.longest_job

        self.chains = shop.arange(n_chains)[:, None]  # [P, 1]
        self.offset = self.chains * n  # [P, 1] the number of each chain's first operation
        self.number = shop.arange(n_chains * n)  # the rest are [P * N] too
        self.chain = self.number // n
        self.row = self.number % n * self.width  # in the flat [N, K] tables
        self.first, self.stop = ((x[shop.job] + self.offset).flatten() for x in (shop.first, shop.stop))
        self.job = (shop.job + self.chains * shop.n_jobs).flatten()
        self.last = (shop.last + self.offset).flatten()  # [P * J]

        # Before the operations come source nodes, which end when each job is released and when each machine is free.
        ends = [self.in_ticks(x).repeat(n_chains) for x in (shop.release, shop.free)]
        if shop.has_changeovers:  # and they hold its family
            ends.append(shop.set_up.int().repeat(n_chains))
        self.sources = pad_sequence(ends, batch_first=True)  # [2 or 3, sources]
        self.n_sources = self.sources.shape[1]

    @classmethod
    def around(
        cls, shop: Shops, plans: Plan, boundary: BoundaryCost | None, calendar: CalendarTable | None = None
    ) -> "TickShop":
        """Return the model for a search with one chain from each of these plans."""
        return cls(shop, float(timed(shop, plans).end.max()), len(plans.order), boundary, calendar)

    def wanted_ticks(self, time: Tensor) -> Tensor:
        """Convert the times that an operator wants, which may be any numbers."""
        return (time / self.tick).nan_to_num_(0).clamp_(-LAST_TICK, LAST_TICK // 4).int()

    # The next four are those of `Shops`, in ticks. `place` is an option's index in the flat [N, K] tables.

    def set_up_at(self, machine: Tensor, changeover: Tensor, free: Tensor) -> Tensor:
        if self.shop.windows is None:
            return free + changeover
        if self.calendar:
            return self.calendar.set_up_at(machine, changeover, free)
        return self.in_ticks(self.shop.set_up_at(machine, changeover * self.tick, free * self.tick)).maximum(free)

    def start_at(self, place: Tensor, ready: Tensor) -> Tensor:
        if self.shop.windows is None:
            return ready
        if self.calendar:
            return ready + self.calendar.read(self.calendar.wait, place, ready)
        return ready.maximum(self.in_ticks(self.shop.start_at(*self._in_minutes(place, ready))))

    def end_at(self, place: Tensor, start: Tensor) -> Tensor:
        if not self.pauses:
            return start + look_up(self.ticks, place)
        if self.calendar:
            return start + self.calendar.read(self.calendar.length, place, start)
        end = self.shop.end_at(*self._in_minutes(place, start))
        return torch.maximum(start + look_up(self.ticks, place), self.in_ticks(end))

    def cost_at(self, place: Tensor, start: Tensor) -> Tensor:
        """Return an option's cost at its start, less that of its operation's cleanest option at the grid's mean."""
        extra = look_up(self.extra_cost, place)
        if self.shop.intensity is None:
            return extra
        usual = look_up(self.shop.cost, place)
        if self.calendar:
            return extra.addcmul(usual, self.calendar.read(self.calendar.excess, place, start))
        return self.shop.carbon_at(usual, *self._in_minutes(place, start)) + (extra - usual)

    def _in_minutes(self, place: Tensor, time: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return an option's machine and length, and a time, as `Shops` takes them."""
        return look_up(self.machine, place), look_up(self.shop.minutes, place), time * self.tick

    def job_cost(self, end: Tensor) -> Tensor:
        """Return the cost of the jobs' ends. Both are [P * J, C]."""
        if self.shop.custom_terms:
            job = indices_along(end)[:, None] % self.shop.n_jobs
            return self.shop.job_cost(job, end * self.tick)
        return (end - self.due[:, None]).clamp_(min=0) * self.late_cost[:, None]

    def changeover_tables(self, machine: Tensor, operation: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the first arguments of `change_over`. `row` is where the ticks into the family begin in its table."""
        n_families = self.shop.n_families
        family = look_up(self.family, operation)
        return machine, ((machine * n_families + family) * n_families).int(), family

    def change_over(
        self, machine: Tensor, row: Tensor, family: Tensor, before: Tensor, free: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return when a machine that is set up for `before` can run this family, and what it is then set up for."""
        assert self.changeover is not None
        ready = self.set_up_at(machine, look_up(self.changeover, before + row), free)
        return ready, family if self.all_have_families else family.where(family > 0, before)

    def boundary_cost(self, ends: Tensor, soft: bool = True) -> Tensor:
        """Return the cost, [P, C], of the ticks at which the jobs and the machines end ([P, J + M, C])."""
        assert self.boundary
        tails, cost, softness = self.boundary
        minutes = torch.add(tails[:, None], ends, alpha=self.tick)
        latest = minutes.amax(1, keepdim=True)
        if soft and softness:
            latest += softness * minutes.sub_(latest).div_(softness).clamp_(min=-20).exp_().sum(1, keepdim=True).log_()
        return cost * latest[:, 0]
