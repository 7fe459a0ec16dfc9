"""The step that decides the order of the jobs afresh, which small moves seldom change."""

import math

from prolns.clock import Budget
from prolns.prices import negotiation
from prolns.prices.ascent import Prices
from prolns.prices.cells import Cells
from prolns.problem.plan import Plan, join
from prolns.solver import tuning
from prolns.solver.run import OnBest, Run
from prolns.solver.searching import chains_of, is_large, search_from


def rebuild(run: Run, budget: Budget) -> None:
    """A short negotiation shows whether that suits this shop. If not, a search with many chains has the time.

    Where the bound stays loose, as in a tight job shop, and for the makespan, negotiations differ much: more run
    side by side, and all are searched.
    """
    best, before, prices = run.best, run.best.value, run.best.prices
    reached = _negotiate(run, prices, tuning.CLOSE, budget.part(tuning.TRIAL)) if prices else math.inf
    if best.is_optimal():
        return
    gap, for_makespan = 1 - best.bound[0] / best.value, best.priced is not best.exact
    if is_large(best.shop):  # its pieces are searched afterwards
        if prices and reached < before * (1 + tuning.LARGE_MARGIN):
            _negotiate(run, prices, tuning.CLOSE, budget.part(tuning.LARGE_SHARE))
    elif prices is None or reached > before * (1 + tuning.TRIAL_MARGIN + gap * (not best.shop.windows)):
        n_chains = max(2, min(tuning.MOST_CHAINS, tuning.CHAIN_OPERATIONS // best.shop.n_operations))
        search_from(run, best.guide(), join([best.best_plan()] * n_chains * run.cores), 1.0, budget.part(1.0))
    elif gap < tuning.LOOSE_GAP and not for_makespan:
        _negotiate(run, prices, tuning.CLOSE, budget.part(1.0))
    else:
        talks = tuning.MAKESPAN if for_makespan else tuning.LOOSE
        _negotiate(run, prices, talks, budget.part(talks.share))
        search_from(run, best.guide(), chains_of(run), talks.heat, budget.part(1.0))


def _negotiate(run: Run, prices: Prices, talks: tuning.Talks, budget: Budget) -> float:
    """Returns the objective that it reached."""
    best, shop = run.best, run.best.price_guide()
    cells, window = Cells(best.exact, budget.pace(shop.device)), negotiation.window_minutes(shop, prices.start)
    seconds_each = budget.seconds / talks.passes
    cell = cells.cell(window, seconds_each, negotiation.WIDTH, per_operation=talks.cells)
    if cell is None or not cells.is_fine(cell):
        return 0.0  # too little time to tell
    # A small shop leaves most of each call's time unused, so several copies negotiate side by side.
    fixed = cells.seconds_per_pass(0, negotiation.WIDTH)
    each = cells.seconds_per_pass(window / cell, negotiation.WIDTH) - fixed
    each *= 4 if shop.windows or shop.intensity else 1  # their tables take longer to build
    copies = int(max(1, min(talks.copies, min(max(fixed, seconds_each / 2 - fixed), 0.01) / each)))

    def work(core: int, seed: int, on_best: OnBest, part: Budget) -> Plan | None:
        hear = on_best if best.priced is best.exact else lambda lateness: lateness <= 0
        return negotiation.negotiate(shop, prices, cell, copies, part, seed, hear, talks.whim, talks.overlap)

    return run.keep(run.on_every_core(work, budget.part(1.0, iterations=4 * (budget.iterations or 0))))
