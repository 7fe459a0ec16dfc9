"""No bound may lie above a schedule that exists. PROLNS_PROOFS=2000 makes the random test long."""

import os
from dataclasses import replace
from random import Random

import pytest
import torch

import prolns
from prolns import Downtime, Grid, Instance, Job, Machine, Option
from prolns.lagrangian.bounds import relaxed_bound
from prolns.lagrangian.fluid import fluid_bound
from prolns.lagrangian.subgradient import Multipliers, SubgradientParameters, lagrangian_bound, subgradient_ascent
from prolns.problem.objective import default_objective
from prolns.problem.result import make_result
from prolns.problem.schedule import schedule_of
from prolns.support.clock import IterationLimit
from prolns.support.errors import BoundFault
from tests import truth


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


def test_another_machines_downtime_delays_nothing():
    machines = (*[Machine(10, 0.5)] * 6, Machine(10, 0.5, downtime=(Downtime(0, 10.1),)))
    shop = truth.tensors(Instance(machines, (Job(500, ((Option(0, 500), Option(6, 500)),)),)))
    assert shop.start_at(torch.arange(7), torch.tensor(500.0), torch.zeros(7).double()).tolist() == [0] * 6 + [10.1]


def test_an_option_that_is_cut_to_the_horizon_is_not_charged_that_stretch_for_all_of_it():
    grid = Grid(10, (1.0, *[0.0] * 9, *[1.0] * 10))
    instance = Instance((Machine(60, 1.0), Machine(6)), (Job(100, ((Option(0, 5), Option(1, 100)),)),), grid=grid)
    nothing = Multipliers(torch.zeros(2, 10), 1.0, torch.zeros(1))
    assert lagrangian_bound(truth.tensors(instance), nothing, 1.0, lambda: False) <= truth.brute_force(instance)
    assert prolns.solve(instance, iterations=2).carbon_kg == pytest.approx(1.0)


def test_a_bound_above_the_schedule_is_a_fault_and_no_proof():
    instance = truth.two_jobs()
    schedule = schedule_of(instance, [(1, 0, 0, 0), (0, 0, 1, 0), (0, 1, 1, 0)])
    with pytest.warns(BoundFault):
        result = make_result(
            instance, schedule, default_objective(instance), 99.0, method="", seed=0, seconds=0, bound_source="prices"
        )
    assert (result.lower_bound, result.optimal, result.bound_source) == (0, False, "none")


def test_one_machines_bound_sees_a_crowd_that_comes_late():
    """Three jobs reach machine 3 at minute 10, take 5 each there, and have 7 to go. A fourth is there at once."""
    crowd = [Job(0, ((Option(m, 10),), (Option(3, 5),), (Option(m, 7),))) for m in range(3)]
    instance = Instance((Machine(1, 1),) * 4, (*crowd, Job(0, ((Option(3, 1),),))))
    assert relaxed_bound(truth.tensors(instance, kind="makespan"))[0] == 10 + 15 + 7


def test_nothing_waits_on_a_grid_that_gives_it_nothing():
    plain = replace(truth.random_shop(5, 6, 3), grid=Grid(5, (0.4,) * 50 + (0.9,)))
    plain = replace(plain, jobs=tuple(replace(job, due=1e6) for job in plain.jobs))
    for instance in (plain, replace(plain, grid=Grid(1e4, (0.4, 0.9)), machines=(Machine(9),) * len(plain.machines))):
        schedule = prolns.solve(instance, iterations=6).schedule
        moves = [(row[0], row[2]) for row in sorted(schedule, key=lambda row: (row[3], row[4], row[1]))]
        assert [row[3] for row in sorted(truth.play(instance, moves))] == pytest.approx([row[3] for row in schedule])
