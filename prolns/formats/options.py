"""The keywords of `read`. They are also flags of evaluate.py, and the keys at the top of a mapping."""

from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field

from prolns.support.errors import InputError
from prolns.support.settings import Settings, as_flag, checked_value


@dataclass(frozen=True)
class TableOptions(Settings):
    """How a file is written"""

    zone: Annotated[str, AfterValidator(lambda name: checked_value("--zone", ZoneInfo, name).key)] | None = None
    """A time zone, such as Europe/Berlin. Shifts, and dates in and out, follow its clock."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of the parts of a date such as 02/03/2026, if no other date shows it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of a number such as 1,200, if no other number shows it."""
    encoding: str | None = None
    """The encoding of text that is not Unicode. Without it, such text is Windows-1252."""
    layout: Literal["fjsp", "job-shop", "taillard", "wide", "flow"] | None = None
    """The layout of benchmark text that fits two, or of a table with a column for each machine."""
    per_piece: bool = False
    """The minutes are for one piece, and the quantity multiplies them."""
    as_written: bool = False
    """Values such as 0 or 9999 minutes, a machine called Any, and zeros in a grid mean just what they say."""


@dataclass(frozen=True)
class ReadOptions(TableOptions):
    """The shop's further files, and what their columns mean"""

    start: datetime | date | str | None = None
    """The date and time of minute 0. Without it: the instance's, the grid's first row, or the earliest release."""
    grid: Path | None = None
    """A table of times and carbon intensities, for all machines."""
    grid_column: str | None = None
    """The title of the grid's column of intensities, if it has several."""
    downtime: Path | None = None
    """A table of machine, start and end, in which machines are closed."""
    shifts: Path | None = None
    """A table of machine, start, end and perhaps days, in which machines are open."""
    changeovers: Path | None = None
    """A table of from, to and minutes, or a matrix from row to column."""
    pauses: bool = False
    """On every machine, operations stop for downtime and go on after it."""
    energy: Literal["processing", "total"] | None = None
    """Count processing alone, or also idling, restarts and the building. Without it, as the instance says."""
    column: Annotated[dict[str, str], as_flag(metavar="TITLE=ROLE")] = field(default_factory=dict)
    """What a title means, as in 'Zeit=duration (h)'."""
    ignore: Annotated[tuple[str, ...], as_flag(metavar="TITLE", action="append", nargs=None)] = ()
    """A column or a sheet to leave out."""
    instance_seed: Annotated[int, Field(strict=True, ge=-(2**63), le=2**63)] = 0
    """The seed that draws power and due dates for a benchmark file of processing times only."""


class NeedsMapping(InputError):
    """A table has columns or sheets that are not known. `draft` is a mapping in TOML that asks about all of them."""

    draft: str
