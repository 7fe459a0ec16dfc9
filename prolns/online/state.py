"""The state of online shops, the table of their operations, and how an operation begins.

A job in the shop takes one of J slots, so the cost of a decision goes by the work in process and not by the length of
the stream of jobs. R numbers the rows of the table of operations. Row 0 stands for no operation.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.problem.ready import Ready
from prolns.problem.shops import Shops
from prolns.support.tensors import flat_indices

SHARPNESS = 6.0  # an option that is slower by a sixth is expected to be taken e times less often
MOST_CARBON = 1e4  # minutes of tardiness that a minute's carbon counts for at most, as at carbon weight 1
FAR = 1e9  # minutes that rule an option out


class JobColumns(NamedTuple):
    """What an operation's row says of its job."""

    least: Tensor  # minutes of the operation's fastest option
    next_least: Tensor  # the same of the job's next operation
    work_left: Tensor  # the least minutes to the job's end, this operation and lags included
    steps_left: Tensor
    has_routing: Tensor  # 1 if the operation has a choice of machines, or a family
    weight: Tensor
    due: Tensor
    release: Tensor


def by_row(table: Tensor) -> Tensor:
    """Put the operations of all shops last, after a row 0 of zeros: [S, N, ...] -> [..., R]."""
    return pad(table.flatten(0, 1).movedim(0, -1), (1, 0)).contiguous()


def columns(table: Tensor, row: Tensor) -> Tensor:
    """Return `table[:, row]`, by a faster route: [K, R] at [..., B, J] -> [K, ..., B, J]."""
    return table.index_select(1, row.flatten()).view(-1, *row.shape)


class OperationTable:
    """All that is known of the operations of a pool in advance. Operation n of shop s has row `1 + s * N + n`."""

    def __init__(self, shops: Shops):
        self.shops = shops
        self.longest_job = shops.longest_job
        row = 1 + flat_indices(shops.job)  # [S, N]
        self.first_row = row[:, :1] + shops.first  # [S, J]
        steps_left = (row[:, :1] + shops.stop).gather(1, shops.job) - row
        has_next = steps_left > 1
        self.following = by_row((row + 1) * has_next)  # [R], the row of the job's next operation
        self.family = by_row(shops.family)
        self.lag = by_row(shops.lag)

        least = shops.least_minutes
        by_job = [column.gather(1, shops.job) for column in (shops.weight, shops.due, shops.release)]
        has_routing = (shops.allowed.sum(2) > 1) | (shops.family > 0)
        job = least, least.roll(-1, 1) * has_next, shops.work_left, steps_left, has_routing, *by_job
        self.job = by_row(torch.stack(job, 2))  # [8, R], the `JobColumns`

        # The options. Carbon is at the grid's mean, in the minutes of tardiness that would cost as much.
        extra_minutes = (shops.minutes - least[..., None]).masked_fill(~shops.allowed, FAR)
        usual_cost = shops.cost.sum((1, 2)) / shops.minutes.sum((1, 2)).clamp(min=1e-9)  # [S] of a minute's carbon
        minute_cost = shops.late_cost.maximum(usual_cost / MOST_CARBON).clamp(min=1e-30)
        carbon = shops.cost / minute_cost[:, None, None]
        # The chance that each option is taken, and so the minutes that its machine can expect.
        chance = (-SHARPNESS * extra_minutes / least[..., None].clamp(min=1e-9)).softmax(2)
        load = chance * shops.minutes
        self.options = by_row(torch.cat([shops.minutes, extra_minutes, carbon, chance, load], 2))  # [5 K, R]
        self.minutes, _, _, self.chance, self.load = self.options.chunk(5)  # [K, R] each
        self.machine = by_row(shops.machine)

    def jobs(self, row: Tensor) -> JobColumns:
        return JobColumns(*columns(self.job, row))


class Decision(NamedTuple):
    """Start the job in a slot on one of its options, or else wait for the next event. All are [B, 1]."""

    starts: Tensor  # bool
    slot: Tensor
    option: Tensor


class ExpectedRun(NamedTuple):
    """The operation that a decision begins, with its estimated times. All are [B, 1], and `row` is 0 for a wait."""

    slot: Tensor
    row: Tensor
    machine: Tensor
    minutes: Tensor
    changeover: Tensor
    start: Tensor
    end: Tensor


class OnlineState(NamedTuple):
    """B shops at one moment.

    Of `job_ready` and `machine_ready`, a rule or a policy may ask only whether they have passed. The simulator keeps
    the true times there, and the dispatcher keeps infinity until it is told that an operation has ended.
    """

    shop: Tensor  # [B, 1] long, which shop of the pool
    now: Tensor  # [B, 1]
    n_arrived: Tensor  # [B, 1] long, the jobs so far
    # [B, 3] Of the jobs so far: a typical operation's minutes, the mean weight, and how many machines they can use.
    scales: Tensor
    operation: Tensor  # [B, J] long, the row of each slot's first operation that has not begun; 0 if it is empty
    job_ready: Tensor  # [B, J]
    machine_ready: Tensor  # [B, M]
    set_up: Tensor  # [B, M] long, the setup state
    busy_until: Tensor  # [B, M] the estimate of `machine_ready`
    down_since: Tensor  # [B, M] when the machine broke down; infinity while it works
    work_to_come: Tensor  # [B, M] the expected minutes of all operations in the shop that have not begun

    @classmethod
    def empty(cls, shops: Shops, shop: Tensor, n_slots: int) -> "OnlineState":
        """Return these shops ([B] long) a minute before anything can arrive."""
        set_up = shops.set_up[shop]
        zero = shops.due.new_zeros(set_up.shape)  # [B, M]
        slots = shop.new_zeros(len(shop), n_slots)
        state = cls(
            shop=shop[:, None],
            now=zero[:, :1] - 1,
            n_arrived=slots[:, :1],
            scales=zero.new_ones(len(shop), 3),
            operation=slots,
            job_ready=slots.to(zero),
            machine_ready=zero,
            set_up=set_up,
            busy_until=zero,
            down_since=zero + torch.inf,
            work_to_come=zero,
        )
        return cls(*map(torch.clone, state))

    def with_more_slots(self, count: int) -> "OnlineState":
        return self._replace(operation=pad(self.operation, (0, count)), job_ready=pad(self.job_ready, (0, count)))

    def place(self, table: OperationTable, decision: Decision) -> ExpectedRun:
        """Work out when the decision's operation is expected to run: as offline, but never in the past."""
        row = self.operation.gather(1, decision.slot) * decision.starts
        machine = table.machine[decision.option, row][..., None]  # [B, 1, 1], like all that `Ready` takes
        minutes = table.minutes[decision.option, row][..., None]
        shop = self.shop[..., None]
        ready = Ready(self.job_ready.maximum(self.now), self.machine_ready.maximum(self.now), self.set_up)
        changeover = ready.changeover(table.shops, machine, table.family[row], shop).expand_as(machine)
        times = ready.earliest(table.shops, decision.slot, machine, minutes, changeover, shop)
        return ExpectedRun(decision.slot, row, *(x[:, 0] for x in (machine, minutes, changeover, *times)))

    def commit(self, table: OperationTable, placed: ExpectedRun, end: Tensor) -> "OnlineState":
        """Return the state once the operation has begun. `end` is when it will truly end."""
        slot, row, machine, *_ = placed
        starts = row > 0
        ready = Ready(self.job_ready, self.machine_ready, self.set_up)
        ready = ready.commit(table.shops, slot, machine, end * starts, table.lag[row], table.family[row])
        return self._replace(
            operation=self.operation.scatter(1, slot, table.following[row]).where(starts, self.operation),
            job_ready=ready.job,
            machine_ready=ready.machine,
            set_up=ready.set_up,
            busy_until=self.busy_until.scatter(1, machine, placed.end).where(starts, self.busy_until),
            work_to_come=self.work_to_come.scatter_add(1, table.machine.T[row[:, 0]], -table.load.T[row[:, 0]]),
        )
