import re

import pytest

from tests.formats.samples import SHOP, START, flags_in, replaced, with_column

HOURS = 0.5, 0.25, 0.75, 1.5


@pytest.mark.parametrize(
    "text",
    [
        replaced("minutes", "Duration (h)", *HOURS),
        replaced("minutes", "duration_s", 1800, 900, 2700, 5400),
        replaced("minutes", "duration", "0:30", "00:15:00", "0 days 00:45:00", "1:30"),
        replaced("minutes", "time (mm:ss)", "30:00", "15:00", "45:00", "90:00"),
        replaced("minutes", "duration", "0.5 h", "900s", "PT45M", "1h 30min"),
        with_column("UoM", "HR", "min", "hours", "MIN", text=replaced("minutes", "duration", 0.5, 15, 0.75, 90)),
        "All durations in hours\n" + replaced("minutes", "duration", *HOURS),
        replaced("due", "Deadline (hours)", 1.5, 1.5, 1.5, 2),
        replaced("power", "Power (W)", 6000, 12000, "3 kW", 6000),
        replaced("intensity", "Intensity (grams per kilowatt hour)", 400),
        SHOP.replace("45,90,3,0.4", "45,,3,0.4"),
    ],
    ids=range(11),
)
def test_a_unit_counts_wherever_it_stands(read, text):
    assert read(text) == read(SHOP)


@pytest.mark.parametrize(
    "text",
    [
        replaced("due", "Customer Due Date", *["2026-05-06 07:30"] * 3, "2026-05-06T08:00:00"),
        replaced("due", "Due date", *[46148.3125] * 3, 46148 + 1 / 3),
        replaced("due", "Due", *["26-May-06 07:30"] * 3, "26-May-06 08:00"),
        with_column("Due time", *["07:30"] * 3, "08:00", text=replaced("due", "Due date", "2026-05-06")),
        with_column(
            "Due (UTC)", *["2026-05-06 07:30"] * 3, "2026-05-06 08:00", text=replaced("due", "Due", "2026-05-07")
        ),
    ],
    ids=range(5),
)
def test_due_dates_become_minutes_from_the_start(read, text):
    assert [job.due for job in read(text, start=START).jobs] == [90, 120]


def test_eight_digits_under_a_due_date_are_a_date(read):
    assert read(replaced("due", "Due", 20260507), start=START).jobs[0].due == 18 * 60


def test_the_hint_for_a_missing_column_keeps_the_unit_of_its_title(read, refusal):
    text = replaced("minutes", "Czas (h)", *HOURS)
    assert read(text, **flags_in(refusal(text))) == read(SHOP)


@pytest.mark.parametrize(
    "text", [with_column("Wsad", 5, text=replaced("minutes", "Czas", 5)), replaced("minutes", "Pcs per hour", 5)]
)
def test_no_column_is_proposed_where_that_could_mislead(refusal, text):
    assert refusal(text).endswith(
        "the column 'minutes' is missing; if it has another title, map that with --column 'TITLE=minutes'"
    )


def test_a_flag_may_name_the_column_of_one_sheet_alone(read):
    sheets = {"Plan": with_column("Date", "2026-06-01"), "Holidays": "Date\n2026-05-07"}
    assert read(sheets, start=START, ignore=["Plan!Date"]).machines[0].downtime[0].start == 18 * 60


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (replaced("minutes", "minutes", "1:30"), "line 2, column minutes: .*h:mm or mm:ss"),
        (SHOP.replace("15", "1e999"), "line 3, column minutes: minutes must be at most"),
        (replaced("due", "due", "2026-05-04 09:30"), "line 2, column due: .*--start"),
        (replaced("due", "Due date", 46146.5), "2026-05-04 12:00:00' needs the date of minute 0"),
        (SHOP.replace("45,90", "45,91"), "line 4: job 'Axle' has due 91, but 90 on line 2"),
        (SHOP.replace("Grinder", "LATHE"), "line 4: machine 'LATHE' is nearly 'Lathe' of line 2"),
        (SHOP.replace("Grinder", ""), "line 4: the machine cell is empty"),
        (with_column("Deadline", 5), "line 1: the column 'Deadline' and 'due' both give the due"),
    ],
    ids=range(8),
)
def test_a_cell_that_cannot_be_read_right_is_refused_by_line(refusal, text, message):
    assert re.search(message, refusal(text))
