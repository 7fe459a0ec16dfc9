"""`Hints` carries what the user tells the readers about a file, and the notes in which they say what they assumed."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from prolns.support.choices import DATE_ORDERS, LAYOUTS
from prolns.support.errors import InputError, quoted


@dataclass
class Hints:
    """The fields are the keywords of `read`, and so evaluate.py's flags."""

    instance_seed: int = 0
    encoding: str | None = None
    layout: str | None = None
    date_order: str | None = None
    column: Mapping[str, str] = field(default_factory=dict)  # a title in the file -> a title that prolns knows
    ignore: Sequence[str] = ()  # titles of columns, and names of sheets
    as_written: bool = False  # 0 and 9999 are real minutes, and a machine's name is never a list
    per_piece: bool = False  # the minutes are for one piece of a quantity
    start: datetime | None = None  # minute 0
    grid_start: datetime | None = None  # the first row of the grid file, if there is one
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for flag, value, known in (("layout", self.layout, LAYOUTS), ("date-order", self.date_order, DATE_ORDERS)):
            if value not in (None, *known):
                raise InputError(f"{flag} must be one of {', '.join(known)}, not {quoted(value)}")
        try:
            b"a".decode(codecs.lookup(self.encoding or "utf-8").name, "ignore")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"encoding {quoted(self.encoding)} is not known; try cp1250 or shift_jis") from None

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
