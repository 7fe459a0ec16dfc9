"""The state features of B shops in one step: the times of the ready operations, the machines' loads, the jobs' slack.

Every feature has three axes, so that any two of them broadcast: [B, 1, 1] for the shop, [B, 1, M] for machines,
[B, 1, J] for jobs, and [B, K, J] for the options of their ready operations. `static.py` explains the tables.
"""

import torch
from torch import Tensor

from prolns.policies.features.multipliers import interpolate
from prolns.policies.features.static import FAR
from prolns.problem.congestion import BEHIND, bottleneck_weights
from prolns.rl.env import State
from prolns.rl.ppo import Features
from prolns.support.tensors import lazy, look_up, pick


class StateFeatures:
    def __init__(self, state: State, tables: Features):
        self.state = state
        self.shops = state.shops
        self.tables = tables
        self.shop = state.shop[:, None, None]
        self.unit = self.of_shop("unit")
        n, width = tables["machine"].shape[1:]
        self.row = self.shop * n + state.next_operation[:, None].clamp(max=n - 1)  # of the ready operations
        self.place = self.row * width + self.shops.arange(width)[:, None]  # of their options
        self._time_options(state)
        self._load_machines()
        self._judge_jobs()

    def of_shop(self, name: str) -> Tensor:
        """Look up each environment's own shop: [S, X] -> [B, 1, X], and [S, L, N] -> [B, L, N]."""
        table = self.tables[name].index_select(0, self.state.shop)
        return table.view(len(table), -1, table.shape[-1])

    def of_ready(self, name: str) -> Tensor:
        """Look up each job's ready operation: [S, N] -> [B, 1, J]."""
        return look_up(self.tables[name], self.row)

    def of_options(self, name: str) -> Tensor:
        """Look up the options of each job's ready operation: [S, N, K] -> [B, K, J]."""
        return look_up(self.tables[name], self.place)

    def curve(self, name: str, row: Tensor, time: Tensor) -> Tensor:
        """Read one of the curves of `multipliers.py` at a time in typical operations."""
        return interpolate(self.tables[name], row, time / self.bucket)

    def paid(self, machine: Tensor, time: Tensor) -> Tensor:
        """Return what each machine charges for all the time from 0 on, at the Lagrange multipliers."""
        return self.curve("paid", self.shop * self.shops.n_machines + machine, time)

    def changeover_to(self, family: Tensor, machine: Tensor) -> Tensor:
        """Return the time that each machine needs to change over from its present set-up."""
        return self.shops.changeover_minutes(machine, pick(self.set_up, machine), family, self.shop) / self.unit

    def _time_options(self, state: State) -> None:
        self.delay_cost = self.of_shop("delay_cost")
        self.span_cost = self.of_shop("span_cost")
        self.for_makespan = self.span_cost > 0
        self.is_open = state.open[:, None]
        self.n_open = self.is_open.sum(2, keepdim=True).clamp(min=1).float()
        self.job_ready = state.job_ready[:, None] / self.unit
        self.machine_ready = state.machine_ready[:, None] / self.unit
        self.set_up = state.set_up[:, None]

        self.machine = self.of_options("machine")
        self.minutes = self.of_options("minutes")
        self.padding = self.of_options("padding")
        free = pick(self.machine_ready, self.machine)
        if self.shops.changeover is not None:
            free = free + self.changeover
        self.start = self.ready = torch.maximum(free, self.job_ready)  # as if there were no downtime
        if self.shops.windows:
            self.start = state.start_on(self.machine.mT, (self.minutes * self.unit).mT).mT / self.unit

        # The earliest that any job could start on its favourite machine; for the makespan, on any machine.
        soonest = torch.where(self.for_makespan, (self.start + self.padding).amin(1, keepdim=True), self.start[:, :1])
        self.now = self.least_of_jobs(soonest) * self.is_open.any(2, keepdim=True)  # 0 in a finished shop

    def _load_machines(self) -> None:
        self.likely_machine = self.of_shop("likely_machine")  # [B, L, N]
        self.to_come = self.of_shop("likely_minutes") * ~self.state.placed[:, None]  # [B, L, N]
        self.in_hand = (self.machine_ready - self.now).relu()
        self.busy = add_up(self.in_hand, self.likely_machine, self.to_come)  # each machine's work from now on
        self.bottleneck = bottleneck_weights(self.busy)  # shares that sum to 1
        self.horizon = (self.bottleneck * self.busy).sum(2, keepdim=True) + 1  # how long the bottlenecks stay busy
        self.load = self.busy / self.horizon
        at_bottlenecks = (pick(self.bottleneck, self.likely_machine) * self.to_come).sum(1, keepdim=True)
        burden = add_up(torch.zeros_like(self.job_ready), self.of_shop("job"), at_bottlenecks)  # each job's work there
        self.relative_burden = self._against_the_mean(burden)

    def _judge_jobs(self) -> None:
        self.weight = self.of_shop("weight")  # over the mean
        self.work = self.of_ready("work")
        self.ready_in = self.job_ready - self.now
        self.finish = (self.ready_in.relu() + self.work) * self.is_open  # from now, if it never waits
        self.longest_job = self.finish.amax(2, keepdim=True)
        self.longest_load = self.busy.amax(2, keepdim=True)
        self.span = torch.maximum(self.longest_job, self.longest_load)  # the least time until all is done

        # For the makespan, every job is due when the shop could be done.
        self.due_in = torch.where(self.for_makespan, self.span, self.of_shop("due") - self.now)
        self.slack = self.due_in - self.finish
        self.risk = (1 - self.slack / self.horizon).clamp(0, 1) * self.is_open  # of being late, 0 to 1
        time_left = torch.maximum(self.due_in, self.finish) / self.weight
        self.modified_due = torch.where(self.for_makespan, self.slack, time_left)  # as in the rule MDD

        self.at_risk = (self.risk * self.weight).sum(2, keepdim=True)
        self.price = BEHIND * self.at_risk * self.bottleneck  # late minutes that a machine's minute costs other jobs
        self.relative_work = self._against_the_mean(self.work)

    def least_of_jobs(self, feature: Tensor) -> Tensor:
        """Take the least over the open jobs: [B, 1, J] -> [B, 1, 1]."""
        return torch.where(self.is_open, feature, FAR).amin(2, keepdim=True)

    def _against_the_mean(self, feature: Tensor) -> Tensor:
        return feature / ((feature * self.is_open).sum(2, keepdim=True).clamp(min=1e-6) / self.n_open) - 1

    @lazy
    def family(self) -> Tensor:
        """The families of the ready operations, [B, 1, J]."""
        return look_up(self.shops.family, self.row)

    @lazy
    def changeover(self) -> Tensor:
        """The time that each option's machine needs to change over for it, [B, K, J]."""
        return self.changeover_to(self.family, self.machine).expand_as(self.minutes)

    @lazy
    def bucket(self) -> Tensor:
        """The length of a time bucket of the Lagrange multipliers, [B, 1, 1]."""
        return self.of_shop("bucket")


def add_up(table: Tensor, index: Tensor, amount: Tensor) -> Tensor:
    """Add each `amount` to a table of [B, 1, X] at its `index`. Both are [B, Y, Z]."""
    return table.scatter_add(2, index.flatten(1)[:, None], amount.flatten(1)[:, None])
