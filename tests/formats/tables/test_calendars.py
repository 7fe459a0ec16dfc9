import re

import pytest

from prolns import Downtime
from tests import truth
from tests.formats.samples import LINE, START

DAY, NIGHT, ALL = [*range(8, 16)], [*range(6), 22, 23], [*range(24)]
WEEKDAYS = "Days,From,To\nMon-Fri,08:00,16:00"


def open_hours(shop, days=7):
    """For each day from Wednesday on, return the hours of the clock after minute 0 in which the lathe is open."""
    starts = [{hour: 1440 * day + 60 * (hour - 6) for hour in range(24)} for day in range(days)]
    return [
        [hour for hour, at in day.items() if at >= 0 and truth.down_until(shop, 0, at, at + 60) is None]
        for day in starts
    ]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Working hours": "machine,start,end\n*,08:00,16:00"},
        {"Shifts": "Shift,Start,End\nearly,08:00,12:00\nlate,12:00,16:00"},
        {"Shifts": "Machine,Start,End,Every\nLathe,8,16,day"},
        {"Shifts": "Shift,Open,Close\n1,08:00,12:00\n2,12:00,16:00"},
        {"Shifts": "start_hour,end_hour\n8,16"},
        {"Shifts": "Start,Hours\n8 am,8"},
        {"Shifts": "Name,Start,End\nDay,08:00,17:00\nBreak,16:00,17:00"},
        {"Sheet2": "Machine,Work from,Work to\nLathe,08:00,16:00"},
        {"Machines": "Machine,Pauses,Work from,Work to\nLathe,no,08:00,16:00\nPress,no,,"},
        {
            "Machines": "Machine,Calendar\nLathe,Days\nPress,Nights",
            "Shifts": "Calendar,From,To\nDays,08:00,16:00\nNights,22:00,06:00",
        },
        {"Breaks": "machine,start,end\n*,00:00,08:00\n*,16:00,24:00"},
        {"Calendar": "machine,start,end,is available\nLathe,08:00,18:00,yes\nLathe,16:00,18:00,no"},
        {"Calendar": "machine,start,end,type\nLathe,08:00,18:00,Shift\nLathe,16:00,18:00,Maintenance"},
    ],
    ids=range(13),
)
def test_daily_hours_are_read_in_any_layout(read, sheets):
    assert open_hours(read({"Plan": LINE, **sheets}, start=START)) == [DAY] * 7


@pytest.mark.parametrize(
    ("sheets", "hours"),
    [
        ({"Shifts": WEEKDAYS}, [DAY] * 3 + [[], [], DAY, DAY]),
        ({"Shifts": "day,start,end\nSat| Sun,08:00,16:00\nMon,closed"}, [[]] * 3 + [DAY] * 2 + [[]] * 2),
        ({"Shifts": "machine,start,end\nLathe,22:00,06:00"}, [[22, 23]] + [NIGHT] * 6),
        ({"Shifts": "days,start,end\nSunday,22:00,06:00"}, [[]] * 4 + [[22, 23], [*range(6)], []]),
        ({"Downtime": "machine,day,start,end\nLathe,Friday,00:00,22:00"}, [ALL[6:], ALL, [22, 23]] + [ALL] * 4),
    ],
    ids=range(5),
)
def test_weekdays_and_nights_repeat_every_week(read, sheets, hours):
    assert open_hours(read({"Plan": LINE, **sheets}, start=START)) == hours


@pytest.mark.parametrize(
    "holidays", ["Date,Name\n2026-05-07,fair\n2026-05-08,fair", "from,to\n2026-05-07,2026-05-08"], ids=["dates", "span"]
)
def test_holidays_close_whole_days(read, holidays):
    shop = read({"Plan": LINE, "Shifts": "start,end\n08:00,16:00", "Holidays": holidays}, start=START)
    assert open_hours(shop, 4) == [DAY, [], [], DAY]


@pytest.mark.parametrize(
    "roster",
    [
        "Machine,Date,Day,Work from,Work to\nLathe,2026-05-07,Thu,08:00,16:00\n"
        "Lathe,2026-05-08,Fri,off,\nLathe,2026-05-09,Sat,22:00,02:00",
        "Machine,Start,End\nLathe,2026-05-07 08:00,2026-05-07 16:00\nLathe,2026-05-09 22:00,2026-05-10 02:00",
        "Machine,Start date,Start time,End date,End time\nLathe,2026-05-07,08:00,2026-05-07,16:00\n"
        "Lathe,2026-05-09,22:00,2026-05-10,02:00",
    ],
    ids=["day", "spans", "date and time apart"],
)
def test_a_roster_opens_its_dates_alone_and_then_repeats_with_a_note(read, roster):
    shop = read({"Plan": LINE, "Roster": roster}, start=START)
    assert open_hours(shop, 14) == [[], DAY, [], [22, 23], [0, 1], [], []] * 2
    assert "the shifts by date end on 2026-05-09; later work assumes that they repeat every 7 days" in shop.notes


@pytest.mark.parametrize(
    "sheets",
    [
        {"Shifts": WEEKDAYS, "Overtime": "Date,From,To\n2026-05-07,16:00,18:00\n2026-05-09,08:00,10:00"},
        {"Shifts": WEEKDAYS, "Extra hours": "Start,End\n2026-05-07 16:00,18:00\n2026-05-09 08:00,2026-05-09 10:00"},
        {"Shifts": WEEKDAYS + "\n2026-05-07,08:00,18:00\n2026-05-09,08:00,10:00"},
    ],
    ids=range(3),
)
def test_overtime_opens_its_hours_once(read, sheets):
    week = [DAY] * 3 + [[], [], DAY, DAY]
    shop = read({"Plan": LINE, **sheets}, start=START)
    assert open_hours(shop, 14) == [DAY, [*DAY, 16, 17], DAY, [8, 9], [], DAY, DAY, *week]


def test_overtime_does_not_mend_a_breakdown(read):
    sheets = {"Plan": LINE, "Shifts": WEEKDAYS, "Overtime": "Date,From,To\n2026-05-06,16:00,20:00"}
    shop = read(sheets, start=START, downtime="start,end\n2026-05-06 15:00,2026-05-06 18:00\n")
    assert open_hours(shop, 1) == [[*DAY[:-1], 18, 19]]


def test_downtime_may_be_in_minutes_dates_or_times_of_day(read):
    rows = "Machine;From;To;Every\nLathe;22:00;07:00;daily\n*;2026-05-06 12:00;2026-05-06 12:30;\nPress;10;20;2 h\n"
    lathe, press = (machine.downtime for machine in read(LINE, downtime=rows, start=START).machines)
    assert lathe == (Downtime(-480, 60, 1440), Downtime(360, 390))
    assert press == (Downtime(360, 390), Downtime(10, 20, 120))


def test_a_cause_a_category_and_a_cost_beside_times_are_remarks(read):
    rows = (
        "Asset,start_time,duration_hours,cause,category,cost,Work order\nPress,2026-05-06 07:00,2,belt,Repair,250,WO-9"
    )
    shop = read({"Plan": LINE, "Breakdowns": rows}, start=START)
    assert [machine.downtime for machine in shop.machines] == [(), (Downtime(60, 180),)]


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"Shifts": "machine,days,start,end\nPress,Mon,closed,"}, "'Press' is never open"),
        ({"Shifts": "days,start,end\nMon-Fry,08:00,16:00"}, "row 2: 'Mon-Fry' is neither a date nor days"),
        ({"Shifts": "start,end,every\n0.25,0.58,day"}, "row 2: 0.25 could be a time of day or minutes"),
        ({"Shifts": "start,end,every\n600,1400,day"}, "row 2: 600 could be a time of day or minutes"),
        ({"Shifts": "start (min),end (min),every\n8,17,day"}, "row 2: a shift of 9 minutes is not plausible"),
        ({"Shifts": "start,end\n0,480"}, "row 2: .* neither by date nor for every day or week"),
        ({"Shifts": "start,end,break (min)\n08:00,16:00,30"}, "'break \\(min\\)' holds times"),
        ({"Shifts": WEEKDAYS + "\n2026-05-07,08:00,12:00"}, "a dated shift in its usual hours"),
        ({"Roster": "date,start,end\n2026-04-01,08:00,16:00"}, "all end before minute 0"),
        ({"Roster": "machine,date,shift\nPress,2026-05-07,early"}, "row 2: .* open on a date, but not when"),
        ({"Times": "machine,start,end\n*,08:00,16:00"}, "name the sheet Shifts, Overtime or Downtime"),
        ({"Nadgodziny": "machine,start,end\nPress,2026-05-07 16:00,2026-05-07 18:00"}, "name the sheet Shifts"),
        ({"Availability": "start,end,reason\n2026-05-07 08:00,2026-05-07 12:00,new belt"}, "name the sheet Shifts"),
        ({"Downtime": "start,duration\n2026-05-07 08:00,2"}, "row 2: a stop of 2 minutes is not plausible"),
        ({"Breaks": "start,end,every\n12,13,day"}, "row 2: 12 could be a time of day"),
        ({"Downtime": "machine,start,end,mode\n*,0,60,running"}, "'mode' says that a machine is open"),
        ({"Downtime": "machine,work from,work to\n*,08:00,16:00"}, "its titles speak of shifts"),
        ({"Downtime": "machine,start,end,note\nPress,,,gone for good"}, "row 2: needs a start and an end"),
        ({"Downtime": "start,end\n60,60"}, "row 2: ends when it starts"),
        ({"Downtime": "start,end\n60,-"}, "row 2: needs a start and an end"),
        ({"Downtime": "day,start,end\nMon,60,120"}, "row 2: has a day, so its start must be a time of day"),
        ({"Downtime": "day,start,end,every\nMon,08:00,09:00,day"}, "row 2: its days .* its repeat disagree"),
        ({"Downtime": "machine,station,start,end\nPress,A,0,60\nPress,B,70,80"}, "could each be the machine"),
        ({"Holidays": "date\n2026-05-07 08:00"}, "row 2: .* is more than a day"),
        ({"Holidays": "operator,date\nwelder,2026-05-07"}, "does not support workers"),
        ({"Calendar": "start,end,open\n08:00,16:00,yes\n12:00,13:00,"}, "row 3: 'open' must say yes or no"),
    ],
    ids=range(26),
)
def test_times_that_are_unclear_or_absurd_are_refused(refusal, sheets, message):
    assert re.search(message, refusal({"Plan": LINE, **sheets}, start=START))
