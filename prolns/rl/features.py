"""Every feature of the built-in networks, one to a line: its name, a factor that brings it to about 1, and its value.

To add one, add a line. `f` is the `Floor` and `c` the `Candidates`; times are in typical operations.
A checkpoint stores the names that its network reads, so never change what a name means.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from prolns.rl.candidates import Candidates
from prolns.rl.floor import Floor

Table = dict[str, tuple[float, Callable[[Floor, Candidates], Tensor]]]

SHOP: Table = {
    "cost of lateness": (1, lambda f, c: f.late_cost),  # of one late operation's length
    "share at risk": (1, lambda f, c: f.at_risk / f.n_open),  # of the open jobs, of being late
    "open jobs": (0.1, lambda f, c: f.n_open),  # jobs with operations left
    "horizon": (0.1, lambda f, c: f.horizon),  # how long the bottlenecks stay busy
    "for makespan": (1, lambda f, c: f.span_cost),  # 1 if the objective is the makespan, else 0
    "jobs bind": (2, lambda f, c: (f.longest_job - f.longest_load) / f.safe_span),  # above 0: a job, not a machine
}

MACHINE: Table = {
    "work to come": (2, lambda f, c: f.load),  # in hand and likely, over the horizon
    "work in hand": (1, lambda f, c: f.in_hand),  # until it is free
    "idle for": (1, lambda f, c: (f.now - f.machine_ready).clamp_(0, 3)),  # how long it has been free
    "work at the door": (1, lambda f, c: c.wanted),  # of the candidates that want it first
    "price of a minute": (1, lambda f, c: f.price),  # in other jobs' late minutes
}

JOB: Table = {
    "slack": (1, lambda f, c: f.slack / f.horizon),  # time to spare if it never waits
    "job's relative work": (1, lambda f, c: f.relative_work),  # work left, against the open jobs' mean
    "job's relative burden": (1, lambda f, c: f.relative_burden),  # the same at the bottlenecks
    "job's work": (1, lambda f, c: f.work / f.horizon),  # work left
    "ready in": (1, lambda f, c: f.ready_in),  # until its last placed operation ends
    "could start in": (1, lambda f, c: f.start[:, :1] - f.now),  # on its favourite machine
    "job's steps left": (1 / 3, lambda f, c: f.steps_left),  # operations left
    "job's weight": (1, lambda f, c: f.extra_weight),  # against the mean
    "job's share of the span": (2, lambda f, c: f.finish / f.safe_span),  # 1 if it decides the makespan
}

CANDIDATE: Table = {
    # The option
    "extra carbon": (2, lambda f, c: c.option.extra_carbon),  # over the cleanest option's
    "carbon of the hour": (2, lambda f, c: c.grid_carbon),  # over that at the grid's mean
    "regret at the outset": (2, lambda f, c: c.option.first_regret),  # cost over the favourite's, in an empty shop
    "regret": (2, lambda f, c: c.regret),  # rough cost over the best option's, now
    "second choice's regret": (2, lambda f, c: c.regret[:, :2].amax(1, keepdim=True)),  # high: no good way out
    "minutes": (1, lambda f, c: c.minutes),  # on this machine
    "extra minutes": (2, lambda f, c: c.minutes - c.job.shortest),  # over the fastest option's
    "loyalty": (1, lambda f, c: c.job.loyalty),  # 1 if the operation has one good machine only
    # The machine
    "cost of occupying": (1, lambda f, c: f.late_cost * c.machine.price * c.minutes),  # to the other jobs
    "price": (1, lambda f, c: c.machine.price),  # of one of its minutes, in other jobs' late minutes
    "machine's load": (2, lambda f, c: c.machine.load),  # work in hand and to come, over the horizon
    "machine's spare time": (1, lambda f, c: f.span - c.machine.busy),  # 0 if it decides the makespan
    "machine's queue": (1, lambda f, c: c.machine.wanted),  # minutes of the candidates that want it first
    # The timing
    "start": (1, lambda f, c: c.delay),  # from now
    "later than the first": (3, lambda f, c: c.start - c.first.start),  # 0 for a move with no delay
    "past the first end": (1, lambda f, c: c.start - c.first.end),  # above 0: something else ends before it starts
    "idle made": (1, lambda f, c: (c.start - c.machine.free).clamp_(max=3)),  # on the machine
    "price of idling": (1, lambda f, c: (c.start - c.machine.free.maximum(f.now)).relu_() * c.machine.price),
    "job's wait": (1, lambda f, c: c.start - c.job.ready),  # since its last operation
    "wait for downtime": (1, lambda f, c: c.start - c.option.ready),  # with job and machine both ready
    # The job
    "margin": (1, lambda f, c: c.margin),  # to its due date, if it never waits again
    "margin over horizon": (3, lambda f, c: c.margin / f.horizon),  # the same, in the shop's own measure
    "risk": (1, lambda f, c: c.job.risk),  # of being late, 0 to 1
    "urgency": (2, lambda f, c: c.urgency),  # risk and weight, over the work left
    "weight": (1, lambda f, c: c.job.extra_weight),  # against the mean
    "work after": (1 / 3, lambda f, c: c.job.work_after),  # the least minutes after this operation
    "steps left": (1 / 3, lambda f, c: c.job.steps_left),  # operations, this one included
    "work over horizon": (3, lambda f, c: c.job.work / f.horizon),  # likely minutes left
    "relative work": (3, lambda f, c: c.job.relative_work),  # against the open jobs' mean
    "relative burden": (3, lambda f, c: c.job.relative_burden),  # the same at the bottlenecks
    "modified due": (1, lambda f, c: c.job.modified_due - f.most_pressing),  # after the most pressing job's
    # Rivals: other jobs that want this machine now
    "rivals": (1 / 2, lambda f, c: c.rivals.count),  # how many
    "delay to rivals": (1 / 2, lambda f, c: c.rivals.delay),  # in all, if this candidate goes first
    "delay to loyal rivals": (1 / 2, lambda f, c: c.rivals.loyal_delay),  # to those with no other machine
    "worst delay": (2, lambda f, c: c.rivals.worst_harm),  # times the rival's urgency
    "room for a rival": (1, lambda f, c: c.rivals.room),  # above 1: one fits in before this starts
    "case for yielding": (2, lambda f, c: c.rivals.net_harm),  # its harm, less this job's if it yields
    "rivals' urgency": (2, lambda f, c: c.rivals.urgency),  # the highest
    "rivals' work after": (1 / 3, lambda f, c: c.rivals.work_after),  # the most among those delayed
    "rivals' overrun": (1, lambda f, c: c.rivals.overrun),  # how late the delay leaves one
    # Arrivals: other jobs that want this machine next
    "arrivals": (1 / 2, lambda f, c: c.arrivals.count),  # how many
    "delay to arrivals": (2, lambda f, c: c.arrivals.worst_harm),  # the worst, times urgency
    "arrivals' overrun": (1, lambda f, c: c.arrivals.overrun),  # how late the delay leaves one
    # The job's next three operations, on their favourite machines
    "next loyalty": (1, lambda f, c: c.job.next_loyalty),  # 1 if the next has no other
    "wait 0": (1, lambda f, c: c.ahead[0].wait),  # in the queue; below 0, the machine starves
    "load 0": (2, lambda f, c: c.ahead[0].load),  # of that machine
    "minutes 0": (1, lambda f, c: c.ahead[0].minutes),  # of that operation
    "wait 1": (1, lambda f, c: c.ahead[1].wait),
    "load 1": (2, lambda f, c: c.ahead[1].load),
    "minutes 1": (1, lambda f, c: c.ahead[1].minutes),
    "wait 2": (1, lambda f, c: c.ahead[2].wait),
    "load 2": (2, lambda f, c: c.ahead[2].load),
    "minutes 2": (1, lambda f, c: c.ahead[2].minutes),
}

TABLES = {"candidate": CANDIDATE, "job": JOB, "machine": MACHINE, "shop": {}}


def table_of(kind: str) -> Table:
    """A candidate, a job and a machine each carry the shop's features too."""
    return TABLES[kind] | SHOP


def compute(kind: str, names: Sequence[str], factors: Tensor, floor: Floor, candidates: Candidates) -> Tensor:
    """[B, how many of this kind, features]. Large values are squashed, so that big shops stay in range."""
    table = table_of(kind)
    columns = torch.broadcast_tensors(*(table[name][1](floor, candidates) for name in names))
    x = torch.stack(columns, 1).flatten(2).mul_(factors)  # [B, features, how many]
    return x.abs().log1p_().copysign_(x).mT.contiguous()
