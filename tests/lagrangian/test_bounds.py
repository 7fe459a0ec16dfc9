from random import Random

import pytest
import torch

from prolns import Instance, Job, Machine, Option
from prolns.baselines.rules import rule_plans
from prolns.lagrangian.bounds import relaxed_bound
from prolns.lagrangian.fluid import fluid_bound, fluid_multipliers
from prolns.lagrangian.heuristic import HeuristicParameters, lagrangian_heuristic
from prolns.lagrangian.subgradient import Multipliers, SubgradientParameters, lagrangian_bound, subgradient_ascent
from prolns.problem.generators import job_shop
from prolns.problem.plan import decode, objective_of
from prolns.support.clock import IterationLimit
from tests import truth


@pytest.mark.parametrize("seed", range(200))
def test_no_bound_exceeds_brute_force(seed):
    """Odd seeds have a calendar, and a brute force that may wait."""
    rng = Random(seed)
    weight = rng.choice([0, 0.1, 0.5, 0.9, 1])
    instance = truth.calendar_shop(seed) if seed % 2 else truth.random_shop(seed, 3, 2, 3)
    optimum = (truth.brute_force_waiting if seed % 2 else truth.brute_force)(instance, weight)
    shop = truth.tensors(instance, weight)

    typical = float(shop.typical_minutes)
    bucket, horizon = typical * rng.choice([0.05, 0.3, 1, 2.5]), typical * rng.choice([0.5, 3, 12])
    prices = subgradient_ascent(
        shop.on("cpu"),
        bucket,
        horizon,
        IterationLimit(12),
        SubgradientParameters(12, 0.5, 0.05),
        None,
        exact=seed % 4 < 2,
    )
    bounds = relaxed_bound(shop)[0], *(lagrangian_bound(shop, prices, c, lambda: False) for c in (bucket, bucket / 3))
    fluid = fluid_multipliers(shop.on("cpu"), horizon, IterationLimit(1)) if seed % 25 == 0 else prices
    bounds += (fluid_bound(shop, fluid, rng.choice([3, 40]), lambda: False),)
    assert max(bounds) <= optimum * (1 + 1e-9) + 1e-12


def test_the_price_bound_by_hand():
    """Two jobs of one minute on one machine, due at 0. If the first bucket costs one late minute, each pays 2."""
    shop = truth.tensors(Instance((Machine(10, 1),), (Job(0, ((Option(0, 1),),)),) * 2), 0)
    prices = Multipliers(shop.late_cost * torch.tensor([[1.0, 0.0]]), 1.0, torch.zeros(2))
    assert lagrangian_bound(shop, prices, 1.0, lambda: False) == pytest.approx(float(shop.late_cost) * (2 + 2 - 1))
    assert relaxed_bound(shop)[0] == pytest.approx(float(shop.late_cost) * 2)


def test_prices_close_the_gap_and_the_heuristic_beats_the_rule():
    instance = job_shop(10, 4, 5, 3, (1, 7), seed=3)
    exact = truth.tensors(instance)
    shop = exact.on("cpu")
    rules = rule_plans(shop)
    prices = subgradient_ascent(
        shop, 1.0, float(decode(shop, rules).max()), IterationLimit(150), SubgradientParameters(), None, exact=True
    )
    plans = lagrangian_heuristic(shop, prices, 1.0, 2, HeuristicParameters(), IterationLimit(300), 0)
    found = min(truth.plan_value(instance, plans, row=row) for row in (0, 1))
    assert relaxed_bound(exact)[0] < 0.9 * found < lagrangian_bound(exact, prices, 1.0, lambda: False) <= found
    assert found < objective_of(shop, rules).min()


def test_the_makespan_bound_by_hand():
    """Three operations of 4 minutes share two machines, and 1 minute follows each: 6 + 1, in whole minutes."""
    job = Job(0, ((Option(0, 4), Option(1, 4)), (Option(2, 1),)))
    assert relaxed_bound(truth.tensors(Instance((Machine(1, 1),) * 3, (job,) * 3), kind="makespan")) == (7, "loads")
