"""Find the incumbent's prices, refine them, and take their bound."""

from prolns.lagrangian.buckets import Buckets
from prolns.lagrangian.fluid import fluid_bound, fluid_multipliers
from prolns.lagrangian.subgradient import FROM_ZERO, WIDTH, Steps, lagrangian_bound, subgradient_ascent
from prolns.solver import tuning
from prolns.solver.incumbent import Incumbent
from prolns.support.clock import Budget


def rough_prices(best: Incumbent, budget: Budget) -> None:
    """Multipliers from nothing, on long cells, where they converge in a fraction of a second."""
    shop, horizon = best.price_guide(), best.horizon
    if shop.n_jobs > tuning.MANY_JOBS:
        best.prices = fluid_multipliers(shop, horizon, budget.part(tuning.FLUID_SHARE, budget.iterations))
        best.prove_by_prices(fluid_bound(best.priced, best.prices, tuning.FLUID_CELLS, budget.overdue))
        return
    cells, seconds_each = Buckets(best.exact, budget.pace(shop.device)), budget.seconds / tuning.LEAST_ROUGH_PASSES
    if cell := cells.cell(horizon, seconds_each, WIDTH, tuning.ROUGH_CELLS):
        best.prices = subgradient_ascent(
            shop, cell, horizon, budget.at_most(tuning.ROUGH_PASSES), FROM_ZERO, None, exact=False
        )


def refine_prices(best: Incumbent, budget: Budget, steps: Steps, most: int = 10**9) -> None:
    """Improve the prices on the shortest cells that the budget allows, for `most` passes, and take their bound."""
    if best.prices is None:
        return
    cells, width = Buckets(best.exact, budget.pace(best.shop.device)), best.exact.machine.shape[1]
    horizon = max(best.prices.horizon, best.horizon)
    cell = cells.cell(horizon, budget.seconds / tuning.LEAST_FINE_PASSES, WIDTH)
    on_cpu = Buckets(best.exact, budget.pace(best.exact.device))  # where the bound is taken
    bound_cell = on_cpu.cell(horizon, tuning.BOUND_SHARE * budget.seconds / on_cpu.preparation, width)
    if bound_cell is None:
        return
    if cell is not None and cells.is_fine(cell):
        for_bound = tuning.BOUND_COST * on_cpu.seconds_per_pass(horizon / bound_cell, width) / budget.seconds
        part = budget.part(max(0.0, 1 - for_bound), iterations=budget.iterations).at_most(most)
        exact = cell <= bound_cell and best.exact.changeover is None
        best.prices = subgradient_ascent(best.price_guide(), cell, horizon, part, steps, best.prices, exact)
    best.prove_by_prices(lagrangian_bound(best.priced, best.prices, bound_cell, budget.overdue))
