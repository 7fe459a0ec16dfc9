"""The shop floor as the built-in policies see it: the figures that `features.py` picks from.

Times are in `typical_minutes` and costs in `typical_cost`, and nothing reads a job's or a machine's number, so one
network serves shops of any size and unit. Every figure has three axes, so that any two of them broadcast:
[B, 1, 1] for the shop, [B, 1, M] for machines, [B, 1, J] for jobs, and [B, K, J] for their ready operations' options.
"""

import torch
from torch import Tensor

from prolns.problem.congestion import bottleneck_weights, congested_costs, shortlist, width_needed
from prolns.problem.shops import Shops
from prolns.rl.env import State
from prolns.rl.ppo import Features

JOBS, OPTIONS = 12, 3  # the candidates of a step: the C most pressing jobs, each on its best options
SHORTLIST = 6  # options of an operation that are considered, unless more are as good
AHEAD = 3  # later operations of a job that the features look at
FAR = 1e12  # added to what must never be chosen


def lasting_figures(shops: Shops, spread: int) -> Features:
    """What does not change from step to step. A step's time goes by its tensor calls, so figures are stacked.

    In the machines' loads, an operation's work is shared among its L = `spread` likeliest options.
    """
    cost, share = congested_costs(shops, rounds=24)
    width = width_needed(shops, cost, SHORTLIST) + 2 * (shops.span_cost > 0)  # no carbon tells options apart there
    kept = shortlist(shops, cost, int(width.max()))
    short, cost = shops.keep(kept), cost.gather(2, kept)  # [S, N, K]
    in_view = short.allowed & (torch.arange(kept.shape[2], device=shops.device) < width[:, None, None])
    share = (share.gather(2, kept) * in_view)[..., :spread]
    share = share / share.sum(2, keepdim=True).clamp(min=1e-20)

    time_unit, cost_unit = shops.typical_minutes[:, None], shops.typical_cost[:, None]  # [S, 1]
    minutes, carbon = short.minutes / time_unit[..., None], short.cost / cost_unit[..., None]
    extra_carbon = carbon - (shops.cost.amin(2) / cost_unit)[..., None]
    regret = (cost - cost[..., :1]) / cost_unit[..., None]
    number, stop = torch.arange(shops.n_operations, device=shops.device), shops.stop.gather(1, shops.job)

    def to_job_end(x: Tensor) -> Tensor:
        likely = (share * x[..., :spread]).sum(2)
        return likely.cumsum(1).gather(1, stop - 1) - likely.cumsum(1) + likely

    def ahead(x: Tensor) -> Tensor:
        return torch.stack([x[..., 0].roll(-steps, 1) for steps in range(1, AHEAD + 1)], 2)

    exists = (stop - number)[..., None] > torch.arange(1, AHEAD + 1, device=shops.device)  # [S, N, AHEAD]
    by_operation = [
        shops.work_after / time_unit,
        to_job_end(minutes),
        to_job_end(carbon),
        to_job_end(extra_carbon),
        stop - number,
        shops.minutes.amin(2) / time_unit,
        share[..., 0],
        share[..., 0].roll(-1, 1) * exists[..., 0],
    ]
    by_later_operation = ahead(minutes) * exists, exists
    by_option = minutes, carbon, extra_carbon, regret, FAR * ~in_view
    late_cost, span_cost = (x[:, None] * time_unit / cost_unit for x in (shops.delay_cost, shops.span_cost))  # [S, 1]
    machine_cost = late_cost * (1 - 0.7 * span_cost)  # for the makespan, haste counts for more than a machine's price
    weight = shops.relative_weight  # [S, J]
    haste = 0.05 * late_cost * weight + 1e-6, 0.7 * late_cost * weight
    by_job = shops.near_due / time_unit, weight, weight - 1, late_cost * weight * (span_cost == 0), *haste
    return {
        "by_shop": torch.stack([time_unit, late_cost, span_cost, machine_cost], 1),  # [S, 4, 1]
        "for_makespan": (span_cost > 0)[:, None],  # [S, 1, 1]
        "by_job": torch.stack(by_job, 1),  # [S, 6, J]
        "others": 1 - torch.eye(min(JOBS, shops.n_jobs), device=shops.device)[:, None],  # [C, 1, C]
        "machines": torch.cat([ahead(short.machine), short.machine], 2),  # [S, N, AHEAD + K]
        "figures": torch.cat([torch.stack(by_operation, 2), *by_later_operation, *by_option], 2),  # [S, N, ...]
        "likely_machine": short.machine[..., :spread].mT.flatten(1)[:, None],  # [S, 1, L * N]
        "likely_minutes": (share * minutes[..., :spread]).mT.contiguous(),  # [S, L, N]
        "numbers": torch.stack([number.where(number < shops.size[:, None], -1), shops.job], 1),  # [S, 2, N]
    }


class Floor:
    """One step's view of the B shops."""

    def __init__(self, state: State, tables: Features):
        self.state, self.others = state, tables["others"]  # 1 for two different jobs
        self._look_up(state, tables)
        self._time_options(state)
        self._load_machines(state, tables)
        self._judge_jobs()

    def _look_up(self, state: State, tables: Features) -> None:
        by_shop, by_job = (tables[name].index_select(0, state.shop).split(1, 1) for name in ("by_shop", "by_job"))
        self.for_makespan = tables["for_makespan"].index_select(0, state.shop)
        (
            self.unit,  # minutes
            self.late_cost,  # of a job's delay by one unit
            self.span_cost,  # of the makespan's
            self.machine_cost,  # what a machine's price counts for in a rough cost
        ) = by_shop
        (
            self.given_due,
            self.weight,  # over the mean
            self.extra_weight,  # that, less 1
            self.lateness_cost,  # of this job; 0 for the makespan
            self.least_haste,  # what a unit's wait costs it when it is at no risk
            self.haste_at_risk,  # and how much more when it is
        ) = by_job
        self.is_open = state.open[:, None]
        self.closed = ~self.is_open
        self.job_ready = state.job_ready[:, None] / self.unit
        self.machine_ready = state.machine_ready[:, None] / self.unit

        machines = state.of_ready(tables["machines"]).mT.contiguous()
        self.machine_ahead, self.machine = machines[:, :AHEAD], machines[:, AHEAD:]
        width = self.machine.shape[1]
        (
            self.work_after,  # the least minutes after the ready operation
            self.work,  # the likely minutes left, the ready operation included
            self.carbon_left,  # likewise, the likely carbon
            self.extra_carbon_left,  # and the part of it above the least
            self.steps_left,
            self.shortest,  # minutes of the ready operation's fastest option
            self.loyalty,  # the likely share of its favourite machine
            self.next_loyalty,  # the same for the operation after it
            self.later,  # [B, 2 * AHEAD, J] the later operations' minutes on their favourites; 1 for each that exists
            self.minutes,  # [B, K, J], like the rest
            self.carbon,
            self.extra_carbon,  # over the cleanest option's
            self.first_regret,  # congested cost over the favourite's
            self.padding,  # FAR for an option that is not real
        ) = state.of_ready(tables["figures"]).mT.contiguous().split([1] * 8 + [2 * AHEAD] + [width] * 5, 1)

    def _time_options(self, state: State) -> None:
        shops, shop = state.shops, state.shop[:, None, None]
        self.start = self.ready = torch.maximum(of_machines(self.machine_ready, self.machine), self.job_ready)
        if shops.windows:
            start = shops.start_at(self.machine, self.minutes * self.unit, self.ready * self.unit, shop)
            self.start = start / self.unit
        # The earliest that any job could start on its favourite machine; for the makespan, on any machine.
        soonest = torch.where(self.for_makespan, (self.start + self.padding).amin(1, keepdim=True), self.start[:, :1])
        self.now = soonest.masked_fill_(self.closed, FAR).amin(2, keepdim=True)

    def _load_machines(self, state: State, tables: Features) -> None:
        number, job = tables["numbers"].index_select(0, state.shop).split(1, 1)  # [B, 1, N]
        likely_machine = tables["likely_machine"].index_select(0, state.shop)
        to_do = number >= state.next_operation[:, None].gather(2, job)
        to_come = tables["likely_minutes"].index_select(0, state.shop).mul_(to_do)  # [B, L, N]
        self.in_hand = (self.machine_ready - self.now).relu_()
        self.busy = self.in_hand.scatter_add(2, likely_machine, to_come.view_as(likely_machine))
        self.bottleneck = bottleneck_weights(self.busy)  # shares that sum to 1
        self.horizon = (self.bottleneck * self.busy).sum(2, keepdim=True) + 1  # how long the bottlenecks stay busy
        self.load = self.busy / self.horizon
        at_bottlenecks = self.bottleneck.gather(2, likely_machine).view_as(to_come).mul_(to_come).sum(1, keepdim=True)
        self.burden = torch.zeros_like(self.work).scatter_add_(2, job, at_bottlenecks)  # a job's work there

    def _judge_jobs(self) -> None:
        self.ready_in = self.job_ready - self.now
        self.finish = self.ready_in.relu().add_(self.work).mul_(self.is_open)  # from now, if it never waits
        self.longest_job = self.finish.amax(2, keepdim=True)
        self.longest_load = self.busy.amax(2, keepdim=True)
        self.span = torch.maximum(self.longest_job, self.longest_load)  # the least time until all is done
        self.safe_span = self.span + 1  # to divide by

        # For the makespan, every job is due when the shop could be done.
        self.due_in = torch.where(self.for_makespan, self.span, self.given_due - self.now)
        self.slack = self.due_in - self.finish
        self.risk = (1 - self.slack / self.horizon).clamp_(0, 1).mul_(self.is_open)  # of being late, 0 to 1
        time_left = torch.maximum(self.due_in, self.finish).div_(self.weight)
        self.modified_due = torch.where(self.for_makespan, self.slack, time_left)  # the lowest is the most pressing
        self.most_pressing = self.modified_due.masked_fill(self.closed, FAR).amin(2, keepdim=True)

        self.n_open = self.is_open.sum(2, keepdim=True, dtype=self.risk.dtype)
        self.weighted_risk = self.risk * self.weight
        self.at_risk = self.weighted_risk.sum(2, keepdim=True)
        self.price = 0.5 * self.at_risk * self.bottleneck  # late minutes that a minute of a machine costs other jobs
        both = torch.cat([self.work, self.burden], 1)
        mean = (both * self.is_open).sum(2, keepdim=True).clamp_(min=1e-6) / self.n_open
        self.relative_work, self.relative_burden = (both / mean - 1).split(1, 1)  # against the open jobs' mean


def of_machines(table: Tensor, machine: Tensor) -> Tensor:
    """[B, 1, M] looked up at [B, K, J]."""
    return table.expand(-1, machine.shape[1], -1).gather(2, machine)
