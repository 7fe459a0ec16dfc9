import itertools
import shutil
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest
import torch

import prolns
from prolns import Baselines, InputError, Instance, Job, Machine, Option
from prolns.problem.generators import flow_shop, job_shop, with_calendar, with_changeovers
from prolns.solver.options import Options
from prolns.solver.solve import share_schedules, solve_with
from prolns.support.choices import METHODS
from tests import truth
from tests.conftest import ROOT


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(15))
def test_every_method_gives_a_feasible_schedule_with_true_figures(method, seed):
    instance, weight = (
        (truth.calendar_shop if seed >= 10 else truth.random_shop)(seed, 6, 3, 4),
        (0, 0.2, 0.5, 0.9, 1)[seed % 5],
    )
    result = prolns.solve(instance, method=method, carbon_weight=weight, iterations=6)
    truth.assert_feasible(instance, result.schedule)
    assert (result.carbon_kg, result.tardiness_penalty) == pytest.approx(
        truth.carbon_and_penalty(instance, result.schedule)
    )
    assert result.objective == pytest.approx(truth.value(instance, result.schedule, weight))
    assert result.bound_source != "none"  # which a bound above the schedule would leave


@pytest.mark.parametrize(
    ("minutes", "due", "power", "rate"),
    [(0, 0, 10, 0.1), (0, -5, 0, 0.1), (3, 1, 0, 0), (1e9, -1e9, 1e9, 1e9), (1e-9, 0, 1e-9, 1e-9), (2, 1e9, 10, 0.1)],
)
@pytest.mark.parametrize("weight", [0, 0.5, 1])
def test_degenerate_numbers_still_give_the_optimum(minutes, due, power, rate, weight):
    operation = (Option(0, minutes), Option(1, minutes / 3))
    instance = Instance(
        (Machine(power / 7, 1), Machine(power, 1)), (Job(due, (operation,) * 2),) * 2, tardiness_rate=rate
    )
    result = prolns.solve(instance, carbon_weight=weight, iterations=20)
    optimum = truth.brute_force(instance, weight)
    assert result.lower_bound <= optimum * (1 + 1e-9)
    assert result.objective == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"carbon_weight": 0},
        {"carbon_weight": 1},
        {"method": "paper"},
        {"method": "lns", "repair": ["shift", "policy"]},
        {"baselines": "ga"},
        {"objective": "makespan"},
    ],
)
def test_every_tensor_is_made_on_the_device(options):
    """With meta as the default, a tensor that does not follow `device` cannot mix with those that do."""
    instance, options = with_calendar(job_shop(6, 3, 3, seed=4)), options | {"iterations": 12, "device": "cpu"}
    expected = prolns.solve(instance, **options)
    with torch.device("meta"):
        assert prolns.solve(instance, **options).schedule == expected.schedule


@pytest.mark.parametrize("weight", [0, 1])
def test_ties_go_to_the_other_objective(weight):
    """Machines 0 and 1 are equally clean, 2 is dirty, and no job need be late."""
    operation = (Option(2, 4), Option(0, 5), Option(1, 5))
    instance = Instance((Machine(6, 1), Machine(6, 1), Machine(60, 1)), (Job(15, (operation,)),) * 6)
    result = prolns.solve(instance, carbon_weight=weight, iterations=40)
    assert (result.carbon_kg, result.tardiness_penalty, result.optimal) == (pytest.approx(3), 0, True)


def test_a_proven_optimum_ends_the_search():
    instance = replace(truth.two_jobs(), jobs=truth.two_jobs().jobs[:1])
    result = prolns.solve(instance, time_limit=20)
    assert {"stage": "search", "reason": "the schedule is proven optimal"} in result.trace


@pytest.mark.parametrize("calls", [0, 30, 70, 150, 300])
def test_stopping_at_any_point_gives_a_schedule(calls):
    instance, count = job_shop(8, 4, 5, seed=4), itertools.count()
    result = solve_with(instance, Options(iterations=10**4), cancelled=lambda: next(count) >= calls)
    truth.assert_feasible(instance, result.schedule)
    assert "interrupted" in result.note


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
def test_a_bad_option_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        prolns.solve(truth.two_jobs(), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_the_makespan_works_in_every_method(method, seed):
    instance = (truth.calendar_shop if seed % 2 else truth.random_shop)(seed, 3, 2, 2)
    result = prolns.solve(instance, method=method, objective="makespan", iterations=15)
    optimum = min(max(row[4] for row in rows) for rows in truth.every_schedule(instance))
    truth.assert_feasible(instance, result.schedule)
    assert result.lower_bound <= optimum + 1e-9 <= result.objective + 2e-9 == pytest.approx(result.makespan)
    assert method != "full" or result.objective == pytest.approx(optimum)


def test_the_makespan_invents_no_power_or_due_dates_and_carbon_breaks_its_ties():
    result = prolns.solve(prolns.read(ROOT / "instances/times-only.fjs"), objective="makespan", iterations=1)
    assert (result.carbon_kg, result.energy_kwh, result.tardiness_penalty, result.instance_seed) == (0, 0, 0, None)
    jobs = Job(99, ((Option(0, 10),),)), Job(99, ((Option(1, 1), Option(2, 9)),))
    shop = Instance((Machine(6, 1), Machine(600, 1), Machine(6, 1)), jobs)
    result = prolns.solve(shop, objective="makespan", iterations=100)
    assert (result.objective, result.carbon_kg) == (10, pytest.approx(1.9))


@pytest.mark.parametrize("method", ["full", "policy", "rule"])
def test_a_bank_of_equal_machines_is_used_whole(method):
    options = tuple(Option(machine, 7) for machine in range(40))
    shop = Instance((Machine(6, 1),) * 40, (Job(14, (options, options)),) * 40)
    assert prolns.solve(shop, method=method, iterations=1).tardiness_penalty == 0


def test_a_low_carbon_weight_still_cuts_carbon_where_nothing_need_be_late():
    options = Option(0, 2), Option(1, 5)
    shop = Instance((Machine(60, 1), Machine(6, 1)), tuple(Job(12 + 6 * j, (options, options)) for j in range(6)))
    low = prolns.solve(shop, carbon_weight=0.01, iterations=60)
    # By minute 42 the clean machine can do 8 of the 12 operations, at 0.5 kg each; the others take 2 kg.
    assert (low.carbon_kg, low.tardiness_penalty) == (pytest.approx(12), 0)


def test_rounding_makes_no_job_late():
    shop = Instance((Machine(1, 1),), (Job(0.3, ((Option(0, 0.1),), (Option(0, 0.2),))),))
    assert prolns.solve(shop, method="rule").tardiness_penalty == 0


def test_float64_as_the_default_and_numpy_numbers_change_nothing():
    instance = job_shop(5, 3, 3)
    expected = prolns.solve(instance, iterations=5, seed=3, samples=2, carbon_weight=0.25)
    torch.set_default_dtype(torch.float64)
    try:
        numbers = {"iterations": np.int64(5), "seed": np.uint8(3), "samples": np.int32(2)}
        assert prolns.solve(instance, carbon_weight=np.float32(0.25), **numbers).schedule == expected.schedule
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


def test_calls_from_two_threads_leave_torchs_threads_as_they_were():
    meeting, seen = threading.Barrier(2, timeout=60), []

    def solve():
        met = []
        solve_with(truth.two_jobs(), Options(method="rule"), lambda *_: met or met.append(meeting.wait()))
        seen.append(torch.get_num_threads())

    torch.set_num_threads(2)
    try:
        for batch in ([solve, solve], [lambda: seen.append(torch.get_num_threads())]):
            threads = [threading.Thread(target=target) for target in batch]
            for action in (threading.Thread.start, threading.Thread.join):
                list(map(action, threads))
    finally:
        torch.set_num_threads(1)
    assert seen == [2, 2, 2]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")
def test_solve_works_in_a_pool_forked_after_torch_has_used_its_threads():
    program = """
import multiprocessing, torch, prolns
from prolns.problem.generators import flow_shop
def solve(shop):
    return prolns.solve(shop, method="rule").objective
torch.set_num_threads(2)
torch.ones(10**7).exp()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply_async(solve, [flow_shop(600, 60)]).get(timeout=60) > 0
"""
    subprocess.run([sys.executable, "-c", program], check=True, cwd=ROOT, timeout=120)


def test_the_call_that_loads_a_policy_stays_on_one_thread(tmp_path):
    checkpoint, seen = shutil.copy(ROOT / "checkpoints/scorer.pt", tmp_path), []
    torch.set_num_threads(2)
    try:
        options = Options(method="policy", checkpoint=checkpoint)
        solve_with(truth.two_jobs(), options, lambda *_: seen.append(torch.get_num_threads()))
        assert set(seen) == {1}
        assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(1)


@pytest.mark.parametrize("method", METHODS)
def test_with_no_time_for_the_first_operation_a_plant_still_gets_a_schedule(method):
    instance = with_changeovers(job_shop(5, 3, 3), 3, 1)
    result = prolns.solve(instance, method=method, time_limit=1e-9)
    truth.assert_feasible(instance, result.schedule)
    assert method == "full" or "a quick rule did the rest" in result.note


def test_the_policy_has_no_default_time_limit_and_says_how_it_was_decoded():
    assert Options(method="policy").seconds_for(10) == float("inf")
    result = prolns.solve(job_shop(5, 3, 3), method="policy", beam=3, moves="non-delay")
    assert result.decoding == "beam of 3, non-delay moves"
    assert "in parallel" in prolns.solve(flow_shop(111, 4, n_stages=1), method="policy").decoding
