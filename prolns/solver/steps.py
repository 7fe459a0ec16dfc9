"""The short steps of `full`. Like all steps, each improves the incumbent and can stop at any time."""

from dataclasses import replace

import torch
from torch import Tensor

from prolns.lagrangian.dispatch import priced_plans, tuned_plans
from prolns.lns.drawing import drawn_plans
from prolns.lns.retiming import retimed
from prolns.problem.dispatch import reorder
from prolns.problem.plan import Plan, objective_of
from prolns.problem.shops import Shops
from prolns.solver import tuning
from prolns.solver.construction import by_rule
from prolns.solver.incumbent import Incumbent
from prolns.solver.pricing import refine_prices, rough_prices
from prolns.solver.run import Run
from prolns.solver.searching import is_large, search
from prolns.support.clock import Budget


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
        run.best.offer(priced_plans(_with_true_minutes(run.best), run.best.prices, budget.expired))


def tune_dispatch(run: Run, budget: Budget) -> None:
    if prices := run.best.prices:
        shop = _with_true_minutes(run.best)
        run.keep(run.on_every_core(lambda core, seed, _, part: tuned_plans(shop, prices, part.expired, seed), budget))


def _with_true_minutes(best: Incumbent) -> Shops:
    return replace(best.price_guide(), minutes=best.shop.minutes)


def take_bound(run: Run, budget: Budget) -> None:
    refine_prices(run.best, budget.part(1.0, tuning.COUNTED_PASSES), tuning.FINE_STEPS, tuning.FINE_PASSES)


def draw_plans(run: Run, budget: Budget) -> None:
    """In a tiny shop: plans at random, and then ever nearer to the best one."""
    best, rng = run.best, torch.Generator().manual_seed(run.dice.getrandbits(63))
    for change in tuning.REDRAWN if best.shop.n_operations <= tuning.TINY else ():
        if not (budget.expired() or best.is_optimal()):
            plans = drawn_plans(best.exact, best.best_plan().to("cpu"), best.start, change, rng)
            best.offer(plans.take(objective_of(best.exact, plans).topk(tuning.JUDGED, largest=False).indices))


def search_if_easy(run: Run, budget: Budget) -> None:
    """With a calendar a round takes too long for that, and in a large shop so does a pass."""
    shop = run.best.shop
    if not (shop.has_calendar or is_large(shop)):
        search(run, budget)


def compact(run: Run, budget: Budget) -> None:
    """Where nothing is late, the order costs nothing. The same machines in an order with no gaps may end sooner."""
    best, shop = run.best, run.best.shop
    if best.share_late > 0 or shop.intensity:
        return
    planned, loyalty = best.start.to(shop.due), shop.due.new_tensor(tuning.LOYALTIES)[:, None]  # [N], [B, 1]

    def priority(operation: Tensor, start: Tensor, end: Tensor) -> Tensor:
        work_left = shop.work_after.take(operation) + (end - start)
        return (start - tuning.BY_WORK * work_left).lerp(planned.take(operation), loyalty)

    option = best.best_plan().option.expand(len(loyalty), -1)
    plans = reorder(shop, option, planned[shop.first].argsort(), priority, budget.expired, hold=None)
    best.offer(plans if plans.order.shape[1] == shop.n_operations else None)
