import pytest

from prolns.formats.tables.titles import understand


@pytest.mark.parametrize(
    ("title", "role", "unit"),
    [
        ("WorkOrderNo", "job", None),
        ("Item No.", "product", None),
        ("WorkCenterID", "centre", None),
        ("Run Time [min]", "minutes", "min"),
        ("duration_hours", "minutes", "hours"),
        ("Standard time in hours", "minutes", "hours"),
        ("Customer Due Date", "due", None),
        ("Requested delivery date", "due", None),
        ("Material available date", "release", None),
        ("Power_kW", "power", "kw"),
        ("CO2 intensity gCO₂eq/kWh", "intensity", "gkwh"),
        ("Intensity, pounds per kWh", "intensity", "lbkwh"),
        ("Work from", "start", None),
        ("Down until", "end", None),
        ("Shift start time", "start", None),
        ("Available to", "end", None),
        ("Holiday date", "day", None),
        ("Alt. work centre 2", "alternative", None),
        ("Alternate run time (h)", "alternative_minutes", "h"),
    ],
)
def test_a_title_gives_its_role_and_its_unit(title, role, unit):
    assert (understand(title).role, understand(title).unit) == (role, unit)


@pytest.mark.parametrize("title", ["Weight (kg)", "Actual start", "Power (hp)", "Order date", "Time per 100 pcs"])
def test_a_title_with_another_unit_or_word_is_not_known(title):
    assert understand(title).role == ""


@pytest.mark.parametrize("title", ["minutes_per_unit", "Run time / pc", "Unit time (min)", "RunTimePerUnit"])
def test_a_title_may_say_that_its_time_is_for_one_piece(title):
    assert (understand(title).role, understand(title).per_piece) == ("minutes", True)
