"""Changeovers, lags and pauses, in every method."""

from dataclasses import replace

import pytest

import prolns
from prolns import Downtime, Instance, Job, Machine, Option
from prolns.problem.feasibility import check
from prolns.problem.generators import job_shop
from tests import truth


def paint_shop():
    booth = Machine(60, 1, family="white", changeovers={"white": {"black": 10}, "black": {"white": 60}}, pauses=True)
    jobs = (
        Job(0, ((Option(0, 25),), (Option(0, 14),)), family="black", lags=(30,)),
        Job(0, ((Option(0, 5),),), family="white"),
    )
    return Instance((replace(booth, downtime=(Downtime(12, 20), Downtime(40, 50))),), jobs)


def test_a_changeover_a_pause_and_a_lag_fall_as_worked_by_hand():
    """White first. The changeover takes 5 to 12 and 20 to 23; black then pauses from 40 to 50, and lags until 88."""
    result = prolns.solve(paint_shop(), iterations=2)
    assert [row[3:] for row in result.schedule] == [(23, 58), (88, 102), (0, 5)]
    assert (result.carbon_kg, result.changeovers, result.changeover_minutes) == (44, 1, 10)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([(22, 57), (88, 102), (0, 5)], "no 10 minutes to change from white to black"),
        ([(23, 58), (87, 101), (0, 5)], "before its job is ready at 88"),
        ([(23, 48), (88, 102), (0, 5)], "takes 25 minutes"),
    ],
)
def test_the_check_names_what_is_broken(rows, cause):
    good = prolns.solve(paint_shop(), method="rule").schedule
    with pytest.raises(prolns.InputError, match=cause):
        check(
            paint_shop(),
            tuple(row._replace(start=start, end=end) for row, (start, end) in zip(good, rows, strict=True)),
        )


@pytest.mark.parametrize("method", ["full", "paper", "policy", "rule"])
@pytest.mark.parametrize("seed", range(3))
def test_every_method_gives_a_feasible_schedule_and_true_figures(method, seed):
    instance = truth.odd_shop(seed, 6, 3, plant=True)
    result = prolns.solve(instance, method=method, iterations=3)
    truth.assert_feasible(instance, result.schedule)
    assert result.objective == pytest.approx(truth.value(instance, result.schedule))


@pytest.mark.parametrize("seed", range(4))
def test_highs_proves_the_optimum_with_lags(seed):
    plant = truth.odd_shop(seed, 3, 2, plant=True, calendar=False)
    instance = replace(plant, machines=tuple(replace(machine, changeovers=None) for machine in plant.machines))
    result = prolns.solve(instance, method="rule", bound=20)
    assert result.optimal
    assert result.objective == pytest.approx(truth.brute_force(instance), rel=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_planning_again_keeps_the_past_and_its_families(seed):
    instance = truth.odd_shop(seed, 4, 3, plant=True)
    first = prolns.solve(instance, iterations=3)
    now = sorted(row.start for row in first.schedule)[len(first.schedule) // 2] + 0.01
    again = prolns.solve(instance, previous=first, now=now, iterations=3)
    truth.assert_feasible(instance, again.schedule)
    assert {row for row in first.schedule if row.start < now} == {row for row in again.schedule if row.start < now}
    assert again.objective <= first.objective * (1 + 1e-9)


def test_a_job_that_can_go_last_moves_nothing():
    shop = replace(job_shop(10, 5, 5, seed=3), baselines=prolns.Baselines(100, 50))
    shop = replace(shop, jobs=tuple(replace(job, due=5000) for job in shop.jobs))
    first = prolns.solve(shop, iterations=5)
    again = prolns.solve(replace(shop, jobs=(*shop.jobs, shop.jobs[0])), previous=first, iterations=5)
    assert (first.optimal, again.optimal, again.moved) == (True, True, 0)


def test_planning_again_after_a_month_remembers_the_nights():
    nightly, month = Machine(10, 0.5, downtime=(Downtime(960, 1440, 1440),)), 30 * 1440
    old, new = Job(100, ((Option(0, 10),),)), Job(month + 1000, ((Option(0, 60), Option(1, 61)),))
    first = prolns.solve(Instance((nightly, Machine(10, 0.5)), (old,)), iterations=1)
    again = prolns.solve(
        Instance((nightly, Machine(10, 0.5)), (old, new)), previous=first, now=month + 930, iterations=2
    )
    assert again.schedule[1][2:] == (1, month + 930, month + 991)


@pytest.mark.parametrize("options", [{"carbon_weight": 1}, {"objective": "makespan"}])
def test_lateness_breaks_the_tie_also_against_a_previous_schedule(options):
    one, long = ((Option(0, 10),),), Job(999, ((Option(1, 100),),))
    shop = Instance((Machine(10, 0.5),) * 2, (Job(15, one, release=5), Job(99, one, release=5), long))
    first = prolns.solve(shop, iterations=2, **options)
    swapped = replace(shop, jobs=(shop.jobs[1], shop.jobs[0], long))
    assert prolns.solve(swapped, previous=first, now=1, iterations=4, **options).tardiness_penalty == 0


@pytest.mark.parametrize("method", ["policy", "full"])
@pytest.mark.parametrize("family", [None, "red"])
def test_changeovers_that_never_apply_cost_nothing(method, family):
    machine = prolns.Machine(10, 0.5, changeovers={"red": {"blue": 30}})
    shop = prolns.Instance((machine,), (prolns.Job(5, ((prolns.Option(0, 5),),), family=family),) * 2)
    result = prolns.solve(shop, method=method, iterations=2)
    assert (result.makespan, result.changeovers) == (10, 0)
