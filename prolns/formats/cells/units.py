"""The units that the reader knows, wherever they stand: in a title, a cell, a column, a row or a number format."""

import re

from prolns.problem.calendar import DAY, WEEK


def _units(*groups: tuple[float, str]) -> dict[str, float]:
    return {spelling: factor for factor, spellings in groups for spelling in spellings.split()}


MINUTES = _units(
    (1, "m min mins minute minutes mmss mm:ss m:ss"),
    (60, "h hr hrs hour hours std hmm hhmm hhmmss h:mm hh:mm h:mm:ss hh:mm:ss"),
    (1 / 60, "s sec secs second seconds"),
    (DAY, "d day days"),
    (WEEK, "week weeks"),
)
KW = _units((1, "kw kilowatt kilowatts"), (0.001, "w watt watts"), (1000, "mw"))
KG_PER_KWH = _units(
    (1, "kg/kwh kgkwh kg t/mwh tmwh"),
    (0.001, "g/kwh gkwh g grams kg/mwh kgmwh"),
    (0.00045359237, "lb/mwh lbs/mwh lbmwh lbsmwh"),
    (0.45359237, "lb/kwh lbs/kwh lbkwh lbskwh"),
)

MOST_KG = 5.0  # for a kWh: the dirtiest grids emit about 1.2
PIECES = _units((1, "pc pcs piece pieces ea each unit units stk st x"))
ANY_UNIT = MINUTES | KW | KG_PER_KWH | PIECES

PER_PIECE = re.compile(
    r"(?i)(?:(?<![a-z])(?:per|pro|je|for a|a)[ _]|/ ?)(?:piece|pcs?|unit|item|part|ea|stück|stk)\b\.?|\beach\b"
)
_INTENSITY = re.compile(r"(?i)(?<![a-z])(kg|g|lbs?|t)[ _]?(?:co[2₂][ _-]?(?:eq?)?)?[ _]?(?:/|per|_)[ _]?([km]wh)")
_OTHER_QUANTITY = re.compile(
    r"(?i)(?<![a-z])(?:[kmg]wh?|eur|usd|gbp|dkk|price|cost|load|demand|tonnes?|t ?co[2₂]e?)(?![a-z])|[€$£]"
)


def unit_key(unit: str) -> str:
    """`gCO2eq / kWh` as `g/kwh`."""
    return re.sub(r"co[2₂](?:[ -]?eq?)?|[ .]", "", unit.lower().replace("_", " ").replace(" per ", "/"))


def intensity_unit_in(text: str) -> str | None:
    """A mass over an energy that stands anywhere in the text, as a key such as `lbs/mwh`."""
    match = _INTENSITY.search(text)
    return match and unit_key(f"{match[1]}/{match[2]}")


def other_quantity_in(text: str) -> str | None:
    """What shows that the text is of a power, an energy, a mass or a price, and so of no intensity."""
    found = _OTHER_QUANTITY.findall(text)
    return found[-1] if found and not intensity_unit_in(text) and "intensit" not in text.lower() else None
