import re

import pytest

from tests.formats.samples import LINE, SHOP, START, flags_in, replaced, routes_of, with_column


def test_a_jobs_release_and_weight_may_stand_on_one_of_its_rows(read):
    text = with_column("Weight", 2, "", "", 3, text=with_column("Release", "", "", "", "2026-05-06 06:20"))
    assert [(job.release, job.weight) for job in read(text, start=START).jobs] == [(0, 2), (20, 3)]


def test_power_that_differs_by_row_holds_for_each_rows_operation(read):
    shop = read(SHOP.replace("120,6", "120,9"))
    assert (shop.powers(0, 0), shop.powers(1, 0)) == ([6, 12], [9])


def test_an_operation_takes_its_setup_plus_its_quantity_times_its_minutes(read):
    shop = read(with_column("Setup (h),Qty", "0.5,3", "0,", "1,2", "0,", text=LINE), per_piece=True)
    assert routes_of(shop) == {"Axle": [{"Lathe": 90}, {"Press": 30}], "Cog": [{"Lathe": 120}, {"Press": 10}]}


def test_wait_and_move_times_add_up_to_the_lag(read):
    shop = read(with_column("Cooling time,Move time", "15,5", ",", ",2", "0,", text=LINE))
    assert [job.lags for job in shop.jobs] == [(20,), (2,)]


def test_a_family_is_of_its_own_step(read):
    shop = read(
        with_column("Setup group", "red", "red", "blue", "", text=LINE), changeovers="from,to,minutes\nred,blue,1\n"
    )
    assert [job.family for job in shop.jobs] == ["red", ("blue", None)]


def test_a_sheet_of_machines_says_which_pause_and_what_they_are_set_up_for(read):
    sheets = {
        "Plan": with_column("Family", "red", text=LINE),
        "Machines": "machine,pauses,Current setup\nLathe,yes,blue\nPress,no,",
    }
    shop = read(sheets, changeovers="from,to,minutes\nblue,red,1\n")
    assert [(one.pauses, one.family) for one in shop.machines] == [(True, "blue"), (False, None)]


@pytest.mark.parametrize(
    "text",
    [replaced("intensity", "intensity", 400), replaced("power", "power", 6000, 12000, 3000, 6000)],
    ids=["grams", "watts"],
)
def test_an_implausible_number_is_refused_with_the_unit_that_mends_it(read, refusal, text):
    assert read(text, **flags_in(refusal(text))) == read(SHOP)


def test_due_dates_that_are_absurd_in_minutes_are_refused_with_the_flag_for_hours(read, refusal):
    text = "job,machine,hours,due\nA,Saw,4,8\nB,Saw,3,16\n"
    assert [job.due for job in read(text, **flags_in(refusal(text))).jobs] == [480, 960]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SHOP.replace("120", ""), "line 5: job 'Hub' has no due date"),
        (SHOP.replace(",12,", ",,"), "line 3: machine 'Centre' has no power"),
        (with_column("lag", 0, 4, 0, 0, text=LINE), "line 3: job 'Axle' has a lag of 4 minutes after its last step"),
        (with_column("lag", 1, 2, 0, 0), "line 3: step 'turn' has lag 2, but 1 on line 2"),
        (with_column("quantity", 3), "line 2: .* give --per-piece"),
        (LINE.replace("minutes", "Minutes per piece"), "'Axle' has no single quantity"),
        (with_column("setup", 3).replace("minutes", "hours"), "'setup' names no unit"),
        (with_column("unit", "min/pc", "min", "min", "min"), "some units are for a piece and some are not"),
    ],
    ids=range(8),
)
def test_a_missing_or_unclear_value_is_refused(refusal, text, message):
    assert re.search(message, refusal(text))
