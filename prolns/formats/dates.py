"""This module parses dates as people write them, and converts between dates and an instance's minutes.

`dateutil` does the parsing, but it guesses where day, month and year are ambiguous. Here their order must be shown by
the file or given by the user.
"""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone

from dateutil import parser

from prolns.formats.hints import Hints
from prolns.support.errors import InputError, quoted

YEAR_FIRST = re.compile(r"(\d{4})([./-])(\d\d?)\2(\d\d?)(?!\d)(.*)", re.ASCII)
YEAR_LAST = re.compile(r"(\d\d?)([./ -]) ?(\d\d?|[a-zA-Z]{3,9})\2 ?(\d{4}|\d\d)(?![\d:])(.*)", re.ASCII)
MONTH_NAME = re.compile(r"(?i)(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b.*\d\d")
ZONES = {"UTC": 0, "GMT": 0, "Z": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3}  # hours ahead of UTC
ZONES |= {"EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
OFFSET = r" ?([+\u2212-]) ?(\d\d?)(?::?(\d\d))?"
UTC_IN_TITLE = re.compile(rf"(?:(?<![A-Z])(?:UTC|GMT)|(?<![a-zA-Z])(?:utc|gmt)|Utc)(?![a-zA-Z])(?:{OFFSET})?")
NEEDS_START = "needs the date of minute 0, as in --start '2026-03-02 06:00'"
MONTHS = parser.parserinfo()
NEAR = timedelta(days=366)  # dates of a plan lie so close to each other and to its minute 0


def zone_in(title: str) -> timezone | None:
    """Find UTC or an offset from it. A name such as CET often means local time all year, and is not taken."""
    match = UTC_IN_TITLE.search(title) or re.fullmatch(OFFSET, title)
    return _offset(match) if match and int(match[2] or 0) < 24 and int(match[3] or 0) < 60 else None


def _offset(match: re.Match[str]) -> timezone:
    size = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
    return timezone(size if match[1] == "+" else -size)


def _year_last(cell: object) -> re.Match[str] | None:
    match = YEAR_LAST.match(cell) if isinstance(cell, str) else None
    return match if match and (match[2] != " " if match[3].isdigit() else MONTHS.month(match[3])) else None


def is_date(cell: object) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime)
    return len(cell) < 60 and bool(YEAR_FIRST.match(cell) or _year_last(cell) or MONTH_NAME.search(cell))


def shown_order(cells: Iterable[object], near: datetime | None = None) -> str | None:
    """Return `dmy`, `mdy` or `ymd` if the cells show it.

    A day past the 12th shows it, and with dots the day comes first. A year of two digits may stand at either end, and
    is the one that keeps the dates close to each other and to `near`.
    """
    matches = [match for cell in cells if (match := _year_last(cell))]
    if short := [match for match in matches if len(match[4]) == 2 and match[2] != "."]:
        year_first = _spread(short, "ymd", near)
        year_last = min(_spread(short, order, near) for order in ("dmy", "mdy"))
        if year_first <= NEAR and year_last > 2 * year_first:
            return "ymd" if len(short) == len(matches) else None
        if not short[0][3].isdigit():
            is_clear = year_first == timedelta.max or (year_last <= NEAR and year_first > 2 * year_last)
            return "dmy" if is_clear else None
    numeric = [match for match in matches if match[3].isdigit()]
    shown = {"dmy" for match in numeric if int(match[1]) > 12} | {"mdy" for match in numeric if int(match[3]) > 12}
    if len(shown) == 1:
        return shown.pop()
    return "dmy" if matches and not shown and all(match[2] == "." for match in matches) else None


def _spread(matches: list[re.Match[str]], order: str, near: datetime | None) -> timedelta:
    try:
        days = [date.fromisoformat(_iso(match, order)) for match in matches] + ([near.date()] if near else [])
    except ValueError:
        return timedelta.max
    return max(days) - min(days)


def _iso(match: re.Match[str], order: str | None) -> str:
    """Rewrite a match of `YEAR_LAST` as 2026-03-02, with its three parts taken in this order."""
    day, _, month, year, _ = match.groups()
    if order == "ymd" and len(year) == 2:
        day, year = year, day
    elif order == "mdy" and month.isdigit():
        day, month = month, day
    return f"{year if len(year) == 4 else f'20{year:0>2}'}-{MONTHS.month(month) or month:0>2}-{day:0>2}"


def parse_date(cell: object, order: str | None = None) -> datetime:
    if isinstance(cell, date):
        return cell if isinstance(cell, datetime) else datetime.combine(cell, time())
    if not isinstance(cell, str) or not is_date(text := " ".join(cell.split())):
        raise InputError(f"{quoted(cell)} is not a date such as 2026-03-02 06:00")
    if match := YEAR_FIRST.match(text):
        text = f"{match[1]}-{match[3]:0>2}-{match[4]:0>2}{match[5]}"
    elif match := _year_last(text):
        other = "mdy" if match[3].isdigit() else "ymd"
        if (order is None or (order == "ymd" and len(match[4]) == 4)) and _iso(match, "dmy") != _iso(match, other):
            cause = f"in {quoted(cell)} the day and the {'month' if other == 'mdy' else 'year'} cannot be told apart"
            raise InputError(f"{cause}; give --date-order dmy or {other}, or write dates as 2026-03-02")
        text = _iso(match, order) + match[5]
    try:
        found = _from_text(text, is_iso=match is not None)
        if found.utcoffset() is not None:  # raises for an offset of days
            found.astimezone(UTC)
    except (ValueError, ArithmeticError):
        raise InputError(f"{quoted(cell)} is not a date such as 2026-03-02 06:00") from None
    return found


def _from_text(text: str, is_iso: bool) -> datetime:
    if re.fullmatch(r"[\d-]{10}(?:[T ]\d\d:[\d:.]+(?:Z|[+-][\d:]+)?)?", text):  # far faster than dateutil
        if text[11:16] == "24:00":
            return datetime.fromisoformat(text.replace("24:00", "00:00", 1)) + timedelta(days=1)
        return datetime.fromisoformat(text)
    if is_iso:
        date.fromisoformat(text[:10])  # dateutil would swap a 13th month for the day
        if not re.fullmatch(r"(?i)(?:[T, ]+|,? at )\d\d?(?::\d\d|(?= ?[ap]m)).*", text[10:]):
            raise ValueError(text)
    if offset := re.search(rf"(?i)\(?(?:UTC|GMT){OFFSET}\)?(?: \(.*\))?", text):  # dateutil would reverse its sign
        return _from_text(text.replace(offset[0], "").strip(), is_iso).replace(tzinfo=_offset(offset))
    one, other = (parser.parse(text, default=datetime(2000 + n, n, n), tzinfos=_zone) for n in (1, 3))
    if one != other:  # a part of the date is missing
        raise ValueError(text)
    return one


def _zone(name: str | None, seconds: int | None) -> timezone | None:
    if seconds is None and name is not None and name not in ZONES:
        raise ValueError(name)
    if seconds is None:
        return None if name is None else timezone(timedelta(hours=ZONES[name]))
    return timezone(timedelta(seconds=seconds))


def minutes_between(start: datetime, moment: datetime, hints: Hints) -> float:
    """Subtract two times. One with no offset is taken to be on the same clock as the other."""
    if (start.tzinfo is None) != (moment.tzinfo is None):
        hints.note("a time with no offset is taken to be on the same clock as the times that have one")
    apart = moment.replace(tzinfo=None) - start.replace(tzinfo=None)
    if start.tzinfo is not None and moment.tzinfo is not None:
        apart -= (moment.utcoffset() or timedelta()) - (start.utcoffset() or timedelta())
    return round(apart.total_seconds(), 2) / 60  # a workbook's times are off by microseconds


def minutes_at(time: object, start: datetime | None) -> float:
    """Convert a time that is given in minutes, or as a date, to minutes from `start`."""
    if isinstance(time, int | float) or (isinstance(time, str) and re.fullmatch(r"[+-]?\d+(\.\d*)?", time, re.ASCII)):
        return float(time)
    date = parse_date(time, shown_order([time], start))
    if start is None:
        raise InputError(f"{date} {NEEDS_START}")
    return minutes_between(start, date, Hints())


def date_at(start: datetime, minutes: float) -> datetime | None:
    """Return the date so many minutes after `start`, to the second, or None past the year 9999."""
    try:
        if start.tzinfo is None:
            return start + timedelta(seconds=round(60 * minutes))
        return (start.astimezone(UTC) + timedelta(seconds=round(60 * minutes))).astimezone(start.tzinfo)
    except OverflowError:
        return None
