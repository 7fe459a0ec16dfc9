"""The short steps of `full`. Like all steps, each improves the incumbent and can stop at any time."""

from prolns.clock import Budget
from prolns.prices.dispatch import priced_plans
from prolns.problem.plan import Plan
from prolns.search.waiting import retimed
from prolns.solver import tuning
from prolns.solver.building import by_rule
from prolns.solver.incumbent import Incumbent
from prolns.solver.proof import refine_prices, rough_prices
from prolns.solver.run import Run


def apply_rules(run: Run, budget: Budget) -> None:
    run.best.offer(by_rule(run.best.shop, budget)[0])


def waited(best: Incumbent, budget: Budget) -> Plan | None:
    """With a grid, the best plan with its operations waiting for cleaner hours."""
    return retimed(best.exact, best.best_plan().to("cpu"), budget.expired) if best.exact.intensity else None


def wait_for_clean_hours(run: Run, budget: Budget) -> None:
    run.best.offer(waited(run.best, budget))


def find_prices(run: Run, budget: Budget) -> None:
    rough_prices(run.best, budget.part(1.0, iterations=tuning.ROUGH_PASSES))


def dispatch_by_prices(run: Run, budget: Budget) -> None:
    if run.best.prices:
        plans = priced_plans(run.best.price_guide(), run.best.prices, budget.expired)
        run.best.offer(plans if plans.order.shape[1] == run.best.shop.n_operations else None)


def take_bound(run: Run, budget: Budget) -> None:
    refine_prices(run.best, budget.part(1.0, iterations=60), (0.02, 0.003), tuning.FINE_PASSES)
