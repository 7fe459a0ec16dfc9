from datetime import UTC, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import pytest

from tests.formats.samples import START

JOB = "job,machine,minutes\na,Saw,5"
DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]


def open_hours(shop, until):
    """Return the open spans of the first machine in hours from the start, which is a Wednesday at 06:00."""
    closed = [hour / 60 for span in shop.machines[0].hours.spans(0, 60 * until) for hour in span]
    edges = [min(max(edge, 0), until) for edge in (0, *closed, until)]
    return [(start, end) for start, end in zip(edges[::2], edges[1::2], strict=True) if start < end]


@pytest.mark.parametrize(
    ("sheets", "hours"),
    [
        ({"Shifts": "start,end\n08:00,16:00"}, [(2, 10), (26, 34), (50, 58)]),
        ({"Shifts": "start (h),end (h),days\n8,16,Thu-Sun"}, [(26, 34), (50, 58)]),
        ({"Shifts": "from,to,days\n10 PM,7:00 am,Tue and Thu"}, [(0, 1), (40, 49)]),
        ({"Roster": "date,start,end\n2026-05-07,06:00,14:00"}, [(24, 32)]),
        ({"Breaks": "start,end,days\n05:00,07:00,weekdays"}, [(1, 23), (25, 47), (49, 60)]),
        ({"Downtime": "start,end,every\n60,120,1440"}, [(0, 1), (2, 25), (26, 49), (50, 60)]),
        ({"Holidays": "date\n2026-05-07"}, [(0, 18), (42, 60)]),
        ({"Holidays": "from,to\n2026-05-06,2026-05-07"}, [(42, 60)]),
        (
            {
                "Shifts": "start,end\n08:00,16:00",
                "Holidays": "date\n2026-05-07",
                "Overtime": "start,end\n2026-05-07 06:00,2026-05-07 09:00",
                "Downtime": "start,end\n2026-05-07 07:00,08:00",
            },
            [(2, 10), (24, 25), (26, 27), (50, 58)],
        ),
    ],
    ids=range(9),
)
def test_rows_of_times_give_these_open_hours(read, sheets, hours):
    assert open_hours(read({"Jobs": JOB, **sheets}, start=START), 60) == hours


@pytest.mark.parametrize("seed", range(8))
def test_shifts_follow_the_wall_clock_across_its_changes(read, seed):
    rng = Random(seed)
    zone = ZoneInfo(rng.choice(["Europe/Berlin", "America/New_York", "Australia/Sydney"]))
    start = datetime(2026, rng.choice([3, 10]), rng.randint(1, 7), rng.randint(4, 23), tzinfo=zone)
    days, first, length = rng.sample(range(7), 4), rng.choice([6, 14, 22]), rng.choice([8, 12])
    shifts = f"days,start,end\n{' '.join(DAYS[day] for day in days)},{first}:00,{(first + length) % 24}:00\n"
    hours = read(JOB, shifts=shifts, start=start.replace(tzinfo=None), zone=zone.key).machines[0].hours
    for hour in range(24 * 50):
        wall = (start.astimezone(UTC) + timedelta(hours=hour)).astimezone(zone) - timedelta(hours=first)
        assert hours.open_minutes(60 * hour, 60 * hour + 60) == 60 * (wall.weekday() in days and wall.hour < length)


def test_offsets_that_differ_beside_shifts_need_a_zone(read, refusal):
    text = "job,machine,minutes,release,due\na,Saw,5,2026-03-27T08:00+01:00,2026-03-30T08:00+02:00\n"
    assert "--zone" in refusal(text, shifts="start,end\n06:00,14:00")
    assert read(text).jobs[0].due == 71 * 60


@pytest.mark.parametrize(
    ("shifts", "cause"),
    [
        ("start,end\n8,17", "may hold times of day"),
        ("start,end\n06:00,06:10", "not plausible"),
        ("start,end,shift\n06:00,14:00,early\n12:00,12:30,Lunch", "may mark closed hours"),
        ("start,end,days\n06:00,14:00,Mon-Fry", "neither a date nor days"),
        ("start,end,days\n,,Sat", "has no start"),
        ("start,end,days\n06:00,14:00,Mon\n06:00,14:00,2026-05-09", "they are overtime"),
        ("start,end,days\n06:00,14:00,2026-01-09", "must reach minute 0"),
    ],
)
def test_doubtful_shifts_are_refused(refusal, shifts, cause):
    assert cause in refusal(JOB, shifts=shifts, start=START)


def test_a_time_of_day_needs_the_date_of_minute_0(refusal):
    assert "--start" in refusal(JOB, downtime="start,end\n12:00,12:30")


@pytest.mark.parametrize("start", ["2026-05-06 07:00", "07:00", "60"])
def test_a_mapping_makes_an_end_of_a_start_and_a_length(mapped, start):
    tables = '[[table]]\nkind = "operations"\nfile = "a.csv"\n[[table]]\nkind = "downtime"\nfile = "b.csv"\n'
    mapping = f'start = "{START}"\n{tables}columns = {{ From = ["start", "end"], Length = "end (min)" }}'
    assert open_hours(mapped(mapping, a=JOB, b=f"From,Length\n{start},120\n"), 10) == [(0, 1), (3, 10)]
