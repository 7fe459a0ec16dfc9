"""The stages that improve the best schedule: local search, retiming and compaction."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from random import Random

from torch import Tensor

from prolns.lns.annealing import AnnealingParameters, anneal
from prolns.lns.decomposition import Decomposition
from prolns.lns.retiming import retimed
from prolns.lns.tabu import tabu_search
from prolns.lns.ticks import BoundaryCost, TickShop
from prolns.problem.congestion import congested_costs
from prolns.problem.dispatch import reorder
from prolns.problem.plan import Plan, join
from prolns.problem.shops import Shops
from prolns.solver.construction import is_whole
from prolns.solver.run import OnBest, Run, Skipped
from prolns.support.clock import Limit

MOST_PRESSURE = 0.5  # the search for carbon runs only if it has at most this share of the usual pressure
LAST_HEAT, LAST_ROUNDS = 0.5, 0.2  # the last search's factor on the temperature, and on the rounds of a counted run
START_WEIGHTS = 0.0, 0.03, 0.1, 0.3  # in each try of the compaction, the weight of an operation's present start
WORK_WEIGHT = 0.05  # the weight of its job's work left, so that long jobs go first

PartCosts = Callable[[Shops, Tensor | slice, Tensor], Tensor]  # (part of the shop, its operations, starts) -> [N, K]


def search(run: Run, limit: Limit, heat: float = 1.0, carbon_only: bool = False) -> Plan | None:
    """Search by simulated annealing: in time windows if the shop is large. The plain makespan gets the tabu search."""
    shop = run.steering_shop(carbon_only)
    usual = run.parameters.annealing
    parameters = replace(usual, hot=heat * usual.hot, cold=heat * usual.cold)
    if run.is_large:
        return _search_windows(run, shop, parameters, limit)
    others = [run.population] if run.population and len(run.population.order) > run.cores else []
    chains = join([run.best.best_plan()] * run.cores + others)
    option_costs = partial(_option_costs(run, shop), shop, slice(None))
    calendar = run.calendar_table

    def work(core: int, seed: int, on_best: OnBest, own: Limit) -> Plan:
        starts = chains.take(slice(core, None, run.cores))
        if shop.for_makespan and shop.windows is None and not run.operators:
            return tabu_search(shop, starts, run.parameters.tabu, own, seed, on_best)
        model = TickShop.around(shop, starts, BoundaryCost.makespan(shop), calendar)
        return anneal(model, starts, option_costs, parameters, own, seed, run.operators, on_best)

    return run.keep_population(run.on_every_core(work, limit))


def short_search(run: Run, limit: Limit) -> Plan | None:
    """Search on one core. That proves an easy shop optimal, which saves the time of all later stages."""
    if run.is_large:
        raise Skipped("the shop is large")
    if run.best.shop.has_calendar:
        raise Skipped("a round takes too long on a calendar")
    alone = copy(run)
    alone.cores = 1
    return search(alone, limit)


def population_search(run: Run, limit: Limit) -> Plan | None:
    """Search warmly from all the schedules of the Lagrangian heuristic's short runs."""
    if run.is_large:
        raise Skipped("the shop is large")
    if not run.is_multistart:
        raise Skipped("the Lagrangian heuristic made no multistart")
    return search(run, limit, run.parameters.search.multistart_heat)


def carbon_search(run: Run, limit: Limit) -> Plan | None:
    """Search at so low a temperature that tardiness is kept, and carbon is cut where that is free."""
    if run.steering_shop(carbon_only=True).pressure > MOST_PRESSURE * run.steering_shop().pressure:
        raise Skipped("the search was cool enough to heed carbon")
    return search(run, limit, carbon_only=True)


def last_search(run: Run, limit: Limit) -> Plan | None:
    return search(run, limit.when_counting(lambda count: LAST_ROUNDS * count), LAST_HEAT)


def _option_costs(run: Run, shop: Shops) -> PartCosts:
    """Price the options by the multipliers, or without them by a guess at congestion."""
    if multipliers := run.multipliers:
        return lambda part, rows, start: multipliers.option_costs(part, start)
    guess = congested_costs(shop[None])[0][0]
    return lambda part, rows, start: guess[rows]


def _search_windows(run: Run, shop: Shops, parameters: AnnealingParameters, limit: Limit) -> Plan:
    """Each core works through its own part of the schedule."""
    length = run.parameters.search.window
    windows = Decomposition(shop, run.best.best_plan(), run.best.start.to(shop.due), length)
    cuts = [shop.n_operations * core // run.cores for core in range(run.cores + 1)]
    first_length = run.rng.randint((length + 1) // 2, length)
    option_costs = _option_costs(run, shop)

    def work(core: int, seed: int, on_best: OnBest, own: Limit) -> Plan:
        rng = Random(seed)

        def improve(window: Shops, rows: Tensor, plan: Plan, boundary: BoundaryCost, share: Limit) -> Plan:
            model = TickShop.around(window, plan, boundary)
            costs = partial(option_costs, window, rows)
            return anneal(model, plan, costs, parameters, share, rng.getrandbits(63), run.operators)

        return windows.run(cuts[core], cuts[core + 1], first_length, improve, own)

    whole = Plan(*(table.clone() for table in windows.plan))
    for begin, end, plan in zip(cuts, cuts[1:], run.on_every_core(work, limit), strict=False):
        if plan is not None:
            rows = plan.order[0, begin:end]
            whole.order[:, begin:end] = rows
            whole.option[:, rows] = plan.option[:, rows]
            whole.hold[:, rows] = plan.hold[:, rows]
    return whole


def retiming(run: Run, limit: Limit) -> Plan:
    """Let the best plan's operations wait for cleaner hours."""
    return retimed(run.best.exact, run.best.best_plan().to("cpu"), limit)


def compaction(run: Run, limit: Limit) -> Plan | None:
    """Where nothing is late, the order costs nothing. The same machines in an order with no gaps may end sooner."""
    shop = run.best.shop
    if shop.intensity:
        raise Skipped("with a grid, the times matter")
    if shop.for_makespan:
        raise Skipped("the objective is the makespan")
    if run.best.share_late > 0:
        raise Skipped("a job is late")
    planned = run.best.start.to(shop.due)  # [N]
    start_weight = shop.due.new_tensor(START_WEIGHTS)[:, None]  # [B, 1]

    def priority(operation: Tensor, start: Tensor, end: Tensor) -> Tensor:
        work_left = shop.work_after.take(operation) + (end - start)
        return (start - WORK_WEIGHT * work_left).lerp(planned.take(operation), start_weight)

    option = run.best.best_plan().option.expand(len(start_weight), -1)
    plans = reorder(shop, option, planned[shop.first].argsort(), priority, limit, hold=None)
    return plans if is_whole(shop, plans) else None
