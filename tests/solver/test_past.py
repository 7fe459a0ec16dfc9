"""Rescheduling from the true past. The expected times are worked by hand, or found by trying every order."""

import itertools
from dataclasses import replace
from random import Random

import pytest

import prolns
from prolns import Downtime, Instance, Job, Machine, Option
from tests import truth
from tests.solver.shops import booth, job, plan, saved, times


@pytest.mark.parametrize("method", ["full", "rule"])
def test_a_warm_start_is_no_worse_and_a_finished_past_is_kept_whole(method):
    shop = truth.calendar_shop(5, 6, 3, 3)
    good = prolns.solve(shop, iterations=40)
    assert prolns.solve(shop, method=method, previous=good, iterations=1).objective <= good.objective + 1e-12
    done = prolns.solve(shop, method=method, previous=good, now=1e6)
    assert (done.schedule, done.moved, done.optimal) == (good.schedule, 0, True)


@pytest.mark.parametrize("seed", range(6))
def test_planning_again_keeps_the_past_and_its_families(seed):
    instance = truth.odd_shop(seed, 4, 3, plant=True)
    first = prolns.solve(instance, iterations=3)
    now = sorted(row.start for row in first.schedule)[len(first.schedule) // 2] + 0.01
    again = prolns.solve(instance, previous=first, now=now, iterations=3)
    truth.assert_feasible(instance, again.schedule)
    assert {row for row in first.schedule if row.start < now} == {row for row in again.schedule if row.start < now}
    assert again.objective <= first.objective * (1 + 1e-9)


def test_planning_again_after_a_month_remembers_the_nights():
    nightly, month = Machine(10, 0.5, downtime=(Downtime(960, 1440, 1440),)), 30 * 1440
    old, new = Job(100, ((Option(0, 10),),)), Job(month + 1000, ((Option(0, 60), Option(1, 61)),))
    first = prolns.solve(Instance((nightly, Machine(10, 0.5)), (old,)), iterations=1)
    again = prolns.solve(
        Instance((nightly, Machine(10, 0.5)), (old, new)), previous=first, now=month + 930, iterations=2
    )
    assert again.schedule[1][2:] == (1, month + 930, month + 991)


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


def test_a_changeover_that_the_old_plan_never_made_begins_at_now():
    after = booth(job("a", "white"), job("rush", "black"))
    assert times(after, plan(after, previous=plan(booth(job("a", "white"))), now=500))["rush"] == (520, 580)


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
