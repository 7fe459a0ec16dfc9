"""The step that decides the order of the jobs afresh, which small moves seldom change."""

from prolns.lagrangian import heuristic
from prolns.lagrangian.buckets import Buckets
from prolns.problem.plan import Plan
from prolns.solver import tuning
from prolns.solver.construction import GRACE
from prolns.solver.incumbent import Incumbent
from prolns.solver.run import OnBest, Run
from prolns.solver.searching import chains_of, is_large, search_from
from prolns.solver.steps import take_bound, tune_dispatch
from prolns.support.clock import Budget


def rebuild(run: Run, budget: Budget) -> None:
    """A negotiation of the size that suits the shop; where its copies differ much, a warm search of them all."""
    effort = _effort_for(run.best)
    if effort is tuning.LARGE:  # its prices are still rough
        take_bound(run, budget.part(tuning.REFINING))
        tune_dispatch(run, budget.part(tuning.DISPATCHING))
    _negotiate(run, budget.part(effort.share), effort)
    if effort.heat and not is_large(run.best.shop):
        search_from(run, run.best.guide(), chains_of(run), effort.heat, budget.part(1.0))


def _effort_for(best: Incumbent) -> tuning.Effort:
    if best.exact.span_cost > 0:
        return tuning.MAKESPAN
    if is_large(best.shop):
        return tuning.LARGE
    if best.exact.changeover is not None:
        return tuning.CHANGEOVERS
    gap = tuning.ON_A_CALENDAR if best.exact.has_calendar else tuning.LOOSE_GAP
    return tuning.CLOSE if best.bound[0] > (1 - gap) * best.value else tuning.LOOSE


def _negotiate(run: Run, budget: Budget, effort: tuning.Effort) -> None:
    """Does nothing if the time allows no cells that are fine enough."""
    best, shop, prices = run.best, run.best.price_guide(), run.best.prices
    if shop.windows and budget.iterations is None:  # its last paths are dispatched, in up to the rules' time
        room = budget.whole.left + GRACE - run.pass_seconds
        budget = budget.part(min(1.0, room / max(budget.left, 1e-9)))
    if prices is None or budget.expired():
        return
    cells, window = Buckets(best.exact, budget.pace(shop.device)), heuristic.window_minutes(shop, prices.start)
    if (cell := _cell(cells, window, budget.seconds, effort)) is None:
        return
    copies = _copies(cells, window / cell, budget.seconds / effort.passes, effort)

    def work(core: int, seed: int, on_best: OnBest, part: Budget) -> Plan | None:
        hear = on_best if best.priced is best.exact else lambda lateness: lateness <= 0
        return heuristic.lagrangian_heuristic(
            shop, prices, cell, copies, part, seed, hear, effort.spread, effort.overlap, best.shop.minutes
        )

    run.keep(
        run.on_every_core(work, budget.part(1.0, iterations=tuning.PASSES_AN_ITERATION * (budget.iterations or 0)))
    )


def _cell(cells: Buckets, window: float, seconds: float, effort: tuning.Effort) -> float | None:
    """In minutes. On a slower CPU the passes get fewer before the cells get too long."""
    passes = effort.passes
    while passes >= effort.least_passes:
        cell = cells.cell(window, seconds / passes, heuristic.WIDTH, per_operation=effort.cells)
        if cell is not None and cells.is_fine(cell, effort.least_cells):
            return cell
        passes = 2 * passes // 3
    return None


def _copies(cells: Buckets, n_cells: float, seconds_each: float, effort: tuning.Effort) -> int:
    """A small shop leaves most of each tensor call's time unused, so several copies lagrangian_heuristic side by side."""
    fixed = cells.seconds_per_pass(0, heuristic.WIDTH)
    each = cells.seconds_per_pass(n_cells, heuristic.WIDTH) - fixed
    each *= tuning.COPY_COST * (tuning.CALENDAR_COPY_COST if cells.shop.has_calendar else 1)
    spare = max(fixed / 2, seconds_each - fixed)
    return int(max(1, min(effort.copies, min(spare, effort.copying) / each)))
