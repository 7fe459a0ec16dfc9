"""The batched search: rounds of destroy and repair on a few chains, under a falling temperature."""

from collections.abc import Callable
from random import Random

import torch
from torch import Tensor

from prolns.problem.plan import Plan, decode, ends_of, plan_from_times
from prolns.problem.shops import Shops
from prolns.search.calendar_table import CalendarTable
from prolns.search.chains import Chains, Layout
from prolns.search.moves import Kind, make_menu
from prolns.search.rounds import play_round
from prolns.search.ticks import Ending, Problem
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
FATHERS_SHARE = 0.45  # of a blend's times; below a half, so that the mother breaks ties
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
    ending: Ending | None = None,
    calendar: CalendarTable | None = None,
) -> Plan:
    """The best plan met, from one chain for each start.

    `option_costs` maps the operations' starts ([N]) to a guess at each option's whole cost ([N, K]).
    `heat` scales the temperatures. `on_best` hears of each better objective, and ends the search by returning True.
    """
    n_chains, n = starts.order.shape
    problem = Problem(shop, float(ends_of(shop, starts.option, decode(shop, starts)).max()), n_chains, ending, calendar)
    chains = best = Chains.from_plan(problem, starts)
    rng, dice = torch.Generator(shop.device).manual_seed(seed), Random(seed)
    offered = KINDS if problem.width > 1 or shop.intensity else FIXED_ROUTES
    kinds = list(dict.fromkeys(kind._replace(length=min(kind.length, problem.longest_job)) for kind in offered))
    kinds += RUNS if shop.changeover is not None else ()
    gains: dict[Kind, float] = {}  # a running mean for each kind that has been tried
    batch = min(max(CANDIDATES, n), MAX_ENTRIES // n) * (1 if shop.device.type == "cpu" else GPU_FACTOR)
    batch //= (2 if calendar else 4) if problem.has_calendar else 1  # a calendar makes each candidate dearer
    best_value, done = torch.inf, 0
    while True:
        layout = Layout(problem, chains)
        soft = layout.objective()
        values = layout.objective(soft=False).lerp(soft, 1e-3) if ending else soft
        ranking = soft.argsort(stable=True)
        if values.min() < best_value:
            best, best_value = chains.take(values.argmin()[None]), float(values.min())
            if on_best(float(layout.objective(soft=False).min()) + problem.fixed_cost):
                break
        if (progress := budget.progress(done)) >= 1:
            break
        if done % RENEW_EVERY == 0:
            menu = make_menu(problem, option_costs(best.start[0] * problem.tick), rng)
            if done and n_chains > 1:
                layout = Layout(problem, _renewed(problem, chains.take(ranking), progress, rng))

        kind = _choose(kinds, gains, dice)
        n_candidates = max(8, int(batch / n_chains / (1 + kind.length * (1 + kind.swap) / 8)))
        temperature = heat * problem.typical_cost * HOT * (COLD / HOT) ** progress
        chains, gain = play_round(layout, menu, kind, n_candidates, temperature, rng)
        gains[kind] = (1 - FORGETTING) * gains.get(kind, gain) + FORGETTING * gain
        done += 1
    return best.plan(problem)


def _renewed(problem: Problem, ranked: Chains, progress: float, rng: torch.Generator) -> Chains:
    """The chains, best first, with their worst quarter replaced."""
    count = max(1, problem.n_chains // 4)
    kept = ranked.take(slice(-count))
    blends = progress < BLEND_UNTIL and problem.n_chains >= LEAST_TO_BLEND
    young = _blends(problem, kept, count, rng) if blends else ranked.take(slice(count))
    return Chains(*map(torch.cat, zip(kept, young, strict=True)))


def _blends(problem: Problem, parents: Chains, count: int, rng: torch.Generator) -> Chains:
    """Children that start each operation between the times of two parents. `parents` are ranked, best first."""
    device = parents.start.device
    drawn = torch.randint(len(parents.start), (3, count), generator=rng, device=device)
    mother, father = parents.take(drawn[:2].amin(0)), parents.take(drawn[2])
    time = mother.start.float().lerp(father.start.float(), FATHERS_SHARE)
    plan = plan_from_times(problem.shop, time, mother.option)
    return Chains.from_plan(problem, plan._replace(hold=mother.hold.double() * problem.tick))


def _choose(kinds: list[Kind], gains: dict[Kind, float], dice: Random) -> Kind:
    """Each kind once, and then each in proportion to what it has gained lately, with a floor."""
    if len(gains) < len(kinds):
        return kinds[len(gains)]
    floor = LEAST_CHANCE * sum(gains.values()) / len(kinds) + 1e-300
    return dice.choices(kinds, [gains[kind] + floor for kind in kinds])[0]
