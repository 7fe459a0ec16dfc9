"""Numbers and amounts as people write them: decimal commas, thousands marks, units, and h:mm."""

import re
from collections.abc import Iterable, Mapping

from prolns.formats.cells.table import Cell
from prolns.formats.cells.units import unit_key
from prolns.problem.calendar import DAY
from prolns.support.errors import InputError, quoted

# A number with thousands marks (group 1) and a decimal mark (group 2), either or both absent.
NUMBER = re.compile(
    r"[+-]?(?=[.,]?\d)(?:[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?![eE])|\d*)(?:(?!\1)([.,])\d*)?(?:[eE][+-]?\d+)?",
    re.ASCII,
)
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
SPELLINGS = str.maketrans({"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
AMOUNT = re.compile(r"([+-]?[\d.,' ]*\d) ?([^\W\d_][^\W_]*?(?: ?[^\W_]*/[^\W_]+)?)\.?(?:,? (?=\d)|(?=\d)|$)")
CLOCK = re.compile(r"(?:(\d{1,5}) days?,? )?(\d{1,6}):([0-5]\d)(?::([0-5]\d(?:[.,]\d{1,9})?))?", re.ASCII)
LONGEST = 100  # characters of a cell that can be a number


class Numbers:
    """Reads the numbers of one table, which has one decimal mark."""

    def __init__(self, cells: Iterable[Cell], delimiter: str = ","):
        texts = (cell.translate(SPELLINGS) for cell in cells if isinstance(cell, str) and len(cell) < LONGEST)
        self.marks = {mark for text in texts if (mark := _decimal_mark(text.rstrip("hminskWw ")))}
        self.delimiter = delimiter

    def number(self, cell: str) -> float:
        text = cell.translate(SPELLINGS)
        if not is_number(cell):
            raise InputError(f"{quoted(cell)} is not a number")
        mark = _decimal_mark(text) or "."
        if unclear := AMBIGUOUS.fullmatch(text):
            if len(self.marks) != 1 and not (unclear[1] == "." and self.delimiter != ";" and not self.marks):
                raise InputError(f"the mark in {quoted(cell)} could be for thousands or decimals; drop it or add a 0")
            mark = min(self.marks, default=".")
        return float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(",", "."))

    def amount(self, cell: str, units: Mapping[str, float]) -> float | None:
        """Of a cell that names its units, such as `1500 W`, `1h 30min` or `PT1H30M`; None if it is no such cell."""
        text = re.sub(r"(?i)^PT?(?=\d)|(?<=D)T(?=\d)", "", cell.translate(SPELLINGS)) if len(cell) < LONGEST else ""
        total, position = 0.0, 0
        while match := AMOUNT.match(text, position):
            if (unit := unit_key(match[2])) not in units or (position and text[0] == "-"):
                return None
            total, position = total + self.number(match[1]) * units[unit], match.end()
        is_months = re.match(r"(?i)P\d+M", cell)
        return total if 0 < position == len(text) and not is_months else None


def is_number(cell: Cell) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, float)
    return len(cell) < LONGEST and bool(NUMBER.fullmatch(cell.translate(SPELLINGS)))


def clock_minutes(cell: str, first_is_minutes: bool = False) -> float | None:
    """Of `h:mm` or `h:mm:ss`, with days in front as pandas writes them."""
    if not (match := CLOCK.fullmatch(cell)):
        return None
    days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
    total = DAY * days + 60 * hours + minutes + seconds / 60
    return total / 60 if first_is_minutes and match[4] is None else total


def rounded(product: float) -> float:
    """Without the last digits, which multiplying spoils: 0.1 hours are 6 minutes."""
    return tidy(float(f"{product:.14g}"))


def tidy(value: float) -> float:
    """Whole numbers as ints, so that files out show them as they came in."""
    return int(value) if abs(value) < 1e15 and value == int(value) else value


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that this number proves, if it proves one."""
    match = NUMBER.fullmatch(text)
    if not match or AMBIGUOUS.fullmatch(text):
        return None
    return match[2] or {",": ".", ".": ","}.get(match[1])
