"""The reported past is fact. Every expected time and figure is worked by hand: a minute is 1 kWh and 0.5 kg."""

from dataclasses import replace

import pytest

import prolns
from prolns import Downtime, InputError, Instance, Job, Machine, Option
from prolns.formats.reader import read_schedule
from prolns.solver.check import check_schedule
from tests.solver.shops import booth, job, plan, saved, times


def line(**saw):
    first = Job(90, ((Option(0, 60),), (Option(1, 30),)), "A", ("cut", "weld"))
    second = Job(200, ((Option(0, 20),),), "B", ("cut",))
    return Instance((Machine(60, 0.5, name="saw", **saw), Machine(60, 0.5, name="robot")), (first, second))


def spans(result):
    return [(entry.start, entry.end) for entry in result.schedule]


@pytest.fixture
def reported(tmp_path):
    def write(*rows):
        (tmp_path / "done.csv").write_text("\n".join(["job,operation,machine,start,end", *rows]))
        return tmp_path / "done.csv"

    return write


@pytest.mark.parametrize("method", ["full", "rule", "policy"])
def test_a_step_that_ran_long_counts_by_its_minutes_and_what_is_not_listed_has_not_begun(reported, method):
    result = plan(line(), previous=plan(line()), actuals=reported("A,cut,saw,0,100"), now=100, method=method)
    assert spans(result) == [(0, 100), (100, 130), (100, 120)]
    assert (result.energy_kwh, result.carbon_kg, result.tardiness_penalty) == pytest.approx((150, 75, 4))
    assert (result.moved, result.optimal) == (2, True)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["A,cut,saw,10,"], [(10, 70), (70, 100), (70, 90)]),
        (["A,cut,saw,50,"], [(50, 110), (110, 140), (110, 130)]),
        (["B,cut,saw,0,"], [(50, 110), (110, 140), (0, 50)]),
        (["A,cut,robot,0,45"], [(0, 45), (50, 80), (50, 70)]),
        (["A,cut,saw,0,40", "A,weld,robot,30,45", "B,cut,saw,35,50"], [(0, 40), (30, 45), (35, 50)]),
    ],
    ids=["running", "begun just now", "overdue", "on another machine", "overlapping"],
)
def test_the_rest_follows_what_was_reported(reported, rows, expected):
    assert spans(plan(line(), actuals=reported(*rows), now=50)) == expected


@pytest.mark.parametrize(("pauses", "end", "kwh"), [(False, 200, 200), (True, 200, 130), (True, 90, 90)])
def test_work_in_downtime_is_not_refused_and_only_a_whole_stop_is_a_pause(reported, pauses, end, kwh):
    shop = line(downtime=(Downtime(70, 140),), pauses=pauses)
    assert plan(shop, actuals=reported(f"A,cut,saw,0,{end}")).energy_kwh == pytest.approx(kwh + 50)


def test_minutes_that_were_corrected_since_the_previous_plan_do_not_make_it_another_shop(reported):
    old = plan(booth(job("a", None, 60)))
    assert spans(plan(booth(job("a", None, 95)), previous=old, actuals=reported("a,0,booth,0,100"))) == [(0, 100)]


def test_an_operation_under_way_on_a_broken_machine_is_done_again(reported):
    result = plan(line(downtime=(Downtime(45, 100),)), actuals=reported("A,cut,saw,10,"), now=50)
    assert spans(result)[0] == (100, 160)


def test_facts_last_through_a_file_a_check_and_the_next_plan(reported, tmp_path):
    first = plan(line(), actuals=reported("A,cut,saw,0,100"))
    path = saved(line(), first, tmp_path / "first.json")
    assert prolns.read_result(path) == first
    assert check_schedule(line(), *read_schedule(line(), path), {}).carbon_kg == pytest.approx(75)
    assert spans(plan(line(), previous=path, now=110)) == spans(first)


def test_a_plan_is_checked_against_what_happened(reported):
    schedule = plan(line()).schedule
    assert check_schedule(line(), schedule, {}, {"actuals": reported("A,cut,saw,0,50")}).energy_kwh == 100
    with pytest.raises(InputError, match="weld: starts at 60, before its job is ready at 100"):
        check_schedule(line(), schedule, {}, {"actuals": reported("A,cut,saw,0,100")})


def test_a_machine_is_set_up_for_what_really_ran_and_not_for_what_was_planned(reported):
    shop = booth(job("black", "black"), job("white", "white", due=999))
    old = plan(shop)  # black first, from 20 to 80
    assert times(shop, plan(shop, previous=old, actuals=reported("white,0,booth,0,70"), now=90))["black"] == (110, 170)
    second = plan(shop, actuals=reported("black,0,booth,5,70"), now=70)
    assert times(shop, second)["white"] == (190, 250)
    rush = booth(job("rush", "black"))
    assert times(rush, plan(rush, previous=second, now=70)) == {"rush": (70, 130)}


def test_a_reported_job_that_has_left_the_file_leaves_its_machine_set_up(reported):
    after = booth(job("new", "white"))
    result = plan(after, previous=plan(booth(job("done", "black"))), actuals=reported("done,0,booth,30,95"), now=100)
    assert times(after, result) == {"new": (220, 280)}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (["A,weld,robot,0,30"], "operation cut: has not begun, but a later step has"),
        (["A,cut,saw,0,60"], "minute 60, which is after --now"),
        (["A,cut,saw,30,20"], "before it starts"),
        (["A,cut,saw,0,20", "A,cut,saw,20,40"], "twice"),
    ],
)
def test_a_report_that_cannot_be_true_is_refused_with_its_file(reported, rows, cause):
    with pytest.raises(InputError, match=f"done.csv: .*{cause}"):
        plan(line(), actuals=reported(*rows), now=50)


def test_a_plan_with_an_instant_before_a_free_changeover_is_accepted_as_its_own_past():
    jobs = job("a", "a", 0, 400, 400), job("b", "b", 8, 408, 400), job("c", "a", 10, 900, 439)
    shop = booth(*jobs, family="b", changeovers={"b": {"a": 5}, "a": {"b": 0}})
    first = plan(shop)
    for now in (400, 402, 420, 436):
        assert plan(shop, previous=first, now=now).schedule == first.schedule


def test_a_margin_moves_the_penalty_and_the_check_follows_it(tmp_path):
    result = plan(line(), margin=25)
    assert (result.tardiness_penalty, result.margin) == (pytest.approx(2.5), 25)
    schedule, claims = read_schedule(line(), saved(line(), result, tmp_path / "result.json"))
    assert check_schedule(line(), schedule, claims, {}).objective == result.objective
    assert check_schedule(line(), schedule, claims, {"margin": 0}).tardiness_penalty == 0


def test_a_job_with_no_due_date_gets_none_from_a_margin():
    shop = replace(line(), jobs=(replace(line().jobs[1], due=1e9),))
    assert shop.with_margin(60) == shop
