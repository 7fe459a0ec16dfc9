from random import Random

import pytest
import torch

import prolns
from prolns import Grid, Instance, Job, Machine, Option
from prolns.lagrangian.bounds import relaxed_bound
from prolns.lagrangian.fluid import fluid_bound, fluid_multipliers
from prolns.lagrangian.subgradient import Multipliers, SubgradientParameters, lagrangian_bound, subgradient_ascent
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


def test_the_bound_is_the_jobs_cheapest_paths_less_the_prices():
    """Two jobs of one minute on one machine, due at 0. If the first bucket costs one late minute, each pays 2."""
    shop = truth.tensors(Instance((Machine(10, 1),), (Job(0, ((Option(0, 1),),)),) * 2), 0)
    prices = Multipliers(shop.late_cost * torch.tensor([[1.0, 0.0]]), 1.0, torch.zeros(2))
    assert lagrangian_bound(shop, prices, 1.0, lambda: False) == pytest.approx(float(shop.late_cost) * (2 + 2 - 1))
    assert relaxed_bound(shop)[0] == pytest.approx(float(shop.late_cost) * 2)


def test_an_option_that_is_cut_to_the_horizon_is_not_charged_that_stretch_for_all_of_it():
    grid = Grid(10, (1.0, *[0.0] * 9, *[1.0] * 10))
    instance = Instance((Machine(60, 1.0), Machine(6)), (Job(100, ((Option(0, 5), Option(1, 100)),)),), grid=grid)
    nothing = Multipliers(torch.zeros(2, 10), 1.0, torch.zeros(1))
    assert lagrangian_bound(truth.tensors(instance), nothing, 1.0, lambda: False) <= truth.brute_force(instance)
    assert prolns.solve(instance, iterations=2).carbon_kg == pytest.approx(1.0)
