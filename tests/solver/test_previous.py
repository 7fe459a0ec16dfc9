from datetime import datetime

import pytest

import prolns
from prolns import Downtime, InputError, Instance, Job, Machine, Option
from tests import truth
from tests.solver.shops import booth, job, oven, plan, saved, times


def line(*names, downtime=()):
    jobs = [Job(0, ((Option(0, 10),), (Option(1, 10),)), name, ("cut", "weld")) for name in names]
    machines = Machine(6, 1, name="saw", downtime=downtime), Machine(6, 1, name="robot")
    return Instance(machines, tuple(jobs), start=datetime(2026, 3, 2, 6))


def steps(shop, result):
    return {(shop.job_name(job), step): (start, end) for job, step, _, start, end in result.schedule}


@pytest.mark.parametrize("method", ["full", "rule", "policy", "paper"])
def test_a_breakdown_a_rush_order_and_a_cancelled_job(method, tmp_path):
    before = line("a", "b", "c")
    previous = prolns.solve(before, method="rule")
    first, second, third = sorted("abc", key=lambda name: steps(before, previous)[name, 0])
    prolns.write_result(before, previous, tmp_path / "old.json")

    after = line("rush", second, first, downtime=(Downtime(15, 40),))
    for old, now in ((previous, 15), (tmp_path / "old.json", "2026-03-02 06:15")):
        result = prolns.solve(after, method=method, previous=old, now=now, iterations=3)
        new = steps(after, result)
        assert (new[first, 0], new[first, 1]) == ((0, 10), (10, 20))
        assert sorted([new[second, 0], new["rush", 0]]) == [(40, 50), (50, 60)]  # the cut is done again
        assert (result.moved, result.now, third in dict(new.keys())) == (2, 15, False)


@pytest.mark.parametrize(("now", "start"), [(170, 170), (190, 320), (200, 320)], ids=["not begun", "under way", "done"])
def test_a_changeover_that_has_begun_is_finished_even_if_its_job_is_cancelled(now, start):
    previous = plan(booth(job("black", "black", release=200)))  # the changeover takes 180 to 200
    after = booth(job("rush", "white"))
    with_it = booth(job("black", "black", release=200, due=9999), job("rush", "white"))
    assert times(with_it, plan(with_it, previous=previous, now=now))["rush"][0] == start
    if now > 180:
        assert times(after, plan(after, previous=previous, now=now))["rush"][0] == start


def test_a_changeover_under_way_stops_for_a_breakdown():
    before = booth(job("a", "black", release=200))
    after = booth(job("a", "black", release=200), downtime=(Downtime(190, 300),))
    assert times(after, plan(after, previous=plan(before), now=190)) == {"a": (310, 370)}


def test_an_older_result_is_taken_to_change_over_at_once_and_says_so(tmp_path):
    before = booth(job("a", "white"), job("b", "black", release=300))
    previous = saved(before, plan(before), tmp_path / "old.json", without="setups")
    after = booth(job("b", "black", release=300, due=9999), job("rush", "white"))
    result = plan(after, previous=previous, now=100)
    assert times(after, result)["rush"][0] == 220
    assert "assumed to have begun as early as it could, and a job that has left the file" in result.assumed


@pytest.mark.parametrize(("family", "start"), [(None, 120), ("white", 0)])
def test_with_a_later_start_the_files_own_family_wins_over_the_old_result(family, start):
    previous = plan(booth(job("done", "black"), start=datetime(2026, 3, 2)))
    after = booth(job("new", "white"), family=family, start=datetime(2026, 3, 3))
    assert times(after, plan(after, previous=previous))["new"][0] == start


@pytest.mark.parametrize(("repaired", "now", "end"), [(100, 100, 130), (400, 100, 430), (100, 500, 130)])
def test_a_paused_operation_ends_when_todays_downtime_lets_it(repaired, now, end):
    before = booth(job("a", None), pauses=True, downtime=(Downtime(30, 300),))
    after = booth(job("a", None), pauses=True, downtime=(Downtime(30, repaired),))
    assert times(after, plan(after, previous=plan(before), now=now)) == {"a": (0, end)}


def test_a_past_that_a_breakdown_contradicts_is_refused_with_the_cure():
    jobs = job("a", None), job("b", None, due=999)
    after = booth(*jobs, pauses=True, downtime=(Downtime(30, 50),))
    with pytest.raises(InputError, match="give --now the time at which the downtime began"):
        plan(after, previous=plan(booth(*jobs, pauses=True)), now=70)


@pytest.mark.parametrize(("old", "new"), [(line("x"), line("a")), (oven(), truth.two_jobs())], ids=["names", "times"])
def test_the_result_of_another_shop_is_refused(old, new):
    with pytest.raises(InputError, match="another shop"):
        prolns.solve(new, previous=prolns.solve(old, method="rule"))


def test_a_date_as_now_needs_a_start():
    with pytest.raises(InputError, match="--start"):
        prolns.solve(oven(), previous=prolns.solve(oven(), method="rule"), now="2026-01-01")
