"""P schedules of one shop, laid out so that thousands of changes to them can be timed in one pass.

Times are whole ticks, so all arithmetic is exact. A schedule's operations are cut, in order of start, into
levels: runs of operations that overlap in time, and so share no job and no machine. Gap g lies just before level g.
Operations of all P chains are numbered together, as chain * N + operation.
"""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from prolns.problem.plan import Plan, chosen, decode
from prolns.problem.shops import Shops


def at(table: Tensor, index: Tensor) -> Tensor:
    """`table.take(index)`, by a route that is faster for many indices."""
    if index.numel() < 4000:
        return table.take(index)
    return table.view(-1).index_select(0, index.reshape(-1)).view(index.shape)


class Problem:
    """A shop in ticks, with its tables repeated for P chains."""

    def __init__(self, shop: Shops, horizon: float, n_chains: int):
        self.shop, self.n_chains = shop, n_chains
        n, self.width = shop.machine.shape
        self.tick = 2.0 ** (math.ceil(math.log2(max(horizon, 1e-9))) - 19)  # whole minutes stay whole
        self.ticks = (shop.minutes / self.tick).round().clamp(1, 2**23).int()  # [N, K]; never 0, so starts sort safely
        self.machine = shop.machine.contiguous()
        self.extra_cost = shop.cost - shop.cost.amin(1, keepdim=True)  # [N, K] over the cleanest option
        self.late_cost = float(shop.late_cost) * self.tick
        due = (shop.due / self.tick).round()
        self.due = due.clamp(0, 2**30).int().repeat(n_chains)  # [P * J]; lateness before time 0 is a constant
        self.fixed_cost = float(shop.cost.amin(1).sum() + shop.late_cost * (-shop.due).clamp(min=0).sum())
        self.typical_ticks = float(shop.typical_minutes) / self.tick
        self.typical_cost = float(shop.typical_cost)
        self.longest_job = int((shop.stop - shop.first).max())

        chain = torch.arange(n_chains, device=shop.device)[:, None]
        self.number = torch.arange(n_chains * n, device=shop.device)  # the rest are [P * N] too
        self.chain, self.row = self.number // n, self.number % n * self.width  # `row` indexes the flat [N, K] tables
        self.first, self.stop = ((x[shop.job] + chain * n).flatten() for x in (shop.first, shop.stop))
        self.job = (shop.job + chain * shop.n_jobs).flatten()
        self.last = (shop.stop - 1 + chain * n).flatten()  # [P * J]


@dataclass
class Chains:
    start: Tensor  # [P, N] int32 ticks
    option: Tensor  # [P, N] long

    @classmethod
    def from_plan(cls, problem: Problem, plan: Plan) -> "Chains":
        in_ticks = replace(problem.shop, minutes=problem.ticks)
        return cls((decode(in_ticks, plan) - chosen(problem.ticks, plan.option)).contiguous(), plan.option.contiguous())

    def plan(self) -> Plan:
        return Plan(self.start.argsort(dim=1, stable=True), self.option)

    def take(self, rows: Tensor) -> "Chains":
        return Chains(self.start[rows], self.option[rows])


class Layout:
    """The levels of P schedules, and who comes before whom."""

    def __init__(self, problem: Problem, chains: Chains):
        self.problem, self.chains = problem, chains
        (n_chains, n), n_machines = chains.start.shape, problem.shop.n_machines
        self.start, self.option = chains.start.flatten(), chains.option.flatten()  # [P * N], like those below
        place = problem.row + self.option
        self.machine, self.ticks, self.cost = (
            at(x, place) for x in (problem.machine, problem.ticks, problem.extra_cost)
        )
        self.end = self.start + self.ticks
        self.lateness = (at(self.end, problem.last) - problem.due).clamp(min=0).view(n_chains, -1)  # [P, J]

        # A level that begins at some position runs until the first start that is not before an end.
        starts, order = chains.start.sort(dim=1)
        first_end = self.end.view(n_chains, n).gather(1, order).flip(1).cummin(1).values.flip(1)
        jump = torch.nn.functional.pad(torch.searchsorted(starts, first_end), (0, 1), value=n)  # [P, N + 1]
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

        # Ranks number the operations level by level. Before them come stand-ins that end at time 0,
        # one for each job and one for each machine.
        self.n_stand_ins = n_chains * max(problem.shop.n_jobs, n_machines)
        self.by_level = self.level.argsort()
        self.rank = torch.empty_like(self.level).scatter_(0, self.by_level, problem.number + self.n_stand_ins)
        self.job_before = torch.where(problem.number == problem.first, problem.job, self.rank.roll(1))
        self.slot = (problem.chain * self.n_gaps + self.level) * n_machines + self.machine
        holder = self.rank.new_zeros(n_chains, self.n_gaps, n_machines)
        holder[:, 0] = torch.arange(n_chains * n_machines, device=level.device).view(n_chains, -1)
        holder.view(-1).scatter_(0, self.slot + n_machines, self.rank)
        self.machine_before = holder.cummax(
            1
        ).values  # [P, gaps, M] rank of the machine's last operation before the gap

    def gap_at(self, time: Tensor) -> Tensor:
        """[..., P, C] ticks -> the gap that follows the operations which start before then."""
        n_chains, bins = self.gap_by_bin.shape
        offset = torch.arange(n_chains, device=time.device)[:, None] * bins
        return at(self.gap_by_bin, (time >> self.bin_shift).clamp(0, bins - 1) + offset)

    def openings(self) -> tuple[Tensor, Tensor]:
        """[P, gaps, M] each: from when and until when each machine is idle at each gap."""
        ends = torch.nn.functional.pad(at(self.end, self.by_level), (self.n_stand_ins, 0))
        free_from = at(ends, self.machine_before)
        starts = torch.full_like(free_from, 2**30).view(-1).scatter_(0, self.slot, self.start).view_as(free_from)
        return free_from, starts.flip(1).cummin(1).values.flip(1)

    def objective(self) -> Tensor:
        """[P] float64 on the CPU, less `problem.fixed_cost`."""
        carbon = self.cost.view(self.problem.n_chains, -1).sum(1)
        return carbon.cpu().double() + self.problem.late_cost * self.lateness.sum(1).cpu().double()
