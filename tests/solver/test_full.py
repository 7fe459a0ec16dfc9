from dataclasses import replace
from itertools import count

import pytest

import prolns
from prolns import Downtime, Instance, Job, Machine, Option
from prolns.problem.generators import job_shop, with_calendar, with_changeovers, with_shifts
from prolns.solver import searches
from prolns.solver.full import STAGES
from prolns.support import clock
from tests import truth

SHOP = job_shop(8, 4, 5, seed=4)


def ran(result):
    return {entry["stage"]: entry for entry in result.trace if "reason" not in entry}


def false_clock(monkeypatch, tick):
    """Each look at the clock takes a tick, in each process."""
    monkeypatch.setattr("prolns.support.clock.time", type("time", (), {"perf_counter": count(0, tick).__next__}))
    monkeypatch.setattr("prolns.solver.solve.measured_speed", lambda device: clock.Speed())


def test_a_counted_run_is_the_same_however_fast_the_clock_goes(monkeypatch):
    results = []
    for tick in (1e-9, 100.0):
        false_clock(monkeypatch, tick)
        results.append(replace(prolns.solve(SHOP, iterations=25, seed=3), seconds=0))
    assert results[0] == results[1]


@pytest.mark.usefixtures("two_cores")
def test_a_counted_run_repeats_exactly_on_two_cores_and_beats_its_starts():
    first, second = (prolns.solve(SHOP, iterations=25, seed=3) for _ in range(2))
    assert replace(first, seconds=0) == replace(second, seconds=0)
    assert first.objective < min(prolns.solve(SHOP, method=method).objective for method in ("rule", "policy"))


@pytest.mark.usefixtures("two_cores")
def test_a_timed_run_on_two_cores_keeps_its_limit_and_its_shares(monkeypatch):
    false_clock(monkeypatch, 0.002)
    monkeypatch.setattr("prolns.solver.cores.POLL_SECONDS", 5)  # waiting must not wind the false clock on
    result = prolns.solve(SHOP, time_limit=2)
    stages = ran(result)
    assert 1.8 < result.seconds <= 2
    assert {"policy", "multipliers", "lagrangian_heuristic", "search"} <= set(stages)
    assert stages["multipliers"]["seconds"] <= 0.15 * 2 < stages["lagrangian_heuristic"]["seconds"]
    assert result.objective < stages["rules"]["objective"]
    truth.assert_feasible(SHOP, result.schedule)


def test_the_trace_says_what_each_stage_did_or_why_it_did_not_run(tmp_path):
    result = prolns.solve(SHOP, iterations=5, parameters={"shares.policy": 0})
    reasons = {entry["stage"]: entry.get("reason") for entry in result.trace}
    assert set(reasons) == {"rules", *(stage.name for stage in STAGES)}
    assert (reasons["retiming"], reasons["policy"]) == ("there is no grid", "it has no share of the time")
    objectives = [entry["objective"] for entry in ran(result).values()]
    assert objectives == sorted(objectives, reverse=True)
    assert objectives[-1] == pytest.approx(result.objective)
    prolns.write_result(SHOP, result, tmp_path / "result.json")
    assert prolns.read_result(tmp_path / "result.json").trace == result.trace


@pytest.mark.parametrize("seed", range(3))
def test_with_a_grid_it_needs_no_search_to_match_the_rule_that_waits(seed):
    instance = with_calendar(job_shop(6, 4, 4, seed=seed), seed)
    nothing_else = {f"shares.{stage.name}": 0 for stage in STAGES if stage.name != "retimed_rules"}
    result = prolns.solve(instance, iterations=1, parameters=nothing_else)
    assert result.objective <= prolns.solve(instance, method="rule").objective < result.trace[0]["objective"]


@pytest.mark.parametrize("objective", ["weighted", "makespan"])
def test_a_large_shop_is_improved_one_window_at_a_time(monkeypatch, objective):
    lengths, anneal = [], searches.anneal
    monkeypatch.setattr(searches, "anneal", lambda model, *a: lengths.append(len(model.number)) or anneal(model, *a))
    instance = job_shop(16, 8, 8, seed=2)
    parameters = {"search.window": 24, "shares.policy": 0, "shares.multipliers": 0}
    result = prolns.solve(instance, iterations=20, objective=objective, parameters=parameters)
    assert len(lengths) > 1 and max(lengths) <= 1.25 * 24
    truth.assert_feasible(instance, result.schedule)
    assert result.objective < ran(result)["rules"]["objective"]


@pytest.mark.parametrize("twist", [with_calendar, with_shifts, lambda shop, seed: with_changeovers(shop, 4, seed)])
def test_the_stages_of_a_large_shop_serve_calendars_and_changeovers(twist):
    instance = twist(job_shop(12, 5, 6, seed=2), 1)
    result = prolns.solve(instance, iterations=6, parameters={"search.window": 16, "shares.policy": 0})
    truth.assert_feasible(instance, result.schedule)
    assert result.objective == pytest.approx(truth.value(instance, result.schedule))
    assert result.objective < prolns.solve(instance, method="rule").objective


@pytest.mark.parametrize("seed", range(8))
def test_enumeration_proves_the_optimum_of_a_tiny_shop_with_changeovers(seed):
    instance = replace(truth.odd_shop(seed, 3, 2, plant=True, calendar=False))
    result = prolns.solve(instance, iterations=0)
    assert result.optimal
    assert result.objective == pytest.approx(truth.brute_force(instance))


def test_orders_that_are_on_time_only_in_campaigns_are_on_time():
    changeovers = {a: {b: 60 for b in "abcde" if b != a} for a in "abcde"}
    jobs = tuple(Job(200 * 10 + 4 * 60, ((Option(0, 10),),), family="abcde"[j % 5]) for j in range(200))
    result = prolns.solve(Instance((Machine(10, 0.5, changeovers=changeovers),), jobs), iterations=2)
    assert (result.tardiness_penalty, result.changeovers) == (0, 4)


def test_a_shop_weeks_later_gets_the_same_schedule():
    nights = tuple(replace(machine, downtime=(Downtime(100, 140, 160),)) for machine in SHOP.machines)
    now = replace(SHOP, machines=nights)
    results = [prolns.solve(shop, iterations=4) for shop in (now, truth.released_later(now, 160_000))]
    assert [entry.start + 160_000 for entry in results[0].schedule] == [entry.start for entry in results[1].schedule]
    assert results[0].lower_bound == pytest.approx(results[1].lower_bound)


def test_one_far_job_does_not_spoil_the_bound_of_the_rest():
    shop = replace(SHOP, baselines=prolns.Baselines(100, 50))
    far = replace(shop, jobs=(Job(1e6, ((Option(0, 0),),), release=130_000), *shop.jobs))
    alone, result = (prolns.solve(one, iterations=10) for one in (shop, far))
    truth.assert_feasible(far, result.schedule)
    assert "periods" in ran(result)
    assert (result.objective, result.lower_bound) == pytest.approx((alone.objective, alone.lower_bound), rel=0.03)


def test_thousands_of_unused_machines_change_nothing():
    night = Machine(10, 0.5, downtime=(Downtime(960, 1440, 1440),))
    wide = replace(SHOP, machines=(*SHOP.machines, *[night] * 2000))
    assert prolns.solve(wide, iterations=3).objective == pytest.approx(prolns.solve(SHOP, iterations=3).objective, 0.03)
