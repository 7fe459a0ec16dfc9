"""The record of a real shop floor: the jobs in it, and what each machine is doing. It does not grow with time.

The record is plain Python. `pairs` turns it into the simulator's state, so a dispatcher sees what training showed it.
"""

import math
import re
from collections import deque
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import chain

import torch
from torch.nn.functional import pad

from prolns.online.features import CANDIDATES
from prolns.online.routing import Pairs
from prolns.online.state import Decision, OnlineState, OperationTable
from prolns.problem.calendar import WEEK
from prolns.problem.instance import MAX_CHANGEOVERS, Instance, Job, Machine
from prolns.problem.objective import Objective
from prolns.problem.padding import Sizes
from prolns.problem.shops import Shops
from prolns.problem.tensor_calendar import Intensity, Windows
from prolns.support.errors import InputError, quoted

OTHER_FAMILY = "\0"  # stands for every family that no changeover names
RECENT = 32  # jobs that are remembered, for the lookahead to draw from
LAID_OUT = 4 * WEEK  # for which downtime is known ahead, beyond the longest operation
EMPTY_SLOTS = [0] * CANDIDATES  # so that there are always enough pairs to rank


def _tensor(*values: object) -> torch.Tensor:
    """Return a batch of one shop. Only float64 holds minutes since 1970."""
    return torch.tensor([values], dtype=torch.float64)


@dataclass
class Order:
    """A job in the shop."""

    number: int
    job: Job
    ready: float  # when its next operation can begin; infinity while one is under way
    step: int = 0  # its first operation that has not begun
    last_end: float | None = None


class ShopFloor:
    def __init__(self, shop: Instance, objective: Objective):
        self.shop = shop
        self.objective = objective
        self.now = 0.0
        self.orders: dict[int, Order] = {}  # those with an operation that has not begun, by number
        self.running: dict[int, Order] = {}  # by machine
        self.recent: deque[Job] = deque(maxlen=RECENT)  # the last that arrived
        self.down_since: dict[int, float] = {}  # by machine
        self.n_jobs = self.total_steps = 0  # so far, like the next four
        self.total_work = self.total_weight = self.longest = 0.0
        self.used: set[int] = set()

        # Changeovers and calendars belong to the machines, so their tables outlast those of the jobs.
        machines = shop.machines
        named = [name for one in machines for before, row in (one.changeovers or {}).items() for name in (before, *row)]
        names = [None, *dict.fromkeys(named), OTHER_FAMILY] if named else [None]
        if len(machines) * len(names) ** 2 > MAX_CHANGEOVERS:
            raise InputError(f"changeovers between {len(names):,} families pass the limit for this many machines")
        self.families = {name: number for number, name in enumerate(names)}
        minutes = [[[one.changeover(before, after) for after in names] for before in names] for one in machines]
        self.changeover = _tensor(*minutes) if named else None
        self.intensity = Intensity.build([shop], Sizes(machines=len(machines)))
        self.windows: Windows | None = None
        self.laid_out_until = 0.0
        self.plain_machines = tuple(map(Machine, (one.power_kw for one in machines), shop.intensities))

        for job in shop.jobs:
            self.add(job)
        self.slots: list[Order] = []  # the orders in `table`, which is None once it is out of date
        state = OnlineState.empty(self.shops_of(shop.jobs[0]), torch.tensor([0]), 0)
        self.state = state._replace(set_up=torch.tensor([[self._number_of(one.family) for one in machines]]))

    def _number_of(self, family: str | None) -> int:
        return self.families.get(family, len(self.families) - 1)

    def _check_spelling(self, family: str) -> None:
        """Refuse a family that would need no changeover only because it is mistyped. Numbers tell families apart."""
        numbers = re.findall(r"[1-9]\d*", family)
        known = {name.casefold(): name for name in self.families if name and re.findall(r"[1-9]\d*", name) == numbers}
        if near := get_close_matches(family.casefold().strip(), known, 1, 0.75):
            raise InputError(f"no changeover names the family {quoted(family)}; is it {quoted(known[near[0]])}?")

    def add(self, job: Job) -> None:
        """Take a job in, unless it raises."""
        for family in job.families:
            if family and family not in self.families:
                self._check_spelling(family)
        self.orders[self.n_jobs] = Order(self.n_jobs, job, job.release)
        self.table: OperationTable | None = None
        self.n_jobs += 1
        self.total_steps += len(job.operations)
        self.total_work += job.least_work
        self.total_weight += job.weight
        machines, minutes = zip(*chain(*job.operations), strict=True)
        self.used.update(machines)
        self.longest = max(self.longest, *minutes)

    def shops_of(self, *jobs: Job) -> Shops:
        """Return these jobs on the floor's machines, as a pool of one shop."""
        plain = Instance(self.plain_machines, jobs, tardiness_rate=self.shop.tardiness_rate, energy="processing")
        family = [self._number_of(name) for job in jobs for name in job.families]
        return replace(
            Shops.build([plain], [self.objective]),
            family=torch.tensor([family]),
            changeover=self.changeover,
            windows=self.windows,
            intensity=self.intensity,
        )

    def could_start_something(self) -> bool:
        """Return whether a ready job has a free machine. This is far quicker than `pairs`."""
        taken = self.running.keys() | self.down_since.keys()
        waiting = (order.job.operations[order.step] for order in self.orders.values() if order.ready <= self.now)
        return any(machine not in taken for options in waiting for machine, _ in options)

    def pairs(self) -> Pairs:
        needed = self.now + LAID_OUT + min(self.longest, 52 * WEEK)
        if needed > self.laid_out_until:
            self.laid_out_until = needed + LAID_OUT
            self.windows = Windows.between(self.shop, self.now, self.laid_out_until)
            self.table = None
        table = self.table = self.table or self._make_table()
        machines = range(len(self.plain_machines))
        self.state = self.state._replace(
            now=_tensor(self.now),
            job_ready=_tensor(*(order.ready for order in self.slots), *EMPTY_SLOTS),
            machine_ready=_tensor(*(math.inf if machine in self.running else 0 for machine in machines)),
            down_since=_tensor(*(self.down_since.get(machine, math.inf) for machine in machines)),
        )
        return Pairs(self.state, table)

    def _make_table(self) -> OperationTable:
        """Give each order a slot. From then on, `begin` keeps the state up to date."""
        self.slots = list(self.orders.values())
        table = OperationTable(self.shops_of(*(order.job for order in self.slots)))
        operation = table.first_row + torch.tensor([order.step for order in self.slots])  # [1, J]
        is_to_come = [step >= order.step for order in self.slots for step in range(len(order.job.operations))]
        load = table.load * torch.tensor([False, *is_to_come])
        self.state = self.state._replace(
            scales=_tensor(
                self.total_work / self.total_steps or 1, self.total_weight / self.n_jobs or 1, len(self.used)
            ),
            operation=pad(operation, (0, CANDIDATES)),
            work_to_come=table.machine.flatten().bincount(load.flatten(), len(self.plain_machines))[None],
        )
        return table

    def begin(self, pairs: Pairs, decision: Decision) -> tuple[int, int]:
        """Begin an operation, and return its job and its machine."""
        placed = self.state.place(pairs.table, decision)
        self.state = self.state.commit(pairs.table, placed, placed.end)
        machine = int(placed.machine)
        order = self.running[machine] = self.slots[decision.slot]
        order.ready = math.inf
        order.step += 1
        if order.step == len(order.job.operations):
            del self.orders[order.number]
        return order.number, machine
