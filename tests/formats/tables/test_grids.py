import re
from datetime import datetime

import pytest

from prolns import Grid
from tests.formats.samples import series

SHOP = "job,operation,machine,minutes,power,intensity\na,1,m,30,6,0.9\n"
POUNDS = 0.4 / 0.45359237, 0.2 / 0.45359237


@pytest.mark.parametrize(
    "text",
    [
        series(
            "Datetime (UTC),Carbon Intensity gCO₂eq/kWh (direct),Carbon Intensity gCO₂eq/kWh (LCA)", "1,400", "1,200"
        ),
        series("from,forecast,actual,Low Carbon Percentage", "1,400,5", "200,,5"),
        series("time,WIND,CARBON_INTENSITY,ZERO_CARBON", "900,400,4000", "900,200,4000"),
        series("time,intensity", 0.4, 0.2),
        series("time,value", 400, 200, style="%d.%m.%Y %H:%M"),
        series("Date,Time,CO2 (kg/MWh)", 400, 200, style="%Y-%m-%d,%H:%M"),
        series("Interval end,CO2 (t/MWh)", 0.4, 0.2, first="2026-05-06 01:00"),
        series("time,intensity", 200, 400, first="2026-05-06 01:00", minutes=-60),
        series("time,intensity", "400 gCO2/kWh", "200 gCO2/kWh"),
        series("time,value,units", *(f"{1000 * value},lbs_co2_per_mwh" for value in POUNDS)),
        series("time,Emissions in pounds of CO2 per kilowatt-hour", *POUNDS),
        "Values in pounds per MWh\n" + series("time,intensity", *(1000 * value for value in POUNDS)),
        "Time,Carbon intensity (g/kWh)\n46148,400\n46148.0416666667,200\n",
    ],
    ids=range(13),
)
def test_a_grid_is_read_from_any_column_unit_and_order(read, text):
    shop = read(SHOP, grid=text)
    assert (shop.grid.step_minutes, shop.grid.intensity) == (60, pytest.approx((0.4, 0.2)))
    assert (shop.start.replace(tzinfo=None), shop.machines[0].carbon_intensity) == (datetime(2026, 5, 6), None)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("Datetime (UTC),intensity", "2026-05-06 0{utc}:00,{grams}"),
        ("HourDK,HourUTC,CO2", "2026-05-06 0{local}:00,2026-05-06 0{utc}:00,{grams}"),
        ("time,intensity", "2026-05-06 0{local}:00 (GMT + 1),{grams}"),
        ("time,UTC offset,intensity", "2026-05-06 0{local}:00,+01:00,{grams}"),
    ],
)
def test_rows_before_the_start_are_dropped_on_any_clock(read, head, row):
    rows = (row.format(utc=hour, local=hour + 1, grams=100 * hour) for hour in range(5, 9))
    assert read(SHOP, grid="\n".join([head, *rows, ""]), start="2026-05-06T08:00+02:00").grid == Grid(
        60, (0.6, 0.7, 0.8)
    )


def test_a_start_within_a_step_makes_the_steps_finer(read):
    assert read(SHOP, grid=series("time,intensity", 0.5, 0.4, 0.3), start="2026-05-06 01:30").grid == Grid(
        30, (0.4, 0.3, 0.3)
    )


def test_holes_are_filled_along_a_line_with_a_note(read):
    shop = read(SHOP, grid=series("time,intensity", 100, 100, "", "", 400, 400))
    assert shop.grid.intensity == pytest.approx((0.1, 0.1, 0.2, 0.3, 0.4, 0.4))
    assert any("2 missing hours" in note for note in shop.notes)


@pytest.mark.parametrize(
    "times",
    [
        [f"2026-03-29 0{hour}:00" for hour in (0, 1, 3, 4)],
        [f"2026-10-25 0{hour}:00" for hour in (1, 2, 2, 3)],
        ["2026-10-25T01:00+02:00", "2026-10-25T02:00+02:00", "2026-10-25T02:00+01:00", "2026-10-25T03:00+01:00"],
    ],
)
def test_a_change_of_the_clocks_adds_and_loses_no_hour(read, times):
    text = "time,intensity\n" + "".join(f"{time},0.{i + 1}\n" for i, time in enumerate(times))
    assert read(SHOP, grid=text).grid == Grid(60, (0.1, 0.2, 0.3, 0.4))
    assert read(SHOP, grid=text, start=times[3]).grid == Grid(60, (0.4,))


@pytest.mark.parametrize("style", ["%m/%d/%Y %H:%M", "%d-%b-%y %H:%M", "%y-%b-%d %H:%M"])
def test_the_spacing_of_the_rows_tells_the_order_of_a_date(read, style):
    shop = read(SHOP, grid=series("time,intensity", *[300] * 50, style=style))
    assert (shop.start, len(shop.grid.intensity)) == (datetime(2026, 5, 6), 50)


def test_a_flag_chooses_among_columns(read):
    assert read(SHOP, grid=series("time,North,South", "100,200"), grid_column="south").grid.intensity == (0.2,)


@pytest.mark.parametrize(
    ("text", "start", "message"),
    [
        (series("time,North,South", "1,2"), None, "--grid-column .*'North', 'South'"),
        (series("time,intensity", 5, -3), None, "line 3, column intensity: .*negative"),
        (series("time,intensity", 5, 6), "2026-05-06 02:00", "runs from 2026-05-06 00:00:00 to"),
        (series("time,intensity", 5, 6, minutes=0), None, "line 3: .*comes twice"),
        ("hour,intensity\n1,400\n", None, "no column of dates"),
        (series("time,Actual load (MW)", 300), None, "is no carbon intensity"),
        (series("time,Day-ahead price [EUR/MWh]", 300), None, "is no carbon intensity"),
        (series("time,Emissions (tCO2)", 300), None, "is no carbon intensity"),
        (series("time,Intensity in ounces per kWh", 3), None, "is no carbon intensity in a known unit"),
    ],
    ids=range(9),
)
def test_a_grid_that_cannot_be_used_is_refused_by_name(refusal, text, start, message):
    assert re.search(rf"grid .*grid\.any: .*{message}", refusal(SHOP, grid=text, start=start))
