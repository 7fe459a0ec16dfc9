"""A discrete-event simulator of B online shops at once.

A step starts one operation or leaves the free machines idle. Unless another operation could start now, it then jumps to
the next event: an arrival, the end of an operation or of a lag, a breakdown, a repair, or the opening of a shift.
Every step makes the same tensor calls and reads nothing back, so a GPU can record it.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.online.rules import WEIGHTS, Decision, Pairs, Weights
from prolns.online.state import OnlineState, job_columns, operations_of
from prolns.online.streams import Streams
from prolns.support.tensors import look_up, rows


class World(NamedTuple):
    """The true state. `Simulator.visible` gives the part that a dispatcher may know."""

    shop: Tensor  # [B, 1] long, the stream
    now: Tensor  # [B, 1]
    n_arrived: Tensor  # [B, 1] long
    operation: Tensor  # [B, J] long, the row of each slot's first operation that has not begun; 0 if it is empty
    job_ready: Tensor  # [B, J] the true time
    machine_ready: Tensor  # [B, M] the true time
    busy_until: Tensor  # [B, M] its estimate
    set_up: Tensor  # [B, M] long
    n_changes: Tensor  # [B, M] long, the failures and repairs so far

    def where(self, keep: Tensor, other: "World") -> "World":
        return World(*(own.where(keep, new) for own, new in zip(self, other, strict=True)))


class Outcome(NamedTuple):
    """What one step began; all [B, 1]. All but `done` are 0 where it began nothing."""

    row: Tensor
    machine: Tensor
    start: Tensor
    end: Tensor
    carbon_cost: Tensor
    tardiness: Tensor  # weighted, if this is its job's last operation
    done: Tensor  # bool, every operation of the stream has begun


class Simulator:
    def __init__(self, streams: Streams, n_slots: int):
        """A job that finds all slots taken waits outside for one, and its tardiness counts meanwhile."""
        self.shops = shops = streams.planned
        self.n_slots = n_slots
        self.table = operations_of(shops)
        self.actual = streams.actual()
        self.factor = pad(streams.factor.flatten(), (1, 0))  # [R]
        self.cost = pad(shops.cost.flatten(0, 1), (0, 0, 1, 0))  # [R, K]
        self.changes = pad(
            streams.breakdowns.masked_fill(streams.breakdowns[..., -1:] == 0, torch.inf), (0, 1), value=torch.inf
        )

        # By order of arrival, [S, jobs + 1]. The means are of the jobs that came before.
        release, order = shops.release.where(shops.stop > shops.first, torch.inf).sort(dim=1, stable=True)
        first_row = 1 + shops.first + shops.n_operations * torch.arange(len(order), device=order.device)[:, None]
        work = torch.zeros_like(shops.due).scatter_add(1, shops.job, shops.minutes.amin(2))
        work, steps, weight = (x.gather(1, order).cumsum(1) for x in (work, shops.stop - shops.first, shops.weight))
        weight = weight / torch.arange(1, shops.n_jobs + 1, device=order.device)
        self.release = pad(release, (0, 1), value=torch.inf)
        self.first_row = pad(first_row.gather(1, order), (0, 1))
        self.unit = pad((work / steps).where(work > 0, 1), (1, 0), value=1)
        self.mean_weight = pad(weight.where(weight > 0, 1), (1, 0), value=1)
        turn = order.argsort(1).gather(1, shops.job)[..., None].masked_fill(~shops.allowed, shops.n_jobs)  # [S, N, K]
        never = torch.full_like(shops.set_up, shops.n_jobs)
        first_user = never.scatter_reduce(1, shops.machine.flatten(1), turn.flatten(1), "amin")  # [S, M]
        newly_used = torch.zeros_like(self.unit).scatter_add(1, first_user, torch.ones_like(shops.free))
        self.n_used = pad(newly_used[:, :-1].cumsum(1), (1, 0), value=1)

    def begin(self, shop: Tensor) -> World:
        """Return the worlds of these streams ([B] long) before anything has arrived."""
        free = rows(self.shops.free, shop)
        slots = shop.new_zeros(len(shop), self.n_slots)
        now = torch.full_like(free[:, :1], -1)
        set_up = rows(self.shops.set_up, shop)
        return World(
            shop[:, None], now, slots[:, :1], slots, slots + now, now.expand_as(free), free, set_up, 0 * set_up
        )

    def visible(self, world: World) -> OnlineState:
        so_far = world.shop * self.unit.shape[1] + world.n_arrived
        return OnlineState(
            shop=world.shop,
            now=world.now,
            unit=look_up(self.unit, so_far),
            mean_weight=look_up(self.mean_weight, so_far),
            n_used=look_up(self.n_used, so_far),
            operation=world.operation,
            is_ready=(world.job_ready <= world.now) & (world.operation > 0),
            is_busy=world.machine_ready > world.now,
            busy_until=world.busy_until,
            is_down=world.n_changes % 2 == 1,
            down_since=self._change(world, (world.n_changes - 1).relu()).minimum(world.now),
            set_up=world.set_up,
        )

    def pairs(self, world: World, weights: Weights = WEIGHTS) -> Pairs:
        return Pairs(self.visible(world), self.table, self.shops, weights)

    def step(self, world: World, pairs: Pairs, decision: Decision) -> tuple[World, Outcome]:
        world, outcome = self._start(world, decision)
        is_other_job = torch.arange(self.n_slots, device=world.now.device) != decision.slot
        others = pairs.legal & (pairs.machine != outcome.machine[..., None]) & is_other_job[:, None]
        stays = decision.starts & (
            (others.flatten(1).view(torch.uint8).amax(1, keepdim=True) > 0) | (outcome.end <= world.now)
        )
        event = torch.minimum(self._next_event(world), pairs.next_opening)
        world = self._arrive(world._replace(now=event.where(~stays & (event < torch.inf), world.now)))
        done = (self._release(world, world.n_arrived) == torch.inf) & (world.operation.amax(1, keepdim=True) == 0)
        return world, outcome._replace(done=done)

    def _start(self, world: World, decision: Decision) -> tuple[World, Outcome]:
        starts, slot, option, _ = decision
        table = self.table
        shop = world.shop
        now = world.now
        row = world.operation.gather(1, slot) * starts
        place = row * table.machine.shape[1] + option
        machine = look_up(table.machine, place)
        minutes = look_up(table.minutes, place)
        family = look_up(table.family, row)
        set_up = world.set_up.gather(1, machine)
        changeover = self.shops.changeover_minutes(machine, set_up, family, shop)
        expected_start, expected_end = self.shops.place(machine, minutes, changeover, now, now, shop)
        factor = look_up(self.factor, row)
        start, end = self.actual.place(machine, minutes * factor, changeover, expected_start, now, shop)

        job = job_columns(table, row)
        following = look_up(table.following, row)
        tardiness = job.weight * (end - job.due).relu() * (following == 0)
        carbon_cost = self.shops.carbon_at(look_up(self.cost, place) * factor, machine, minutes * factor, start, shop)

        def written(tensor: Tensor, index: Tensor, value: Tensor) -> Tensor:
            return tensor.scatter(1, index, value.where(starts, tensor.gather(1, index)))

        world = world._replace(
            operation=written(world.operation, slot, following),
            job_ready=written(world.job_ready, slot, end + job.lag),
            machine_ready=written(world.machine_ready, machine, end),
            busy_until=written(world.busy_until, machine, expected_end),
            set_up=written(world.set_up, machine, family.where(family > 0, set_up)),
        )
        return world, Outcome(row, machine, start * starts, end * starts, carbon_cost, tardiness, starts)

    def _next_event(self, world: World) -> Tensor:
        times = [
            world.job_ready,
            world.machine_ready,
            self._change(world, world.n_changes),
            self._release(world, world.n_arrived),
        ]
        events = torch.cat(times, 1)
        return events.masked_fill(events <= world.now, torch.inf).amin(1, keepdim=True)

    def _arrive(self, world: World) -> World:
        """Let in the jobs that have been released, and let machines fail and be mended."""
        is_empty = world.operation == 0
        newcomer = (world.n_arrived - 1 + is_empty.cumsum(1)).clamp(0, self.shops.n_jobs)
        arrives = is_empty & (self._release(world, newcomer) <= world.now)
        first_row = look_up(self.first_row, world.shop * self.release.shape[1] + newcomer)
        return world._replace(
            n_arrived=world.n_arrived + arrives.sum(1, keepdim=True),
            operation=first_row.where(arrives, world.operation),
            job_ready=world.now.where(arrives, world.job_ready),
            n_changes=world.n_changes + (self._change(world, world.n_changes) <= world.now),
        )

    def _release(self, world: World, number: Tensor) -> Tensor:
        return look_up(self.release, world.shop * self.release.shape[1] + number)

    def _change(self, world: World, number: Tensor) -> Tensor:
        """Return the time of each machine's failure or repair of this number."""
        _, n_machines, width = self.changes.shape
        machine = world.shop * n_machines + torch.arange(n_machines, device=world.shop.device)
        return look_up(self.changes, machine * width + number)
