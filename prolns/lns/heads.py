"""Longest paths through P schedules of a shop with no downtime, in ticks.

An operation's head is its earliest start, and its tail the longest path from its start to the end of the schedule.
Tensors are [P, R]: a row for each operation, and then one for each machine, which opens its sequence and takes no time.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lns.ticks import TickShop
from prolns.problem.shops import Shops
from prolns.support.tensors import look_up

APART = 2**40  # ticks between one sequence and the next, so that a running maximum starts afresh in each


class Rows:
    """The shop's tables. A machine's opener is a job of its own, released when the machine is free."""

    def __init__(self, shop: Shops, horizon: float):
        model = TickShop(shop, horizon, 1)
        n = shop.n_operations
        n_machines = shop.n_machines
        self.n_operations = n
        self.tick = model.tick
        self.typical_ticks = model.typical_ticks
        self.number = torch.arange(n + n_machines, device=shop.device)
        self.is_operation, self.machines = self.number < n, self.number[:n_machines]
        self.machine = torch.cat([shop.machine, self.machines[:, None].expand(-1, model.width)])  # [R, K]
        self.ticks = pad(model.ticks.long().masked_fill(~shop.allowed, APART), (0, 0, 0, n_machines))  # [R, K]
        self.first_option = self.number * model.width  # in those two, flat
        self.job = torch.cat([shop.job, shop.n_jobs + self.machines])
        self.release = model.in_ticks(torch.cat([shop.release[shop.job], shop.free])).long()
        self.has_before, self.has_after = self.job == self.job.roll(1), self.job == self.job.roll(-1)  # in its job
        self.neighbours = torch.stack([self.number - 1 * self.has_before, self.number + self.has_after, self.number])
        self.lag = pad(model.lag.long(), (0, n_machines))
        self.family = torch.cat([shop.family, shop.set_up])
        self.changeover = None if model.changeover is None else model.changeover.mT.long().contiguous()

    def changeover_ticks(self, machine: Tensor, before: Tensor, family: Tensor) -> Tensor:
        assert self.changeover is not None
        return look_up(self.changeover, (machine * len(self.changeover[0]) + before) * len(self.changeover[0]) + family)


class Timed:
    """`option` is each row's, and `sequence` lists the rows machine by machine, each in running order."""

    def __init__(self, rows: Rows, option: Tensor, sequence: Tensor):
        self.rows = rows
        self.option = option
        self.sequence = sequence
        machine, self.ticks = (table.take(rows.first_option + option) for table in (rows.machine, rows.ticks))
        self.place = torch.empty_like(sequence).scatter_(1, sequence, rows.number.expand_as(sequence))

        # By place: the family that the machine is set up for after it, and the changeover before it.
        self.changeover = torch.zeros_like(machine)
        if rows.changeover is not None:
            family = rows.family.take(sequence)
            is_operation = rows.is_operation.take(sequence)
            self.set_up = family.gather(1, (rows.number * ((family > 0) | ~is_operation)).cummax(1).values)
            self.changeover = (
                rows.changeover_ticks(machine.gather(1, sequence), self.set_up.roll(1, 1), family) * is_operation
            )

        # Tails are the heads of the schedule run backwards, so both are found at once.
        def both(forwards: Tensor, backwards: Tensor) -> Tensor:
            return torch.cat([forwards, backwards.flip(1)])

        last = len(rows.number) - 1
        job = rows.job.expand_as(machine)
        lag = rows.lag.expand_as(machine)
        self.head, mirrored = _heads(
            release=both(rows.release.expand_as(machine), torch.zeros_like(machine)),
            ticks=both(self.ticks, self.ticks),
            lag=both(lag, lag.roll(1, 1)),
            changeover=both(self.changeover.roll(-1, 1), self.changeover),
            job=both(job, -job),
            machine=both(machine, -machine),
            sequence=both(sequence, last - sequence),
            place=both(self.place, last - self.place),
        ).chunk(2)
        self.rest = mirrored.flip(1)  # the tail from its end on
        self.end, self.tail = self.head + self.ticks, self.rest + self.ticks
        through = (self.head + self.tail) * rows.is_operation  # the longest path through each
        self.span = through.amax(1, keepdim=True)  # [P, 1]
        self.is_critical = through == self.span


def _heads(
    release: Tensor,
    ticks: Tensor,
    lag: Tensor,
    changeover: Tensor,
    job: Tensor,
    machine: Tensor,
    sequence: Tensor,
    place: Tensor,
) -> Tensor:
    """Along a job or a machine, a start less the work before it is a running maximum. Take turns until none moves.

    `lag` follows each row in its job, and `changeover` each place on its machine.
    """
    in_sequence = ticks.gather(1, sequence) + changeover
    in_job = ticks + lag
    along_job = job * APART + in_job - in_job.cumsum(1)
    along_machine = machine.gather(1, sequence) * APART + in_sequence - in_sequence.cumsum(1)
    to_machine = along_machine - along_job.gather(1, sequence)
    to_job = -to_machine.gather(1, place)
    by_job = (release + along_job).cummax(1).values
    while True:
        by_machine = by_job.gather(1, sequence).add_(to_machine).cummax(1).values.gather(1, place).add_(to_job)
        by_job = by_machine.cummax(1).values
        if torch.equal(by_job, by_machine):
            return by_job - along_job
