"""The record of a real shop floor: the jobs in it, and what each machine is doing. It forgets a job once that is done.

It keeps the same tables as the simulator, so `pairs` shows a dispatcher exactly what training showed it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from prolns.online.features import CANDIDATES
from prolns.online.rules import LEAST_BUSY, REPAIR, Pairs
from prolns.online.state import FAR, OnlineState, Operations, operations_of
from prolns.problem.calendar import WEEK
from prolns.problem.instance import Instance, Job, Machine, Option
from prolns.problem.objective import Objective
from prolns.problem.padding import Sizes
from prolns.problem.shops import Shops, one_shop
from prolns.support.errors import InputError, at, quoted

OTHER_FAMILY = "\0"  # stands for every family that no changeover names
LAID_OUT = 4 * WEEK  # for which the machines' calendars are laid out at a time


@dataclass
class Order:
    """A job in the shop."""

    number: int
    job: Job
    rows: list[int]  # of its operations in the table
    step: int = 0  # its first operation that has not begun


class ShopFloor:
    def __init__(self, shop: Instance, objective: Objective):
        self.shop = shop
        self.objective = objective
        self.now = 0.0
        self.orders: dict[int, Order] = {}  # by slot
        self.running: dict[int, int] = {}  # each busy machine's slot
        self.n_jobs = 0  # so far, like the three totals
        self.total_work = self.total_weight = 0.0
        self.total_steps = 0

        tables = [machine.changeovers or {} for machine in shop.machines]
        named = [name for table in tables for before, row in table.items() for name in (before, *row)]
        self.families = [*dict.fromkeys(named), OTHER_FAMILY] if named else []
        self.family_number = {name: number for number, name in enumerate(self.families, 1)}
        self.family = [machine.family for machine in shop.machines]  # what each is set up for
        self.is_used, self.is_busy, self.is_down = np.zeros((3, 1, len(shop.machines)), bool)
        self.busy_until, self.down_since = np.zeros((2, 1, len(shop.machines)))
        self.set_up = np.array([[self._number_of(family) for family in self.family]])
        self.operation = np.zeros((1, CANDIDATES), np.int64)
        self.ready_at = np.full((1, CANDIDATES), np.inf)
        self.free_rows: list[int] = []
        self.table: Operations | None = None
        self.longest = np.zeros(len(shop.machines))  # of the operations that each machine has been offered
        self.plain_machines = tuple(
            Machine(m.power_kw, kg) for m, kg in zip(shop.machines, shop.intensities, strict=True)
        )
        self._lay_out_calendars()

    def _number_of(self, family: str | None) -> int:
        return 0 if family is None or not self.families else self.family_number.get(family, len(self.families))

    def _lay_out_calendars(self) -> None:
        """Make the `Shops` that times moves. Its stand-in jobs only name the families and the longest operations."""
        instant = ((Option(0, 0.0),),)
        jobs = [Job(0, instant, family=family) for family in self.families] or [Job(0, instant)]
        for number, (machine, minutes) in enumerate(zip(self.shop.machines, self.longest.tolist(), strict=True)):
            jobs += [Job(0, ((Option(number, min(minutes, machine.hours.longest)),),))] * bool(machine.downtime)
        machines = tuple(replace(machine, family=None) for machine in self.shop.machines)
        stand_in = replace(self.shop, machines=machines, jobs=tuple(jobs))
        self.laid_out_until = self.now + LAID_OUT if self.shop.has_downtime else math.inf
        self.shops = Shops.build([stand_in], [self.objective], now=self.now + 2 * LAID_OUT)

    def add(self, job: Job, now: float) -> Order:
        """Take a job in. A job that cannot be run raises before anything has changed."""
        if not isinstance(job, Job):
            raise InputError(f"a job must be a prolns.Job, not {quoted(job)}")
        job = replace(job, release=max(job.release, now))
        with at(f"job {job.name or self.n_jobs}"):
            runnable = self._without_unfitting_options(job)
            alone = Instance(self.plain_machines, (runnable,), tardiness_rate=self.shop.tardiness_rate)
        width = self.table.machine.shape[1] if self.table else 0
        new = Operations(
            *(x.numpy() for x in operations_of(Shops.build([alone], [self.objective], Sizes(options=width))))
        )
        rows = self._make_room(new)
        number = np.array([0, *rows])
        family = np.array([0, *(self._number_of(job.family_of(o)) for o in range(len(rows)))])
        assert self.table
        for table, values in zip(self.table, new._replace(following=number[new.following], family=family), strict=True):
            table[number] = values

        slot = next(slot for slot in range(len(self.orders) + 1) if slot not in self.orders)
        if slot == self.operation.shape[1]:
            self.operation = np.pad(self.operation, ((0, 0), (0, CANDIDATES)))
            self.ready_at = np.pad(self.ready_at, ((0, 0), (0, CANDIDATES)), constant_values=np.inf)
        self.orders[slot] = Order(self.n_jobs, runnable, rows)
        self.operation[0, slot] = rows[0]
        self.ready_at[0, slot] = job.release
        self.is_used[0, new.machine[1:]] = True
        self.n_jobs += 1
        self.total_work += sum(min(minutes for _, minutes in options) for options in runnable.operations)
        self.total_steps += len(rows)
        self.total_weight += job.weight
        if self.shop.has_downtime:
            before = self.longest.copy()
            np.maximum.at(self.longest, new.machine.ravel(), new.minutes.ravel())
            self.laid_out_until = self.laid_out_until if (self.longest == before).all() else -math.inf
        return self.orders[slot]

    def _without_unfitting_options(self, job: Job) -> Job:
        """Leave out the options that are longer than every window to come of their machine."""
        if not self.shop.has_downtime:
            return job
        replace(self.shop, jobs=(job,))  # refuses an operation that has no other

        def fits(option: Option) -> bool:
            return self.shop.machines[option.machine].run(job.release, option.minutes)[1] < math.inf

        kept = [[k for k, option in enumerate(options) if fits(option)] for options in job.operations]

        def only(table: tuple) -> tuple:
            return tuple(tuple(row[k] for k in own) for row, own in zip(table, kept, strict=True))

        return replace(job, operations=only(job.operations), power_kw=job.power_kw and only(job.power_kw))

    def _make_room(self, new: Operations) -> list[int]:
        """Return free rows for these operations, after widening or lengthening the table if need be."""
        table = self.table or Operations(*(x[:1].copy() for x in new))
        if extra := new.machine.shape[1] - table.machine.shape[1]:
            names = "machine", "minutes", "carbon", "extra_carbon"
            widened = {name: np.pad(getattr(table, name), ((0, 0), (0, extra)), "edge") for name in names}
            padding = np.pad(table.extra_minutes, ((0, 0), (0, extra)), constant_values=FAR)
            table = table._replace(**widened, extra_minutes=padding)
        count = len(new.family) - 1
        size = len(table.family)
        if len(self.free_rows) < count:
            more = max(count, size)
            table = Operations(*(np.concat([x, np.zeros((more, *x.shape[1:]), x.dtype)]) for x in table))
            self.free_rows += range(size, size + more)
        self.table = table
        return [self.free_rows.pop() for _ in range(count)]

    def begin(self, slot: int, machine: int) -> None:
        order = self.orders[slot]
        one = self.shop.machines[machine]
        family = order.job.family_of(order.step)
        set_up_at = one.after_open(self.now, one.changeover(self.family[machine], family))
        self.busy_until[0, machine] = one.run(set_up_at, dict(order.job.operations[order.step])[machine])[1]
        self.family[machine] = self.family[machine] if family is None else family
        self.set_up[0, machine] = self._number_of(self.family[machine])
        self.is_busy[0, machine] = True
        self.running[machine] = slot
        order.step += 1
        self.operation[0, slot] = order.rows[order.step] if order.step < len(order.rows) else 0
        self.ready_at[0, slot] = np.inf

    def finish(self, machine: int) -> None:
        slot = self.running.pop(machine)
        order = self.orders[slot]
        self.is_busy[0, machine] = False
        if order.step < len(order.rows):
            self.ready_at[0, slot] = self.now + order.job.lag_after(order.step - 1)
        else:
            self.free_rows += self.orders.pop(slot).rows

    @property
    def unit(self) -> float:
        return self.total_work / self.total_steps if self.total_work else 1.0

    @property
    def unfinished(self) -> dict[int, Order]:
        """The jobs with an operation that has not begun, by slot."""
        return {slot: order for slot, order in self.orders.items() if order.step < len(order.rows)}

    def remaining_shop(self, *more_jobs: Job) -> Shops:
        """Return one shop of all that has not begun, with an estimate of when each job and machine is free."""
        busy_for = np.maximum(self.busy_until - self.now, LEAST_BUSY * self.unit) * self.is_busy
        down_for = np.maximum(self.now - self.down_since, REPAIR * self.unit) * self.is_down
        free = (self.now + busy_for + down_for)[0]
        ready = np.maximum(self.ready_at[0], self.now)
        for machine, slot in self.running.items():
            ready[slot] = free[machine] + self.orders[slot].job.lag_after(self.orders[slot].step - 1)

        orders = self.unfinished
        machines = tuple(replace(m, family=family) for m, family in zip(self.shop.machines, self.family, strict=True))
        instance = replace(self.shop, machines=machines, jobs=(*(order.job for order in orders.values()), *more_jobs))
        shop = one_shop(instance, self.objective, self.now)
        release = torch.cat([torch.from_numpy(ready[list(orders)]), shop.release[len(orders) :]])
        shop = replace(shop, release=release, free=torch.from_numpy(free))
        begun = shop.first.new_tensor([order.step for order in orders.values()] + [0] * len(more_jobs))
        return shop.piece(torch.arange(shop.n_jobs, device=shop.device), shop.first + begun, shop.stop)[0]

    def could_start_something(self) -> bool:
        """Return whether a ready job has a free machine. This is far quicker than `pairs`."""
        assert self.table
        machines = self.table.machine[self.operation[self.ready_at <= self.now]]
        return not (self.is_busy | self.is_down)[0, machines].all()

    def pairs(self) -> Pairs:
        if self.now > self.laid_out_until:
            self._lay_out_calendars()
        assert self.table
        state = OnlineState(
            shop=np.zeros((1, 1), np.int64),
            now=np.array([[self.now]]),
            unit=np.array([[self.unit]]),
            mean_weight=np.array([[self.total_weight / self.n_jobs or 1.0]]),
            n_used=self.is_used.sum(1, keepdims=True),
            operation=self.operation,
            is_ready=self.ready_at <= self.now,
            is_busy=self.is_busy,
            busy_until=self.busy_until,
            is_down=self.is_down,
            down_since=self.down_since,
            set_up=self.set_up,
        )
        return Pairs(state, self.table, self.shops)
