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

APART = 2**40  # ticks between one sequence and the next, so that a running maximum starts afresh in each


class Nodes:
    """The shop's tables by node. A machine's source is a job of its own, released when the machine is free."""

    def __init__(self, shop: Shops, horizon: float):
        model = TickShop(shop, horizon, 1)
        self.n_operations = shop.n_operations
        self.tick = model.tick
        self.typical_ticks = model.typical_ticks
        self.number = shop.arange(shop.n_operations + shop.n_machines)
        self.is_operation = self.number < shop.n_operations
        machines = self.number[: shop.n_machines]
        self.machine = torch.cat([shop.machine, machines[:, None].expand(-1, model.width)])  # [R, K]
        self.ticks = pad(model.ticks.long().masked_fill(~shop.allowed, APART), (0, 0, 0, shop.n_machines))  # [R, K]
        self.job = torch.cat([shop.job, shop.n_jobs + machines])
        self.release = model.in_ticks(torch.cat([shop.release[shop.job], shop.free])).long()
        self.has_before = self.job == self.job.roll(1)  # in its job
        self.has_after = self.has_before.roll(-1)
        self.lag = pad(model.lag, (0, shop.n_machines))
        self.family = torch.cat([shop.family, shop.set_up])
        self.changeover = model.changeover  # [M, to, from]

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
        self.position = torch.empty_like(sequence).scatter_(1, sequence, nodes.number.expand_as(sequence))
        self.ticks = chosen(nodes.ticks, option)
        machine = chosen(nodes.machine, option).gather(1, sequence)  # by position, like `work` and `set_up`
        ticks = work = self.ticks.gather(1, sequence)
        if nodes.changeover is not None:
            family = nodes.family.take(sequence)
            is_operation = nodes.is_operation.take(sequence)
            # The family that the machine is set up for after each position.
            self.set_up = family.gather(1, (nodes.number * ((family > 0) | ~is_operation)).cummax(1).values)
            work = ticks + nodes.changeover[machine, family, self.set_up.roll(1, 1)] * is_operation

        # Tails are the heads of the schedule run backwards, so both are found at once.
        def both(forwards: Tensor, backwards: Tensor) -> Tensor:
            return torch.cat([forwards, backwards.flip(1)])

        in_job = self.ticks + nodes.lag
        along_job = nodes.job * APART + in_job - in_job.cumsum(1)
        along_machine = machine * APART + ticks - work.cumsum(1)
        last = len(nodes.number) - 1
        self.head, mirrored = _heads(
            release=both(nodes.release.expand_as(option), self.ticks),
            along_job=both(along_job, -along_job),
            along_machine=both(along_machine, -along_machine),
            sequence=both(sequence, last - sequence),
            position=both(self.position, last - self.position),
        ).chunk(2)
        self.tail = mirrored.flip(1)
        through = (self.head + self.tail) * nodes.is_operation  # the longest path through each
        self.span = through.amax(1)  # [P]
        self.is_critical = through == self.span[:, None]
        self.leader = self.span.argmin(0, keepdim=True)  # [1] the best schedule
        self.makespan = int(self.span[self.leader]) * nodes.tick  # its minutes


def _heads(release: Tensor, along_job: Tensor, along_machine: Tensor, sequence: Tensor, position: Tensor) -> Tensor:
    """Along a job or a machine, a start less the work before it is a running maximum. Take turns until none moves.

    `along_job` (by node) and `along_machine` (by position) are minus that work, with the sequences set `APART`.
    """
    to_machine = along_machine - along_job.gather(1, sequence)
    to_job = -to_machine.gather(1, position)
    by_job = (release + along_job).cummax(1).values
    while True:
        by_machine = by_job.gather(1, sequence).add_(to_machine).cummax(1).values.gather(1, position).add_(to_job)
        by_job = by_machine.cummax(1).values
        if torch.equal(by_job, by_machine):
            return by_job - along_job
