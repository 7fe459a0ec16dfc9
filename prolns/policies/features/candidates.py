"""The moves that a `FeaturePolicy` weighs in one step: the C most pressing jobs, each on its 3 best options.

Figures of candidates are [B, 3, C], each job's best option first, and figures of their jobs are [B, 1, C].
"""

import torch
from torch import Tensor

from prolns.policies.features.state import StateFeatures, add_up, pick
from prolns.policies.features.static import FAR
from prolns.support.lazy import lazy
from prolns.support.tensors import look_up

JOBS, OPTIONS = 12, 3
JOBS_FOR_A_MACHINE, MOST_JOBS = 3, 200  # in a piece of a large shop, where every machine needs candidates
# The rough ranking only has to keep the good moves on the list; the network decides among them.
LEAST_HASTE, HASTE = 0.05, 0.7  # the share of a job's wait that ends as lateness: always, and more at full risk
MAKESPAN_DISCOUNT = 0.7  # off a machine's price for the makespan, where haste counts for more
PRICES_SAY = 0.5  # in a shop that has prices
BY_PLANNED_START, BY_TURN = 3, 0.1  # weights: of the planned start in a job's turn, and of that turn against its start


class Candidates:
    def __init__(self, floor: StateFeatures):
        self.floor = floor
        regret, pressing = _rough_ranking(floor)
        self.job = _most_pressing(floor, pressing)
        regret, self.option = pick_jobs(regret, self.job).topk(min(OPTIONS, regret.shape[1]), 1, largest=False)
        self.regret = regret.clamp(max=100)  # rough cost over that of the job's best option
        self.row = self.of_job(floor.row)  # in the tables by operation
        self.place = self.row * floor.machine.shape[1] + self.option  # in the tables by option

        self.machine = self.static("machine")
        self.minutes = self.static("minutes")
        self.mask = self.of_job(floor.is_open) & (self.static("padding") == 0)
        self.start = self.of_option(floor.start)
        self.end = self.start + self.minutes
        self.delay = self.start - floor.now
        self.free = self.of_machine(floor.machine_ready)
        self.price = self.of_machine(floor.price)
        self.work_after = self.static("work_after")
        margin = self.of_job(floor.due_in.expand_as(floor.work)) - self.work_after - self.delay - self.minutes
        self.margin = margin.clamp(-1e4, 1e4)  # to its due date, if the job never waits again
        work_left = floor.relative_work + floor.relative_burden + 2.5  # each is above -1, so this is above a half
        self.urgency = self.of_job(floor.risk * floor.weight / work_left)

    def static(self, name: str) -> Tensor:
        """One of the static tables, by option or by operation."""
        table = self.floor.tables[name]
        return look_up(table, self.place if table.dim() == 3 else self.row)

    def of_job(self, figure: Tensor) -> Tensor:
        return figure.gather(2, self.job)

    def of_option(self, figure: Tensor) -> Tensor:
        return pick_jobs(figure, self.job).gather(1, self.option)

    def of_machine(self, figure: Tensor) -> Tensor:
        return pick(figure, self.machine)

    def over_the_least(self, figure: Tensor, least_of: Tensor | None = None) -> Tensor:
        """`figure` less the least of it, or of `least_of`, among the real candidates."""
        return figure - torch.where(self.mask, figure if least_of is None else least_of, FAR).amin((1, 2), keepdim=True)

    @lazy
    def wanted(self) -> Tensor:
        """[B, 1, M] minutes of the candidates that want each machine first."""
        return add_up(torch.zeros_like(self.floor.busy), self.machine[:, :1], (self.minutes * self.mask)[:, :1])

    @lazy
    def changeover(self) -> Tensor:
        return self.of_option(self.floor.changeover)

    @lazy
    def pause(self) -> Tensor:
        """For how long it stops for downtime."""
        floor = self.floor
        minutes, start = self.minutes * floor.unit, self.start * floor.unit
        return (floor.state.shops.end_at(self.machine, minutes, start, floor.shop) - (start + minutes)) / floor.unit

    @lazy
    def grid_carbon(self) -> Tensor:
        """What the hour of the start adds to the carbon at the grid's mean."""
        floor, usual = self.floor, self.static("carbon")
        minutes, start = self.minutes * floor.unit, self.start * floor.unit
        return floor.state.shops.carbon_at(usual, self.machine, minutes, start, floor.shop) - usual


def pick_jobs(figure: Tensor, job: Tensor) -> Tensor:
    """[B, K, J] at [B, 1, C] -> [B, K, C]"""
    return figure.gather(2, job.expand(-1, figure.shape[1], -1))


def _rough_ranking(floor: StateFeatures) -> tuple[Tensor, Tensor]:
    """[B, K, J] each option's rough cost over its job's best, and [B, 1, J] how soon the job should be looked at."""
    haste = floor.late_cost * floor.weight * (LEAST_HASTE + HASTE * floor.risk) + 1e-6  # the cost of a unit's wait
    machine_cost = floor.late_cost * (1 - MAKESPAN_DISCOUNT * floor.span_cost)
    occupied = floor.minutes if floor.state.shops.changeover is None else floor.minutes + floor.changeover
    own_cost = floor.of_options("extra_carbon") + pick(machine_cost * floor.price, floor.machine) * occupied
    turn = floor.modified_due
    if "priced" in floor.tables:
        say = PRICES_SAY * floor.of_shop("priced")
        own_cost = own_cost.lerp(floor.of_options("planned_regret"), say)
        turn = turn.lerp(BY_PLANNED_START * floor.of_ready("planned_start"), say)
    rough = own_cost + floor.padding + haste * (floor.start + floor.minutes - floor.now)
    regret = rough - rough.amin(1, keepdim=True)
    pressing = (floor.start + regret / haste).amin(1, keepdim=True) + BY_TURN * turn
    return regret, torch.where(floor.is_open, pressing, torch.inf)


def _most_pressing(floor: StateFeatures, pressing: Tensor) -> Tensor:
    """[B, 1, C] jobs. In a piece of a large shop, no machine's queue may crowd out the others'."""
    count = JOBS
    if "is_piece" in floor.tables:
        n_machines = floor.busy.shape[2]
        count = max(JOBS, min(MOST_JOBS, JOBS_FOR_A_MACHINE * n_machines))
        order = pressing.argsort(2)
        machine, by_machine = floor.machine[:, :1].gather(2, order).sort(dim=2, stable=True)
        turn = torch.arange(order.shape[2], device=order.device) - torch.searchsorted(machine, machine)
        is_behind = turn >= JOBS_FOR_A_MACHINE * floor.machine.shape[1]  # its favourite is one of so many options
        pressing = pressing.scatter_add(2, order.gather(2, by_machine), 1e3 * is_behind)
    return pressing.topk(min(count, pressing.shape[2]), largest=False).indices
