"""This module parses dates as people write them, and converts them to an instance's minutes.

`dateutil` does the parsing, but it would guess the order of day and month. Here a file must show it, or the user say it.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta

from dateutil import parser

from prolns.support.errors import InputError, quoted

YEAR_LAST = re.compile(r"(\d\d?)([./-]) ?(\d\d?|[a-zA-Z]{3})\2 ?(\d{4}|\d\d)(?![\d:])(.*)")
NEEDS_START = "needs the date of minute 0, as in --start '2026-03-02 06:00'"


def shown_order(cells: Iterable[object]) -> str | None:
    """Return `dmy` or `mdy` if the cells show it: by a day past the 12th, or by dots or a month's name after the day."""
    dates = [match for cell in cells if (match := YEAR_LAST.match(str(cell)))]
    firsts, lasts = ({match[part] for match in dates} for part in (1, 4))
    if len(firsts) == 1 < len(lasts) and max(map(len, lasts)) == 2:  # as in 26-03-02, where the year comes first
        return None
    if any(match[3].isdigit() and int(match[3]) > 12 for match in dates):
        return "mdy"
    return "dmy" if any(int(match[1]) > 12 or match[2] == "." or match[3].isalpha() for match in dates) else None


def parse_date(cell: object, order: str | None = None) -> datetime:
    """Without `order`, the cell itself must show it. An empty `order` says that the cell's table does not."""
    text = " ".join(str(cell).split())
    if match := YEAR_LAST.match(text):
        order = shown_order([text]) if order is None else order
        if not order and match[1] != match[3]:
            cure = "give --date-order dmy, mdy or ymd, or write dates as 2026-03-02"
            raise InputError(f"in {quoted(cell)} the day, the month and the year cannot be told apart; {cure}")
        parts = dict(zip(order or "dmy", match.group(1, 3, 4), strict=True))
        text = f"{parts['y'] if len(parts['y']) == 4 else '20' + parts['y']}-{parts['m']}-{parts['d']}{match[5]}"
    with suppress(ValueError, ArithmeticError):
        if isinstance(cell, str | date) and len(text) < 60:
            return _parse(text)
    raise InputError(f"{quoted(cell)} is not a date such as 2026-03-02 06:00")


def _parse(text: str) -> datetime:
    if re.search(r"[T ]24:00", text):
        return _parse(text.replace("24:00", "00:00", 1)) + timedelta(days=1)
    with suppress(ValueError):
        return datetime.fromisoformat(text)  # far faster than dateutil
    text = re.sub(r"(UTC|GMT) ?(?=[+-])", "", text)  # dateutil would reverse the sign of the offset
    one, other = (parser.parse(text, default=datetime(2000 + n, n, n), tzinfos=_offset) for n in (1, 3))
    month = re.match(r"\d{4}\D(\d\d?)", text)
    if one != other or (int(month[1]) != one.month if month else not re.search("[a-zA-Z]{3}", text)):
        raise ValueError(text)  # a part is missing, or dateutil has chosen the month
    return one


def _offset(name: str | None, seconds: int | None) -> int | None:
    """Refuse the name of a zone, as CST or IST stands for several, and an offset of a day or more."""
    if (name and seconds is None) or abs(seconds or 0) >= 86400:
        raise ValueError(name)
    return seconds


def minutes_at(time: object, start: datetime | None) -> float:
    """Convert minutes, or a date, to minutes from `start`. A date with no offset is on the clock of the other."""
    if isinstance(time, int | float) or re.fullmatch(r"[+-]?\d+(\.\d*)?", str(time)):
        return float(time)  # type: ignore[arg-type]
    moment = time if isinstance(time, datetime) else parse_date(time)
    if start is None:
        raise InputError(f"{moment} {NEEDS_START}")
    apart = moment.replace(tzinfo=None) - start.replace(tzinfo=None)
    if start.tzinfo:
        apart -= moment.replace(tzinfo=moment.tzinfo or start.tzinfo).utcoffset() - start.utcoffset()  # type: ignore[operator]
    return round(apart.total_seconds(), 2) / 60  # a workbook's times are off by microseconds
