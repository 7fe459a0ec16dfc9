"""Feasible schedules from prices.

At the best prices each job wavers between several paths, and the paths collide. Here each job also pays a toll
for the cells that other jobs have used lately, and none for its own. As the toll rises, jobs settle on paths that
keep out of each other's way, while the prices keep the clean and fast machines for those who need them most.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from prolns.bounds.paths import Paths
from prolns.bounds.prices import Prices
from prolns.clock import Budget
from prolns.problem.congestion import shortlist
from prolns.problem.plan import Plan, objective_of, plan_from_times
from prolns.problem.shops import Shops

T = dict(W=4, e=0.2, sr=0.25, prop=1.0, o0=0.12, o1=0.01, k=0.015, r0=0.15, margin=4, stages=4, noise=0.02)


def negotiate(shop: Shops, prices: Prices, cell: float, copies: int, budget: Budget, rng: torch.Generator) -> Plan | None:
    n_cells = math.ceil(prices.per_cell.shape[1] * prices.cell / cell)
    many = _side_by_side(shop, copies)
    n = shop.n_operations
    price = prices.on_grid(cell, n_cells).repeat(copies, 1)
    start = prices.start.repeat(copies)
    unit = cell * float(shop.typical_cost / shop.typical_minutes)
    toll = T["r0"] * unit
    crowd = torch.zeros_like(price)
    done, stage, option, orders, options = 0, -1, None, [], []
    log = []
    while (progress := budget.progress(done)) < 1:
        if int(progress * T["stages"]) > stage:
            stage = int(progress * T["stages"])
            cost = Prices(price, cell, start).option_costs(many, start) + many.late_cost * many.minutes
            if option is not None:
                cost.scatter_(1, option[:, None], -1.0)
            kept = shortlist(many, cost, T["W"])
            short = many.keep(kept)
            margin = T["margin"] * float(shop.typical_minutes)
            begin, end = start[many.first] - margin, start[many.stop - 1] + margin
            width = min(n_cells, math.ceil(float((end - begin).max()) / cell))
            opens = ((begin + end) / (2 * cell) - width / 2).long().clamp(0, n_cells - width)
            paths = Paths(short, cell, n_cells, False, (opens, width))
            base = paths.cost + T["noise"] * shop.typical_cost * torch.rand(paths.cost.shape, generator=rng) + 1000 * shop.typical_cost * ~short.allowed[paths.operation, :, None]
            own = base.repeat(1, 1, width)
            longest = int(paths.length.max())
            near = torch.arange(-longest, longest + 1)
            rows = torch.arange(len(own)) * own.shape[1]
            crowd.zero_()
            e = 1.0
            if option is not None:
                k, s, use = torch.zeros_like(rows), (start / cell).round().long()[paths.operation], found.use
        if option is not None:
            length = paths.length.take(rows + k)
            place = (s - paths.opens)[:, None] + near
            inside = place.clamp(0, width - 1)
            bonus = (length[:, None] - near.abs()).clamp_(min=0) * (place == inside) * (-e * toll)
            own.lerp_(base, e).view(-1).scatter_add_(0, (inside + ((rows + k) * width)[:, None]).view(-1), bonus.view(-1))
            crowd.lerp_(toll * (use - 1), e)
            e = T["e"]
        found = paths.solve((price + T["prop"] * crowd).clamp_(min=0), own)
        k, s, use = found.option, found.start, found.use
        excess = use - 1
        price.add_(excess, alpha=T["sr"] * toll).clamp_(min=0)
        overlap = float(excess.clamp(min=0).sum() / use.sum().clamp(min=1))
        target = T["o0"] + (T["o1"] - T["o0"]) * progress
        toll *= math.exp(T["k"] * max(-1, min(1, (overlap - target) / 0.02)))
        toll = min(max(toll, T.get("lo", 0.02) * unit), T.get("hi", 5) * unit)
        start = s[paths.row] * cell * 1.0
        option = kept.gather(1, k[paths.row, None])[:, 0]
        done += 1
        log.append((toll / unit, overlap))
        if progress > 0.4:
            orders.append(start + 0.5 * cell * paths.length.take(rows + k)[paths.row])
            options.append(option)
    T["log"] = log, width, n_cells
    if not orders:
        return None
    every = max(1, len(orders) * copies * n // 300_000)
    middle, option = (torch.stack(x[::-every]).view(-1, n) for x in (orders, options))
    plan = plan_from_times(shop, middle, option)
    z = objective_of(shop, plan).view(-1, copies)
    return plan.take((z.topk(min(len(z), T.get("top", 1)), 0, largest=False).indices * copies + torch.arange(copies)).flatten())


def _side_by_side(shop: Shops, copies: int) -> Shops:
    """One shop made of independent copies, each with its own jobs and machines."""
    steps = {"machine": shop.n_machines, "job": shop.n_jobs, "first": shop.n_operations, "stop": shop.n_operations}
    fields = {name: x for name, x in vars(shop).items() if x.dim()}
    return replace(
        shop,
        **{name: torch.cat([x + i * steps[name] if name in steps else x for i in range(copies)]) for name, x in fields.items()},
    )


def window_minutes(shop: Shops, start: Tensor) -> float:
    return float((start[shop.stop - 1] - start[shop.first]).max() + 2 * T["margin"] * shop.typical_minutes)
