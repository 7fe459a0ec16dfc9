"""The stages that improve the best schedule: local search and retiming."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from random import Random
from typing import Any

from torch import Tensor

from prolns.lns import loop
from prolns.lns.annealing import AnnealingParameters, anneal
from prolns.lns.decomposition import Decomposition
from prolns.lns.destroy_repair import DESTROY, REPAIR
from prolns.lns.retiming import retimed
from prolns.lns.state import DestroyRepair, State, name_of
from prolns.lns.tabu import tabu_search
from prolns.lns.ticks import BoundaryCost, TickShop
from prolns.policies.repair import PolicyRepair
from prolns.problem.congestion import congested_costs
from prolns.problem.plan import Plan, join
from prolns.problem.shops import Shops
from prolns.solver.run import OnBest, Run, Skipped
from prolns.support.clock import Limit
from prolns.support.tensors import seeded

FIRST_SHARE = 0.87  # of the search's time; a last, cooler one has the rest
LAST_HEAT = 0.5  # its factor on the temperature

PartCosts = Callable[[Shops, Tensor | slice, Tensor], Tensor]  # (part of the shop, its operations, starts) -> [N, K]


def search(run: Run, limit: Limit) -> Plan | None:
    """Search from the best plan and the population, and then so coolly that carbon is cut wherever that is free."""
    if run.best.shop.has_schedule_cost:  # the batched evaluator cannot serve it, so each candidate is decoded whole
        return adaptive_lns(run, limit)[0]
    run.best.offer(anneal_from(run, 1.0, limit.share(FIRST_SHARE)))
    run.population = None
    if limit() or run.best.is_optimal():
        return None
    return anneal_from(run, LAST_HEAT, limit.share(1.0), carbon_only=True)


def anneal_from(run: Run, heat: float, limit: Limit, carbon_only: bool = False) -> Plan | None:
    """Search by simulated annealing: in time windows if the shop is large. The plain makespan gets the tabu search."""
    shop = run.steering_shop(carbon_only)
    usual = run.parameters.annealing
    parameters = replace(usual, hot=heat * usual.hot, cold=heat * usual.cold)
    if run.is_large and not shop.has_further_terms:
        return _search_windows(run, shop, parameters, limit)
    others = [run.population] if run.population and len(run.population.order) > run.cores else []
    chains = join([run.best.plan] * run.cores + others)
    option_costs = partial(_option_costs(run, shop), shop, slice(None))
    calendar = run.calendar_table

    def work(core: int, seed: int, on_best: OnBest, own: Limit) -> Plan:
        starts = chains.take(slice(core, None, run.cores))
        if shop.for_makespan and shop.windows is None and not run.options.operators:
            return tabu_search(shop, starts, run.parameters.tabu, own, seed, on_best)
        model = TickShop.around(shop, starts, BoundaryCost.makespan(shop), calendar)
        return anneal(model, starts, option_costs, parameters, own, seed, run.options.operators, on_best)

    return run.on_every_core(work, limit)


def adaptive_lns(run: Run, limit: Limit) -> tuple[Plan, dict[str, Any]]:
    """Improve the best plan with every pair of a destroy and a repair operator. Also return what each round did."""
    assert run.policy
    best, options = run.best, run.options
    destroys = _named(options.destroy or DESTROY, DESTROY)
    repairs = _named(options.repair or REPAIR, REPAIR | {"policy": PolicyRepair(run.policy)})
    operators = [DestroyRepair(destroy, repair) for _, destroy in destroys for _, repair in repairs]

    parameters = run.parameters.lns
    start = replace(State.of(best.shop, best.plan), count=parameters.candidates, stop=limit)
    selection = options.selection or loop.RouletteWheel(len(operators), options.seed)
    unit = float(best.shop.typical_cost)
    acceptance = options.acceptance or loop.Metropolis(unit * parameters.hot, unit * parameters.cold)
    generator = seeded(options.seed, best.shop.device)
    rounds: list[loop.Round] = []
    found = loop.search(
        start, operators, selection, acceptance, limit, generator, lambda new: best.is_enough(new.objective), rounds
    )

    figures = []
    for number, ((destroy, _), (repair, _)) in enumerate(product(destroys, repairs)):
        gains = [one.gained for one in rounds if one.operator == number]
        counts = {"uses": len(gains), "improvements": sum(map(bool, gains)), "gain": math.fsum(gains)}
        figures.append({"name": f"{destroy} + {repair}", **counts})
    return found.plan, {"rounds": [one.objective + run.trace.offset for one in rounds], "operators": figures}


def _named(operators: Iterable[Any], known: Mapping[str, object]) -> list[tuple[str, Any]]:
    """Pair each operator with its name. It is given by either."""
    return [(one, known[one]) if isinstance(one, str) else (name_of(one), one) for one in operators]


def _option_costs(run: Run, shop: Shops) -> PartCosts:
    """Price the options by the multipliers, or without them by a guess at congestion."""
    if multipliers := run.multipliers:
        return lambda part, rows, start: multipliers.option_costs(part, start)
    guess = congested_costs(shop[None])[0][0]
    return lambda part, rows, start: guess[rows]


def _search_windows(run: Run, shop: Shops, parameters: AnnealingParameters, limit: Limit) -> Plan:
    """Each core works through its own part of the schedule."""
    length = run.parameters.search.window
    windows = Decomposition(shop, run.best.plan, run.best.start.to(shop.due), length)
    cuts = [shop.n_operations * core // run.cores for core in range(run.cores + 1)]
    first_length = run.rng.randint((length + 1) // 2, length)
    option_costs = _option_costs(run, shop)

    def work(core: int, seed: int, on_best: OnBest, own: Limit) -> Plan:
        rng = Random(seed)

        def improve(window: Shops, rows: Tensor, plan: Plan, boundary: BoundaryCost, share: Limit) -> Plan:
            model = TickShop.around(window, plan, boundary)
            costs = partial(option_costs, window, rows)
            return anneal(model, plan, costs, parameters, share, rng.getrandbits(63), run.options.operators)

        return windows.run(cuts[core], cuts[core + 1], first_length, improve, own)

    # Each core has changed other positions and operations of the plan, so each entry has at most one new value.
    plans = run.on_every_core(work, limit)
    assert plans
    changed = ((new != old).max(0, keepdim=True).indices for new, old in zip(plans, windows.plan, strict=True))
    return Plan(*(new.gather(0, core) for new, core in zip(plans, changed, strict=True)))


def retiming(run: Run, limit: Limit) -> Plan:
    """Let the best plan's operations wait for cleaner hours."""
    if run.best.exact.is_regular:
        raise Skipped("waiting never pays")
    return retimed(run.best.exact, run.best.plan.to("cpu"), limit)
