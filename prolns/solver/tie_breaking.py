"""Where an objective counts for nothing (at carbon weight 0 or 1, and beside the makespan), it breaks the ties."""

from collections.abc import Callable
from dataclasses import replace
from random import Random

from prolns.lns.annealing import anneal
from prolns.problem.congestion import shortlist
from prolns.problem.instance import NO_DUE_DATE
from prolns.problem.plan import Plan, chosen
from prolns.problem.shops import Shops
from prolns.solver import tuning
from prolns.solver.incumbent import Incumbent
from prolns.solver.pricing import refine_prices
from prolns.solver.run import Run
from prolns.solver.searching import ending_of, is_large, search
from prolns.support.clock import Budget

FAINT = 1e-5  # the weight of an objective that only breaks ties
SLIGHT = 0.01  # the carbon weight that steers a search at weight 0
TIES = 0.1  # the share of the time that is kept for them
AT_WEIGHT_0 = 0.15  # the same there, where the bound and the lateness need some too
REFITTING, LAST_SEARCH = 0.3, 0.6  # their shares of what is then left
STEPS = 0.005, 0.001  # of an ascent that only fits good prices to a slightly different objective
ROUNDS = 200  # of the search within a makespan, at most

Improve = Callable[[Incumbent, Budget], None]


def improve_with_ties(best: Incumbent, even: Shops, improve: Improve, budget: Budget, seed: int) -> None:
    """`even` is the same shop with equal weights on carbon and on lateness."""
    shop, has_carbon, has_lateness = best.exact, even.cost.any(), even.late_cost > 0 and (even.due < NO_DUE_DATE).any()
    if shop.span_cost > 0 and (has_carbon or has_lateness) and not is_large(shop):
        improve(best, budget.part(1 - TIES, budget.iterations))
        _within_makespan(best, even, budget.part(1.0), seed)
    elif shop.span_cost == 0 and has_carbon and not shop.cost.any():
        _least_lateness(best, even, improve, budget, seed)
    elif shop.span_cost == 0 and has_lateness and shop.late_cost == 0:
        _least_carbon(best, even, improve, budget)
    else:
        improve(best, budget)


def _least_lateness(best: Incumbent, even: Shops, improve: Improve, budget: Budget, seed: int) -> None:
    """A slight weight on carbon steers the steps, and then a faint one finishes. Their prices are valid here too."""
    scale = best.exact.late_cost / even.late_cost if even.late_cost > 0 else 1.0
    slight, faint = (
        Incumbent(replace(best.exact, cost=even.cost * scale * weight), best.shop.device) for weight in (SLIGHT, FAINT)
    )
    improve(slight, budget.part(1 - AT_WEIGHT_0, budget.iterations))
    best.offer(slight.plan)
    faint.offer(slight.plan)
    best.prices = faint.prices = slight.prices
    if not best.is_optimal():
        for most in (1, tuning.FINE_PASSES):  # as they are, and then fitted to lateness alone
            refine_prices(best, budget.part(REFITTING, min(most, tuning.COUNTED_PASSES)), STEPS, most)
        search(Run(faint, Random(seed), 1), budget.part(LAST_SEARCH))
    search(Run(faint, Random(seed), 1), budget.part(1.0), carbon_only=True)
    best.offer(faint.plan)


def _least_carbon(best: Incumbent, even: Shops, improve: Improve, budget: Budget) -> None:
    """Keep each operation's cleanest options, and minimise lateness with those. With a grid, no option is that."""
    shop = best.exact
    if shop.intensity:
        faint = Incumbent(replace(shop, late_cost=FAINT * even.late_cost), best.shop.device)
        improve(faint, budget.part(1 - TIES, budget.iterations))
        best.offer(faint.plan)
        best.prices = faint.prices
        return refine_prices(best, budget.part(1.0, tuning.COUNTED_PASSES), STEPS, tuning.FINE_PASSES)
    cleanest = shop.allowed & (shop.cost <= shop.cost.amin(1, keepdim=True) * (1 + 1e-12))
    kept = shortlist(shop, (~cleanest).double(), int(cleanest.sum(1).max()))
    real = cleanest.gather(1, kept)
    kept = kept.where(real, kept[:, :1])
    clean = even.keep(kept)
    other = Incumbent(replace(clean, allowed=real, cost=0 * clean.cost), best.shop.device)
    improve(other, budget)
    plan: Plan = other.best_plan()
    best.offer(plan._replace(option=chosen(kept.to(plan.option.device), plan.option)))


def _within_makespan(best: Incumbent, even: Shops, budget: Budget, seed: int) -> None:
    """Search by due dates and carbon, with a cost on the makespan that nothing can outweigh."""
    shop, plain = even.on(best.shop.device), ending_of(best.shop)
    if plain is None or budget.expired():
        return
    wall = plain._replace(cost=float(shop.typical_cost / shop.typical_minutes) / FAINT, softness=0.0)
    plan = anneal(shop, best.best_plan(), lambda start: shop.cost, budget.at_most(ROUNDS), seed, ending=wall)
    best.offer(plan)
