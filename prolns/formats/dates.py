"""This module parses dates as people write them, and converts them to an instance's minutes.

`dateutil` does the parsing, but it would guess the order of day and month. Here a file shows it, or the user says it.
"""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from dateutil import parser

from prolns.support.errors import InputError, quoted

YEAR_LAST = re.compile(r"(\d\d?)([./-]) ?(\d\d?|[a-zA-Z]{3})\2 ?(\d{4}|\d\d)(?![\d:])(.*)")
YEAR_MAY_LEAD = re.compile(r"\d\d?-\d+-\d\d\b|2\d[/-]\w+[/-][01]\d\b")  # as in 26-03-22 or 26/Mar/02
ZONE_NAME = re.compile(r":\d\d.*\b(?!UTC|GMT|[AP]M\b)[A-Z]{2,5}\b")  # CST or IST stands for several zones
NEEDS_START = "needs the date of minute 0, as in --start '2026-03-02 06:00'"


def shown_order(cells: Collection[str]) -> str:
    """Return `dmy` or `mdy` if the cells show it: by a day past the 12th, or by dots or a month's name after it."""
    for match in () if any(map(YEAR_MAY_LEAD.match, cells)) else filter(None, map(YEAR_LAST.match, cells)):
        if int(match[1]) > 12 or match[2] == "." or match[3].isalpha():
            return "dmy"
        if int(match[3]) > 12:
            return "mdy"
    return ""


def parse_date(cell: object, order: str | None = None) -> datetime:
    """Without `order`, the cell itself must show it. An empty `order` says that the cell's table does not."""
    text = " ".join(str(cell).split())[:100]
    if match := YEAR_LAST.match(text):
        order = shown_order([text]) if order is None else order
        if not order and match[1] != match[3]:
            raise InputError(
                f"in {quoted(cell)} the day, the month and the year cannot be told apart; "
                "give --date-order dmy, mdy or ymd, or write dates as 2026-03-02"
            )
        day, month, year = (match.group(1, 3, 4)[(order or "dmy").index(part)] for part in "dmy")
        text = f"{('20' + year)[-4:]}-{month}-{day}{match[5]}"
    text, midnights = re.subn(r"(?<=[T ])24(?=:00)", "00", text)
    text = re.sub(r" ?(UTC|GMT) ?(?=[+-])", "", text)  # dateutil would reverse the sign of the offset
    with suppress(ValueError, ArithmeticError):
        if not ZONE_NAME.search(text) and 1000 < (date := _parse(text) + timedelta(days=midnights)).year < 4000:
            return date
    raise InputError(f"{quoted(cell)} is not a date such as 2026-03-02 06:00")


def _parse(text: str) -> datetime:
    with suppress(ValueError):
        return datetime.fromisoformat(text)  # far faster than dateutil
    one, other = (parser.parse(text, default=datetime(2000 + n, n, n)) for n in (1, 3))
    if one != other or not re.search(rf"^\d{{4}}\D0?{one.month}\D|[a-zA-Z]{{3}}.*\d", text):
        raise ValueError(text)  # a part is missing, or dateutil has chosen the month
    return one


def minutes_at(time: Any, start: datetime | None) -> float:
    """Convert minutes, or a date, to minutes from `start`. A date with no offset is on the clock of the other."""
    with suppress(TypeError, ValueError):
        return float(time)
    moment = time if isinstance(time, datetime) else parse_date(time)
    if start is None:
        raise InputError(f"{moment} {NEEDS_START}")
    apart = moment.replace(tzinfo=None) - start.replace(tzinfo=None)
    if start.tzinfo:
        apart -= moment.replace(tzinfo=moment.tzinfo or start.tzinfo).utcoffset() - start.utcoffset()  # type: ignore[operator]
    return round(apart.total_seconds(), 2) / 60  # a workbook's times are off by microseconds
