from prolns.report.description import describe
from tests.report.shops import paint_shop


def test_the_summary_gives_the_size_the_open_hours_and_the_changeovers():
    assert describe(paint_shop()) == [
        "read as 2 jobs, 2 operations, 2 machines of 1 to 60 kW; at least 1.0 hours of work, "
        "due from 2026-03-02 06:40 to 2026-03-02 09:20",
        "machines are open for 101.3 to 168 of the first 168 hours; 1 of them may pause",
        "2 families with changeovers of up to 15 minutes",
    ]
