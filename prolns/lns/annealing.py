"""The batched search: rounds of destroy and repair on a few chains, under a falling temperature."""

from collections.abc import Callable
from random import Random

import torch
from torch import Tensor

from prolns.lns.calendar_table import CalendarTable
from prolns.lns.moves import Kind, make_proposals
from prolns.lns.population import Layout, Population
from prolns.lns.rounds import play_round
from prolns.lns.ticks import BoundaryCost, TickShop
from prolns.problem.plan import Plan, decode, ends_of, plan_from_times
from prolns.problem.shops import Shops
from prolns.support.clock import Budget

ANYWHERE = (
    *(Kind(False, 1, 1.5), Kind(False, 2, 1.5), Kind(False, 4, 2), Kind(False, 16, 2), Kind(False, 16, 8)),
    *(Kind(True, 1, 1.5), Kind(True, 2, 2), Kind(True, 3, 4), Kind(True, 16, 2), Kind(True, 16, 8)),
)
CRITICAL = Kind(False, 1, 0.7, True), Kind(False, 2, 0.7, True), Kind(False, 4, 1, True), Kind(False, 16, 1.5, True)
KINDS = (*ANYWHERE, *CRITICAL, Kind(True, 1, 1.5, True))
# With one machine for each operation, a small move off the critical paths gains nothing.
FIXED_ROUTES = (*CRITICAL, Kind(True, 16, 4), Kind(False, 16, 4))
# With changeovers, a run of one family has to move together.
RUNS = tuple(Kind(False, length, reach, run=True) for length, reach in ((1, 8), (3, 4), (3, 20), (6, 12)))
HOT, COLD = 0.06, 0.01  # the first and last temperature, in typical costs
CANDIDATES = 2048  # in a round on a CPU, over all chains; fewer for long stretches
GPU_FACTOR = 16  # times as many there
MAX_ENTRIES = 8_000_000  # operations x candidates in one round
RENEW_EVERY = 14  # rounds between new menus, and between replacing the worst chains
BLEND_UNTIL = 0.85  # of the time; until then blends of two chains replace them, and later the best do
LEAST_TO_BLEND = 6  # chains; fewer are too much alike
FATHERS_SHARE = 0.45  # of a blend's times; below a half, so that the first_parent breaks ties
FORGETTING = 0.1  # weight of a round's gain in the running mean of its kind
LEAST_CHANCE = 0.15  # of the mean gain, added to each kind's, so that none is given up


def anneal(
    shop: Shops,
    starts: Plan,
    option_costs: Callable[[Tensor], Tensor],
    budget: Budget,
    seed: int,
    heat: float = 1.0,
    on_best: Callable[[float], bool] = lambda value: False,
    ending: BoundaryCost | None = None,
    calendar: CalendarTable | None = None,
) -> Plan:
    """The best plan met, from one chain for each start.

    `option_costs` maps the operations' starts ([N]) to a guess at each option's whole cost ([N, K]).
    `heat` scales the temperatures. `on_best` hears of each better objective, and ends the search by returning True.
    """
    n_chains, n = starts.order.shape
    model = TickShop(shop, float(ends_of(shop, starts.option, decode(shop, starts)).max()), n_chains, ending, calendar)
    chains = best = Population.from_plan(model, starts)
    rng, rng_choice = torch.Generator(shop.device).manual_seed(seed), Random(seed)
    offered = KINDS if model.width > 1 or shop.intensity else FIXED_ROUTES
    kinds = list(dict.fromkeys(kind._replace(length=min(kind.length, model.longest_job)) for kind in offered))
    kinds += RUNS if shop.changeover is not None else ()
    gains: dict[Kind, float] = {}  # a running mean for each kind that has been tried
    batch = min(max(CANDIDATES, n), MAX_ENTRIES // n) * (1 if shop.device.type == "cpu" else GPU_FACTOR)
    batch //= (2 if calendar else 4) if model.has_calendar else 1  # a calendar makes each candidate dearer
    best_value, done = torch.inf, 0
    while True:
        layout = Layout(model, chains)
        soft = layout.objective()
        values = layout.objective(soft=False).lerp(soft, 1e-3) if ending else soft
        ranking = soft.argsort(stable=True)
        if values.min() < best_value:
            best, best_value = chains.take(values.argmin()[None]), float(values.min())
            if on_best(float(layout.objective(soft=False).min()) + model.fixed_cost):
                break
        if (progress := budget.progress(done)) >= 1:
            break
        if done % RENEW_EVERY == 0:
            proposals = make_proposals(model, option_costs(best.start[0] * model.tick), rng)
            if done and n_chains > 1:
                layout = Layout(model, _renewed(model, chains.take(ranking), progress, rng))

        kind = _choose(kinds, gains, rng_choice)
        n_candidates = max(8, int(batch / n_chains / (1 + kind.length * (1 + kind.swap) / 8)))
        temperature = heat * model.typical_cost * HOT * (COLD / HOT) ** progress
        chains, gain = play_round(layout, proposals, kind, n_candidates, temperature, rng)
        gains[kind] = (1 - FORGETTING) * gains.get(kind, gain) + FORGETTING * gain
        done += 1
    return best.plan(model)


def _renewed(model: TickShop, ranked: Population, progress: float, rng: torch.Generator) -> Population:
    """The chains, best first, with their worst quarter replaced."""
    count = max(1, model.n_chains // 4)
    kept = ranked.take(slice(-count))
    blends = progress < BLEND_UNTIL and model.n_chains >= LEAST_TO_BLEND
    young = _blends(model, kept, count, rng) if blends else ranked.take(slice(count))
    return Population(*map(torch.cat, zip(kept, young, strict=True)))


def _blends(model: TickShop, parents: Population, count: int, rng: torch.Generator) -> Population:
    """Children that start each operation between the times of two parents. `parents` are ranked, best first."""
    device = parents.start.device
    drawn = torch.randint(len(parents.start), (3, count), generator=rng, device=device)
    first_parent, second_parent = parents.take(drawn[:2].amin(0)), parents.take(drawn[2])
    time = first_parent.start.float().lerp(second_parent.start.float(), FATHERS_SHARE)
    plan = plan_from_times(model.shop, time, first_parent.option)
    return Population.from_plan(model, plan._replace(hold=first_parent.hold.double() * model.tick))


def _choose(kinds: list[Kind], gains: dict[Kind, float], rng_choice: Random) -> Kind:
    """Each kind once, and then each in proportion to what it has gained lately, with a floor."""
    if len(gains) < len(kinds):
        return kinds[len(gains)]
    floor = LEAST_CHANCE * sum(gains.values()) / len(kinds) + 1e-300
    return rng_choice.choices(kinds, [gains[kind] + floor for kind in kinds])[0]
