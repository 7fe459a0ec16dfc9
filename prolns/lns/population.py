"""P schedules of one shop, laid out so that thousands of changes to them can be timed in one pass.

A schedule's operations are cut, in order of start, into levels:
runs of operations that overlap in time, and so share no job and no machine. Gap g lies just before level g.
Operations of all P chains are numbered together, as chain * N + operation.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lns.ticks import TickShop
from prolns.problem.plan import Plan, carbon_of_gaps, machine_ends, right_shifted, timed
from prolns.support.tensors import flat_indices, least_from_here, look_up, rand, stable_order

TIMES = "release", "free", "lag", "changeover"  # the tables of a shop that are rounded to ticks, beside its minutes


class Population(NamedTuple):
    start: Tensor  # [P, N] int32 ticks
    option: Tensor  # [P, N] long
    hold: Tensor  # [P, N] int32 ticks; 0 unless the operation waits on purpose
    gap_cost: Tensor  # [P] what the idle machines add to the objective

    @classmethod
    def from_plan(cls, model: TickShop, plan: Plan) -> "Population":
        """Time the plans in the shop whose minutes are rounded to ticks."""
        shop = model.shop
        tick = model.tick

        def whole(minutes: Tensor) -> Tensor:
            return model.in_ticks(minutes).double() * tick

        rounded = replace(shop, minutes=model.ticks.double() * tick, **shop.mapped(whole, TIMES))
        plan = plan._replace(hold=whole(plan.hold) * (not shop.is_regular))
        times = timed(rounded, plan)
        if model.shifts_right:  # that takes the place of all holds but those of the machines' last operations
            plan = plan._replace(hold=plan.hold * (times.end == machine_ends(rounded, times)))
            times = timed(rounded, plan)
        gap_cost = shop.due.new_zeros(len(plan.order))
        if model.gaps:
            judged = timed(rounded, right_shifted(rounded, plan)) if model.shifts_right else times
            gap_cost += shop.carbon_cost * carbon_of_gaps(rounded, judged)
        start, hold = model.in_ticks(times.start), model.in_ticks(plan.hold)
        return cls(start.contiguous(), plan.option.contiguous(), hold.contiguous(), gap_cost)

    def plan(self, model: TickShop) -> Plan:
        plan = Plan(stable_order(self.start), self.option, self.hold.double() * model.tick)
        return right_shifted(model.shop, plan) if model.shifts_right else plan

    def take(self, rows: Tensor | slice) -> "Population":
        return Population(*(table[rows] for table in self))


class Layout:
    """The levels of P schedules, and who comes before whom."""

    def __init__(self, model: TickShop, chains: Population):
        self.model = model
        self.chains = chains
        n_chains, n = chains.start.shape
        n_machines = model.shop.n_machines
        self.start, self.option, self.hold = (table.flatten() for table in chains[:3])  # [P * N], like those below
        self.place = model.row + self.option
        self.machine = look_up(model.machine, self.place)
        self.ticks = look_up(model.ticks, self.place)
        self.cost = model.cost_at(self.place, self.start)
        self.end = model.end_at(self.place, self.start)
        self.job_cost = model.job_cost(look_up(self.end, model.last)[:, None])  # [P * J, 1]

        # A level that begins at some position runs until the first start that is not before an end.
        starts, order = chains.start.sort(dim=1)
        first_end = least_from_here(self.end.view_as(order).gather(1, order))
        jump = pad(torch.searchsorted(starts, first_end), (0, 1), value=n)  # [P, N + 1]
        cuts = jump.new_zeros(n_chains, 1)
        while cuts[:, -1].min() < n:  # each round doubles the cuts known
            cuts = torch.cat([cuts, jump.gather(1, cuts)], 1)
            jump = jump.gather(1, jump)
        level = torch.zeros_like(jump).scatter_(1, cuts, 1)[:, :n].cumsum(1) - 1  # [P, N] by position
        self.level = torch.empty_like(level).scatter_(1, order, level).flatten()
        self.sizes: list[int] = self.level.bincount().tolist()
        self.n_gaps = len(self.sizes) + 1

        # The gap at each coarse time: [P, bins].
        last_end = int(self.end.max())
        self.bin_shift = (last_end // (8 * self.n_gaps)).bit_length()
        opened = level.new_zeros(n_chains, (last_end >> self.bin_shift) + 2)
        opened.scatter_reduce_(1, (starts.long() >> self.bin_shift) + 1, level + 1, "amax")
        self.gap_by_bin = opened.cummax(1).values

        # Ranks number the source nodes, and then the operations level by level.
        self.by_level = self.level.argsort()
        self.rank = torch.empty_like(self.level).scatter_(0, self.by_level, model.number + model.n_sources)
        self.job_before = torch.where(model.number == model.first, model.job, self.rank.roll(1))
        self.slot = (model.chain * self.n_gaps + self.level) * n_machines + self.machine
        holder = self.rank.new_zeros(n_chains, self.n_gaps, n_machines)
        holder[:, 0] = flat_indices(holder[:, 0])
        holder.view(-1).scatter_(0, self.slot + n_machines, self.rank)
        self.machine_before = holder.cummax(1).values  # [P, gaps, M] the rank of the last operation before the gap
        self.machine_predecessor = look_up(self.machine_before, self.slot)  # [P * N] a rank, as `job_before` is
        self.machine_free = torch.cat([model.sources[1], look_up(self.end, self.by_level)])  # by rank

    def operation_at(self, rank: Tensor, otherwise: Tensor | int) -> Tensor:
        """Return the operation of each rank, and `otherwise` for a source node."""
        position = rank - self.model.n_sources
        return look_up(self.by_level, position.clamp(min=0)).where(position >= 0, otherwise)

    def gap_at(self, time: Tensor) -> Tensor:
        """Return the gap after the operations that start before each time ([..., P, C] ticks)."""
        bins = self.gap_by_bin.shape[1]
        return look_up(self.gap_by_bin, (time >> self.bin_shift).clamp(0, bins - 1) + self.model.chains * bins)

    def first_slot(self, gap: Tensor) -> Tensor:
        """Return where each gap ([..., P, C]) begins in the flat `machine_before`. Adding a machine gives its slot."""
        return (gap + self.model.chains * self.n_gaps) * self.model.shop.n_machines

    def openings(self) -> tuple[Tensor, Tensor]:
        """Return from when and until when each machine is idle at each gap, [P, gaps, M] each."""
        free_from = look_up(self.machine_free, self.machine_before)
        starts = torch.full_like(free_from, 2**30).view(-1).scatter_(0, self.slot, self.start).view_as(free_from)
        return free_from, least_from_here(starts)

    @cached_property
    def ends(self) -> Tensor:
        """[P, J + M, 1] when each job and each machine ends."""
        jobs = look_up(self.end, self.model.last).view(self.model.n_chains, -1)
        return torch.cat([jobs, look_up(self.machine_free, self.machine_before[:, -1])], 1)[..., None]

    @cached_property
    def machine_after(self) -> Tensor:
        """[P * N] the next operation on each one's machine; itself for the last."""
        number = self.model.number
        before = self.operation_at(self.machine_predecessor, len(number))
        return pad(number, (0, 1)).scatter(0, before, number)[:-1]

    def objective(self, soft: bool = True) -> Tensor:
        """Return each chain's objective, [P] in float64, less `model.fixed_cost`."""
        model = self.model
        carbon = self.cost.view(model.n_chains, -1).sum(1).double()
        total = carbon + self.job_cost.view(model.n_chains, -1).double().sum(1) + self.chains.gap_cost
        return total + model.boundary_cost(self.ends, soft)[:, 0] if model.boundary else total

    def critical_pairs(self, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """Return what is lost because each operation waits for its machine, and what it waits for, [P * N] each.

        Each operation starts when its job's or its machine's previous one ends. Followed back from a late job's
        end, those links are its critical path; each round of doubling follows them twice as far.
        """
        model = self.model
        size = len(self.start)
        on_machine = self.operation_at(self.machine_predecessor, model.number)
        job_ready = (self.end + model.lag).roll(1)
        by_job = (model.number != model.first) & (job_ready == self.start)
        by_machine = look_up(self.end, on_machine) == self.start
        if model.has_changeovers:  # then whatever does not wait for its job is taken to wait for its machine
            by_machine |= (on_machine != model.number) & ~by_job
        by_machine &= ~by_job | (rand(rng, size) < 0.5)
        link = pad(on_machine.where(by_machine, (model.number - 1).where(by_job, size)), (0, 1), value=size)

        loss = model.late_cost.new_zeros(size + 1)
        loss[model.last] = model.late_cost * (look_up(self.end, model.last) > model.due)
        if model.boundary:
            tails, cost, softness = model.boundary
            share = ((tails + self.ends[..., 0] * model.tick) / max(2 * softness, model.tick)).softmax(1)
            last_on_machine = self.operation_at(self.machine_before[:, -1], size)
            boundary = torch.cat([model.last.view(model.n_chains, -1), last_on_machine], 1)
            loss.index_add_(0, boundary.flatten(), share.flatten(), alpha=cost * model.tick)
        for _ in range(self.n_gaps.bit_length()):
            loss = loss.index_add(0, link, loss)
            link = look_up(link, link)
        return loss[:size] * by_machine, on_machine
