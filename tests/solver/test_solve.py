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
from prolns import Baselines, Downtime, InputError, Instance, Job, Machine, Option
from prolns.problem.generators import flow_shop, job_shop, with_calendar
from prolns.solver.check import check_schedule
from prolns.solver.options import Options
from prolns.solver.solve import solve_with
from tests import truth
from tests.conftest import ROOT
from tests.solver.shops import SHOP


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
        {"objective": "flow-time"},
        {"energy": "total"},
    ],
)
def test_every_tensor_is_made_on_the_device(options):
    """With meta as the default, a tensor that does not follow `device` cannot mix with those that do."""
    instance = truth.with_energy_states(with_calendar(job_shop(6, 3, 3, seed=4)), 1)
    options = {"iterations": 12, "device": "cpu", "energy": "processing"} | options
    expected = prolns.solve(instance, **options)
    with torch.device("meta"):
        assert prolns.solve(instance, **options).schedule == expected.schedule


@pytest.mark.parametrize("calls", [0, 30, 70, 150, 300])
def test_stopping_at_any_point_gives_a_schedule(calls):
    instance, count = job_shop(8, 4, 5, seed=4), itertools.count()
    result = solve_with(instance, Options(iterations=10**4), cancelled=lambda: next(count) >= calls)
    truth.assert_feasible(instance, result.schedule)
    assert "interrupted" in result.note
    assert any(entry.get("reason") == "the limit was reached" for entry in result.trace)


def test_a_shop_weeks_later_gets_the_same_schedule():
    nights = tuple(replace(machine, downtime=(Downtime(100, 140, 160),)) for machine in SHOP.machines)
    now = replace(SHOP, machines=nights)
    results = [prolns.solve(shop, iterations=4) for shop in (now, truth.released_later(now, 160_000))]
    assert [entry.start + 160_000 for entry in results[0].schedule] == [entry.start for entry in results[1].schedule]
    assert results[0].lower_bound == pytest.approx(results[1].lower_bound)


def test_thousands_of_unused_machines_change_nothing():
    night = Machine(10, 0.5, downtime=(Downtime(960, 1440, 1440),))
    wide = replace(SHOP, machines=(*SHOP.machines, *[night] * 2000))
    assert prolns.solve(wide, iterations=3).objective == pytest.approx(prolns.solve(SHOP, iterations=3).objective, 0.03)


def test_no_row_of_a_sweep_is_beaten_at_its_own_weight():
    instance = flow_shop(12, 10)
    rows = prolns.front(instance, [w / 10 for w in range(11)], method="rule").by_weight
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


def test_the_energy_option_overrides_the_instance_and_the_check_follows_the_result():
    loads = tuple(Job(due, ((Option(0, 60),),), release=due - 60, weight=1000) for due in (60, 360))
    shop = Instance((Machine(60, 0.5, idle_kw=30),), loads)
    results = [prolns.solve(shop, method="rule", energy=energy) for energy in (None, "processing")]
    assert [(result.energy, result.carbon_kg) for result in results] == [("total", 120), ("processing", 60)]
    assert check_schedule(shop, results[1].schedule, vars(results[1]), {}).carbon_kg == 60
    assert check_schedule(shop, results[1].schedule, vars(results[1]), {"energy": "total"}).carbon_kg == 120
