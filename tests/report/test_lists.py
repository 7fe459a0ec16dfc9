import csv

from prolns.report import lists
from prolns.report.tables import write_csv
from tests.report.shops import after_a_breakdown, paint_shop, planned


def columns(listing, *titles):
    assert set(titles) <= set(listing.titles)
    return [tuple(row.get(title, "") for title in titles) for row in listing.rows]


def test_jobs_are_listed_with_finish_and_slack_the_least_slack_first():
    assert columns(lists.job_list(*planned(paint_shop())), "job", "finish_date", "slack", "tardiness") == [
        ("gate", "2026-03-02 09:50:00", -30, 30),
        ("post", "2026-03-02 06:10:00", 30, 0),
    ]


def test_a_machines_list_has_its_changeover_just_before_its_operation():
    assert columns(lists.machine_list(*planned(paint_shop())), "activity", "job", "start", "end") == [
        ("run", "post", 0, 10),
        ("change from white to black", "gate", 85, 100),
        ("run", "gate", 100, 230),
    ]


def test_the_schedule_gives_the_dates_of_a_changeover_that_stops_for_the_night():
    listing = lists.schedule_list(*after_a_breakdown())
    assert columns(listing, "changeover_start_date", "changeover_end_date") == [
        ("2026-03-02 07:50:00", "2026-03-02 09:25:00"),
        ("", ""),
    ]


def test_what_moved_is_listed_with_its_old_and_new_start():
    assert columns(lists.moved_list(*after_a_breakdown()), "job", "old_start", "start", "minutes_later") == [
        ("gate", 100, 205, 105)
    ]


def test_no_name_in_a_list_can_run_as_a_formula(tmp_path):
    write_csv(tmp_path / "jobs.csv", lists.job_list(*planned(paint_shop("=1+1"))))
    with (tmp_path / "jobs.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["job"] for row in csv.DictReader(file)] == ["'=1+1", "post"]


def test_the_summary_has_a_row_for_each_result():
    _, result = planned(paint_shop())
    assert columns(lists.summary_list({"stem": result}), "file", "carbon_kg", "makespan") == [("stem", 60, 230)]
