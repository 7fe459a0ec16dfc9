"""No bound may lie above a schedule that exists. PROLNS_PROOFS=2000 makes the random test long."""

import os
from random import Random

import pytest

import prolns
from prolns.lagrangian.fluid import fluid_bound
from prolns.lagrangian.subgradient import SubgradientParameters, lagrangian_bound, subgradient_ascent
from prolns.problem.generators import flow_shop
from prolns.support.clock import IterationLimit
from tests import truth


def test_a_shop_of_many_jobs_gets_a_close_bound_and_beats_the_rule():
    instance = flow_shop(160, 6, n_stages=2)
    full, rule = (prolns.solve(instance, method=method, iterations=1) for method in ("full", "rule"))
    assert 0.85 * full.objective < full.lower_bound < full.objective < rule.objective


def best_of_many(instance, weight, rng):
    values = []
    for _ in range(60):
        moves, grid = truth.random_moves(instance, rng), instance.grid
        holds = [rng.choice([0, grid.step_minutes * rng.randrange(len(grid.intensity))]) if grid else 0 for _ in moves]
        rows = truth.play(instance, moves, holds)
        values.append(max(row[4] for row in rows) if weight is None else truth.value(instance, rows, weight))
    return min(values)


@pytest.mark.parametrize("seed", range(int(os.environ.get("PROLNS_PROOFS", 24))))
def test_odd_shops_get_true_bounds_and_no_worse_a_schedule_than_chance_finds(seed):
    rng = Random(seed)
    instance, weight = truth.odd_shop(seed, rng.randint(1, 3), plant=seed % 2), rng.choice([0, 0.5, 0.9, 1, None])
    known = best_of_many(instance, weight, rng)
    options = {"objective": "makespan"} if weight is None else {"carbon_weight": weight}
    result = prolns.solve(instance, iterations=4, **options)
    truth.assert_feasible(instance, result.schedule)
    assert result.lower_bound <= known * (1 + 1e-9) + 1e-12
    assert result.objective <= known * 1.001 + 1e-9
    assert weight is None or result.objective == pytest.approx(truth.value(instance, result.schedule, weight))

    # Any horizon and any cell must do, also those that cut options short.
    shop = truth.tensors(instance, 0.5)
    horizon, cell = rng.choice([10, 45, 400]), rng.choice([0.7, 1, 5])
    prices = subgradient_ascent(
        shop.on("cpu"), cell, horizon, IterationLimit(15), SubgradientParameters(15, 0.1, 0.01), None, exact=True
    )
    bounds = lagrangian_bound(shop, prices, cell, lambda: False), fluid_bound(shop, prices, 16, lambda: False)
    assert max(bounds) <= best_of_many(instance, 0.5, rng) * (1 + 1e-9)
