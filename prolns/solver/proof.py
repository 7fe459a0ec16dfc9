"""Spend time on the lower bound where it helps: prices always, and HiGHS beside them on small shops."""

import time
from contextlib import ExitStack

from prolns.bounds import highs
from prolns.bounds.fluid import fluid_prices
from prolns.bounds.grid import Grid
from prolns.bounds.milp import build_model
from prolns.bounds.prices import WIDTH, ascend, bound_at
from prolns.clock import Budget
from prolns.solver.incumbent import Incumbent

HORIZON = 1.15  # of the best schedule's makespan; later time is not priced
MANY_JOBS = 150  # past this, exact paths converge too slowly from prices of zero
HIGHS_OPERATIONS, HIGHS_PAIRS = 120, 20_000  # past these, HiGHS does not reach the prices' bound in minutes


def rough_prices(best: Incumbent, budget: Budget) -> None:
    """Prices from nothing, on a coarse grid, where they converge in a fraction of a second."""
    horizon = max(HORIZON * best.makespan, 1e-9)
    if best.exact.n_jobs > MANY_JOBS:
        best.prices = fluid_prices(best.shop, horizon, budget)
    elif cell := Grid(best.exact).cell(horizon, budget.seconds / 100, WIDTH, per_operation=4):
        best.prices = ascend(best.shop, cell, horizon, budget.at_most(150), (0.15, 0.005), None, exact=False)


def refine_prices(best: Incumbent, budget: Budget, steps: tuple[float, float], most: int = 10**9) -> None:
    """Improve the prices on the finest grid that the budget allows, for `most` passes, and take their bound."""
    if best.prices is None:
        return
    grid, width = Grid(best.exact), best.exact.machine.shape[1]
    horizon = max(best.prices.horizon, HORIZON * best.makespan)
    cell = grid.cell(horizon, budget.seconds / 40, WIDTH)
    proof_cell = grid.cell(horizon, budget.seconds / 6, width)
    if proof_cell is None:
        return
    if cell is not None and grid.is_fine(cell):
        proof_share = 3 * grid.seconds_per_pass(horizon / proof_cell, width) / budget.seconds  # float64 is slower
        part = budget.part(max(0.0, 1 - proof_share), iterations=budget.iterations).at_most(most)
        best.prices = ascend(best.shop, cell, horizon, part, steps, best.prices, exact=cell <= proof_cell)
    best.prove(bound_at(best.exact, best.prices, proof_cell, budget.cancelled), "prices")


def raise_prices(best: Incumbent, budget: Budget) -> None:
    """Spend a whole budget on prices, in stages that each renew the shortlists and bank their bound."""
    if best.prices is None:
        rough_prices(best, budget.part(0.3))
    for share, steps in ((0.15, (0.03, 0.003)), (0.4, (0.02, 0.001)), (1.0, (0.005, 0.0001))):
        if not (budget.expired() or best.is_optimal()):
            refine_prices(best, budget.part(share), steps)


def prove(best: Incumbent, budget: Budget) -> None:
    """Use `--bound` seconds. Whatever fails or runs out of time, the schedule and bound in hand stay."""
    if best.is_optimal():
        return
    small = best.exact.n_operations <= HIGHS_OPERATIONS and budget.seconds >= 0.5
    model = build_model(best.exact, best.value, HIGHS_PAIRS) if small else None
    with ExitStack() as stack:
        try:
            solver = model and stack.enter_context(highs.in_background(model.arguments, budget.left))
        except OSError:
            solver = None

        def settled() -> bool:
            nonlocal solver
            if model and solver and not solver.running():
                answer, solver = model.read(*solver.output()), None
                best.offer(answer.plan)
                best.prove(answer.bound, "milp")
            return budget.expired() or best.is_optimal()

        raise_prices(best, Budget(0.97 * budget.left, None, settled))
        while not settled() and solver:
            time.sleep(0.01)
