"""The step that searches: the whole shop on every core, or a large one piece by piece."""

from collections.abc import Callable
from functools import partial
from random import Random

from torch import Tensor

from prolns.lns import tabu
from prolns.lns.annealing import anneal
from prolns.lns.ticks import BoundaryCost
from prolns.problem.congestion import congested_costs
from prolns.problem.plan import Plan, join
from prolns.problem.shops import Shops
from prolns.solver import tuning
from prolns.solver.decomposition import Decomposition
from prolns.solver.incumbent import Incumbent
from prolns.solver.run import OnBest, Run
from prolns.support.clock import Budget

OptionCosts = Callable[[Shops, Tensor | slice, Tensor], Tensor]  # a piece, its operations' numbers, their starts


def search(run: Run, budget: Budget, carbon_only: bool = False) -> None:
    """With `carbon_only` it is so cool that it keeps the lateness, and cuts carbon where that is free."""
    best, shop = run.best, run.best.guide(carbon_only)
    if carbon_only and shop.pressure > tuning.COOLER * best.guide().pressure:
        return
    if is_large(shop):
        return _search_pieces(run, shop, _option_costs(best, shop), budget)
    search_from(run, shop, chains_of(run), 1.0, budget)


def chains_of(run: Run) -> Plan:
    """The best plan for each core, and the last step's other plans if it had several on a core."""
    others = [run.starts] if run.starts and len(run.starts.order) > run.cores else []
    return join([run.best.best_plan()] * run.cores + others)


def search_from(run: Run, shop: Shops, chains: Plan, heat: float, budget: Budget) -> None:
    """The chains are dealt out among the cores."""
    if run.best.is_optimal() or budget.expired():
        return
    option_costs = partial(_option_costs(run.best, shop), shop, slice(None))
    calendar = run.calendar_table(budget)

    def work(core: int, seed: int, on_best: OnBest, part: Budget) -> Plan | None:
        own = Plan(*(table[core :: run.cores] for table in chains))
        if tabu.suits(shop):
            return tabu.tabu_search(shop, own, part, seed, on_best)
        return anneal(shop, own, option_costs, part, seed, heat, on_best, ending_of(shop), calendar)

    run.keep(run.on_every_core(work, budget))


def _option_costs(best: Incumbent, shop: Shops) -> OptionCosts:
    """By the prices, or without them by a guess at congestion."""
    if prices := best.prices:
        return lambda piece, rows, start: prices.option_costs(piece, start)
    guess = congested_costs(shop[None])[0][0]
    return lambda piece, rows, start: guess[rows]


def is_large(shop: Shops) -> bool:
    return shop.n_operations > tuning.WHOLE * tuning.PIECE


def ending_of(shop: Shops) -> BoundaryCost | None:
    """The makespan, as the search sees it."""
    softness = tuning.SOFTNESS * float(shop.typical_minutes)
    tails = shop.due.new_zeros(shop.n_jobs + shop.n_machines)
    return BoundaryCost(tails, float(shop.span_cost), softness) if shop.span_cost > 0 else None


def _search_pieces(run: Run, shop: Shops, option_costs: OptionCosts, budget: Budget) -> None:
    """Each core works through its own stretch of the schedule."""
    n, pieces = shop.n_operations, Decomposition(shop, run.best.best_plan(), run.best.start.to(shop.due))
    cuts = [n * core // run.cores for core in range(run.cores + 1)]
    first_length = run.dice.randint(pieces.length // 2, pieces.length)

    def work(core: int, seed: int, _: OnBest, part: Budget) -> Plan | None:
        dice = Random(seed)

        def improve(piece: Shops, rows: Tensor, plan: Plan, ending: BoundaryCost, share: Budget) -> Plan:
            return anneal(piece, plan, partial(option_costs, piece, rows), share, dice.getrandbits(63), ending=ending)

        return pieces.run(cuts[core], cuts[core + 1], first_length, improve, part)

    whole = Plan(*(table.clone() for table in pieces.plan))
    for begin, end, plan in zip(cuts, cuts[1:], run.on_every_core(work, budget), strict=False):
        if plan is not None:
            whole.order[:, begin:end] = rows = plan.order[0, begin:end]
            whole.option[:, rows], whole.hold[:, rows] = plan.option[:, rows], plan.hold[:, rows]
    run.best.offer(whole)
