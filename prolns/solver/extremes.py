"""At carbon weight 0 or 1 one objective counts for nothing. These break the ties by it, where chance would."""

from collections.abc import Callable
from dataclasses import replace
from random import Random

import torch

from prolns.clock import Budget
from prolns.problem.congestion import shortlist
from prolns.problem.instance import Instance
from prolns.problem.objective import Objective, derived_baselines
from prolns.problem.plan import Plan, chosen
from prolns.problem.shops import Shops, one_shop
from prolns.search.anneal import anneal
from prolns.solver.incumbent import Incumbent

Improve = Callable[[Incumbent, Budget], None]
SLIGHT, FAINT = 0.05, 1e-5  # carbon weights: one that steers a search, and one that only breaks ties


def least_carbon(best: Incumbent, instance: Instance, objective: Objective, improve: Improve, budget: Budget) -> None:
    """Keep each operation's cleanest options, and minimise tardiness with those."""
    shop = best.exact
    cleanest = shop.allowed & (shop.cost <= shop.cost.amin(1, keepdim=True) * (1 + 1e-12))
    kept = shortlist(shop, (~cleanest).double(), int(cleanest.sum(1).max()))
    real = cleanest.gather(1, kept)
    kept = kept.where(real, kept[:, :1])
    clean = replace(one_shop(instance, replace(objective, carbon_weight=0.0)).keep(kept), allowed=real)
    if plan := _best_plan(clean, best.shop.device, improve, budget):
        best.offer(Plan(plan.order, chosen(kept.to(plan.option.device), plan.option)))


def least_tardiness(best: Incumbent, instance: Instance, improve: Improve, budget: Budget, seed: int) -> None:
    """Search with a slight weight on carbon, then with none, and then cut carbon where that costs no lateness."""
    device, even = best.shop.device, derived_baselines(instance)
    best.offer(_best_plan(one_shop(instance, Objective(SLIGHT, even)), device, improve, budget.part(0.3)))
    if not best.is_optimal():
        improve(best, budget.part(0.8))
    if best.plan is not None and not budget.expired():
        shop = one_shop(instance, Objective(FAINT, even)).on(device)
        carbon_stake = float(shop.cost.amin(1).mean() / shop.typical_cost)
        costs = shop.cost / max(carbon_stake, 1e-12)  # so that repair favours clean machines
        best.offer(
            anneal(shop, best.plan, lambda start: costs, budget.part(1.0), Random(seed).getrandbits(63), carbon_stake)
        )


def _best_plan(shop: Shops, device: torch.device, improve: Improve, budget: Budget) -> Plan | None:
    other = Incumbent(shop, device, lambda value, bound: None)
    improve(other, budget)
    return other.plan
