from dataclasses import fields, replace
from itertools import count
from random import Random

import pytest

import prolns
from prolns import Grid, Instance, Job, Machine, Option
from prolns.problem.generators import job_shop, with_calendar, with_changeovers, with_shifts
from prolns.solver.parameters import Shares
from prolns.support import clock
from tests import truth
from tests.solver.shops import SHOP, paint_shop, ran

STAGES = [field.name for field in fields(Shares)]


def false_clock(monkeypatch, tick):
    """Each look at the clock takes a tick, in each process."""
    monkeypatch.setattr("prolns.support.clock.time", type("time", (), {"perf_counter": count(0, tick).__next__}))
    monkeypatch.setattr("prolns.solver.planner.measured_speed", lambda device: clock.Speed())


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


def test_the_last_retiming_runs_although_the_search_takes_all_its_time(monkeypatch):
    def endless_search(run, limit):
        while not limit():
            pass

    false_clock(monkeypatch, 0.002)
    monkeypatch.setattr("prolns.solver.searches.search", endless_search)
    shares = {"shares.search": 1, "shares.multipliers": 0, "shares.policy": 0}
    last = prolns.solve(with_calendar(SHOP, 1), time_limit=2, parameters=shares).trace[-1]
    assert (last["stage"], last.get("reason")) == ("retiming", None)


def test_the_trace_says_what_each_stage_did_or_why_it_did_not_run(tmp_path):
    result = prolns.solve(SHOP, iterations=5, parameters={"shares.policy": 0})
    reasons = {entry["stage"]: entry.get("reason") for entry in result.trace}
    assert set(reasons) == {"rules", *STAGES}
    assert reasons["retiming"] and reasons["policy"] and not reasons["search"]
    objectives = [entry["objective"] for entry in ran(result).values()]
    assert objectives == sorted(objectives, reverse=True)
    assert objectives[-1] == pytest.approx(result.objective)
    prolns.write_result(SHOP, result, tmp_path / "result.json")
    assert prolns.read_result(tmp_path / "result.json").trace == result.trace


def test_a_proven_optimum_ends_the_search():
    instance = replace(truth.two_jobs(), jobs=truth.two_jobs().jobs[:1])
    result = prolns.solve(instance, time_limit=20)
    assert result.optimal and "search" not in ran(result)


@pytest.mark.parametrize("seed", range(3))
def test_with_a_grid_it_needs_no_search_to_match_the_rule_that_waits(seed):
    instance = with_calendar(job_shop(6, 4, 4, seed=seed), seed)
    nothing_else = {f"shares.{stage}": 0 for stage in STAGES if stage != "retiming"}
    result = prolns.solve(instance, iterations=1, parameters=nothing_else)
    assert result.objective <= prolns.solve(instance, method="rule").objective < result.trace[0]["objective"]


@pytest.mark.parametrize("twist", [with_calendar, with_shifts, lambda shop, seed: with_changeovers(shop, 4, seed)])
def test_the_stages_of_a_large_shop_serve_calendars_and_changeovers(twist):
    instance = twist(job_shop(12, 5, 6, seed=2), 1)
    result = prolns.solve(instance, iterations=6, parameters={"search.window": 16, "shares.policy": 0})
    truth.assert_feasible(instance, result.schedule)
    assert result.objective == pytest.approx(truth.value(instance, result.schedule))
    assert result.objective < prolns.solve(instance, method="rule").objective


@pytest.mark.parametrize("seed", range(24))
def test_full_agrees_with_brute_force_with_and_without_a_fixed_past(seed):
    rng, instance = Random(seed), truth.calendar_shop(seed)
    weight, now = rng.choice([0.2, 0.5, 0.9, 1]), instance.grid.step_minutes / 2 * rng.randint(1, 5)
    previous = prolns.solve(instance, method="rule", carbon_weight=0)
    past = [entry for entry in previous.schedule if entry.start < now]
    for options, fixed in (({}, ()), ({"previous": previous, "now": now}, (past, now))):
        result = prolns.solve(instance, carbon_weight=weight, iterations=30, **options)
        optimum = truth.brute_force_waiting(instance, weight, *fixed)
        truth.assert_feasible(instance, result.schedule)
        assert result.objective == pytest.approx(truth.value(instance, result.schedule, weight), abs=1e-12)
        assert result.lower_bound <= optimum + 1e-9
        assert result.objective == pytest.approx(optimum, rel=1e-3, abs=1e-6)
    assert [entry for entry in result.schedule if entry.start < now] == past


def test_a_changeover_a_pause_and_a_lag_fall_as_worked_by_hand():
    """White first. The changeover takes 5 to 12 and 20 to 23; black then pauses from 40 to 50, and lags until 88."""
    result = prolns.solve(paint_shop(), iterations=2)
    assert [row[3:] for row in result.schedule] == [(23, 58), (88, 102), (0, 5)]
    assert (result.carbon_kg, result.changeovers, result.changeover_minutes) == (44, 1, 10)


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


def test_a_low_carbon_weight_still_cuts_carbon_where_nothing_need_be_late():
    options = Option(0, 2), Option(1, 5)
    shop = Instance((Machine(60, 1), Machine(6, 1)), tuple(Job(12 + 6 * j, (options, options)) for j in range(6)))
    low = prolns.solve(shop, carbon_weight=0.01, iterations=60)
    # By minute 42 the clean machine can do 8 of the 12 operations, at 0.5 kg each; the others take 2 kg.
    assert (low.carbon_kg, low.tardiness_penalty) == (pytest.approx(12), 0)


def test_nothing_waits_on_a_grid_that_gives_it_nothing():
    plain = replace(truth.random_shop(5, 6, 3), grid=Grid(5, (0.4,) * 50 + (0.9,)))
    plain = replace(plain, jobs=tuple(replace(job, due=1e6) for job in plain.jobs))
    for instance in (plain, replace(plain, grid=Grid(1e4, (0.4, 0.9)), machines=(Machine(9),) * len(plain.machines))):
        schedule = prolns.solve(instance, iterations=6).schedule
        moves = [(row[0], row[2]) for row in sorted(schedule, key=lambda row: (row[3], row[4], row[1]))]
        assert [row[3] for row in sorted(truth.play(instance, moves))] == pytest.approx([row[3] for row in schedule])
