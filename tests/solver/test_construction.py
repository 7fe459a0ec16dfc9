from dataclasses import replace

import pytest

import prolns
from prolns import Downtime, Instance, Job, Machine, Option
from prolns.problem.generators import job_shop, with_changeovers
from tests import truth


@pytest.mark.parametrize("seed", range(8))
def test_enumeration_proves_the_optimum_of_a_tiny_shop_with_changeovers(seed):
    instance = replace(truth.odd_shop(seed, 3, 2, plant=True, calendar=False))
    result = prolns.solve(instance, iterations=0)
    assert result.optimal
    assert result.objective == pytest.approx(truth.brute_force(instance))


def test_an_operation_takes_the_one_early_window_that_is_long_enough():
    machine = Machine(6, 1, downtime=(Downtime(10, 12, 4),))
    shop = Instance((machine,), (Job(0, ((Option(0, 2),),)), Job(999, ((Option(0, 10),),))))
    assert prolns.solve(shop, iterations=30).schedule[1][3:] == (0, 10)


@pytest.mark.parametrize("method", ["full", "paper", "policy", "rule", "lns"])
def test_with_no_time_for_the_first_operation_a_plant_still_gets_a_schedule(method):
    instance = with_changeovers(job_shop(5, 3, 3), 3, 1)
    result = prolns.solve(instance, method=method, time_limit=1e-9)
    truth.assert_feasible(instance, result.schedule)
    assert method == "full" or "a quick rule did the rest" in result.note


def test_enumeration_finds_the_machine_that_is_the_cleanest_only_after_a_wait():
    grid = prolns.Grid(30, (0.6, 0, 0.05, 0.05, 0, 0, 0.9))  # 36 minutes fit a clean span only from minute 120
    job = Job(999, ((Option(0, 36), Option(1, 36)),))
    shop = Instance((Machine(60, 0.01), Machine(60)), (job,), grid=grid)
    result = prolns.solve(shop, iterations=1, parameters={"shares.search": 0})
    assert result.carbon_kg == pytest.approx(0)
    assert result.schedule[0][2:] == (1, 120, 156)
