from datetime import datetime

import pytest

from prolns import InputError
from prolns.formats.dates import parse_date, shown_order

NEAR = datetime(2026, 3, 1)


def parsed(*cells, near=NEAR):
    return str(parse_date(cells[0], shown_order(cells, near)))


@pytest.mark.parametrize(
    "cells",
    [
        ["2026-03-02 09:30"],
        ["2026/3/2 9:30 AM"],
        ["2.3.2026 9:30"],
        ["02.03.26 09:30"],
        ["2 March 2026 09:30"],
        ["Mar 2, 2026 9:30"],
        ["02-Mar-2026 09:30"],
        ["02/03/2026 09:30", "14/03/2026"],
        ["03/02/2026 09:30", "03/14/2026"],
        ["02-Mar-26 09:30"],
        ["26-Mar-02 09:30"],
        ["26/03/02 09:30", "26/03/04"],
        ["02/03/26 09:30", "14/03/26"],
    ],
    ids=str,
)
def test_a_date_is_read_where_its_file_shows_the_order(cells):
    assert parsed(*cells) == "2026-03-02 09:30:00"


@pytest.mark.parametrize(
    ("cell", "near", "parts"),
    [("02/03/2026", NEAR, "month"), ("26-Mar-02", None, "year"), ("26-Mar-02", datetime(2014, 1, 1), "year")],
)
def test_the_order_of_a_date_is_never_guessed(cell, near, parts):
    with pytest.raises(InputError, match=f"the day and the {parts} cannot be told apart; give --date-order"):
        parsed(cell, near=near)


@pytest.mark.parametrize(("order", "date"), [("dmy", "2002-03-26"), ("ymd", "2026-03-02")])
def test_a_given_order_settles_a_short_year(order, date):
    assert parse_date("26-Mar-02", order) == datetime.fromisoformat(date)


@pytest.mark.parametrize("cell", ["2026-03-02T09:30+02:00", "2026-03-02 09:30 (GMT + 2)", "2026-03-02 09:30 CEST"])
def test_an_offset_is_east_of_utc_when_positive(cell):
    assert parse_date(cell) == datetime.fromisoformat("2026-03-02T07:30Z")


@pytest.mark.parametrize("cell", ["2026-13-02 09:30", "March 2026", "31.02.2026"])
def test_an_impossible_or_partial_date_is_refused(cell):
    with pytest.raises(InputError, match="is not a date"):
        parsed(cell)
