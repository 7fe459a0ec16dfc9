"""Phase II of the paper's Algorithm 1: remove the k costliest operations, repair greedily, and keep what improves.

A failure only raises k by one, so the next values of k run as one batch, of which the first that improves is taken.
"""

from dataclasses import replace

import torch

from prolns.lns.destroy_repair import greedy, marginal_impact
from prolns.lns.state import State
from prolns.problem.plan import Plan
from prolns.problem.shops import Shops
from prolns.support.clock import Limit

RHO_MIN, RHO_MAX = 0.01, 0.99  # the bounds of k, as shares of the operations
PATIENCE = 1.0  # the paper's lambda: iterations without improvement, for each operation
LEAST_GAIN = 1e-6  # of the objective; less is rounding


def paper_lns(shop: Shops, plan: Plan, limit: Limit, at_once: int = 128) -> Plan:
    """Each value of k is one iteration. Once k_max has failed it would only fail again, so that ends the search too."""
    n = shop.n_operations
    k_max = max(1, min(n - 1, round(RHO_MAX * n)))
    k = k_min = min(k_max, max(2, round(RHO_MIN * n)))
    state = State.of(shop, plan)
    generator = torch.Generator(shop.device)  # nothing draws from it
    failures = iterations = 0
    while limit.progress(iterations) < 1:
        tries = int(min(at_once, k_max + 1 - k, round(PATIENCE * n) - failures, limit.iterations - iterations))
        if tries < 1:
            break
        rank = marginal_impact(state).argsort(descending=True, stable=True).argsort()  # [N]
        removed = rank < k + shop.arange(tries)[:, None]  # [tries, N]
        plans = greedy(replace(state, stop=limit), removed, generator)
        for number, gain in enumerate(state.gains(plans).tolist()):
            iterations += 1
            if gain > LEAST_GAIN * state.objective:
                state = State.of(shop, plans.take(slice(number, number + 1)))
                k = max(k_min, k - 1)
                failures = 0
                break
            k += 1
            failures += 1
    return state.plan
