"""Longest paths through the disjunctive graph of P schedules, in ticks. The shop has no downtime.

An operation's head is its earliest start, and its tail the longest path from its start to the end of the schedule.
Tensors are [P, R]: a node for each operation, and then a source for each machine, which comes first and takes no time.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lns.ticks import TickShop
from prolns.problem.plan import Plan, chosen
from prolns.problem.shops import Shops
from prolns.support.tensors import look_up

APART = 2**40  # ticks between one sequence and the next, so that a running maximum starts afresh in each


class Nodes:
    """The shop's tables by node. A machine's source is a job of its own, released when the machine is free."""

    def __init__(self, shop: Shops, horizon: float):
        model = TickShop(shop, horizon, 1)
        n = shop.n_operations
        n_machines = shop.n_machines
        self.n_operations = n
        self.tick = model.tick
        self.typical_ticks = model.typical_ticks
        self.number = torch.arange(n + n_machines, device=shop.device)
        self.is_operation = self.number < n
        machines = self.number[:n_machines]
        self.machine = torch.cat([shop.machine, machines[:, None].expand(-1, model.width)])  # [R, K]
        self.ticks = pad(model.ticks.long().masked_fill(~shop.allowed, APART), (0, 0, 0, n_machines))  # [R, K]
        self.first_option = self.number * model.width  # in those two, flat
        self.job = torch.cat([shop.job, shop.n_jobs + machines])
        self.release = model.in_ticks(torch.cat([shop.release[shop.job], shop.free])).long()
        self.has_before = self.job == self.job.roll(1)  # in its job
        self.has_after = self.job == self.job.roll(-1)
        self.neighbours = torch.stack([self.number - 1 * self.has_before, self.number + self.has_after, self.number])
        self.lag = pad(model.lag.long(), (0, n_machines))
        self.family = torch.cat([shop.family, shop.set_up])
        self.changeover = None if model.changeover is None else model.changeover.mT.long().contiguous()

    def changeover_ticks(self, machine: Tensor, before: Tensor, family: Tensor) -> Tensor:
        assert self.changeover is not None
        n_families = self.changeover.shape[-1]
        return look_up(self.changeover, (machine * n_families + before) * n_families + family)

    def in_sequence(self, plans: Plan) -> tuple[Tensor, Tensor]:
        """Return the plans as `LongestPaths` takes them: each node's option, and the sequence."""
        sources = (0, len(self.number) - self.n_operations)
        option = pad(plans.option, sources)
        return option, (chosen(self.machine, option) * APART + pad(plans.order.argsort(1) + 1, sources)).argsort(1)


class LongestPaths:
    """`option` is each node's, and `sequence` lists the nodes machine by machine, each in running order."""

    def __init__(self, nodes: Nodes, option: Tensor, sequence: Tensor):
        self.nodes = nodes
        self.option = option
        self.sequence = sequence
        machine, self.ticks = (table.take(nodes.first_option + option) for table in (nodes.machine, nodes.ticks))
        self.position = torch.empty_like(sequence).scatter_(1, sequence, nodes.number.expand_as(sequence))

        # By position: the family that the machine is set up for after it, and the changeover before it.
        self.changeover = torch.zeros_like(machine)
        if nodes.changeover is not None:
            family = nodes.family.take(sequence)
            is_operation = nodes.is_operation.take(sequence)
            self.set_up = family.gather(1, (nodes.number * ((family > 0) | ~is_operation)).cummax(1).values)
            needed = nodes.changeover_ticks(machine.gather(1, sequence), self.set_up.roll(1, 1), family)
            self.changeover = needed * is_operation

        # Tails are the heads of the schedule run backwards, so both are found at once.
        def both(forwards: Tensor, backwards: Tensor) -> Tensor:
            return torch.cat([forwards, backwards.flip(1)])

        last = len(nodes.number) - 1
        job = nodes.job.expand_as(machine)
        lag = nodes.lag.expand_as(machine)
        self.head, mirrored = _heads(
            release=both(nodes.release.expand_as(machine), torch.zeros_like(machine)),
            ticks=both(self.ticks, self.ticks),
            lag=both(lag, lag.roll(1, 1)),
            changeover=both(self.changeover.roll(-1, 1), self.changeover),
            job=both(job, -job),
            machine=both(machine, -machine),
            sequence=both(sequence, last - sequence),
            position=both(self.position, last - self.position),
        ).chunk(2)
        self.rest = mirrored.flip(1)  # the tail from its end on
        self.end = self.head + self.ticks
        self.tail = self.rest + self.ticks
        through = (self.head + self.tail) * nodes.is_operation  # the longest path through each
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
    position: Tensor,
) -> Tensor:
    """Along a job or a machine, a start less the work before it is a running maximum. Take turns until none moves.

    `lag` follows each node in its job, and `changeover` each position on its machine.
    """
    in_sequence = ticks.gather(1, sequence) + changeover
    in_job = ticks + lag
    along_job = job * APART + in_job - in_job.cumsum(1)
    along_machine = machine.gather(1, sequence) * APART + in_sequence - in_sequence.cumsum(1)
    to_machine = along_machine - along_job.gather(1, sequence)
    to_job = -to_machine.gather(1, position)
    by_job = (release + along_job).cummax(1).values
    while True:
        by_machine = by_job.gather(1, sequence).add_(to_machine).cummax(1).values.gather(1, position).add_(to_job)
        by_job = by_machine.cummax(1).values
        if torch.equal(by_job, by_machine):
            return by_job - along_job
