"""A discrete-event simulator of B online shops at once.

A step starts one operation or leaves the free machines idle. Unless another operation could start now, it then jumps to
the next event: an arrival, the end of an operation or of a lag, a breakdown, a repair, or the opening of a shift.
Every step makes the same tensor calls and reads nothing back, so a GPU can record it.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.online.features import CANDIDATES
from prolns.online.routing import Pairs
from prolns.online.state import Decision, OnlineState, OperationTable, by_row
from prolns.online.streams import Streams
from prolns.support.tensors import indices_along, look_up, rows


class OnlineStep(NamedTuple):
    """What one step began in each shop, with the true times; all [B, 1]. The costs of a wait are 0."""

    row: Tensor  # of the operation, or 0
    machine: Tensor
    start: Tensor
    end: Tensor
    carbon_kg: Tensor
    tardiness_penalty: Tensor  # if this is its job's last operation
    reward: Tensor  # minus what those two add to the objective
    least_cost: Tensor  # what the operation's cleanest option would have added


class Simulator:
    def __init__(self, streams: Streams):
        self.shops = shops = streams.planned
        self.table = table = OperationTable(shops)
        self.actual = streams.actual()
        self.factor = by_row(streams.factor)  # [R]
        self.cost = by_row(shops.cost)  # [K, R]
        self.carbon_kg = by_row(shops.carbon)  # [K, R]
        self.breakdowns = pad(streams.breakdowns, (0, 1), value=torch.inf)

        # The jobs in the order of their arrival, and one that never comes: [S, jobs + 1].
        length = shops.job_length
        release, order = shops.release.where(shops.is_job, torch.inf).sort(dim=1, stable=True)
        self.release = pad(release, (0, 1), value=torch.inf)
        self.first_row = pad(table.first_row.gather(1, order), (0, 1))

        # Totals over the first so many jobs, [S, jobs + 1, ...].
        turn = 1 + order.argsort(1).gather(1, shops.job)  # [S, N]
        shop = indices_along(turn)[:, None, None]
        load = table.load.T[1:].reshape_as(shops.minutes)
        nothing = load.new_zeros(*self.release.shape, shops.n_machines)
        self.arrived_work = nothing.index_put((shop, turn[..., None], shops.machine), load, accumulate=True).cumsum(1)
        least_work = torch.zeros_like(release).scatter_add(1, shops.job, shops.least_minutes)
        by_job = least_work, length, shops.weight, length.sign()
        work, steps, weight, jobs = (pad(x.gather(1, order).cumsum(1), (1, 0)) for x in by_job)
        scales = torch.stack([work / steps, weight / jobs, (self.arrived_work > 0).sum(2)], 2)
        self.scales = scales.where(scales > 0, 1)

    def begin(self, repeats: int = 1) -> OnlineState:
        """Return the state before anything has arrived, for so many episodes on each stream."""
        shop = indices_along(self.release).repeat(repeats)
        return OnlineState.empty(self.shops, shop, CANDIDATES)

    def is_done(self, state: OnlineState) -> Tensor:
        """Return whether every operation of the stream has begun, [B, 1]."""
        return (self.release[state.shop, state.n_arrived] == torch.inf) & (state.operation.amax(1, keepdim=True) == 0)

    def step(self, pairs: Pairs, decision: Decision) -> tuple[OnlineState, OnlineStep]:
        state, step = self.start(pairs.state, decision)
        is_other_job = indices_along(state.operation, 1) != decision.slot
        others = pairs.legal & (pairs.machine != step.machine) & is_other_job
        stays = decision.starts & (others.any((0, 2))[:, None] | (step.end <= state.now))

        _, next_change = self._breakdowns_around(state.shop, state.now)
        next_change = next_change.where(state.operation.any(1, keepdim=True), torch.inf)  # an empty shop does not care
        next_release = self.release[state.shop, state.n_arrived]
        events = torch.cat([state.job_ready, state.machine_ready, next_change, next_release, pairs.next_decision()], 1)
        event = events.masked_fill(events <= state.now, torch.inf).amin(1, keepdim=True)
        return self.move_to(state, state.now.where(stays | (event == torch.inf), event)), step

    def start(self, state: OnlineState, decision: Decision) -> tuple[OnlineState, OnlineStep]:
        """Begin an operation. It is placed by its estimate, and then takes its true minutes and meets breakdowns."""
        shop = state.shop
        placed = state.place(self.table, decision)
        _, row, machine, *_ = placed
        factor = self.factor[row]
        minutes = placed.minutes * factor
        free = state.machine_ready.gather(1, machine).maximum(state.now)
        start, end = self.actual.place(machine, minutes, placed.changeover, placed.start, free, shop)

        job = self.table.jobs(row)
        tardiness = job.weight * (end - job.due).relu() * (job.steps_left == 1)
        carbon_factor = self.shops.carbon_at(factor, machine, minutes, start, shop)
        reward = -(self.cost[decision.option, row] * carbon_factor + self.shops.late_cost[shop] * tardiness)
        carbon_kg = self.carbon_kg[decision.option, row] * carbon_factor
        penalty = self.shops.tardiness_rate[shop] * tardiness
        step = OnlineStep(row, machine, start, end, carbon_kg, penalty, reward, self.cost[:, row].amin(0) * factor)
        return state.commit(self.table, placed, end), step

    def lateness_cost(self, state: OnlineState, flow_factor: float) -> Tensor:
        """Return what the jobs in the shop add to the objective, [B, 1], if they take so many times their work."""
        job = self.table.jobs(state.operation)
        tardiness = (state.job_ready.maximum(state.now) + flow_factor * job.work_left - job.due).relu()
        return self.shops.late_cost[state.shop] * (job.weight * tardiness).sum(1, keepdim=True)

    def move_to(self, state: OnlineState, now: Tensor) -> OnlineState:
        """Set the clock, let in the jobs that have been released, and let machines fail and be mended.

        A job that finds all slots taken waits outside for one, and its tardiness counts meanwhile.
        """
        first_job = state.shop * self.release.shape[1]  # in the flattened tables
        is_empty = state.operation == 0
        newcomer = first_job + (state.n_arrived - 1 + is_empty.cumsum(1)).clamp(0, self.shops.n_jobs)  # [B, J]
        arrives = is_empty & (look_up(self.release, newcomer) <= now)
        n_arrived = state.n_arrived + arrives.sum(1, keepdim=True)
        new_work = self.arrived_work[state.shop, n_arrived] - self.arrived_work[state.shop, state.n_arrived]
        return state._replace(
            now=now,
            n_arrived=n_arrived,
            scales=self.scales[state.shop, n_arrived][:, 0],
            operation=look_up(self.first_row, newcomer).where(arrives, state.operation),
            job_ready=now.where(arrives, state.job_ready),
            work_to_come=state.work_to_come + new_work[:, 0],
            down_since=self._breakdowns_around(state.shop, now)[0],
        )

    def _breakdowns_around(self, shop: Tensor, now: Tensor) -> tuple[Tensor, Tensor]:
        """Return since when each machine is down, and when it next fails or is mended; [B, M] each."""
        times = rows(self.breakdowns, shop[:, 0])  # [B, M, 2 W + 1]
        n_past = torch.searchsorted(times, now[..., None] + torch.zeros_like(times[..., :1]), right=True)
        down_since = times.gather(2, (n_past - 1).relu()).where(n_past % 2 == 1, torch.inf)
        return down_since[..., 0], times.gather(2, n_past)[..., 0]
