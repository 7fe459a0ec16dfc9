"""Feasible schedules from prices.

At the best prices each job wavers between several paths, and the paths collide. Here each job also pays a toll
for the cells that other jobs have used lately, and none for its own. As the toll rises, jobs settle on paths that
keep out of each other's way, while the prices keep the clean and fast machines for those who need them most.
Dispatching operations in the order of their paths then removes what little overlap is left.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from prolns.lagrangian.calendar import never
from prolns.lagrangian.changeovers import changeover_charges
from prolns.lagrangian.dispatch import plans_from_paths
from prolns.lagrangian.subgradient import Multipliers
from prolns.lagrangian.subproblems import JobSubproblems, Solution
from prolns.problem.congestion import shortlist, width_needed
from prolns.problem.plan import Plan, join, objective_of
from prolns.problem.shops import Shops
from prolns.support.clock import Budget

WIDTH = 6  # options of an operation in view
MARGIN = 4  # typical operations by which a job may move, each way
STAGES = 2  # times that the options and the windows are chosen
FORGETTING = 0.14  # weight of the latest paths in the memory of who used what
PRICE_STEP = 0.25  # in tolls
FIRST_TOLL, LEAST_TOLL, MOST_TOLL = 0.15, 0.02, 5.0  # in typical costs of a minute
FIRST_OVERLAP = 0.12  # the toll is steered so that the share of overlapping work falls from this
BESIDE_DOWNTIME = 0.09, -0.01  # its first and last value where there is downtime
STEERING = 0.015  # the toll's greatest relative change in one iteration
FULL_STEERING = 0.02  # it is reached where the overlap is so far off
NOISE = 0.02  # on each option's cost, in typical costs, so that copies and seeds differ
PRICE_NOISE = 0.1  # the same on the first prices, as a share of them
CHANGEOVER_TOLL = 0.3  # a changeover's minutes cost their price, and this share of the toll
SETTLING = 0.25  # share of the time at the end, where there is downtime; else a little overlap does no harm
MOVERS, KEPT_PRICE = 0.2, 0.5  # share of the jobs that may move in an iteration of it, and of the prices that count
SETTLING_TOLLS = 1.0, 15.0  # first and last
FIRST_DISPATCH = 0.4  # share of the time before which paths overlap too much to be worth a dispatch
DISPATCHED = 24  # of the waiting plans, where there is downtime and each takes longer
DECODE_AT = 150_000  # operations in waiting plans


def lagrangian_heuristic(
    shop: Shops,
    prices: Multipliers,
    cell: float,
    copies: int,
    budget: Budget,
    seed: int,
    on_best: Callable[[float], bool],
    spread: float = 0.0,
    last_overlap: float = 0.01,
    minutes: Tensor | None = None,
) -> Plan | None:
    """The best plan of each of `copies` independent runs. `on_best` hears the objective, and stops it with True.

    `spread` is the spread of a random factor on each job's weight in the first stage, which sends the runs apart.
    `minutes` are the true ones, if the shop's are only for steering.
    """
    rng = torch.Generator(shop.device).manual_seed(seed)
    state = _Heuristic(_side_by_side(shop, copies), prices, cell, copies, rng)
    shop = shop if minutes is None else replace(shop, minutes=minutes)
    waiting: list[tuple[Tensor, ...]] = []
    best, done, stage, finished = None, 0, -1, False
    unsettled, (first, last) = (1 - SETTLING, BESIDE_DOWNTIME) if shop.windows else (1.0, (FIRST_OVERLAP, last_overlap))
    while not finished:
        progress = budget.progress(done)
        finished = progress >= 1
        if not finished:
            if progress < unsettled or not done:
                if int(progress / unsettled * STAGES) > stage:
                    stage = int(progress / unsettled * STAGES)
                    state.focus(spread if stage == 0 else 0.0)
                state.iterate(first + (last - first) * progress / unsettled)
            else:
                state.settle((progress - unsettled) / SETTLING)
            done += 1
            waiting = [*(waiting if progress > FIRST_DISPATCH else []), (state.start, state.option)]
        if waiting and (finished or len(waiting) * copies * shop.n_operations > DECODE_AT):
            some = waiting[:: -max(1, len(waiting) * copies // DISPATCHED)] if shop.windows else waiting
            start, option = (torch.stack(x).view(-1, shop.n_operations) for x in zip(*some, strict=True))
            plans = plans_from_paths(shop, start, option)
            plans = join([plans, *([best] if best else [])])
            values, rows = objective_of(shop, plans).view(-1, copies).min(0)
            best, waiting = plans.take(rows * copies + torch.arange(copies, device=shop.device)), []
            finished |= on_best(float(values.min()))
    return best


def window_minutes(shop: Shops, start: Tensor) -> float:
    """The length of a window that holds any job's path, with room to move."""
    return float((start[shop.stop - 1] - start[shop.first]).max() + 2 * MARGIN * shop.typical_minutes)


class _Heuristic:
    """The state of a negotiation."""

    def __init__(self, shop: Shops, prices: Multipliers, cell: float, copies: int, rng: torch.Generator):
        self.shop, self.cell, self.rng = shop, cell, rng
        self.price = prices.on_grid(cell, math.ceil(prices.horizon / cell)).repeat(copies, 1)  # [M, T]
        self.price *= 1 + PRICE_NOISE * (2 * torch.rand(self.price.shape, generator=rng, device=shop.device) - 1)
        self.start = prices.start.repeat(copies)  # [N] minutes
        self.option = torch.zeros_like(shop.job)  # [N]
        self.unit, self.toll = cell * float(shop.typical_cost / shop.typical_minutes), FIRST_TOLL
        self.found: Solution | None = None

    def focus(self, spread: float) -> None:
        """Choose each operation's options and each job's window around where it now runs."""
        shop, cell, n_cells = self.shop, self.cell, self.price.shape[1]
        cost = Multipliers(self.price, cell, self.start).option_costs(shop, self.start)
        n_options = int(width_needed(shop, cost, WIDTH))
        self.kept = shortlist(shop, cost.scatter(1, self.option[:, None], -1e30) if self.found else cost, n_options)
        jitter = torch.randn(shop.n_jobs, generator=self.rng, device=shop.device)
        shop = replace(shop, weight=shop.weight * (spread * jitter).exp())
        short, width = shop.keep(self.kept), min(n_cells, math.ceil(window_minutes(shop, self.start) / cell))
        centre = (self.start[shop.first] + self.start[shop.stop - 1]) / (2 * cell)
        paths = JobSubproblems(
            short, cell, n_cells, False, ((centre - width / 2).long().clamp(0, n_cells - width), width)
        )

        noise = NOISE * shop.typical_cost * torch.rand(*paths.length.shape, 1, generator=self.rng, device=shop.device)
        self.base = paths.cost + noise + never(shop) * ~short.allowed[paths.operation, :, None]
        self.cost = self.base.expand(-1, -1, width).clone()  # [N, K, W] less the toll on its own recent cells
        self.crowd = torch.zeros_like(self.price)  # [M, T] the toll on everybody's
        self.paths, longest = paths, min(width, int((paths.length if paths.lengths is None else paths.lengths).max()))
        self.near = torch.arange(-longest, longest + 1, device=shop.device)
        self.rows = torch.arange(0, paths.length.numel(), paths.length.shape[1], device=shop.device)
        if self.found:  # each operation's present option now comes first
            self._remember(self.found._replace(option=torch.zeros_like(self.option)), weight=1.0)

    def iterate(self, wanted_overlap: float) -> None:
        paths = self.paths
        self.found = found = paths.solve((self.price + self.crowd).clamp_(min=0), self.cost)
        excess = found.use - 1
        self.price.add_(excess, alpha=PRICE_STEP * self.toll * self.unit).clamp_(min=0)
        overlap = float(excess.clamp_(min=0).sum() / found.use.sum().clamp(min=1))
        change = STEERING * max(-1.0, min(1.0, (overlap - wanted_overlap) / FULL_STEERING))
        self.toll = min(MOST_TOLL, max(LEAST_TOLL, self.toll * math.exp(change)))
        self._remember(found, FORGETTING)
        self._read(found)

    def settle(self, progress: float) -> None:
        """A few jobs at a time give way to where the others are now, under a toll that rises until none overlap.

        Beside downtime, the least overlap can push an operation out of its window and into the next day.
        """
        paths, old = self.paths, self.found
        assert old
        self.toll = SETTLING_TOLLS[0] * (SETTLING_TOLLS[1] / SETTLING_TOLLS[0]) ** progress
        self._remember(old, weight=1.0)
        new = paths.solve(torch.add(KEPT_PRICE * self.price, old.use, alpha=self.toll * self.unit), self.cost)
        moves = torch.rand(self.shop.n_jobs, generator=self.rng, device=self.shop.device) < MOVERS
        moves = moves.take(self.shop.job.take(paths.operation))
        start, option = new.start.where(moves, old.start), new.option.where(moves, old.option)
        self.found = Solution(new.value, start, option, paths.use_of(start, option, self.price))
        self._read(self.found)

    def _read(self, found: Solution) -> None:
        paths = self.paths
        self.start = self.cell * found.start.take(paths.row)
        self.option = self.kept.gather(1, found.option.take(paths.row)[:, None])[:, 0]

    def _remember(self, found: Solution, weight: float) -> None:
        """Starting d cells from where it just did, an operation overlaps its old self by its length less |d|."""
        paths, toll, chosen = self.paths, self.toll * self.unit, self.rows + found.option
        self.crowd.lerp_(toll * (found.use - 1), weight)
        start, length = (found.start - paths.opens)[:, None], paths.length_at(found.start, found.option)[:, None]
        cell = start + self.near
        inside = cell.clamp(0, paths.width - 1)
        if paths.lengths is None:
            overlap = (length - self.near.abs()).clamp_(min=0)
        else:  # with pauses, the new length is not the old
            end = cell + paths.lengths.take(inside + (chosen * paths.width)[:, None])
            overlap = (end.minimum(start + length) - cell.maximum(start)).clamp_(min=0)
        refund = overlap * (cell == inside) * (-weight * toll)
        place = ((chosen + 1) * paths.width - 1)[:, None] - inside  # costs run from the last cell to the first
        self.cost.lerp_(self.base, weight).view(-1).scatter_add_(0, place.view(-1), refund.view(-1))
        if self.shop.changeover is not None:
            worth = (self.price + CHANGEOVER_TOLL * toll) / self.cell  # of a machine's minute
            self.cost.add_(changeover_charges(self.shop, paths, found, worth).flip(2), alpha=weight)


def _side_by_side(shop: Shops, copies: int) -> Shops:
    """One shop made of independent copies, each with its own jobs and machines."""
    steps = {"machine": shop.n_machines, "job": shop.n_jobs, "first": shop.n_operations, "stop": shop.n_operations}

    def repeated(name: str, table: Tensor) -> Tensor:
        return torch.cat([table + i * steps[name] if name in steps else table for i in range(copies)])

    tables = {name: repeated(name, x) for name, x in vars(shop).items() if isinstance(x, Tensor) and x.dim()}
    windows = shop.windows and shop.windows.map(lambda table: torch.cat([table] * copies))
    intensity = shop.intensity and replace(shop.intensity, follows=shop.intensity.follows.repeat(copies))
    return replace(shop, **tables, windows=windows, intensity=intensity)
