"""Find the machine prices that make the bound of `paths.py` high: Lagrangian relaxation of machine capacity."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from prolns.lagrangian.subproblems import JobSubproblems
from prolns.problem.congestion import congested_costs, shortlist, width_needed
from prolns.problem.shops import Shops
from prolns.support.clock import Budget, Stop

WIDTH = 6  # options of an operation in the iterations; the bound itself is taken over all of them
MOMENTUM = 0.93
PRICE_MEMORY, PATH_MEMORY = 15, 5  # the means that are returned are of about the last one in so many passes
MOST_ENTRIES = 1_500_000  # operations x options x cells that the bound works on at once

Steps = tuple[float, float]  # the first and the last of an ascent
FROM_ZERO: Steps = 0.15, 0.005


@dataclass(frozen=True)
class Multipliers:
    per_cell: Tensor  # [M, T]
    cell: float  # minutes
    start: Tensor  # [N] minutes: when each operation starts on average in the priced paths

    @property
    def horizon(self) -> float:
        return self.per_cell.shape[1] * self.cell

    def paid_by(self, machine: Tensor, time: Tensor) -> Tensor:
        """What `machine` would charge for all the time from 0 to `time`; both of one shape."""
        n_cells = self.per_cell.shape[1]
        position = (time / self.cell).clamp(0, n_cells)
        whole = position.long().clamp(max=n_cells - 1)
        place = machine * n_cells + whole
        return self.per_cell.cumsum(1).take(place) - (whole + 1 - position) * self.per_cell.take(place)

    def on_grid(self, cell: float, n_cells: int) -> Tensor:
        """[M, n_cells] the same prices on other cells."""
        device = self.per_cell.device
        machine = torch.arange(len(self.per_cell), device=device)[:, None]
        edges = cell * torch.arange(n_cells + 1, device=device).to(self.per_cell.dtype)
        return self.paid_by(machine, edges).diff(dim=1).clamp(min=0)

    def option_costs(self, shop: Shops, start: Tensor) -> Tensor:
        """[N, K] each option's cost if it starts at `start` ([N]): carbon, its machine's charge, and its minutes."""
        start = start[:, None].expand_as(shop.minutes)
        charge = self.paid_by(shop.machine, start + shop.minutes) - self.paid_by(shop.machine, start)
        return shop.carbon_at(shop.cost, shop.machine, shop.minutes, start) + charge + shop.delay_cost * shop.minutes


def subgradient_ascent(
    shop: Shops,
    cell: float,
    horizon: float,
    budget: Budget,
    steps: Steps,
    known: Multipliers | None,
    exact: bool,
) -> Multipliers:
    """The prices on cells of this length. `known` prices are the starting point."""
    n_cells = math.ceil(horizon / cell)
    if known is None:
        cost, price = congested_costs(shop[None])[0][0], shop.due.new_zeros(shop.n_machines, n_cells)
    else:
        cost, price = known.option_costs(shop, known.start), known.on_grid(cell, n_cells)
    paths = JobSubproblems(shop.keep(shortlist(shop, cost, int(width_needed(shop, cost, WIDTH)))), cell, n_cells, exact)
    unit = cell * float(shop.typical_cost / shop.typical_minutes)
    price, start, _ = subgradient_steps(
        paths, price, unit, budget, steps, None if known is None else known.start / cell
    )
    return Multipliers(price, cell, start * cell)


def subgradient_steps(
    paths: JobSubproblems, price: Tensor, unit: float, budget: Budget, steps: Steps, start: Tensor | None = None
) -> tuple[Tensor, Tensor, Tensor]:
    """Raise the price where paths collide and lower it where none goes, with momentum and a shrinking step.

    `steps` are the first and last step, in `unit`s. Returns recent means, which are steadier than the last pass:
    of the prices ([M, T]), of each operation's start ([N] cells), and of how often it took each option ([N, K]).
    """
    direction, mean_price, share = torch.zeros_like(price), price.clone(), price.new_zeros(paths.length.shape)
    mean_start = price.new_zeros(len(paths.row)) if start is None else start[paths.operation]
    done = 0
    while (progress := budget.progress(done)) < 1:
        _, start, option, use = paths.solve(price)
        excess = use - 1  # the subgradient
        direction.lerp_(excess, 1 - MOMENTUM)
        step = unit * steps[0] * (steps[1] / steps[0]) ** progress
        price = price.add(direction.lerp(excess, 1 - MOMENTUM), alpha=step).clamp_(min=0)
        done += 1
        mean_price.lerp_(price, min(1.0, PRICE_MEMORY / done))
        mean_start.lerp_(start.to(mean_start.dtype), min(1.0, PATH_MEMORY / done))
        share.lerp_(torch.zeros_like(share).scatter_(1, option[:, None], 1), min(1.0, PATH_MEMORY / done))
    return mean_price, mean_start[paths.row], share[paths.row]


def lagrangian_bound(shop: Shops, prices: Multipliers, cell: float, stop: Stop) -> float:
    """The lower bound that the prices prove, over all options and in float64. `shop` is the float64 form."""
    prices = Multipliers(prices.per_cell.cpu().double(), prices.cell, prices.start)
    n_cells = math.ceil(prices.horizon / cell)
    price = prices.on_grid(cell, n_cells)
    total, size = -float(price.sum()), float(price.sum())
    per_job = int((shop.stop - shop.first).max()) * shop.machine.shape[1] * n_cells
    jobs_at_once = max(1, MOST_ENTRIES // per_job)
    for jobs in torch.arange(shop.n_jobs, device=shop.device).split(jobs_at_once):
        if stop():
            return 0.0
        paths = float(JobSubproblems(shop.only(jobs), cell, n_cells, exact=True).solve(price).value + price.sum())
        total, size = total + paths, size + paths + float(price.sum())
    return total - 1e-12 * size  # what rounding may have added
