"""Dispatching by the multipliers: priority rules that charge each option its machine's price.

In a shop too large for the Lagrangian heuristic, this gives most of the gain over the plain rules.
"""

import math
from itertools import product

import torch
from torch import Tensor

from prolns.lagrangian.subgradient import Multipliers, cheapest_options
from prolns.problem.dispatch import Chooser, dispatch
from prolns.problem.plan import Plan, chosen, join, objective_of
from prolns.problem.shops import Shops
from prolns.support.clock import Stop
from prolns.support.tensors import above_least, randn, rows, seeded, stable_order

WIDTH, WINDOW = 6, 128  # options of an operation, and jobs, in view
FEW_MACHINES = 32  # with more, the window grows in proportion

# A dispatch has five weights. The first is the log of what a typical operation's wait is worth, in typical costs.
# The others put a job back: the log of its place in the queue, its minutes, its work after them, and its regret.
FIRST_WEIGHTS = [
    (math.log(wait), math.log(place), 0.1, 0.015, 0.0)
    for wait, place in product((0.2, 0.35, 0.6, 1.0, 1.7), (0.001, 0.0035, 0.008))
]
SPREAD, NARROWING = (0.4, 0.4, 0.08, 0.008, 0.15), 0.8  # of the weights in the first generation, and then each time
POPULATION, ELITES = 32, 6


def priced_plans(shop: Shops, multipliers: Multipliers, generations: int, stop: Stop, seed: int) -> Plan | None:
    """Fit the weights to this shop by the cross-entropy method, and return the best plan of each generation.

    The first generation has the usual weights, and fewer jobs in view, so that even a huge shop finishes it.
    """
    cost = multipliers.option_costs(shop, multipliers.start)
    kept = cheapest_options(shop, cost, WIDTH)  # [N, K]
    short = shop.keep(kept)
    regret = above_least(cost).gather(1, kept) / shop.typical_cost * shop.typical_minutes
    queue = stable_order(multipliers.start[shop.first])  # jobs enter in the order that the prices favour
    in_view = round(WINDOW * max(1, shop.n_machines / FEW_MACHINES))

    rng = seeded(seed, shop.device)
    best: list[Plan] = []
    weights = shop.due.new_tensor(FIRST_WEIGHTS)
    for generation in range(generations):
        rule = _priced_rule(short, regret, queue, weights)
        plans = dispatch(short, queue, 2 * in_view if best else in_view, len(weights), rule, stop)
        if plans.order.shape[1] < shop.n_operations:
            break
        plans = plans._replace(option=chosen(kept, plans.option))
        ranking = objective_of(shop, plans).argsort()
        best.append(plans.take(ranking[:1]))
        noise = randn(rng, POPULATION, len(SPREAD))
        weights = weights[ranking[:ELITES]].mean(0) + noise * noise.new_tensor(SPREAD) * NARROWING**generation
    return join(best) if best else None


def _priced_rule(shop: Shops, regret: Tensor, queue: Tensor, weights: Tensor) -> Chooser:
    """Return a rule for each row of `weights` ([B, 5]). `regret` ([N, K]) is what an option costs more, in minutes."""
    by_wait, by_place, by_minutes, by_work, by_regret = weights.T[..., None]  # [B, 1] each
    patience = (-by_wait).exp()[..., None]
    place = queue.argsort()[shop.job] * shop.typical_minutes
    put_back = by_place.exp() * place + by_work * shop.work_after  # [B, N] minutes

    def choose(operation: Tensor, starts: Tensor, ends: Tensor, changeover: Tensor) -> tuple[Tensor, Tensor]:
        time, option = torch.addcmul(starts + changeover, rows(regret, operation), patience).min(2, keepdim=True)
        start, end, time = (x[..., 0] for x in (starts.gather(2, option), ends.gather(2, option), time))
        return option, time + by_minutes * (end - start) + by_regret * (time - start) + put_back.gather(1, operation)

    return choose
