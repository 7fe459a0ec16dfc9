from datetime import datetime

import pytest

from prolns.problem.instance import NO_DUE_DATE
from tests.formats.samples import LINE, SHOP, typed, with_column


def test_sheets_are_known_by_what_they_hold(read):
    sheets = {
        "A": "Machine,Power,Intensity\nGrinder,3,0.4\nLathe,6,0.4\nCentre,12,0.4",
        "B": "Job,Due (h)\nHub,2\nAxle,1.5",
        "C": [row[:4] for row in typed(SHOP)],
        "D": "Machine,Start,Duration,Reason\nLathe,10,5,worn belt",
    }
    assert read(sheets) == read(SHOP, downtime="machine,start,end\nLathe,10,15\n")


def test_two_sheets_of_operations_are_refused(refusal):
    assert "'May' both hold operations" in refusal({"May": SHOP, "June": SHOP})


@pytest.mark.parametrize("row", ["Total,,,65,", ",,,65,", "Grand total,4,,65,"])
def test_a_row_of_totals_is_left_out(read, row):
    assert read(f"{LINE}{row}\n") == read(LINE)


def test_a_job_may_be_called_total(read):
    assert read(LINE.replace("Cog", "Total")).jobs[1].name == "Total"


def test_a_table_with_no_power_gets_none_and_a_note(read):
    shop = read(LINE)
    assert (shop.machines[0].power_kw, shop.jobs[0].due, shop.instance_seed) == (0, 90, None)
    assert shop.notes == ("has no power, so tardiness alone counts",)


def test_a_table_with_no_due_dates_gets_none_and_a_note(read):
    shop = read(SHOP, ignore=["due"])
    assert (shop.machines[0].power_kw, shop.jobs[0].due) == (6, NO_DUE_DATE)
    assert "has no due dates, so nothing is late" in shop.notes


def test_with_no_start_minute_0_is_the_earliest_release(read):
    shop = read(with_column("Release", "2026-05-06 09:00", "", "2026-05-06 08:00", "", text=LINE))
    assert (shop.start, shop.jobs[0].release) == (datetime(2026, 5, 6, 8), 60)


def test_families_with_no_changeovers_are_refused(refusal):
    assert "no changeover times are given" in refusal(with_column("family", "red"))


def test_the_column_that_the_changeovers_name_gives_the_families(read):
    text = with_column("Colour", "red", "red", "blue", "blue", text=LINE)
    assert [job.family for job in read(text, changeovers="from,to,minutes\nred,blue,9\n").jobs] == ["red", "blue"]
