"""Tables of plants: changeovers, shifts, setups, quantities, lags and copies; and what must never be left out."""

import io
import zipfile
from datetime import datetime, time

import openpyxl
import pytest

import prolns
from prolns import InputError
from prolns.report.understood import understood

START = "2026-03-04 06:00"  # a Wednesday
HEAD = "job,operation,machine,minutes,due,power,intensity"
ROWS = [
    "Axle,turn,Lathe,20,90,6,0.4",
    "Axle,drill,Press,10,90,3,0.4",
    "Cog,turn,Lathe,30,50,6,0.4",
    "Cog,drill,Press,5,50,3,0.4",
]


def table(title=None, *cells):
    return "\n".join(
        f"{row},{cell}" if title else row for row, cell in zip([HEAD, *ROWS], [title, *cells, *[""] * 4], strict=False)
    )


@pytest.fixture
def read(tmp_path):
    """A text is a CSV file. Named texts are further sheets of a workbook, with commas between their cells."""

    def reading(operations, sheets=None, **flags):
        path = tmp_path / "shop"
        path.write_text(operations + "\n")
        if sheets:
            book = openpyxl.Workbook()
            for name, text in {"Operations": operations, **sheets}.items():
                sheet = book.create_sheet(name)
                for row in text.split("\n") if isinstance(text, str) else text:
                    sheet.append(row.split(",") if isinstance(row, str) else row)
            book.save(path)
        return prolns.read(path, **{"start": START} | flags)

    return reading


def open_hours(machine, days=7):
    """For each day from Wednesday's midnight on, the hours of the clock in which it is open."""
    minute = lambda day, hour: 1440 * day + 60 * hour - 360  # noqa: E731
    return [
        [
            hour
            for hour in range(24)
            if minute(day, hour) >= 0 and machine.hours.open_minutes(minute(day, hour), minute(day, hour + 1))
        ]
        for day in range(days)
    ]


EARLY, NIGHT, ALL = list(range(8, 16)), [*range(6), 22, 23], list(range(24))


@pytest.mark.parametrize(
    ("sheets", "hours"),
    [
        ({"Working hours": "machine,start,end\n*,08:00,16:00"}, [EARLY] * 7),
        (
            {"Shifts": "Shift,Days,From,To\nearly,Mon-Fri,08:00,12:00\nlate,mo - fr,12:00,16:00"},
            [EARLY] * 3 + [[], [], EARLY, EARLY],
        ),
        (
            {"Shifts": [["day", "start", "end"], ["Sat, Sun", time(8), time(16)], ["Mon", "closed"]]},
            [[]] * 3 + [EARLY] * 2 + [[]] * 2,
        ),
        ({"Shifts": "machine,start,end\nLathe,22:00,06:00"}, [[22, 23]] + [NIGHT] * 6),
        ({"Shifts": "days,start,end\nSunday,22:00,06:00"}, [[]] * 4 + [[22, 23], list(range(6)), []]),
        (
            {"Shifts": "start,end\n08:00,16:00", "Holidays": [["Date", "Name"], [datetime(2026, 3, 5), "fair"]]},
            [EARLY, []] + [EARLY] * 5,
        ),
        (
            {"Shifts": "start,end\n08:00,16:00", "Holidays": "from,to\n2026-03-05,2026-03-06"},
            [EARLY, [], []] + [EARLY] * 4,
        ),
        ({"Breaks": "machine,start,end\n*,00:00,08:00\n*,16:00,24:00"}, [EARLY] * 7),
        ({"Downtime": "machine,day,start,end\nLathe,Friday,00:00,22:00"}, [ALL[6:], ALL, [22, 23]] + [ALL] * 4),
        ({"Calendar": "machine,start,end,is available\nLathe,08:00,18:00,yes\nLathe,16:00,18:00,no"}, [EARLY] * 7),
    ],
)
def test_sheets_of_times(read, sheets, hours):
    assert open_hours(read(table(), sheets).machines[0]) == hours


@pytest.mark.parametrize(
    "times",
    [
        "from,to,minutes\nred,blue,10\nblue,red,60",
        "Machine,From Family,To Family,Changeover (h)\n*,red,blue,0:10\n*,blue,red,1",
        "from/to,red,blue\nred,-,10\nblue,60,",
        ",blue,red,green\nred,10,0,0\nblue,0,60,0\ngreen,0,0,0",
    ],
)
def test_changeovers_in_a_sheet_or_a_file(read, times, tmp_path):
    (tmp_path / "times.csv").write_text(times + "\n")
    operations = table("Setup group", "red", "red", "blue")
    for shop in (read(operations, {"Sheet2": times}), read(operations, changeovers=tmp_path / "times.csv")):
        assert shop.machines[1].changeovers == {"red": {"blue": 10}, "blue": {"red": 60}}
        assert [job.family for job in shop.jobs] == ["red", ("blue", None)]


def test_a_sheet_of_changeovers_that_is_named_after_a_machine_holds_for_it_alone(read):
    shop = read(table("family", "red", "red", "blue", "blue"), {"Setup (Press)": "from,to,minutes\nred,blue,10"})
    assert [machine.changeovers for machine in shop.machines] == [None, {"red": {"blue": 10}}]


def test_a_family_on_a_sheet_of_jobs_holds_for_all_their_steps(read):
    sheets = {"Jobs": "job,family\nAxle,red\nCog,blue", "Changeovers": "from,to,minutes\nred,blue,10"}
    assert [job.family for job in read(table(), sheets).jobs] == ["red", "blue"]


def test_setups_quantities_lags_pauses_and_copies(read, tmp_path):
    operations = table("Setup (h),Qty,Cooling time,Move time", "0.5,3,15,5", "0,,,", "1,2,,2", "0,,0,")
    shop = read(operations, {"Machines": "machine,Number of machines,pauses\nLathe,1,yes\nPress,2,no"}, per_piece=True)
    assert [[tuple(step) for step in job.operations] for job in shop.jobs] == [
        [((0, 90),), ((1, 30), (2, 30))],
        [((0, 120),), ((1, 10), (2, 10))],
    ]
    assert [job.lags for job in shop.jobs] == [(20,), (2,)]
    assert [(one.name, one.pauses) for one in shop.machines] == [
        ("Lathe", True),
        ("Press (1)", False),
        ("Press (2)", False),
    ]
    assert "2 jobs, 4 operations, 3 machines of 3 to 6 kW; at least 4.2 hours of work" in understood(shop)[0]
    prolns.write_instance(shop, tmp_path / "shop.json")
    assert prolns.read(tmp_path / "shop.json") == shop


RED = table("family", "red", "red", "purple", "purple")


@pytest.mark.parametrize(
    ("operations", "sheets", "cause"),
    [
        (RED, None, "line 1: the column 'family' .* no changeover times"),
        (
            RED,
            {"Changeovers": "from,to,minutes\nred,purpel,5"},
            "row 2: no job has the family 'purpel'; is it 'purple'",
        ),
        (RED, {"Changeovers": "from,to,minutes\nred,purple,-5"}, "row 2, column minutes: .* not be negative"),
        (RED, {"Changeovers": "from,to,minutes\nred,purple,5\nred,purple,6"}, "row 3: .* but 5 on"),
        (table(), {"Changeovers": "from,to,minutes\nred,purple,5"}, "no job has a family"),
        (table("lag", 0, 4), None, "line 3: job 'Axle' has a lag of 4 minutes after its last step"),
        (table("quantity", 3), None, "line 2: .* give --per-piece"),
        (table().replace("minutes", "Minutes per piece"), None, "job 'Axle' has no single quantity"),
        (table("setup", 3).replace("minutes", "hours"), None, "'setup' names no unit"),
        (table(), {"Machines": "machine,capacity\nPress,2"}, "--column 'capacity=copies'"),
        (table(), {"Machines": "machine,copies\nPress,1.5"}, "row 2: copies must be a whole number from 1 to 1,000"),
        (table(), {"Shifts": "machine,days,start,end\nPress,Mon,closed,"}, "'Press' is never open"),
        (table(), {"Shifts": "days,start,end\nMon-Fry,08:00,16:00"}, "row 2, column days: 'Mon-Fry'"),
        (table(), {"Times": "machine,start,end\n*,08:00,16:00"}, "name the sheet Shifts or Downtime"),
        (table(), {"Downtime": "machine,start,end,mode\n*,0,60,running"}, "'mode' is not understood"),
        (table(), {"Downtime": "start,end\n60,60"}, "row 2: ends when it starts"),
        (table(), {"Downtime": "start,end\n60,-"}, "row 2: needs a start and an end"),
        (table(), {"Downtime": "day,start,end\nMon,60,120"}, "row 2: has a day, so its start must be a time of day"),
        (table(), {"Downtime": "day,start,end,every\nMon,08:00,09:00,day"}, "row 2: its days .* its repeat disagree"),
        (table(), {"Holidays": "date\n2026-03-06 08:00"}, "row 2: .* is more than a day"),
        (table(), {"Shifts": "start,end\n2026-03-05 08:00,2026-03-05 16:00"}, "row 2: .* not for every day or week"),
        (table(), {"Calendar": "start,end,open\n08:00,16:00,yes\n12:00,13:00,"}, "row 3: 'open' must say yes or no"),
        (table(), {"Downtime": "machine,station,start,end\nPress,A,0,60"}, "could each be the machine"),
        (table(), {"Maintenance": "machine,interval\nPress,weekly"}, "'Maintenance' may change the schedule"),
        (RED, {"Changeovers": "to/from,red,purple\nred,0,5\npurple,6,0"}, "from row to column; turn it round"),
        (RED, {"Changeovers": "from,to,minutes,setup\nred,purple,5,6"}, "two columns give the minutes"),
        (table("unit", "min/pc", "min", "min", "min"), None, "some units are for a piece and some are not"),
        (table("Kit for", "Cog", "Cog"), None, "line 2: the column 'Kit for' names other jobs"),
        (
            table("Code,Needs", "T1,", "T2,", "T3,T2", "T4,"),
            None,
            "line 4: the column 'Needs' names steps of other jobs",
        ),
        (table("ID,Predecessor", "1,", "2,1", "3,2", "4,3"), None, "does not support predecessors"),
        (table("Backup", "Press"), None, "'Backup' names other machines"),
        (table("Die", "", "big", "", "big"), None, "has jobs share 'big'"),
        (table("Rig", "", "RG-7", "", "RG-7"), None, "has jobs share 'RG-7'"),
        (table().replace("20,90", "#N/A,90"), {"Notes": "none"}, "cell D2: holds the error"),
        ("job,machine,minutes\nA,Lathe,5\nA,Press,6", None, "'operation' is missing"),
    ],
)
def test_refusals(read, operations, sheets, cause):
    with pytest.raises(InputError, match=cause):
        read(operations, sheets)


@pytest.mark.parametrize(
    "operations",
    [
        table("Region", *["north"] * 4),
        table("Die", "", "big", "", "small"),
        table("ID,Predecessors", "1,", "2,1", "3,", "4,3"),
        table("Next step", "drill", "", "drill"),
        table() + "\nTotal,,,65,,,",
        table() + "\n,,,65,,,",
        table()
        .replace("minutes", "duration")
        .replace("\n", "\n,,,min,[min],W,kg/kWh\n", 1)
        .replace(",6,", ",6000,")
        .replace(",3,", ",3000,"),
        table().replace("due", "Due date").replace(",90,", ",46085.3125,").replace(",50,", f",{46085.25 + 50 / 1440},"),
        table("Due (UTC)", *["2026-03-04 07:30"] * 2, *["2026-03-04 06:50"] * 2).replace(",90,", ",2026-03-04 08:30,"),
        "\n".join(
            "".join(f"{cell:12}" for cell in line.split(",")) for line in table().replace("10,90", "10,").split("\n")
        ),
        table().replace(",", " "),
    ],
)
def test_ordinary_files_give_the_same_shop(read, operations):
    assert read(operations) == read(table())


def test_a_workbooks_formats_errors_and_formulas(read, tmp_path):
    plain, path = read(table()), tmp_path / "shop"
    assert read(table("Customer", "#N/A").replace("Operations", ""), {"About": "nothing"}) == plain
    book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()))
    book["Operations"]["D1"], book["Operations"]["D4"] = "duration", 0.5
    book["Operations"]["D4"].number_format = '0.0 "h"'
    book.save(path)
    assert prolns.read(path, start=START) == plain

    book["Operations"]["E2"] = "=45*2"
    book.save(written := io.BytesIO())
    with zipfile.ZipFile(written) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>"))
    with pytest.raises(InputError, match="cell E2: holds a formula with no stored value"):
        prolns.read(path)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("time,value,units", "2026-03-04T0{h}:00Z,{lb},lbs_co2_per_mwh"),
        ("time,intensity", "2026-03-04T0{h}:00Z,{g} gCO2/kWh"),
        ("HourDK,HourUTC,CO2", "2026-03-04 0{local}:00,2026-03-04 0{h}:00,{g}"),
        ("time,intensity", "2026-03-04 0{local}:00 (GMT + 1),{g}"),
        ("time,UTC offset,intensity", "2026-03-04 0{local}:00,+01:00,{g}"),
        ("time,WIND,CARBON_INTENSITY,ZERO_CARBON", "2026-03-04T0{h}:00Z,900,{g},4000"),
    ],
)
def test_grids_in_any_unit_and_on_any_clock(read, tmp_path, head, row):
    rows = (row.format(h=h, local=h + 1, g=100 * h, lb=100 * h / 0.45359237) for h in range(5, 9))
    (tmp_path / "grid.csv").write_text("\n".join([head, *rows, ""]))
    assert read(table(), grid=tmp_path / "grid.csv", start=START + "Z").grid.intensity == pytest.approx((0.6, 0.7, 0.8))


@pytest.mark.parametrize("title", ["Actual load (MW)", "Day-ahead price [EUR/MWh]", "Emissions (tCO2)"])
def test_other_quantities_are_no_intensities(read, tmp_path, title):
    (tmp_path / "grid.csv").write_text(f"time,{title}\n2026-03-04 06:00,300\n2026-03-04 07:00,200\n")
    with pytest.raises(InputError, match="is no carbon intensity"):
        read(table(), grid=tmp_path / "grid.csv")


def test_a_row_of_dashes_a_total_of_step_numbers_and_a_grid_of_serial_times_are_read(tmp_path):
    (tmp_path / "shop.csv").write_text("job,step,machine,minutes\n,-,,-\nA,1,Saw,5\nA,2,Saw,7\nTotal,3,,12\n")
    (tmp_path / "grid.csv").write_text("Time,Carbon intensity (g/kWh)\n46083,400\n46083.0416666667,200\n")
    shop = prolns.read(tmp_path / "shop.csv", grid=tmp_path / "grid.csv")
    assert [options[0].minutes for options in shop.operations] == [5, 7]
    assert (str(shop.start), shop.grid) == ("2026-03-02 00:00:00", prolns.Grid(60, (0.4, 0.2)))
