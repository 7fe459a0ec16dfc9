import itertools
from dataclasses import replace

import pytest
import torch
from prolns.solver.islands import on_islands

import prolns
from prolns import Baselines, InputError, Instance, Job, Machine, Option
from prolns.clock import Budget
from prolns.problem.generator import flow_shop, job_shop
from prolns.problem.plan import Plan
from prolns.solver.options import METHODS, Options
from prolns.solver.solve import share_schedules, solve_with
from tests import truth
from tests.conftest import ROOT


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(10))
def test_every_method_gives_a_feasible_schedule_with_true_figures(method, seed):
    instance, weight = truth.random_shop(seed, 6, 3, 4), (0, 0.2, 0.5, 0.9, 1)[seed % 5]
    result = prolns.solve(instance, method=method, carbon_weight=weight, iterations=6)
    truth.assert_feasible(instance, result.schedule)
    assert (result.carbon_kg, result.tardiness_penalty) == pytest.approx(
        truth.carbon_and_penalty(instance, result.schedule)
    )
    assert result.objective == pytest.approx(truth.value(instance, result.schedule, weight))
    assert 0 <= result.lower_bound <= result.objective


@pytest.mark.parametrize(
    ("minutes", "due", "power", "rate"),
    [(0, 0, 10, 0.1), (0, -5, 0, 0.1), (3, 1, 0, 0), (1e9, -1e9, 1e9, 1e9), (1e-9, 0, 1e-9, 1e-9), (2, 1e9, 10, 0.1)],
)
@pytest.mark.parametrize("weight", [0, 0.5, 1])
def test_degenerate_numbers(minutes, due, power, rate, weight):
    operation = (Option(0, minutes), Option(1, minutes / 3))
    instance = Instance(
        (Machine(power / 7, 1), Machine(power, 1)), (Job(due, (operation,) * 2),) * 2, tardiness_rate=rate
    )
    result = prolns.solve(instance, carbon_weight=weight, iterations=20)
    optimum = truth.brute_force(instance, weight)
    assert result.lower_bound <= optimum * (1 + 1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-3)


def test_full_repeats_exactly_on_two_cores_and_beats_its_starts():
    instance = job_shop(8, 4, 5, seed=4)
    torch.set_num_threads(2)
    try:
        first, second = (prolns.solve(instance, iterations=25, seed=3) for _ in range(2))
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)
    assert replace(first, seconds=0) == replace(second, seconds=0)
    assert first.objective < min(prolns.solve(instance, method=m, iterations=1).objective for m in ("rule", "policy"))


@pytest.mark.parametrize(
    "options", [{}, {"carbon_weight": 0}, {"carbon_weight": 1}, {"method": "paper"}, {"baselines": "ga"}]
)
def test_every_tensor_is_made_on_the_device(options):
    """With meta as the default, a tensor that does not follow `device` cannot mix with those that do."""
    instance, options = job_shop(6, 3, 3, seed=4), options | {"iterations": 12, "device": "cpu"}
    expected = prolns.solve(instance, **options)
    with torch.device("meta"):
        assert prolns.solve(instance, **options).schedule == expected.schedule


def test_a_failing_island_loses_only_its_own_plan():
    def search(island, budget):
        if island == 1:
            raise SystemExit
        return Plan(torch.tensor([[island]]), torch.tensor([[0]])), False

    assert [int(plan.order) for plan in on_islands(search, 3, Budget(1, 1))] == [0, 2]


@pytest.mark.parametrize("weight", [0, 1])
def test_ties_go_to_the_other_objective(weight):
    """Machines 0 and 1 are equally clean, 2 is dirty, and no job need be late."""
    operation = (Option(2, 4), Option(0, 5), Option(1, 5))
    instance = Instance((Machine(6, 1), Machine(6, 1), Machine(60, 1)), (Job(15, (operation,)),) * 6)
    result = prolns.solve(instance, carbon_weight=weight, iterations=40)
    assert (result.carbon_kg, result.tardiness_penalty, result.optimal) == (pytest.approx(3), 0, True)


def test_a_proven_optimum_ends_the_search():
    instance = replace(truth.two_jobs(), jobs=truth.two_jobs().jobs[:1])
    assert prolns.solve(instance, time_limit=1e6).optimal


@pytest.mark.parametrize("calls", [0, 30, 70, 150, 300])
def test_stopping_at_any_point_gives_a_schedule(calls):
    instance, count = job_shop(8, 4, 5, seed=4), itertools.count()
    result = solve_with(instance, Options(iterations=10**4), cancelled=lambda: next(count) >= calls)
    truth.assert_feasible(instance, result.schedule)
    assert "interrupted" in result.note


def test_no_time_at_all_gives_a_rough_schedule_and_says_so():
    result = prolns.solve(flow_shop(10, 10), method="policy", time_limit=1e-9)
    assert "no time" in result.note


def test_samples_never_lose_to_the_greedy_pass():
    one, many = (prolns.solve(job_shop(8, 4, 5), method="policy", samples=n, iterations=1) for n in (1, 32))
    assert many.objective < one.objective


def test_a_shop_too_large_for_the_mlp_is_refused_by_paper_and_solved_by_full():
    instance = flow_shop(111, 4, n_stages=1)
    with pytest.raises(InputError, match="at most 110 jobs and 66 machines"):
        prolns.solve(instance, method="paper")
    truth.assert_feasible(instance, prolns.solve(instance, iterations=1).schedule)


def test_a_shop_of_many_jobs_gets_a_close_bound_and_beats_the_rule():
    instance = flow_shop(160, 6, n_stages=2)
    full, rule = (prolns.solve(instance, method=method, iterations=1) for method in ("full", "rule"))
    assert 0.85 * full.objective < full.lower_bound < full.objective < rule.objective


def test_no_row_of_a_sweep_is_beaten_at_its_own_weight():
    instance = flow_shop(12, 10)
    rows = share_schedules(instance, [prolns.solve(instance, method="rule", carbon_weight=w / 10) for w in range(11)])
    for row, other in itertools.product(rows, rows):
        assert row.objective <= truth.value(instance, other.schedule, row.carbon_weight) + 1e-9


def test_baselines_come_from_the_option_then_the_instance_then_the_shop():
    own = replace(truth.two_jobs(), baselines=Baselines(3, 4))
    assert prolns.solve(own, method="rule").baselines == Baselines(3, 4)
    assert prolns.solve(own, method="rule", baselines="derived").baselines == Baselines(7.75, 0.1 * 12)
    assert prolns.solve(own, method="rule", baselines="paper").baselines == Baselines(1869.3974, 4425.480)


def test_baselines_that_would_overflow_are_refused():
    with pytest.raises(InputError, match="baselines are too small"):
        prolns.solve(replace(truth.two_jobs(), baselines=Baselines(1e-30, 1)))


def test_instance_seed_is_an_option_too():
    path = ROOT / "instances/times-only.fjs"
    by_option, by_read = (
        prolns.solve(prolns.read(path), method="rule", instance_seed=7),
        prolns.solve(prolns.read(path, 7), method="rule"),
    )
    assert by_option.carbon_kg == by_read.carbon_kg != prolns.solve(prolns.read(path), method="rule").carbon_kg


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"timelimit": 1}, "'time_limit'"),
        ({"method": "x"}, "one of full"),
        ({"carbon_weight": 2}, "at most 1"),
        ({"seed": 0.5}, "whole"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        prolns.solve(truth.two_jobs(), **options)
