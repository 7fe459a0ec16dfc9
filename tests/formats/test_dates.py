from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from prolns import InputError
from prolns.formats.dates import minutes_at, parse_date, shown_order


def parsed(*cells):
    return str(parse_date(cells[0], shown_order(cells)))


@pytest.mark.parametrize(
    "cells",
    [
        ["2026-03-02 09:30"],
        ["2026/3/2 9:30 AM"],
        ["2.3.2026 9:30"],
        ["02.03.26 09:30"],
        ["2 March 2026 09:30"],
        ["Mar 2, 2026 9:30"],
        ["02-Mar-26 09:30"],
        ["02/03/2026 09:30", "14/03/2026"],
        ["03/02/2026 09:30", "03/14/2026"],
        ["02/03/26 09:30", "14/03/26"],
    ],
    ids=str,
)
def test_a_date_is_read_where_its_file_shows_the_order(cells):
    assert parsed(*cells) == "2026-03-02 09:30:00"


@pytest.mark.parametrize(("cell", "order"), [("02/03/2026", "dmy"), ("26-Mar-02", "ymd"), ("26-03-02", "ymd")])
def test_the_order_of_a_date_is_never_guessed(cell, order):
    with pytest.raises(InputError, match="cannot be told apart; give --date-order"):
        parsed(cell)
    assert parse_date(cell, order) == datetime(2026, 3, 2)


@pytest.mark.parametrize("cell", ["2026-03-02T09:30+02:00", "2026-03-02 09:30 UTC +02:00", "2 Mar 2026 09:30 GMT+2"])
def test_an_offset_is_east_of_utc_when_positive(cell):
    assert parse_date(cell) == datetime.fromisoformat("2026-03-02T07:30Z")


@pytest.mark.parametrize("cell", ["2026-13-02 09:30", "March 2026", "31.02.2026", "2026-03-02 09:30 CST", 5, None])
def test_an_impossible_or_partial_date_is_refused(cell):
    with pytest.raises(InputError, match="is not a date"):
        parse_date(cell)


def test_the_day_on_which_the_clocks_go_forward_has_23_hours():
    assert minutes_at("2026-03-29 24:00", datetime(2026, 3, 29, tzinfo=ZoneInfo("Europe/Berlin"))) == 23 * 60
