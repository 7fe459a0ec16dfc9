"""Rescheduling from the true past. The expected times are worked by hand, or found by trying every order."""

import itertools
import json
from dataclasses import replace
from datetime import datetime
from random import Random

import pytest

import prolns
from prolns import Downtime, InputError, Instance, Job, Machine, Option
from tests import truth

PAINT = {"white": {"black": 20}, "black": {"white": 120}}


def job(name, family, minutes=60, due=0, release=0):
    return Job(due, ((Option(0, minutes),),), name, family=family, release=release)


def booth(*jobs, changeovers=PAINT, family="white", start=None, **machine):
    return Instance(
        (Machine(10, 0.5, name="booth", family=family, changeovers=changeovers, **machine),), jobs, start=start
    )


def plan(shop, **options):
    return prolns.solve(shop, **{"iterations": 2} | options)


def times(shop, result):
    return {shop.job_name(entry.job): (entry.start, entry.end) for entry in result.schedule}


def saved(shop, result, path, without=None):
    prolns.write_result(shop, result, path)
    document = json.loads(path.read_text())
    path.write_text(json.dumps({key: value for key, value in document.items() if key != without}))
    return path


@pytest.mark.parametrize("method", ["full", "rule", "policy"])
def test_a_machine_stays_set_up_for_a_job_that_has_left_the_file(method, tmp_path):
    before = booth(job("done", "black"))  # it runs from 20 to 80
    after = booth(job("new", "white"))
    for previous in (plan(before), saved(before, plan(before), tmp_path / "old.json")):
        result = plan(after, previous=previous, now=100, method=method)
        assert times(after, result) == {"new": (220, 280)}
        assert result.assumed == "all previous jobs are assumed to be finished or cancelled"


def test_a_job_of_that_family_needs_no_changeover_and_passes_the_check(evaluate, tmp_path):
    changeovers = {"white": {"grey": 1, "black": 500}, "grey": {"black": 1}}
    before = booth(job("a", "grey", 10), job("b", "black", 10), changeovers=changeovers)
    after = booth(job("new", "black"), changeovers=changeovers)
    result = plan(after, previous=plan(before), now=30)
    assert times(after, result) == {"new": (30, 90)}
    prolns.write_instance(after, "shop.json")
    assert evaluate("shop.json", "--check", saved(after, result, tmp_path / "new.json"))[0] == 0


def test_the_past_survives_a_second_rescheduling():
    second = plan(booth(job("later", "black", release=1000)), previous=plan(booth(job("done", "black"))), now=100)
    third = booth(job("rush", "white"))
    assert times(third, plan(third, previous=second, now=200)) == {"rush": (320, 380)}


@pytest.mark.parametrize(("now", "start"), [(170, 170), (190, 320), (200, 320)], ids=["not begun", "under way", "done"])
def test_a_changeover_that_has_begun_is_finished_even_if_its_job_is_cancelled(now, start):
    previous = plan(booth(job("black", "black", release=200)))  # the changeover takes 180 to 200
    after = booth(job("rush", "white"))
    with_it = booth(job("black", "black", release=200, due=9999), job("rush", "white"))
    assert times(with_it, plan(with_it, previous=previous, now=now))["rush"][0] == start
    if now > 180:
        assert times(after, plan(after, previous=previous, now=now))["rush"][0] == start


def test_a_changeover_that_the_old_plan_never_made_begins_at_now():
    after = booth(job("a", "white"), job("rush", "black"))
    assert times(after, plan(after, previous=plan(booth(job("a", "white"))), now=500))["rush"] == (520, 580)


def test_a_changeover_under_way_stops_for_a_breakdown():
    before = booth(job("a", "black", release=200))
    after = booth(job("a", "black", release=200), downtime=(Downtime(190, 300),))
    assert times(after, plan(after, previous=plan(before), now=190)) == {"a": (310, 370)}


@pytest.mark.parametrize(("now", "start"), [(65, 70), (140, 150)], ids=["prepared", "used by a job that left"])
def test_a_familys_time_after_itself_is_needed_once_for_each_operation(now, start):
    rinse = {"white": {"white": 10}}
    previous = plan(booth(job("a", "white", 50), job("b", "white", due=999), changeovers=rinse))  # b runs from 70
    after = booth(job("c", "white"), changeovers=rinse)
    assert times(after, plan(after, previous=previous, now=now))["c"][0] == start


def test_a_changeover_that_nothing_follows_is_no_part_of_the_makespan():
    machines = (booth(job("a", "white"), family="black").machines[0], Machine(10, 0.5, name="saw"))
    other = Job(0, ((Option(1, 5),),), "cut")
    previous = plan(Instance(machines, (job("a", "white"),)), objective="makespan")
    result = plan(Instance(machines, (other,)), previous=previous, now=10, objective="makespan")
    assert (result.objective, result.lower_bound) == pytest.approx((15, 15))


def test_an_older_result_is_taken_to_change_over_at_once_and_says_so(tmp_path):
    before = booth(job("a", "white"), job("b", "black", release=300))
    previous = saved(before, plan(before), tmp_path / "old.json", without="setups")
    after = booth(job("b", "black", release=300, due=9999), job("rush", "white"))
    result = plan(after, previous=previous, now=100)
    assert times(after, result)["rush"][0] == 220
    assert "assumed to have begun as early as it could, and 1 operations that have left the file" in result.assumed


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


@pytest.mark.parametrize("seed", range(8))
def test_the_rest_is_optimal_from_the_state_that_the_old_plan_leaves(seed):
    rng = Random(seed)
    minutes = {a: {b: rng.randint(0, 30) for b in "xyz"} for a in "xyz"}
    jobs = [job(f"j{i}", rng.choice("xyz"), rng.randint(5, 20), rng.randint(0, 150)) for i in range(6)]
    old = plan(booth(*jobs[:4], changeovers=minutes, family="x"))
    _, second, third, _ = in_order = sorted(old.schedule, key=lambda entry: entry.start)
    now = rng.uniform(second.end, third.start)  # the changeover to the third is under way, if it has one
    free, family = third.start, jobs[third.job].family
    is_prepared = third.start > second.end
    left = [jobs[entry.job] for entry in in_order[2:]] + jobs[4:]

    def tardiness(order):
        end, before, total = free, family if is_prepared else jobs[second.job].family, 0
        for position, one in enumerate(order):
            is_ready = position == 0 and is_prepared and one.family == before
            end += (0 if is_ready else minutes[before][one.family]) + one.operations[0][0].minutes
            before, total = one.family, total + max(0, end - one.due)
        return total

    result = plan(booth(*left, changeovers=minutes, family="x"), previous=old, now=now, iterations=6)
    optimum = 0.1 * min(map(tardiness, itertools.permutations(left)))
    assert result.tardiness_penalty == pytest.approx(optimum)


@pytest.mark.parametrize("seed", range(8))
def test_rescheduling_twice_with_nothing_changed_is_feasible_and_no_worse(seed):
    shop = truth.odd_shop(seed, 4, 3, plant=True)
    result = plan(shop, method="rule")
    for share in (0.3, 0.6):
        again = plan(shop, method="rule", previous=result, now=share * result.makespan)
        truth.assert_feasible(shop, again.schedule)
        assert again.objective <= result.objective * (1 + 1e-9)
        result = again


def test_the_result_lists_where_the_moved_operations_were():
    before = booth(job("a", None), job("b", None, due=999))
    result = plan(
        replace(before, jobs=(before.jobs[0], replace(before.jobs[1], release=90))), previous=plan(before), now=10
    )
    assert (result.moved, result.moved_from) == (1, ((1, 0, 0, 60, 120),))
