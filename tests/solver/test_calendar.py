"""Calendars and rescheduling, against a brute force that may wait."""

from dataclasses import replace
from datetime import datetime
from random import Random

import pytest

import prolns
from prolns import Downtime, Grid, InputError, Instance, Job, Machine, Option
from tests import truth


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


def oven(**changes):
    """60 kW for 30 minutes, so that a kg for each kWh makes 30 kg."""
    job = Job(100, ((Option(0, 30),),))
    return Instance(
        **{"machines": (Machine(60),), "jobs": (job,), "grid": Grid(20, (0.9, 0.6, 0.1, 0.3, 0.8))} | changes
    )


@pytest.mark.parametrize("method", ["full", "policy", "rule"])
def test_a_schedule_waits_for_the_cleanest_minutes_and_says_what_that_saves(method):
    result = prolns.solve(oven(), method=method, iterations=2)
    assert result.schedule[0][3:] == (40, 70)
    assert (result.carbon_kg, result.timing_saved_kg) == pytest.approx((20 * 0.1 + 10 * 0.3, 18 + 6 - 5))


def line(*names, downtime=()):
    jobs = [Job(0, ((Option(0, 10),), (Option(1, 10),)), name, ("cut", "weld")) for name in names]
    machines = Machine(6, 1, name="saw", downtime=downtime), Machine(6, 1, name="robot")
    return Instance(machines, tuple(jobs), start=datetime(2026, 3, 2, 6))


def times(shop, result):
    return {(shop.job_name(job), step): (start, end) for job, step, _, start, end in result.schedule}


@pytest.mark.parametrize("method", ["full", "rule", "policy", "paper"])
def test_a_breakdown_a_rush_order_and_a_cancelled_job(method, tmp_path):
    before = line("a", "b", "c")
    previous = prolns.solve(before, method="rule")
    first, second, third = sorted("abc", key=lambda name: times(before, previous)[name, 0])
    prolns.write_result(before, previous, tmp_path / "old.json")

    after = line("rush", second, first, downtime=(Downtime(15, 40),))
    for old, now in ((previous, 15), (tmp_path / "old.json", "2026-03-02 06:15")):
        result = prolns.solve(after, method=method, previous=old, now=now, iterations=3)
        new = times(after, result)
        assert (new[first, 0], new[first, 1]) == ((0, 10), (10, 20))
        assert sorted([new[second, 0], new["rush", 0]]) == [(40, 50), (50, 60)]  # the cut is done again
        assert (result.moved, result.now, third in dict(new.keys())) == (2, 15, False)


@pytest.mark.parametrize("method", ["full", "rule"])
def test_a_warm_start_is_no_worse_and_a_finished_past_is_kept_whole(method):
    shop = truth.calendar_shop(5, 6, 3, 3)
    good = prolns.solve(shop, iterations=40)
    assert prolns.solve(shop, method=method, previous=good, iterations=1).objective <= good.objective + 1e-12
    done = prolns.solve(shop, method=method, previous=good, now=1e6)
    assert (done.schedule, done.moved, done.optimal) == (good.schedule, 0, True)


def test_an_operation_takes_the_one_early_window_that_is_long_enough():
    machine = Machine(6, 1, downtime=(Downtime(10, 12, 4),))
    shop = Instance((machine,), (Job(0, ((Option(0, 2),),)), Job(999, ((Option(0, 10),),))))
    assert prolns.solve(shop, iterations=30).schedule[1][3:] == (0, 10)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: oven(machines=(Machine(60, downtime=(Downtime(0, 10, 35),)),)), "job 0, operation 0: fits no free"),
        (lambda: Downtime(0, 10, 10), "never ends"),
        (lambda: Downtime(5, 1), "before it starts"),
        (lambda: Grid(30, (0.2, -0.1)), "intensity 1 must not be negative"),
        (lambda: oven(grid=None), "needs a carbon_intensity"),
        (lambda: line("a", downtime=(Downtime(0, 1e-7, 1e-6), Downtime(0, 1, 99))), "so densely"),
        (lambda: prolns.solve(line("a"), previous=prolns.solve(line("x"), method="rule")), "another shop"),
        (lambda: prolns.solve(truth.two_jobs(), previous=prolns.solve(oven(), method="rule")), "another shop"),
        (lambda: prolns.solve(line("a"), now=5), "needs previous"),
        (lambda: prolns.solve(oven(), previous=prolns.solve(oven(), method="rule"), now="2026-01-01"), "--start"),
    ],
)
def test_bad_calendars_are_refused_in_plain_words(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


def test_repeats_that_would_exhaust_memory_are_refused():
    machine = Machine(6, 1, downtime=(Downtime(0, 0.001, 0.01),))
    shop = Instance((machine,), (replace(Job(0, ((Option(0, 0.005),),)), release=1e6),))
    with pytest.raises(InputError, match="too densely"):
        prolns.solve(shop)
