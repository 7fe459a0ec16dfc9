"""The reduced action space of a `FeaturePolicy`: the C most urgent jobs, each on its 3 best options by a rough cost.

Features of candidates are [B, 3, C], each job's best option first, and features of their jobs are [B, 1, C].
`s` is the `StateFeatures`.
"""

import torch
from torch import Tensor

from prolns.policies.features.state import StateFeatures, add_up, pick
from prolns.policies.features.static import FAR
from prolns.support.tensors import lazy, look_up

JOBS, OPTIONS = 12, 3
JOBS_FOR_A_MACHINE, MOST_JOBS = 3, 200  # in a piece of a large shop, where every machine needs candidates
# The rough ranking only has to keep the good moves on the list; the network decides among them.
LEAST_WAIT_SHARE = 0.05  # the share of a job's wait that ends as tardiness
RISK_WAIT_SHARE = 0.7  # and how much more does at full risk
MAKESPAN_DISCOUNT = 0.7  # off a machine's price for the makespan, where waiting counts for more
MULTIPLIERS_SHARE = 0.5  # of the rough ranking, in a shop that has Lagrange multipliers
BY_PLANNED_START, BY_TURN = 3, 0.1  # weights: of the planned start in a job's turn, and of that turn against its start


class Candidates:
    def __init__(self, s: StateFeatures):
        self.s = s
        regret, pressing = _rough_ranking(s)
        self.job = _most_pressing(s, pressing)
        regret, self.option = pick_jobs(regret, self.job).topk(min(OPTIONS, regret.shape[1]), 1, largest=False)
        self.regret = regret.clamp(max=100)  # rough cost over that of the job's best option
        self.row = self.of_job(s.row)  # in the tables by operation
        self.place = self.row * s.machine.shape[1] + self.option  # in the tables by option

        self.machine = self.static("machine")
        self.minutes = self.static("minutes")
        self.mask = self.of_job(s.is_open) & (self.static("padding") == 0)
        self.start = self.of_option(s.start)
        self.end = self.start + self.minutes
        self.delay = self.start - s.now
        self.free = self.of_machine(s.machine_ready)
        self.price = self.of_machine(s.price)
        self.work_after = self.static("work_after")
        margin = self.of_job(s.due_in.expand_as(s.work)) - self.work_after - self.delay - self.minutes
        self.margin = margin.clamp(-1e4, 1e4)  # to its due date, if the job never waits again
        work_left = s.relative_work + s.relative_burden + 2.5  # each is above -1, so this is above a half
        self.urgency = self.of_job(s.risk * s.weight / work_left)

    def static(self, name: str) -> Tensor:
        """Look up one of the static tables, by option or by operation."""
        table = self.s.tables[name]
        return look_up(table, self.place if table.dim() == 3 else self.row)

    def of_job(self, feature: Tensor) -> Tensor:
        return feature.gather(2, self.job)

    def of_option(self, feature: Tensor) -> Tensor:
        return pick_jobs(feature, self.job).gather(1, self.option)

    def of_machine(self, feature: Tensor) -> Tensor:
        return pick(feature, self.machine)

    def over_the_least(self, feature: Tensor, least_of: Tensor | None = None) -> Tensor:
        """Subtract the least of `feature`, or of `least_of`, among the real candidates."""
        return feature - torch.where(self.mask, feature if least_of is None else least_of, FAR).amin(
            (1, 2), keepdim=True
        )

    @lazy
    def wanted(self) -> Tensor:
        """The minutes of the candidates whose first choice is each machine, [B, 1, M]."""
        return add_up(torch.zeros_like(self.s.busy), self.machine[:, :1], (self.minutes * self.mask)[:, :1])

    @lazy
    def changeover(self) -> Tensor:
        return self.of_option(self.s.changeover)

    @lazy
    def pause(self) -> Tensor:
        """Return for how long each candidate would stop for downtime."""
        s = self.s
        minutes = self.minutes * s.unit
        start = self.start * s.unit
        return (s.state.shops.end_at(self.machine, minutes, start, s.shop) - (start + minutes)) / s.unit

    @lazy
    def grid_carbon(self) -> Tensor:
        """Return what the hour of the start adds to the carbon at the grid's mean."""
        s = self.s
        usual = self.static("carbon")
        minutes = self.minutes * s.unit
        start = self.start * s.unit
        return s.state.shops.carbon_at(usual, self.machine, minutes, start, s.shop) - usual


def pick_jobs(feature: Tensor, job: Tensor) -> Tensor:
    """Pick the candidates' jobs: [B, K, J] at [B, 1, C] -> [B, K, C]."""
    return feature.gather(2, job.expand(-1, feature.shape[1], -1))


def _rough_ranking(s: StateFeatures) -> tuple[Tensor, Tensor]:
    """Return each option's rough cost over its job's best, [B, K, J], and how soon each job is needed, [B, 1, J]."""
    wait_cost = (
        s.late_cost * s.weight * (LEAST_WAIT_SHARE + RISK_WAIT_SHARE * s.risk) + 1e-6
    )  # the cost of a unit's wait
    machine_cost = s.late_cost * (1 - MAKESPAN_DISCOUNT * s.span_cost)
    occupied = s.minutes if s.state.shops.changeover is None else s.minutes + s.changeover
    own_cost = s.of_options("extra_carbon") + pick(machine_cost * s.price, s.machine) * occupied
    turn = s.modified_due
    if "priced" in s.tables:
        say = MULTIPLIERS_SHARE * s.of_shop("priced")
        own_cost = own_cost.lerp(s.of_options("planned_regret"), say)
        turn = turn.lerp(BY_PLANNED_START * s.of_ready("planned_start"), say)
    rough = own_cost + s.padding + wait_cost * (s.start + s.minutes - s.now)
    regret = rough - rough.amin(1, keepdim=True)
    pressing = (s.start + regret / wait_cost).amin(1, keepdim=True) + BY_TURN * turn
    return regret, torch.where(s.is_open, pressing, torch.inf)


def _most_pressing(s: StateFeatures, pressing: Tensor) -> Tensor:
    """Return the jobs, [B, 1, C]. In a piece of a large shop, no machine's queue may crowd out the others'."""
    count = JOBS
    if "is_piece" in s.tables:
        n_machines = s.busy.shape[2]
        count = max(JOBS, min(MOST_JOBS, JOBS_FOR_A_MACHINE * n_machines))
        order = pressing.argsort(2)
        machine, by_machine = s.machine[:, :1].gather(2, order).sort(dim=2, stable=True)
        turn = torch.arange(order.shape[2], device=order.device) - torch.searchsorted(machine, machine)
        is_behind = turn >= JOBS_FOR_A_MACHINE * s.machine.shape[1]  # its favourite is one of so many options
        pressing = pressing.scatter_add(2, order.gather(2, by_machine), 1e3 * is_behind)
    return pressing.topk(min(count, pressing.shape[2]), largest=False).indices
