"""P schedules of one shop, laid out so that thousands of changes to them can be timed in one pass.

Times are whole ticks, so all arithmetic is exact. A schedule's operations are cut, in order of start, into
levels: runs of operations that overlap in time, and so share no job and no machine. Gap g lies just before level g.
Operations of all P chains are numbered together, as chain * N + operation.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.problem.plan import Plan, decode
from prolns.problem.shops import Shops


def at(table: Tensor, index: Tensor) -> Tensor:
    """`table.take(index)`, by a route that is faster for many indices."""
    if index.numel() < 4000:
        return table.take(index)
    return table.view(-1).index_select(0, index.reshape(-1)).view(index.shape)


class Ending(NamedTuple):
    """A cost on the latest of the jobs' and the machines' ends, each with a tail added; -inf leaves one out.

    With no tails it is the makespan. In a piece of a shop, tails tell by how much all that follows would shift.
    """

    tails: Tensor  # [J + M] minutes
    cost: float  # of a minute
    softness: float  # minutes within which an end that is not the latest counts too, so that each gain shows


class Problem:
    """A shop in ticks, with its tables repeated for P chains."""

    def __init__(self, shop: Shops, horizon: float, n_chains: int, ending: Ending | None = None):
        self.shop, self.n_chains, self.ending = shop, n_chains, ending
        n, self.width = shop.machine.shape
        self.tick = 2.0 ** (math.ceil(math.log2(max(horizon, 1e-9))) - 19)  # whole minutes stay whole
        self.ticks = (shop.minutes / self.tick).round().clamp(1, 2**23).int()  # [N, K]; never 0, so starts sort safely
        self.machine, self.minutes, self.cost = (x.contiguous() for x in (shop.machine, shop.minutes, shop.cost))
        self.extra_cost = shop.cost - shop.cost.amin(1, keepdim=True)  # [N, K] over the cleanest option
        self.late_cost = (shop.late_cost * self.tick * shop.weight).repeat(n_chains, 1)  # [P, J] of a tick
        self.due = self.in_ticks(shop.due).repeat(n_chains)  # [P * J]; lateness before time 0 is a constant
        overdue = shop.late_cost * shop.weight * (-shop.due).clamp(min=0)
        self.fixed_cost = float(shop.cost.amin(1).sum() + overdue.sum())
        self.typical_ticks = float(shop.typical_minutes) / self.tick
        self.typical_cost = float(shop.typical_cost)
        self.overlap_cost = 0.5 * float(shop.delay_cost) * self.tick * shop.n_jobs**0.5  # a guess, for one tick
        self.longest_job = int((shop.stop - shop.first).max())

        chain = torch.arange(n_chains, device=shop.device)[:, None]
        self.number = torch.arange(n_chains * n, device=shop.device)  # the rest are [P * N] too
        self.chain, self.row = self.number // n, self.number % n * self.width  # `row` indexes the flat [N, K] tables
        self.first, self.stop = ((x[shop.job] + chain * n).flatten() for x in (shop.first, shop.stop))
        self.job = (shop.job + chain * shop.n_jobs).flatten()
        self.last = (shop.stop - 1 + chain * n).flatten()  # [P * J]

        # Before the operations come stand-ins, which end when each job is released and when each machine is free.
        self.n_stand_ins = n_chains * max(shop.n_jobs, shop.n_machines)
        ends = [self.in_ticks(x).repeat(n_chains) for x in (shop.release, shop.free)]
        self.stand_ins = torch.stack([pad(x, (0, self.n_stand_ins - len(x))) for x in ends])  # [2, stand-ins]

    def in_ticks(self, minutes: Tensor) -> Tensor:
        return (minutes / self.tick).round().clamp(0, 2**29).int()

    def start_at(self, place: Tensor, ready: Tensor) -> Tensor:
        """`Shops.start_at` in ticks. `place` is an option's index in the flat [N, K] tables."""
        if self.shop.windows is None:
            return ready
        start = self.shop.start_at(at(self.machine, place), at(self.minutes, place), ready * self.tick)
        return torch.maximum(ready, self.in_ticks(start))

    def cost_at(self, place: Tensor, start: Tensor) -> Tensor:
        """An option's cost at its start, less that of its operation's cleanest option at the grid's mean."""
        extra = at(self.extra_cost, place)
        if self.shop.intensity is None:
            return extra
        usual = at(self.cost, place)
        return self.shop.carbon_at(usual, at(self.machine, place), at(self.minutes, place), start * self.tick) + (
            extra - usual
        )

    def ending_cost(self, ends: Tensor, soft: bool = True) -> Tensor:
        """[P, J + M, C] ticks at which the jobs and the machines end -> [P, C]."""
        assert self.ending
        tails, cost, softness = self.ending
        minutes = torch.add(tails[:, None], ends, alpha=self.tick)
        latest = minutes.amax(1, keepdim=True)
        if soft and softness:
            latest += softness * minutes.sub_(latest).div_(softness).clamp_(min=-20).exp_().sum(1, keepdim=True).log_()
        return cost * latest[:, 0]


class Chains(NamedTuple):
    start: Tensor  # [P, N] int32 ticks
    option: Tensor  # [P, N] long
    hold: Tensor  # [P, N] int32 ticks; 0 unless the operation waits for a cleaner hour

    @classmethod
    def from_plan(cls, problem: Problem, plan: Plan) -> "Chains":
        shop, tick = problem.shop, problem.tick
        hold = problem.in_ticks(plan.hold) * bool(shop.intensity)  # without a grid, waiting never pays
        release, free = (problem.in_ticks(times).double() * tick for times in (shop.release, shop.free))
        rounded = replace(shop, minutes=problem.ticks.double() * tick, release=release, free=free)
        start = problem.in_ticks(decode(rounded, plan._replace(hold=hold.double() * tick)))
        return cls(start.contiguous(), plan.option.contiguous(), hold.contiguous())

    def plan(self, problem: Problem) -> Plan:
        return Plan(self.start.argsort(dim=1, stable=True), self.option, self.hold.double() * problem.tick)

    def take(self, rows: Tensor) -> "Chains":
        return Chains(self.start[rows], self.option[rows], self.hold[rows])


class Layout:
    """The levels of P schedules, and who comes before whom."""

    def __init__(self, problem: Problem, chains: Chains):
        self.problem, self.chains = problem, chains
        (n_chains, n), n_machines = chains.start.shape, problem.shop.n_machines
        self.start, self.option = chains.start.flatten(), chains.option.flatten()  # [P * N], like those below
        self.hold, self.place = chains.hold.flatten(), problem.row + self.option
        self.machine, self.ticks = at(problem.machine, self.place), at(problem.ticks, self.place)
        self.cost = problem.cost_at(self.place, self.start)
        self.end = self.start + self.ticks
        self.lateness = (at(self.end, problem.last) - problem.due).clamp(min=0).view(n_chains, -1)  # [P, J]

        # A level that begins at some position runs until the first start that is not before an end.
        starts, order = chains.start.sort(dim=1)
        first_end = self.end.view(n_chains, n).gather(1, order).flip(1).cummin(1).values.flip(1)
        jump = pad(torch.searchsorted(starts, first_end), (0, 1), value=n)  # [P, N + 1]
        cuts = jump.new_zeros(n_chains, 1)
        while cuts[:, -1].min() < n:  # each round doubles the cuts known
            cuts, jump = torch.cat([cuts, jump.gather(1, cuts)], 1), jump.gather(1, jump)
        level = torch.zeros_like(jump).scatter_(1, cuts, 1)[:, :n].cumsum(1) - 1  # [P, N] by position
        self.level = torch.empty_like(level).scatter_(1, order, level).flatten()
        self.sizes: list[int] = self.level.bincount().tolist()
        self.n_gaps = len(self.sizes) + 1

        # The gap at each coarse time: [P, bins].
        self.bin_shift = max(0, (int(self.end.max()) // (8 * self.n_gaps)).bit_length())
        bins = (self.end.max() >> self.bin_shift) + 2
        opened = torch.zeros(n_chains, int(bins), dtype=torch.long, device=level.device)
        opened.scatter_reduce_(1, (starts.long() >> self.bin_shift) + 1, level + 1, "amax")
        self.gap_by_bin = opened.cummax(1).values

        # Ranks number the stand-ins, and then the operations level by level.
        self.n_stand_ins = problem.n_stand_ins
        self.by_level = self.level.argsort()
        self.rank = torch.empty_like(self.level).scatter_(0, self.by_level, problem.number + self.n_stand_ins)
        self.job_before = torch.where(problem.number == problem.first, problem.job, self.rank.roll(1))
        self.slot = (problem.chain * self.n_gaps + self.level) * n_machines + self.machine
        holder = self.rank.new_zeros(n_chains, self.n_gaps, n_machines)
        holder[:, 0] = torch.arange(n_chains * n_machines, device=level.device).view(n_chains, -1)
        holder.view(-1).scatter_(0, self.slot + n_machines, self.rank)
        # [P, gaps, M] the rank of the machine's last operation before the gap
        self.machine_before = holder.cummax(1).values
        self.machine_free = torch.cat([problem.stand_ins[1], at(self.end, self.by_level)])  # by rank

    def gap_at(self, time: Tensor) -> Tensor:
        """[..., P, C] ticks -> the gap that follows the operations which start before then."""
        n_chains, bins = self.gap_by_bin.shape
        offset = torch.arange(n_chains, device=time.device)[:, None] * bins
        return at(self.gap_by_bin, (time >> self.bin_shift).clamp(0, bins - 1) + offset)

    def openings(self) -> tuple[Tensor, Tensor]:
        """[P, gaps, M] each: from when and until when each machine is idle at each gap."""
        free_from = at(self.machine_free, self.machine_before)
        starts = torch.full_like(free_from, 2**30).view(-1).scatter_(0, self.slot, self.start).view_as(free_from)
        return free_from, starts.flip(1).cummin(1).values.flip(1)

    @cached_property
    def ends(self) -> Tensor:
        """[P, J + M, 1] when each job and each machine ends."""
        jobs = at(self.end, self.problem.last).view(self.problem.n_chains, -1)
        return torch.cat([jobs, at(self.machine_free, self.machine_before[:, -1])], 1)[..., None]

    def objective(self, soft: bool = True) -> Tensor:
        """[P] float64, less `problem.fixed_cost`."""
        problem = self.problem
        total = self.cost.view(problem.n_chains, -1).sum(1).double() + (problem.late_cost.double() * self.lateness).sum(
            1
        )
        return total + problem.ending_cost(self.ends, soft)[:, 0] if problem.ending else total

    def critical_pairs(self, rng: torch.Generator) -> tuple[Tensor, Tensor]:
        """[P * N] each: what is lost because an operation waits for its machine, and the operation that it waits for.

        Each operation starts when its job's or its machine's previous one ends. Followed back from a late job's
        end, those links are its critical path; each round of doubling follows them twice as far.
        """
        problem, size = self.problem, len(self.start)
        rank = at(self.machine_before, self.slot) - self.n_stand_ins
        on_machine = at(self.by_level, rank.clamp(min=0))
        by_machine = (rank >= 0) & (at(self.end, on_machine) == self.start)
        by_job = (problem.number != problem.first) & (self.end.roll(1) == self.start)
        by_machine &= ~by_job | (torch.rand(size, generator=rng, device=rank.device) < 0.5)
        link = pad(on_machine.where(by_machine, (problem.number - 1).where(by_job, size)), (0, 1), value=size)

        loss = problem.late_cost.new_zeros(size + 1)
        loss[problem.last] = (problem.late_cost * (self.lateness > 0)).flatten()
        if problem.ending:
            tails, cost, softness = problem.ending
            share = ((tails + self.ends[..., 0] * problem.tick) / max(2 * softness, problem.tick)).softmax(1)
            last_rank = self.machine_before[:, -1] - self.n_stand_ins
            last_on_machine = at(self.by_level, last_rank.clamp(min=0)).where(last_rank >= 0, size)
            ending = torch.cat([problem.last.view(problem.n_chains, -1), last_on_machine], 1)
            loss.index_add_(0, ending.flatten(), share.flatten(), alpha=cost * problem.tick)
        for _ in range(self.n_gaps.bit_length()):
            loss, link = loss.index_add(0, link, loss), at(link, link)
        return loss[:size] * by_machine, on_machine
