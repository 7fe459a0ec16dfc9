"""Every feature of the built-in networks, one to a line: its name, a factor that brings it to about 1, and its value.

To add one, add a line. tests/policies/features/test_table.py works each of them by hand, and asks that of a new one.
`s` is the `StateFeatures` and `c` the `Candidates`. Times are in typical operations.
"Priced" means at the Lagrange multipliers, and "lateness" means tardiness.
A checkpoint stores the names that its network reads, so never change what a name means, and rename a feature
only through `migration.py`. docs/policies.md has the formulas of the eight that the default policy reads.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from prolns.policies.features.candidates import Candidates, theirs
from prolns.policies.features.state import StateFeatures
from prolns.support.errors import check_names
from prolns.support.tensors import look_up

Table = dict[str, tuple[float, Callable[[StateFeatures, Candidates], Tensor]]]

SHOP: Table = {
    "cost of lateness": (1, lambda s, c: s.delay_cost),  # of one late operation's length
    "share at risk": (1, lambda s, c: s.at_risk / s.n_open),  # of the open jobs, of being late
    "open jobs": (0.1, lambda s, c: s.n_open),  # jobs with operations left
    "horizon": (0.1, lambda s, c: s.horizon),  # how long the bottlenecks stay busy
    "for makespan": (1, lambda s, c: s.span_cost),  # 1 if the objective is the makespan, else 0
    "jobs bind": (2, lambda s, c: (s.longest_job - s.longest_load) / (s.span + 1)),  # above 0: a job, not a machine
}

MACHINE: Table = {
    "work to come": (2, lambda s, c: s.load),  # in hand and likely, over the horizon
    "work in hand": (1, lambda s, c: s.in_hand),  # until it is free
    "idle for": (1, lambda s, c: (s.now - s.machine_ready).clamp(0, 3)),  # how long it has been free
    "work at the door": (1, lambda s, c: c.wanted),  # of the candidates that want it first
    "price of a minute": (1, lambda s, c: s.price),  # in other jobs' late minutes
}

JOB: Table = {
    "slack": (1, lambda s, c: s.slack / s.horizon),  # time to spare if it never waits
    "job's relative work": (1, lambda s, c: s.relative_work),  # work left, against the open jobs' mean
    "job's relative burden": (1, lambda s, c: s.relative_burden),  # the same at the bottlenecks
    "job's work": (1, lambda s, c: s.work / s.horizon),  # work left
    "ready in": (1, lambda s, c: s.ready_in),  # until its last placed operation ends
    "could start in": (1, lambda s, c: s.start[:, :1] - s.now),  # on its favourite machine
    "job's steps left": (1 / 3, lambda s, c: s.of_ready("steps_left")),  # operations left
    "job's weight": (1, lambda s, c: s.weight - 1),  # against the mean
    "job's share of the span": (2, lambda s, c: s.finish / (s.span + 1)),  # 1 if it decides the makespan
}

CANDIDATE: Table = {
    # The option
    "extra carbon": (2, lambda s, c: c.static("extra_carbon")),  # over the cleanest option's
    "carbon of the hour": (2, lambda s, c: c.carbon_at_start - c.static("carbon")),  # over that at the grid's mean
    "regret at the outset": (2, lambda s, c: c.static("first_regret")),  # cost over the favourite's, in an empty shop
    "regret": (2, lambda s, c: c.regret),  # rough cost over the best option's, now
    "second choice's regret": (2, lambda s, c: c.regret[:, :2].amax(1, keepdim=True)),  # high: no good way out
    "minutes": (1, lambda s, c: c.minutes),  # on this machine
    "extra minutes": (2, lambda s, c: c.minutes - c.static("shortest")),  # over the fastest option's
    "loyalty": (1, lambda s, c: c.static("loyalty")),  # the chance that the operation takes its best machine
    # The machine
    "cost of occupying": (1, lambda s, c: s.delay_cost * c.price * c.minutes),  # to the other jobs
    "price": (1, lambda s, c: c.price),  # of one of its minutes, in other jobs' late minutes
    "machine's load": (2, lambda s, c: c.of_machine(s.load)),  # work in hand and to come, over the horizon
    "machine's spare time": (1, lambda s, c: s.span - c.of_machine(s.busy)),  # 0 if it decides the makespan
    "machine's queue": (1, lambda s, c: c.of_machine(c.wanted)),  # minutes of the candidates that want it first
    # The timing
    "start": (1, lambda s, c: c.delay),  # from now
    "start delay": (3, lambda s, c: c.over_the_least(c.start)),  # 0 for a move with no delay
    "past the first end": (1, lambda s, c: c.over_the_least(c.start, c.end)),  # above 0: another could end before it
    "idle made": (1, lambda s, c: (c.start - c.free).clamp(max=3)),  # on the machine
    "price of idling": (1, lambda s, c: (c.start - c.free.maximum(s.now)).relu() * c.price),  # from now on
    "job's wait": (1, lambda s, c: c.start - c.of_job(s.job_ready)),  # since its last operation
    "wait for downtime": (1, lambda s, c: c.start - c.of_option(s.ready)),  # with job and machine both ready
    # The job
    "margin": (1, lambda s, c: c.margin),  # to its due date, if it never waits again
    "margin over horizon": (3, lambda s, c: c.margin / s.horizon),  # the same, in the shop's own measure
    "risk": (1, lambda s, c: c.of_job(s.risk)),  # of being late, 0 to 1
    "urgency": (2, lambda s, c: c.urgency),  # risk and weight, over the work left
    "weight": (1, lambda s, c: c.of_job(s.weight) - 1),  # against the mean
    "work after": (1 / 3, lambda s, c: c.work_after),  # the least minutes after this operation
    "steps left": (1 / 3, lambda s, c: c.static("steps_left")),  # operations, this one included
    "work over horizon": (3, lambda s, c: c.of_job(s.work) / s.horizon),  # likely minutes left
    "relative work": (3, lambda s, c: c.of_job(s.relative_work)),  # against the open jobs' mean
    "relative burden": (3, lambda s, c: c.of_job(s.relative_burden)),  # the same at the bottlenecks
    "modified due date": (1, lambda s, c: c.of_job(s.modified_due) - s.least_of_jobs(s.modified_due)),
    # Competitors, or "rivals" in these names: other jobs that want this machine now
    "rivals": (1 / 2, lambda s, c: c.competitors.meets.sum(1)),  # how many
    "delay to rivals": (1 / 2, lambda s, c: c.competitors.delay.sum(1)),  # in all, if this candidate goes first
    "delay to loyal rivals": (1 / 2, lambda s, c: (c.competitors.delay * theirs(c.static("loyalty"))).sum(1)),
    "worst delay": (2, lambda s, c: c.competitors.harm.amax(1)),  # times the rival's urgency
    # The next is above 1 if a competitor fits in before this candidate.
    "room for a rival": (1, lambda s, c: ((1 - c.competitors.own_delay) * c.competitors.meets).amax(1)),
    "interchange gain": (2, lambda s, c: c.competitors.net_harm.amax(1)),  # its harm, less this job's if it yields
    "rivals' urgency": (2, lambda s, c: (c.competitors.meets * theirs(c.urgency)).amax(1)),  # the highest
    "rivals' work after": (1 / 3, lambda s, c: (c.competitors.delay.sign() * theirs(c.work_after)).amax(1)),
    "rivals' overrun": (1, lambda s, c: c.competitors.overrun.amax(1)),  # how late the delay leaves one
    # Arrivals: other jobs that want this machine next
    "arrivals": (1 / 2, lambda s, c: c.arrivals.meets.sum(1)),  # how many
    "delay to arrivals": (2, lambda s, c: c.arrivals.harm.amax(1)),  # the worst, times urgency
    "arrivals' overrun": (1, lambda s, c: c.arrivals.overrun.amax(1)),  # how late the delay leaves one
    # The job's next three operations, on their favourite machines
    "next loyalty": (1, lambda s, c: look_up(s.tables["loyalty"], c.ahead[0].row) * c.ahead[0].exists),
    "wait 0": (1, lambda s, c: c.ahead[0].wait),  # in the queue; below 0, the machine starves
    "load 0": (2, lambda s, c: c.ahead[0].load),  # of that machine
    "minutes 0": (1, lambda s, c: c.ahead[0].minutes),  # of that operation
    "wait 1": (1, lambda s, c: c.ahead[1].wait),
    "load 1": (2, lambda s, c: c.ahead[1].load),
    "minutes 1": (1, lambda s, c: c.ahead[1].minutes),
    "wait 2": (1, lambda s, c: c.ahead[2].wait),
    "load 2": (2, lambda s, c: c.ahead[2].load),
    "minutes 2": (1, lambda s, c: c.ahead[2].minutes),
    # Changeovers, lags and pauses
    "changeover": (2, lambda s, c: c.changeover),  # before it
    "price of the changeover": (2, lambda s, c: c.changeover * c.price * s.delay_cost),
    "changeover saved": (1, lambda s, c: c.families.saving),  # against one from another family
    "family waiting": (1, lambda s, c: c.families.waiting),  # jobs of its family that could follow soon
    "family to come": (1 / 2, lambda s, c: c.families.to_come),  # all its family's work for this machine
    "family left waiting": (1, lambda s, c: c.families.left_waiting),  # the same two for the family that it ends
    "family left to come": (1 / 2, lambda s, c: c.families.left_to_come),
    "next changeover": (1, lambda s, c: c.families.next_changeover),  # as its next step's machine is set up now
    "lag": (1, lambda s, c: c.static("lag")),  # after it
    "pause": (1, lambda s, c: c.paused_end - c.end),  # for downtime, within it
}

PRICED: Table = {  # of candidates too; a network that reads one of these has the prices worked out for it
    "has prices": (1, lambda s, c: c.priced.on),  # 1 or 0
    "priced regret": (4, lambda s, c: c.priced.regret),  # its path's cost over the job's cheapest
    "priced idling": (4, lambda s, c: c.priced.idling),  # the machine's time that it lets pass
    "reduced cost": (4, lambda s, c: c.over_the_least(c.priced.regret + c.priced.idling)),  # both, over the best's
    "priced charge": (1, lambda s, c: c.priced.charge),  # for its own minutes
    "cost of a short delay": (8, lambda s, c: c.priced.cost_of_delay(0.5)),  # to its job
    "cost of a delay": (6, lambda s, c: c.priced.slope),
    "cost of a long delay": (2, lambda s, c: c.priced.cost_of_delay(4)),
    "external delay cost": (4, lambda s, c: (c.competitors.delay * theirs(c.priced.slope)).amax(1)),
    "priced harm to arrivals": (4, lambda s, c: (c.arrivals.delay * theirs(c.priced.slope)).amax(1)),
    "planned start": (1, lambda s, c: c.static("planned_start") - c.start * c.priced.on),  # in the priced paths
    "planned turn": (1, lambda s, c: c.over_the_least(c.static("planned_start"))),  # after the first candidate's
    "fractional assignment": (2, lambda s, c: c.static("planned_share")),  # how often the priced paths take this option
}

TABLES = {"candidate": CANDIDATE, "job": JOB, "machine": MACHINE, "shop": {}}


def table_of(kind: str) -> Table:
    """Return the features of one kind. Each kind carries the shop's features too."""
    check_names([kind], TABLES, "kind of feature")
    return TABLES[kind] | SHOP | (PRICED if kind == "candidate" else {})


def compute(kind: str, names: Sequence[str], factors: Tensor, s: StateFeatures, c: Candidates) -> Tensor:
    """Return [B, how many of this kind, features]. A signed logarithm keeps the values of large shops in range."""
    table = table_of(kind)
    columns = torch.broadcast_tensors(*[table[name][1](s, c) for name in names])
    x = torch.stack(columns, 1).flatten(2) * factors  # [B, features, how many]
    return (x.abs() + 1).log().copysign(x).mT.contiguous()
