import pytest

from prolns import InputError
from prolns.formats.tables.cells import KG_PER_KWH, MINUTES, Numbers, clock_minutes, unit_key, weekdays_of


@pytest.mark.parametrize(
    ("cell", "others", "number"),
    [("1.200,5", [], 1200.5), ("1.200", ["0,5"], 1200), ("1,200", ["0.5"], 1200), ("1 200", [], 1200), ("3e1", [], 30)],
)
def test_a_number_is_read_with_the_decimal_mark_that_its_table_shows(cell, others, number):
    assert Numbers([cell, *others]).number(cell) == number


def test_a_mark_that_could_be_for_thousands_is_refused():
    with pytest.raises(InputError, match="thousands or decimals"):
        Numbers(["1,200"]).number("1,200")


@pytest.mark.parametrize(
    ("cell", "minutes"), [("0.5 h", 30), ("900s", 15), ("PT1H30M", 90), ("1h 30min", 90), ("P1M", None)]
)
def test_a_cell_may_name_its_units(cell, minutes):
    assert Numbers([]).amount(cell, MINUTES) == minutes


@pytest.mark.parametrize(
    ("cell", "minutes"), [("1:30", 90), ("1 days 00:45:00", 1485), ("5 pm", 1020), ("12:30 AM", 30)]
)
def test_a_clock_time_is_read_as_minutes(cell, minutes):
    assert clock_minutes(cell) == minutes


@pytest.mark.parametrize(
    ("unit", "kg"),
    [
        ("gCO₂eq / kWh", 0.001),
        ("pounds per kilowatt-hour", 0.45359237),
        ("tonnes of CO2 per MWh", 1),
        ("lbs_co2_per_mwh", 0.00045359237),
    ],
)
def test_a_unit_may_be_spelt_out(unit, kg):
    assert KG_PER_KWH[unit_key(unit)] == kg


@pytest.mark.parametrize(
    ("cell", "days"),
    [
        ("Mon-Fri", {0, 1, 2, 3, 4}),
        ("Sat, Sun", {5, 6}),
        ("Fr bis Mo", {4, 5, 6, 0}),
        ("weekends", {5, 6}),
        ("Mon-Fry", set()),
    ],
)
def test_weekdays_are_read_as_lists_and_ranges(cell, days):
    assert weekdays_of(cell) == days
