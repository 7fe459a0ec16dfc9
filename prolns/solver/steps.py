"""The steps of `full`. Each improves the incumbent within its budget, and can stop at any time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

from torch import Tensor

from prolns.clock import Budget
from prolns.prices import negotiation
from prolns.prices.ascent import Prices
from prolns.prices.cells import Cells
from prolns.prices.dispatch import priced_plans
from prolns.problem.congestion import congested_costs
from prolns.problem.plan import Plan, join
from prolns.problem.shops import Shops
from prolns.search.anneal import anneal
from prolns.search.chains import Ending
from prolns.search.waiting import retimed
from prolns.solver import tuning
from prolns.solver.building import by_rule
from prolns.solver.cores import Flag, side_by_side
from prolns.solver.incumbent import Incumbent, silent
from prolns.solver.proof import refine_prices, rough_prices
from prolns.solver.sweep import Sweep

OnBest = Callable[[float], bool]
OptionCosts = Callable[[Shops, Tensor | slice, Tensor], Tensor]  # a piece, its operations' numbers, their starts


@dataclass
class Run:
    """What the steps share."""

    best: Incumbent
    dice: Random
    cores: int
    starts: Plan | None = None  # other good plans, for the search to go on from beside the best

    def on_every_core(
        self, work: Callable[[int, int, OnBest, Budget], Plan | None], budget: Budget
    ) -> list[Plan | None]:
        """`work` is given its core, a seed, and whom to tell of each better objective."""
        solved = Flag()

        def on_core(core: int, seed: int, part: Budget) -> Plan | None:
            if core:
                self.best.listener = silent  # a forked copy of `best`, with no screen
            return work(core, seed, lambda value: solved.raise_if(self.best.hear(value)), part)

        return side_by_side([partial(on_core, i, self.dice.getrandbits(63)) for i in range(self.cores)], budget, solved)

    def keep(self, plans: list[Plan | None]) -> float:
        """Returns the best objective among them."""
        found = [plan for plan in plans if plan is not None]
        self.starts = join(found) if found else None
        return self.best.offer(self.starts)


def apply_rules(run: Run, budget: Budget) -> None:
    run.best.offer(by_rule(run.best.shop, budget)[0])


def wait_for_clean_hours(run: Run, budget: Budget) -> None:
    if run.best.exact.intensity:
        run.best.offer(retimed(run.best.exact, run.best.best_plan().to("cpu"), budget.expired))


def find_prices(run: Run, budget: Budget) -> None:
    rough_prices(run.best, budget.part(1.0, iterations=tuning.ROUGH_PASSES))


def dispatch_by_prices(run: Run, budget: Budget) -> None:
    if run.best.prices:
        plans = priced_plans(run.best.price_guide(), run.best.prices, budget.expired)
        run.best.offer(plans if plans.order.shape[1] == run.best.shop.n_operations else None)


def take_bound(run: Run, budget: Budget) -> None:
    refine_prices(run.best, budget.part(1.0, iterations=60), (0.02, 0.003), tuning.FINE_PASSES)


def rebuild(run: Run, budget: Budget) -> None:
    """Decide the order of the jobs afresh, which small moves seldom change.

    A short negotiation shows whether that suits this shop; if not, a search with many chains has the time. Where the
    bound stays loose, as in a tight job shop, and for the makespan, negotiations differ much: more run side by side,
    and all are searched.
    """
    best, before = run.best, run.best.value
    if is_large(best.shop):
        return
    reached = _negotiate(run, best.prices, tuning.CLOSE, budget.part(tuning.TRIAL)) if best.prices else math.inf
    gap = 1 - best.bound[0] / best.value if best.value else 0
    if best.is_optimal():
        return
    if best.prices is None or reached > before * (1 + tuning.TRIAL_MARGIN + gap * (not best.shop.windows)):
        n_chains = max(2, min(tuning.MOST_CHAINS, tuning.CHAIN_OPERATIONS // best.shop.n_operations))
        _anneal(run, best.guide(), join([best.best_plan()] * n_chains * run.cores), 1.0, budget.part(1.0))
    elif gap < tuning.LOOSE_GAP and best.priced is best.exact:
        _negotiate(run, best.prices, tuning.CLOSE, budget.part(1.0))
    else:
        _negotiate(run, best.prices, tuning.LOOSE, budget.part(tuning.LOOSE_SHARE))
        heat = tuning.LOOSE_HEAT if best.priced is best.exact else tuning.MAKESPAN_HEAT
        _anneal(run, best.guide(), _chains(run), heat, budget.part(1.0))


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
    copies = int(max(1, min(talks.copies, min(max(fixed, seconds_each / 2 - fixed), 0.01) / each)))

    def work(core: int, seed: int, on_best: OnBest, part: Budget) -> Plan | None:
        hear = on_best if best.priced is best.exact else lambda lateness: lateness <= 0
        return negotiation.negotiate(shop, prices, cell, copies, part, seed, hear, talks.whim)

    return run.keep(run.on_every_core(work, budget.part(1.0, iterations=4 * (budget.iterations or 0))))


def search(run: Run, budget: Budget, carbon_only: bool = False) -> None:
    """With `carbon_only` it is so cool that it keeps the lateness, and cuts carbon where that is free."""
    best, shop = run.best, run.best.guide(carbon_only)
    if carbon_only and shop.pressure > 0.5 * best.guide().pressure:
        return
    if is_large(shop):
        return _search_pieces(run, shop, _option_costs(best, shop), budget)
    _anneal(run, shop, _chains(run), 1.0, budget)


def _chains(run: Run) -> Plan:
    """The best plan for each core, and the last step's other plans if it had several on a core."""
    others = [run.starts] if run.starts and len(run.starts.order) > run.cores else []
    return join([run.best.best_plan()] * run.cores + others)


def _anneal(run: Run, shop: Shops, chains: Plan, heat: float, budget: Budget) -> float:
    """The chains are dealt out among the cores. Returns the objective that it reached."""
    if run.best.is_optimal():
        return run.best.value
    option_costs = partial(_option_costs(run.best, shop), shop, slice(None))

    def work(core: int, seed: int, on_best: OnBest, part: Budget) -> Plan | None:
        own = Plan(*(table[core :: run.cores] for table in chains))
        return anneal(shop, own, option_costs, part, seed, heat, on_best, ending_of(shop))

    return run.keep(run.on_every_core(work, budget))


def _option_costs(best: Incumbent, shop: Shops) -> OptionCosts:
    """By the prices, or without them by a guess at congestion."""
    if prices := best.prices:
        return lambda piece, rows, start: prices.option_costs(piece, start)
    guess = congested_costs(shop[None])[0][0]
    return lambda piece, rows, start: guess[rows]


def is_large(shop: Shops) -> bool:
    return shop.n_operations > 3 * tuning.PIECE


def ending_of(shop: Shops) -> Ending | None:
    """The makespan, as the search sees it."""
    softness = tuning.SOFTNESS * float(shop.typical_minutes)
    tails = shop.due.new_zeros(shop.n_jobs + shop.n_machines)
    return Ending(tails, float(shop.span_cost), softness) if shop.span_cost > 0 else None


def _search_pieces(run: Run, shop: Shops, option_costs: OptionCosts, budget: Budget) -> None:
    """Each core sweeps its own stretch of the schedule."""
    n, sweep = shop.n_operations, Sweep(shop, run.best.best_plan(), run.best.start.to(shop.due))
    cuts = [n * core // run.cores for core in range(run.cores + 1)]
    first_length = run.dice.randint(tuning.PIECE // 2, tuning.PIECE)

    def work(core: int, seed: int, _: OnBest, part: Budget) -> Plan | None:
        dice = Random(seed)

        def improve(piece: Shops, rows: Tensor, plan: Plan, ending: Ending, share: Budget) -> Plan:
            return anneal(piece, plan, partial(option_costs, piece, rows), share, dice.getrandbits(63), ending=ending)

        return sweep.run(cuts[core], cuts[core + 1], first_length, improve, part)

    whole = Plan(*(table.clone() for table in sweep.plan))
    for begin, end, plan in zip(cuts, cuts[1:], run.on_every_core(work, budget), strict=False):
        if plan is not None:
            whole.order[:, begin:end] = rows = plan.order[0, begin:end]
            whole.option[:, rows], whole.hold[:, rows] = plan.option[:, rows], plan.hold[:, rows]
    run.best.offer(whole)
