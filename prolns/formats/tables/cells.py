"""This module parses single cells: numbers with either decimal mark, amounts with units, clock times and weekdays.

The units are defined here once, because they may stand in a title, a cell, a column, a row or a number format.
`content_of` tells what kind of thing a column holds where its title does not.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from datetime import datetime, timedelta

from prolns.formats.dates import is_date, parse_date
from prolns.problem.calendar import DAY, WEEK
from prolns.support.errors import InputError, quoted

Cell = str | float | datetime | timedelta  # CSV holds text only; an empty cell is ""

DASHES = {"-", "--", "\u2013", "\u2014", "n/a", "na", "none", "null", "[]"}  # what people write for "no value"
NO_AMOUNT = DASHES | {"x", "inf"}
YES = {"yes", "y", "true", "1", "x", "\u2713", "\u2714", "ja", "j", "wahr", "oui", "si", "sí", "sim", "tak"}
NO = {"no", "n", "false", "0", "-", "nein", "falsch", "non", "não", "nie", "nee"}


class Broken(str):
    """A workbook's cell that holds no value. It is refused only if its column is read, and its text says why."""


def _units(*groups: tuple[float, str]) -> dict[str, float]:
    return {spelling: factor for factor, spellings in groups for spelling in spellings.split()}


# Each table maps the `unit_key` of a spelling to its size in the unit of an instance.
MINUTES = _units(
    (1, "m min mins minute minutes minuten minutos minuti mmss mm:ss m:ss"),
    (60, "h hr hrs hour hours std stunden heures horas hmm hhmm hhmmss h:mm hh:mm h:mm:ss hh:mm:ss"),
    (1 / 60, "s sec secs second seconds sek sekunden"),
    (DAY, "d day days tage jours"),
    (WEEK, "week weeks"),
)
KW = _units((1, "kw kilowatt kilowatts"), (0.001, "w watt watts"), (1000, "mw megawatt megawatts"))
KG_PER_KWH = _units((1, "kg kgkwh tmwh"), (0.001, "g gkwh kgmwh"), (0.45359237, "lbkwh"), (0.00045359237, "lbmwh"))
PIECES = _units((1, "pc pcs piece pieces ea each unit units stk st"))
ANY_UNIT = MINUTES | KW | KG_PER_KWH | PIECES
PERIODS = _units((DAY, "day daily täglich"), (WEEK, "week weekly wöchentlich"), (0, "once no never"))
MOST_KG_PER_KWH = 5.0  # the dirtiest grids emit about 1.2

SYMBOLS = {"lb": "pounds?|lbs", "kg": "kilo(?:gram(?:me)?)?s?", "g": "gramm?e?s?", "t": "tonnes?|metric tons?"}
SYMBOLS |= {"kwh": "kilowatt[ -]?hours?|kwh", "mwh": "megawatt[ -]?hours?|mwh"}
SPELT_UNIT = re.compile(rf"(?i)(?<![a-z])(?:{'|'.join(f'(?P<{k}>{v})' for k, v in SYMBOLS.items())})(?![a-z])")
OF_CO2 = re.compile(r"(?i)(?<![a-z])(kg|g|lbs?|t)[ _]?(?:of )?(?:co[2₂]|carbon dioxide)(?:[ _-]?(?:equivalents?|eq?))?")
PER_PIECE = re.compile(
    r"(?i)(?:(?<![a-z])(?:per|pro|je|for a|a)[ _]?|(?-i:Per)|/ ?)(?:piece|pcs?|unit|item|part|ea|stück|stk)(?![a-z])\.?"
    r"|\beach\b|^(?:unit|piece)[ _](?=\w*[ _]?time)"
)

# A number with thousands marks (group 1) and a decimal mark (group 2), either or both absent.
NUMBER = re.compile(
    r"[+-]?(?=[.,]?\d)(?:[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?![eE])|\d*)(?:(?!\1)([.,])\d*)?(?:[eE][+-]?\d+)?",
    re.ASCII,
)
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
AMOUNT = re.compile(r"([+-]?[\d.,' ]*\d) ?([^\W\d_][^\W_]*?(?: ?[^\W_]*/[^\W_]+)?)\.?(?:,? (?=\d)|(?=\d)|$)")
CLOCK = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,9})?))?", re.ASCII)
AM_PM = re.compile(r"(?i)(\d\d?)(?::([0-5]\d))?(?::00)?\s?([ap])\.?m\.?")
DATE_LIKE = re.compile(r"(?i)(?:\d{4}-?w|[ck]w ?|week ?)\d\d?(?:\W\d+)?|\d\d?\.? (?:de )?[^\W\d]+\.? (?:de )?20\d\d.*")
AMOUNT_LIKE = re.compile(r"(?i)(?:PT?|~)?(?:\d[\d.,]* ?([^\W\d]+|%)\.? ?)+\d*")
MOST_SAMPLED = 1000  # different cells by which a column's content is told
LONGEST_NUMBER = 100  # characters

WEEKDAYS = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"]
WEEKDAYS += ["montag", "dienstag", "mittwoch", "donnerstag", "freitag", "samstag", "sonntag"]
DAY_RANGES = {"weekday": "mo-fr", "workday": "mo-fr", "weekend": "sa-su"}
DAY_RANGES |= dict.fromkeys(("daily", "all", "every day", "*"), "mo-su")


def text(cell: Cell) -> str:
    """Return a cell as a name, so that a workbook's 10.0 is 10."""
    return f"{cell:.15g}" if isinstance(cell, float) else str(cell)


def with_symbols(words: str) -> str:
    """Shorten the units of mass and energy: `pounds of CO2 per kilowatt-hour` becomes `lb per kwh`."""
    for _ in range(2):  # `lbsCO2` shows its mass only once the gas is gone
        words = OF_CO2.sub(r"\1 ", SPELT_UNIT.sub(lambda match: match.lastgroup or "", words))
    return words


def unit_key(unit: str) -> str:
    """Return a unit as the tables above spell it: `gCO2eq / kWh` becomes `gkwh`."""
    return re.sub(r"[ _]per[ _]|[ _./]", "", with_symbols(unit).lower())


class Numbers:
    """The parser for the numbers of one table. It learns the table's decimal mark from the cells that prove one."""

    def __init__(self, cells: Iterable[Cell], prefers_point: bool = False):
        texts = (cell.translate(TYPOGRAPHY) for cell in cells if isinstance(cell, str) and len(cell) < LONGEST_NUMBER)
        self.marks = {mark for number in texts if (mark := _decimal_mark(number.rstrip("hminskWw ")))}
        self.prefers_point = prefers_point

    def number(self, cell: str) -> float:
        if not is_number(cell):
            raise InputError(f"{quoted(cell)} is not a number")
        digits = cell.translate(TYPOGRAPHY)
        mark = _decimal_mark(digits) or "."
        if unclear := AMBIGUOUS.fullmatch(digits):
            if len(self.marks) != 1 and not (unclear[1] == "." and self.prefers_point and not self.marks):
                raise InputError(f"the mark in {quoted(cell)} could be for thousands or decimals; drop it or add a 0")
            mark = min(self.marks, default=".")
        return float(re.sub(rf"[^\d{mark}eE+-]", "", digits).replace(",", "."))

    def amount(self, cell: str, units: Mapping[str, float]) -> float | None:
        """Parse a cell that names its units, such as `1500 W`, `1h 30min` or `PT1H30M`. Any other gives None."""
        if len(cell) >= LONGEST_NUMBER or re.match(r"(?i)P\d+M", cell):  # in ISO 8601, P1M is a month
            return None
        parts = re.sub(r"(?i)^PT?(?=\d)|(?<=D)T(?=\d)", "", cell.translate(TYPOGRAPHY))
        total = 0.0
        position = 0
        while match := AMOUNT.match(parts, position):
            if (unit := unit_key(match[2])) not in units or (position and parts[0] == "-"):
                return None
            total += self.number(match[1]) * units[unit]
            position = match.end()
        return total if 0 < position == len(parts) else None


def _decimal_mark(number: str) -> str | None:
    match = NUMBER.fullmatch(number)
    if not match or AMBIGUOUS.fullmatch(number):
        return None
    return match[2] or {",": ".", ".": ","}.get(match[1])


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, float)
    return len(cell) < LONGEST_NUMBER and bool(NUMBER.fullmatch(cell.translate(TYPOGRAPHY)))


def is_yes(cell: Cell) -> bool:
    if text(cell).lower() not in YES | NO:
        raise InputError(f"{quoted(text(cell))} is neither yes nor no")
    return text(cell).lower() in YES


def stem_of(name: str) -> str:
    """Return what `Mill 1` and `Mill 12` have in common."""
    return re.sub(r"\d+", "0", name)


def numbered_date(cell: Cell) -> datetime | None:
    """Parse 20260302, or a spreadsheet's days since 1900 for a date from 2017 to 2042. Any other cell gives None."""
    digits = text(cell).replace(",", ".")
    if match := re.fullmatch(r"(20\d\d)(0[1-9]|1[0-2])([0-2]\d|3[01])", digits, re.ASCII):
        return datetime(int(match[1]), int(match[2]), 1) + timedelta(days=int(match[3]) - 1)
    if re.fullmatch(r"(4[3-9]|5[01])\d{3}(\.\d*)?", digits, re.ASCII):
        return datetime(1899, 12, 30) + timedelta(seconds=round(float(digits) * 86_400))
    return None


def rounded(value: float) -> float:
    """Drop the last digits, which multiplying spoils, so that 0.1 hours are 6 minutes."""
    return tidy(float(f"{value:.14g}"))


def tidy(value: float) -> float:
    """Return a whole number as an int, so that files out show it as it came in."""
    return int(value) if abs(value) < 1e15 and value == int(value) else value


def clock_minutes(cell: Cell) -> float | None:
    """Parse `h:mm` or `h:mm:ss`, with days in front as pandas writes them, or `5 pm`. Any other cell gives None."""
    if not isinstance(cell, str):
        return round(cell.total_seconds(), 2) / 60 if isinstance(cell, timedelta) else None
    if match := AM_PM.fullmatch(cell):
        return 60 * (int(match[1]) % 12 + 12 * (match[3] in "pP")) + int(match[2] or 0)
    if not (match := CLOCK.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
    return DAY * days + 60 * hours + minutes + seconds / 60


def weekdays_of(cell: Cell) -> set[int]:
    """Parse `Mon-Fri`, `Sat, Sun` or `weekdays`, with Monday as 0. Any other cell gives no days."""
    words = text(cell)[:100].lower().replace(".", "")
    words = re.sub(r" ?(?:[-\u2013\u2014]|\b(?:to|through|bis)\b) ?", "-", DAY_RANGES.get(words.rstrip("s"), words))
    days: set[int] = set()
    for part in re.split(r"(?:[ ,;/+&|]|\band\b)+", words):
        stems = part.replace("days", "day").split("-")
        ends = [{day % 7 for day, name in enumerate(WEEKDAYS) if name.startswith(stem)} for stem in stems]
        if len(ends) > 2 or min(map(len, stems)) < 2 or any(len(end) != 1 for end in ends):
            return set()
        first = min(ends[0])
        last = min(ends[-1])
        days |= {(first + step) % 7 for step in range((last - first) % 7 + 1)}
    return days


def content_of(values: Collection[str]) -> str:
    """Classify cells as `yes and no`, `dates`, `durations`, `numbers` or `text`, by the majority."""
    distinct = sample(values)
    if all(value.lower() in YES | NO for value in distinct) and not all(map(is_number, distinct)):
        return "yes and no"
    counts = Counter(map(_content_of_cell, distinct))
    return "text" if 2 * counts.pop("text", 0) > len(distinct) or not counts else counts.most_common(1)[0][0]


def sample(values: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(values))[:MOST_SAMPLED]


def _content_of_cell(value: str) -> str:
    if is_number(value):
        return "dates" if len(value) == 8 and value.isdigit() and numbered_date(value) else "numbers"
    is_weekday = len(value) > 2 and value.lower() not in ("all", "die") and weekdays_of(value)
    if is_weekday or as_date(value, "dmy") or as_date(value, "mdy") or DATE_LIKE.fullmatch(value[:60]):
        return "dates"
    amount = AMOUNT_LIKE.fullmatch(value[:20])
    unit = amount and (amount[1] if re.fullmatch(r"\d+[A-Z]", value) else amount[1].lower())  # 3D is a code
    is_unit = unit in (*MINUTES, "%", "pcs") or re.fullmatch("(?i)h(ou)?rs?|min(ute)?s?|daily|weekly", value)
    is_clock = clock_minutes(re.split(r" ?[-\u2013] ?", value)[0]) is not None
    return "durations" if is_clock or is_unit else "text"


def as_date(value: str, order: str) -> datetime | None:
    try:
        return parse_date(value, order).replace(tzinfo=None) if is_date(value) else None
    except InputError:
        return None
