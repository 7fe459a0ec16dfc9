from prolns.report.description import describe
from tests.report.shops import paint_shop


def test_the_summary_gives_the_work_the_due_dates_and_the_open_hours():
    assert describe(paint_shop()) == (
        "read as 2 jobs, 2 machines and at least 1.0 hours of work; due 0.7 to 3.3 hours from the start; "
        "machines are open for 101.3 to 168.0 hours of the first 168"
    )
