"""`--bound`: go on raising the prices, and run HiGHS beside them on small shops."""

import time
from contextlib import ExitStack

from prolns.baselines import highs
from prolns.baselines.milp import build_model
from prolns.solver.incumbent import Incumbent
from prolns.solver.pricing import refine_prices, rough_prices
from prolns.support.clock import Budget

HIGHS_OPERATIONS, HIGHS_PAIRS = 120, 20_000  # past these, HiGHS does not reach the prices' bound in minutes
HIGHS_SECONDS = 0.5  # its process needs about so long to start
PRICES_SHARE = 0.97  # of the time; the rest lets their last pass end
ROUGH_SHARE = 0.3  # of that, for first prices if there are none
STAGES = (0.15, (0.03, 0.003)), (0.4, (0.02, 0.001)), (1.0, (0.005, 0.0001))  # a share of what is left, and its steps


def prove(best: Incumbent, budget: Budget) -> None:
    """Use `--bound` seconds. Whatever fails or runs out of time, the schedule and bound in hand stay."""
    if best.is_optimal():
        return
    small = best.exact.n_operations <= HIGHS_OPERATIONS and budget.seconds >= HIGHS_SECONDS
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

        _raise_prices(best, Budget(PRICES_SHARE * budget.left, None, settled))
        while not settled() and solver:
            time.sleep(0.01)


def _raise_prices(best: Incumbent, budget: Budget) -> None:
    """Spend a whole budget on prices, in stages that each renew the shortlists and keep their bound."""
    if best.prices is None:
        rough_prices(best, budget.part(ROUGH_SHARE))
    for share, steps in STAGES:
        if not (budget.expired() or best.is_optimal()):
            refine_prices(best, budget.part(share), steps)
