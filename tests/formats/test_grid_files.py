from datetime import datetime, timedelta

import pytest

from prolns import Grid, InputError

SHOP = "job,operation,machine,minutes,power,intensity\na,1,m,30,6,0.9\n"


def series(header, *values, first="2026-05-04 00:00", minutes=60, style="%Y-%m-%d %H:%M"):
    times = (datetime.fromisoformat(first) + timedelta(minutes=minutes * i) for i in range(len(values)))
    return header + "\n" + "".join(f"{time:{style}},{value}\n" for time, value in zip(times, values, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        series(
            "Datetime (UTC),Carbon Intensity gCO₂eq/kWh (direct),Carbon Intensity gCO₂eq/kWh (LCA)", "1,400", "1,200"
        ),
        series("from,forecast,actual,Low Carbon Percentage", "1,400,5", "200,,5"),
        series("time,intensity", 0.4, 0.2),
        series("time,value", 400, 200, style="%d.%m.%Y %H:%M"),
        series("Date,Time,CO2 (kg/MWh)", 400, 200, style="%Y-%m-%d,%H:%M"),
        series("Interval end,CO2 (t/MWh)", 0.4, 0.2, first="2026-05-04 01:00"),
        series("time,intensity", 200, 400, first="2026-05-04 01:00", minutes=-60),
    ],
    ids=range(7),
)
def test_columns_units_and_orders(read, text):
    shop = read(SHOP, grid=text)
    assert (shop.grid, shop.machines[0].carbon_intensity) == (Grid(60, (0.4, 0.2)), None)
    assert shop.start.replace(tzinfo=None) == datetime(2026, 5, 4)


def test_the_start_drops_earlier_rows_in_any_zone_and_at_any_minute(read):
    text = series("Datetime (UTC),intensity", 0.5, 0.4, 0.3)
    assert read(SHOP, grid=text, start="2026-05-04T03:00+02:00").grid == Grid(60, (0.4, 0.3))
    shop = read(SHOP, grid=text, start="2026-05-04 01:30")
    assert (shop.grid, any("same clock" in note for note in shop.notes)) == (Grid(30, (0.4, 0.3, 0.3)), True)


def test_holes_are_filled_and_said(read):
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


def test_the_spacing_of_the_rows_tells_day_from_month(read):
    shop = read(SHOP, grid=series("time,intensity", *[300] * 50, style="%m/%d/%Y %H:%M"))
    assert (shop.start, len(shop.grid.intensity)) == (datetime(2026, 5, 4), 50)


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (series("time,North,South", "1,2"), {}, "--grid-column .*'North', 'South'"),
        (series("time,intensity", 5, -3), {}, "line 3, column intensity: .*negative"),
        (series("time,intensity", 5, 6), {"start": "2026-05-04 02:00"}, "runs from 2026-05-04 00:00:00 to"),
        (series("time,intensity", 5, 6, minutes=0), {}, "line 3: .*comes twice"),
        ("hour,intensity\n1,400\n", {}, "no column of dates"),
    ],
)
def test_refusals(read, text, keywords, message):
    with pytest.raises(InputError, match=rf"shop\.any: grid .*grid\.any: .*{message}"):
        read(SHOP, grid=text, **keywords)


def test_a_named_column(read):
    assert read(SHOP, grid=series("time,North,South", "100,200"), grid_column="south").grid.intensity == (0.2,)
