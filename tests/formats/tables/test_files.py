"""A table reads the same however it was saved."""

import io
import zipfile

import openpyxl
import pytest

from tests.formats.samples import SHOP, SHOP_ROUTES, replaced, routes_of, typed, workbook

LINES = SHOP.splitlines()
SAVED_AGAIN = {
    "semicolons and decimal commas": SHOP.replace(",", ";").replace(".", ","),
    "tabs": SHOP.replace(",", "\t"),
    "quotes and spaces": "\n".join('"' + line.replace(",", '", "') + '"' for line in LINES),
    "capitals": LINES[0].upper() + SHOP.removeprefix(LINES[0]),
    "a title and empty rows": "2026 plan, week 10\n\n" + SHOP.replace("\n", "\n,,,\n"),
    "a row counter": "," + "\n".join([LINES[0], *(f"{n},{line}" for n, line in enumerate(LINES[1:]))]),
    "columns reversed": "\n".join(",".join(line.split(",")[::-1]) for line in LINES),
    "a workbook": {"Anything": SHOP, "Notes": "ask planning"},
    "a workbook with a margin": {"Plan": [["Week 10"], [], *([None, *row] for row in typed(SHOP))]},
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_table_saved_in_another_way_is_the_same_shop(read, way):
    assert read(SAVED_AGAIN[way]) == read(SHOP)
    assert routes_of(read(SHOP)) == SHOP_ROUTES


@pytest.mark.parametrize(
    ("cell", "minutes"), [("1.5 h", 90), ("1:30", 90), ("0:00:30", 0.5), ("1.125", 1.125), ('"1,234.5"', 1234.5)]
)
def test_a_duration_may_bring_its_own_unit_or_marks(read, cell, minutes):
    assert routes_of(read(f"job,machine,duration\na,m,{cell}\n")) == {"a": [{"m": minutes}]}


def test_a_mark_that_may_be_for_thousands_must_be_shown_or_said(read, refusal):
    text = "job;machine;minutes\na;m;1,200\n"
    assert "--decimal" in refusal(text)
    assert read(text + "b;m;0,5\n").jobs[0].least_work == 1.2
    assert read(text, decimal=".").jobs[0].least_work == 1200


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SHOP + "Total,,,180\n", "row of totals"),
        (SHOP.replace("Axle", '"Axle', 1).replace("Hub", 'Hub"'), "open quote"),
        (replaced("due", "due", "#N/A"), "error of the spreadsheet"),
        (replaced("minutes", "minutes", "about 30"), "line 2: column 'minutes': 'about 30' is not a number"),
        (replaced("intensity", "intensity", 400), "g/kWh"),
        (replaced("power", "power", 12000), "not plausible"),
        (SHOP.replace("Hub,turn,Lathe", "Hub,turn,lathe"), "almost alike"),
        (workbook({"Plan": SHOP}, ["E2:E5"]), "E2:E5 are merged"),
        ({"Plan": replaced("due", "due", "=2*45")}, "cell E2: its formula has no value"),
        (workbook({"Plan": SHOP})[:900], "is damaged"),
    ],
    ids=range(10),
)
def test_what_would_be_misread_is_refused_by_its_cause(refusal, content, cause):
    assert cause in refusal(content)


def test_a_unit_in_a_number_format_counts(read):
    book = openpyxl.load_workbook(io.BytesIO(workbook({"Plan": "job,machine,duration\na,m,0.5"})))
    book.active["C2"].number_format = '0.00 "h"'
    book.save(file := io.BytesIO())
    assert read(file.getvalue()).jobs[0].least_work == 30


def test_a_workbook_that_swells_is_refused_before_it_is_unpacked(refusal):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(30 * 2**20))
    assert "would unpack" in refusal(file.getvalue())
