"""The `full` method: rules and the policy give starts, prices a bound, negotiation a better start; then search."""

from collections.abc import Collection
from dataclasses import replace
from random import Random

import torch
from torch import Tensor

from prolns.baselines.rules import instant_plan, priced_plans, rule_plans
from prolns.bounds.grid import Grid
from prolns.bounds.negotiation import WIDTH, negotiate, window_minutes
from prolns.clock import Budget
from prolns.problem.congestion import congested_costs
from prolns.problem.plan import Plan, join
from prolns.rl.construct import construct
from prolns.rl.policy import Policy
from prolns.search.anneal import anneal
from prolns.solver.incumbent import Incumbent
from prolns.solver.islands import on_islands, threads_for
from prolns.solver.proof import MANY_JOBS, refine_prices, rough_prices

SAMPLES = 4  # of the policy, unless --samples says otherwise
RULE_SECONDS, POLICY_SECONDS = 3e-4, 1.5e-3  # about what a step takes
REFINING, FIRST_SEARCH, NEGOTIATION = 0.07, 0.05, 0.8  # shares of the time that is left when each begins
PASSES = 1000  # that a negotiation should have time for; its grid is made coarse enough
CELLS = 16  # in a typical operation, at most
MAX_COPIES = 16


def run_full(
    best: Incumbent, policy: Policy, samples: int, budget: Budget, seed: int, without: Collection[str] = ()
) -> None:
    """Improve `best` until the budget is spent. `without` switches off parts, for the ablation."""
    shop = best.shop
    with threads_for(shop) as n_islands:
        _apply_rules(best, budget)
        if "prices" not in without:
            _price(best, budget)
        if best.is_optimal() or budget.expired():
            return

        def search(island: int, budget: Budget) -> tuple[Plan | None, bool]:
            if island:
                best.listener = lambda value, bound: None  # a forked copy of `best`, with no screen
            elif "policy" not in without:  # one island is enough, and the others get on meanwhile
                _apply_policy(best, policy, samples, budget.part(0.25), seed)
            _improve(best, budget, Random(f"{seed}:{island}"), without)
            return best.plan, best.is_optimal()

        for plan in on_islands(search, n_islands, budget)[1:]:
            best.offer(plan)


def _apply_rules(best: Incumbent, budget: Budget) -> None:
    """A first schedule. With many jobs, the time is better kept for the priced rules if these would take long."""
    shop = best.shop
    if shop.n_operations * RULE_SECONDS < (0.6 if shop.n_jobs > MANY_JOBS else 2) * budget.seconds:
        best.offer(rule_plans(shop, budget.part(0.8).expired))
    if best.plan is None:
        best.offer(instant_plan(shop))


def _apply_policy(best: Incumbent, policy: Policy, samples: int, budget: Budget, seed: int) -> None:
    shop, n = best.shop, best.shop.n_operations
    if n * POLICY_SECONDS * (1 + n / 5000) < budget.seconds:
        best.offer(construct(policy, shop, samples, torch.Generator(shop.device).manual_seed(seed), budget.expired))


def _price(best: Incumbent, budget: Budget) -> None:
    """Prices and their bound. With many jobs there is little time to negotiate, so also dispatch by the prices."""
    shop, many = best.shop, best.shop.n_jobs > MANY_JOBS
    if best.is_optimal() or budget.expired():
        return
    rough_prices(best, budget.part(0.15, iterations=150))
    if many and best.prices:
        cost = best.prices.option_costs(shop, best.prices.start)
        best.offer(priced_plans(shop, cost, best.prices.start, budget.part(0.9).expired))
    share, first_step = (2 * REFINING, 0.01) if many else (REFINING, 0.02)
    refine_prices(best, budget.part(share, iterations=60), (first_step, 0.003), most=600)
    if many and best.prices:  # so few iterations leave the paths' mean starts far from any schedule
        best.prices = replace(best.prices, start=best.start.to(best.prices.start))


def _improve(best: Incumbent, budget: Budget, dice: Random, without: Collection[str]) -> None:
    if "search" in without:
        best.offer(_negotiate(best, budget.part(0.95), dice))
        return
    _search(best, None, budget.part(FIRST_SEARCH), dice)  # an easy shop ends here
    starts = _negotiate(best, budget.part(NEGOTIATION, iterations=4 * (budget.iterations or 0)), dice)
    best.offer(starts)
    _search(best, starts, budget.part(1.0), dice)


def _negotiate(best: Incumbent, budget: Budget, dice: Random) -> Plan | None:
    if best.prices is None or best.is_optimal() or budget.expired():
        return None
    grid, window = Grid(best.exact), window_minutes(best.shop, best.prices.start)
    seconds_each = budget.seconds / PASSES
    cell = grid.cell(window, seconds_each, WIDTH, per_operation=CELLS)
    if cell is None or not grid.is_fine(cell):
        return None
    # A small shop leaves most of each call's time unused, so several copies negotiate side by side.
    fixed = grid.seconds_per_pass(0, WIDTH)
    each = grid.seconds_per_pass(window / cell, WIDTH) - fixed
    copies = int(max(1, min(MAX_COPIES, min(max(fixed, seconds_each / 2 - fixed), 0.01) / each)))
    copies *= 1 if best.shop.device.type == "cpu" else 8
    return negotiate(best.shop, best.prices, cell, copies, budget, dice.getrandbits(63), best.hear)


def _search(best: Incumbent, starts: Plan | None, budget: Budget, dice: Random) -> None:
    """Search from the best plan, and from `starts` beside it."""
    shop, prices = best.shop, best.prices
    if best.is_optimal() or budget.expired():
        return
    guess = congested_costs(shop[None])[0][0] if prices is None else shop.cost

    def option_costs(start: Tensor) -> Tensor:
        return guess if prices is None else prices.option_costs(shop, start)

    chains = best.best_plan() if starts is None or len(starts.order) == 1 else join([best.best_plan(), starts])
    best.offer(anneal(shop, chains, option_costs, budget, dice.getrandbits(63), on_best=best.hear))
