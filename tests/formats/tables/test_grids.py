import pytest

from tests.formats.samples import SHOP, series

PLAIN = "Time,Intensity (g/kWh)"
POUND = 0.45359237
MAPS = "Datetime (UTC),Carbon intensity gCO₂eq/kWh (direct),Carbon intensity gCO₂eq/kWh (Life cycle),Data estimated"
REGIONS = "Datetime (UTC), North Scotland, South Wales, London"
EIA = "BA,UTC time,Hour,Demand,CO2 Emissions Intensity for Consumed Electricity"


@pytest.mark.parametrize(
    ("grid", "keywords", "intensity"),
    [
        (series(MAPS, "1,400,false", "1,200,true"), {}, [0.4, 0.2]),
        (series(MAPS, "1,400,false", "2,200,true"), {"grid_column": MAPS.split(",")[1]}, [0.001, 0.002]),
        (series("datetime,forecast,actual,index", "1,400,high", "200,,low"), {}, [0.4, 0.2]),
        (series("DATETIME,GAS,CARBON_INTENSITY,LOW_CARBON,ZERO_CARBON", "9,400,8,7", "9,200,8,7"), {}, [0.4, 0.2]),
        (series(REGIONS, "0,1,2", "90,1,2"), {"grid_column": "North Scotland"}, [0, 0.09]),
        (series(REGIONS, "0,1,2", "90,1,3"), {"grid_column": "london"}, [0.002, 0.003]),
        (series("point_time,value", 1000, 0), {}, [POUND, 0]),
        (
            {"Published Hourly Data": f"{EIA}\nX,2026-05-06 01:00,1,9,1\nX,2026-05-06 02:00,2,9,2", "Charts": "x,y"},
            {},
            [POUND, 2 * POUND],
        ),
    ],
    ids=range(8),
)
def test_a_download_is_read_in_its_own_unit_and_hours(read, grid, keywords, intensity):
    shop = read(SHOP, grid=grid, **keywords)
    assert (str(shop.start), shop.machines[0].carbon_intensity) == ("2026-05-06 00:00:00+00:00", None)
    assert shop.grid.intensity == pytest.approx(intensity)


def test_a_start_within_a_step_is_exact_and_holes_are_filled(read):
    grid = read(SHOP, grid=series(PLAIN, 0, 100, 200, "", 400), start="2026-05-06 01:30").grid
    assert grid.step_minutes == 30
    assert grid.intensity == pytest.approx([0.1, 0.2, 0.2, 0.3, 0.3, 0.4, 0.4])


def test_an_empty_row_still_gives_the_step(read):
    assert read(SHOP, grid=series(PLAIN, 100, "", 300)).grid.intensity == pytest.approx([0.1, 0.2, 0.3])


def test_a_grid_in_utc_meets_a_shop_in_a_zone(read):
    grid = series("Time (UTC),Intensity (g/kWh)", 100, 200, 300)
    assert read(SHOP, grid=grid, start="2026-05-06 03:00", zone="Europe/Berlin").grid.intensity == (0.2, 0.3)


def test_the_hour_that_the_clocks_repeat_needs_a_zone(read, refusal):
    grid = PLAIN + "".join(f"\n2026-10-25 0{hour}:00,{100 * n}" for n, hour in enumerate((1, 2, 2, 3), 1))
    assert "--zone" in refusal(SHOP, grid=grid)
    assert read(SHOP, grid=grid, zone="Europe/Berlin").grid.intensity == (0.1, 0.2, 0.3, 0.4)


def test_a_date_and_the_hour_that_ends_a_period_can_be_mapped(read):
    grid = "Date,HE,Intensity (g/kWh)\n2026-05-06,1,100\n2026-05-06,2,200\n"
    shop = read(SHOP, grid=grid, column={"Date": "end", "HE": "end (h)"})
    assert (str(shop.start), shop.grid.intensity) == ("2026-05-06 00:00:00", (0.1, 0.2))


@pytest.mark.parametrize(
    ("grid", "cause"),
    [
        (series("Time,Intensity", 400, 300), "has no unit"),
        (series("Time,Renewable (%)", 40, 30), "is not known"),
        (series(REGIONS, "0,1,2", "0,1,2"), "'London' is not known"),
        (series("point_time,value,units", "1,$_per_mwh", "2,$_per_mwh"), "no rows of a grid"),
        (series(PLAIN, 300, 0, 320), "line 3: an intensity of 0 may be a missing value"),
        (series(PLAIN, 300, 320, first="2023-01-01"), "runs from 2023-01-01 00:00:00 to 2023-01-01 01:00:00"),
        (series(PLAIN, 300, 320) + "2026-05-06 02:07,1\n", "equal steps"),
    ],
    ids=range(7),
)
def test_a_doubtful_grid_is_refused(refusal, grid, cause):
    assert cause in refusal(SHOP, grid=grid, start="2026-05-06 00:00")
