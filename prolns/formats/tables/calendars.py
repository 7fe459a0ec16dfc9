"""This module turns sheets of shifts, rosters, overtime, downtime and holidays into each machine's downtime.

An instance knows only when a machine is closed. So the open hours are collected first, their complement becomes
repeating downtime, and overtime is cut out of that. Taking open hours for closed ones would reverse the calendar, so
something must say which they are: a flag, the sheet's name, its titles or a column.
"""

import math
import re
from collections import defaultdict
from datetime import datetime, time, timedelta

from prolns.formats.dates import NEEDS_START, is_date
from prolns.formats.tables.cells import MINUTES, PERIODS, Cell, clock_minutes, is_number, text, tidy, weekdays_of
from prolns.formats.tables.machines import MachineNames
from prolns.formats.tables.sheet import Sheet
from prolns.formats.tables.titles import kind_by_name, words_of
from prolns.problem.calendar import DAY, WEEK, Downtime, OpenHours, closed_outside, reopened
from prolns.support.errors import InputError, at, quoted

OPEN = ("shifts", "overtime")  # the other kinds are downtime and holidays
ROW_ROLES = ("start", "end", "day", "every")
DAY_OFF = ("", "-", "closed", "off")  # in place of a day's times
SHORTEST_SHIFT = 30  # minutes; a shorter one is a misread unit

Period = tuple[float, float, float | None]  # start, end, and after how many minutes it repeats
Calendar = dict[str, list[Period]]  # one machine's periods, by kind


def read_downtime(sheets: list[Sheet], names: MachineNames, start: datetime | None) -> dict[str, tuple[Downtime, ...]]:
    calendars: dict[str, Calendar] = {name: defaultdict(list) for name in names.names}
    for sheet in sheets:
        for column in (one for one in sheet.unread if one.role == "is_open" and any(map(clock_minutes, one.texts))):
            column.role = "start"  # `Open` beside `Close`
        sheet.claim("start", "end", "minutes", "unit", "every", "day", "is_open")
        reader = _RowReader(sheet, start)
        owners = names.concerned(sheet)
        kinds = _kinds_of_rows(sheet, any(one.kind in OPEN for one in sheets))
        for row, (machines, kind) in enumerate(zip(owners, kinds, strict=True)):
            with at(sheet.table.place(row)):
                periods = reader.periods(row, kind)
            if periods is not None:
                for machine in names.names if machines is None else machines:
                    calendars[machine][kind] += periods
    without = [quoted(name) for name, own in calendars.items() if "shifts" not in own]
    if 0 < len(without) < len(calendars):
        sheets[0].hints.note(f"{', '.join(without)[:200]}: no shift, so always open")
    rosters = [own for own in calendars.values() if own.get("shifts") and not any(one[2] for one in own["shifts"])]
    if rosters and start:
        sheets[0].hints.note(_repeat_rosters(rosters, start))
    return {name: _downtime_of(name, own) for name, own in calendars.items()}


def _kinds_of_rows(sheet: Sheet, has_shifts: bool) -> list[str]:
    """A short label such as `Lunch` or `Overtime` gives its own row's kind, and so does a column `is available`."""
    titled = kind_by_name(" ".join(sheet[role].title for role in ("start", "end") if role in sheet))
    if titled and sheet.kind and (titled in OPEN) != (sheet.kind in OPEN):
        raise sheet.error(None, f"its titles speak of {titled}, but its name or its flag of {sheet.kind}; change one")
    kind = sheet.kind or titled
    if any(column.phrase in ("reason", "cause") for column in sheet.unread):  # usual hours have none, but overtime may
        kind = None if kind == "shifts" else kind or (None if has_shifts else "downtime")
    kinds = [kind] * sheet.n_rows
    for column in sheet.unread:
        for row, words in enumerate(words_of(text(cell)) for cell in column.cells):
            own = kind_by_name(" ".join(words)) if len(words) <= 2 else None
            if own in OPEN and kind not in (None, *OPEN) and all(map(kind_by_name, words)):
                raise sheet.refusal(column, f"says that a machine is open, among rows of {kind}", row)
            if own and (kind is None or (kind in OPEN and own != "shifts")):
                kinds[row] = "downtime" if own == "changeovers" else own
                sheet.note(column, f"marks rows of {kinds[row]}")
    for row, is_open in enumerate(sheet.switches("is_open") if "is_open" in sheet else []):
        if is_open is None:
            raise sheet.error(row, f"{quoted(sheet['is_open'].title)} must say yes or no")
        if kinds[row] is None or is_open != (kinds[row] in OPEN):
            kinds[row] = "shifts" if is_open else "downtime"
    if None in kinds:
        cure = "name the sheet Shifts, Overtime or Downtime"
        raise sheet.error(kinds.index(None), f"these times could be the hours of work or the downtime; {cure}")
    return list(filter(None, kinds))


class _RowReader:
    """Converts the rows of one sheet to periods, from their times, their days and their repeats."""

    def __init__(self, sheet: Sheet, start: datetime | None):
        is_whole_days = "day" in sheet and "start" not in sheet
        sheet.require(*(("day",) if is_whole_days else ("start", "minutes" if "minutes" in sheet else "end")))
        self.sheet = sheet
        self.is_machine_list = not (kind_by_name(sheet.table.name) or sheet.table.origin)
        self.start = start
        self.midnight = _midnight(start) if start else 0
        self.lengths = sheet.durations(sheet["minutes"]) if "minutes" in sheet else [None] * sheet.n_rows
        self.texts = [sheet.names(sheet[role]) if role in sheet else [""] * sheet.n_rows for role in ROW_ROLES]

    def periods(self, row: int, kind: str) -> list[Period] | None:
        """Return None for a listed machine with no hours. A day off is no period, or on a date an empty one."""
        first, last, day, repeat = (column[row] for column in self.texts)
        if not (first or last or day) and kind == "shifts" and self.is_machine_list:
            return None
        offsets, cycle = self._days(day)  # `cycle` is the repeat that the days imply, and `every` the stated one
        word = repeat.lower().removeprefix("every ")
        every = PERIODS.get(word) if word in ("", *PERIODS) else self.sheet.amount(word, self.sheet["every"]) or 0
        if day and first.lower() in DAY_OFF and last.lower() in DAY_OFF and not self.lengths[row]:
            if kind in OPEN and "start" in self.sheet:
                return [] if cycle else [(self.midnight + offsets[0], self.midnight + offsets[0], None)]
            if kind in OPEN and not cycle:
                raise InputError("says that a machine is open on a date, but not when; add the columns start and end")
            first, last = "00:00", "24:00"

        first, last = self._as_times_of_day(first, last, kind in OPEN or bool(day), every)
        begin, end = self._bounds(first, last, self.lengths[row], kind)
        if clock_minutes(first) is None and day:
            if cycle or not 0 <= begin - self.midnight - offsets[0] < DAY:
                raise InputError("has a day, so its start must be a time of day such as 06:00")
            offsets = [0]

        if cycle and every not in (None, cycle):
            raise InputError("its days of the week and its repeat disagree")
        if clock_minutes(first) is not None and not day:
            cycle = DAY
            self.sheet.hints.note("a time of day with no date comes every day, unless a repeat is given")
        every = (cycle if every is None else every) or None
        if kind in OPEN and every not in (DAY, WEEK) and (every or not (day or is_date(first) or kind == "overtime")):
            raise InputError("says when a machine is open, but neither by date nor for every day or week")

        if kind == "shifts" and end - begin < SHORTEST_SHIFT:
            raise InputError(f"a shift of {end - begin:g} minutes is not plausible; write times of day, such as 06:00")
        if not last and end - begin < 10 and not self.sheet["minutes"].unit and not is_number(first):
            raise InputError(f"a stop of {end - begin:g} minutes is not plausible; end its title with (h) or (min)")
        Downtime(begin, end, None if kind in OPEN else every)  # refuses one that never ends
        # With no date it has always repeated, and the turn before the first day's may reach past minute 0.
        offsets = [offset - every if cycle and every and end + offset > every else offset for offset in offsets]
        return [(begin + offset, end + offset, every) for offset in offsets]

    def _as_times_of_day(self, first: str, last: str, is_daily: bool, every: float | None) -> tuple[str, str]:
        """Shifts from 8 to 17 are in hours of the day. Other numbers that may be meant so are refused."""
        unit = self.sheet["start"].unit if "start" in self.sheet else None
        both = f"{first} {last} ".replace(",", ".")
        if MINUTES.get(unit or "h") != 60 or not (is_daily or (every in (DAY, WEEK) and not unit)):
            return first, last
        if is_daily and re.fullmatch(r"(([01]?\d|2[0-4])(\.0*)? +)+", both) and both != "0 1 ":
            self.sheet.hints.note("whole numbers such as 8 and 17 are read as times of day")
            return f"{int(float(both.split()[0]))}:00", last and f"{int(float(both.split()[1]))}:00"
        if re.fullmatch(r"(([01]?\d|2[0-4])(\.\d*)? +)+|((0?[4-9]|1\d|2[0-4])[03]0 +)+", both):
            raise InputError(f"{first} could be a time of day or minutes; write 06:00, or end the titles with (min)")
        return first, last

    def _bounds(self, first: str, last: str, length: float | None, kind: str) -> tuple[float, float]:
        """Return the start and the end in minutes. Times of day lie on the first day, and may run into the next."""
        last = last or (first if kind == "holidays" and length is None else "")
        begin = self._moment(first, "start")
        end = self._moment(last, "end" if "end" in self.sheet else "start")
        if end is None and begin is not None and length is not None:
            end = begin + length
        if begin is None or end is None:
            raise InputError("needs a start and an end: downtime that never ends is not supported")
        if clock_minutes(last) is not None and (end < begin or (end == begin and kind == "shifts")):
            end += DAY * max(1, math.ceil((begin - end) / DAY))
        if kind == "holidays" and is_date(last) and (end - self.midnight) % DAY == 0:
            self.sheet.hints.note("a holiday's last date is closed too")
            end += DAY
        if end == begin:
            raise InputError("ends when it starts; for a whole day, give the next day as the end")
        return begin, end

    def _moment(self, cell: Cell, role: str) -> float | None:
        if (minutes := clock_minutes(cell)) is None:
            return None if cell == "" else self.sheet.moment(cell, self.sheet[role], self.start)
        if self.start is None and not self.sheet[role].unit:
            raise InputError(f"{quoted(cell)} {NEEDS_START}")
        return tidy(self.midnight + minutes)

    def _days(self, cell: str) -> tuple[list[float], float]:
        """Return the minutes from the first day to each of the cell's days, and after how long they come again."""
        if not cell:
            return [0], 0
        if self.start is None:
            raise InputError(f"its day {NEEDS_START}")
        if is_date(cell):
            if (date := self.sheet.date(cell, self.sheet["day"])).time() != time():
                raise InputError(f"{date} is more than a day; put its time into the columns start and end")
            return [DAY * (date.date() - self.start.date()).days], 0
        if not (days := sorted((day - self.start.weekday()) % 7 for day in weekdays_of(cell))):
            raise InputError(f"{quoted(cell)} is neither a date nor days of the week such as Mon-Fri or Sat, Sun")
        return ([0], DAY) if len(days) == 7 else ([DAY * day for day in days], WEEK)


def _midnight(start: datetime) -> float:
    """Return the minute at which the first day began."""
    return -tidy(60 * start.hour + start.minute + start.second / 60)


def _repeat_rosters(rosters: list[Calendar], start: datetime) -> str:
    """A roster lists shifts date by date. Work may outlast it, so it repeats in whole weeks. Return a note of that."""
    spans = [span for own in rosters for span in own["shifts"]]
    if max(end for _, end, _ in spans) <= 0:
        raise InputError(f"the shifts by date all end before minute 0, which is {start}")
    first_day = (min(0, *(begin for begin, _, _ in spans)) - _midnight(start)) // DAY
    last_day = (max(max(begin, end - DAY / 2) for begin, end, _ in spans) - _midnight(start)) // DAY  # of a last night
    weeks = int(last_day - first_day) // 7 + 1
    for own in rosters:
        own["downtime"].append((0, max(0, min(begin for begin, _, _ in own["shifts"])), None))
        own["shifts"] = [(begin, end, weeks * WEEK) for begin, end, _ in own["shifts"] if end > begin]
    last_date = start.date() + timedelta(days=last_day)
    return f"the shifts by date end on {last_date}; later work assumes that they repeat every {7 * weeks} days"


def _downtime_of(name: str, calendar: Calendar) -> tuple[Downtime, ...]:
    """Overtime opens what the shifts and the holidays close. With no shifts, it opens the downtime that repeats."""
    has_shifts = "shifts" in calendar
    opened = calendar["shifts"] + calendar["overtime"]
    regular = [(begin, end, every) for begin, end, every in opened if every]
    extra = [(begin, end) for begin, end, every in opened if not every and end > begin]
    closed = [Downtime(*span) for span in calendar["holidays"]]
    downtime = [Downtime(*span) for span in calendar["downtime"] if span[1] > span[0]]
    if has_shifts != bool(regular) and (has_shifts or downtime):
        cause = "is never open: its shifts have no hours" if has_shifts else "has overtime that repeats, but no shifts"
        raise InputError(f"machine {quoted(name)} {cause}")
    if has_shifts:
        usual = OpenHours(closed_outside(regular))
        closed += closed_outside(regular) + [Downtime(begin, begin + DAY) for begin, end, _ in opened if begin == end]
        for begin, end, _ in (span for span in calendar["shifts"] if not span[2] and usual.open_minutes(*span[:2])):
            if usual.open_minutes(begin - 1, begin) or usual.open_minutes(end, end + 1):  # instead of them, or besides?
                raise InputError(f"machine {quoted(name)} has a dated shift in its usual hours; list what is closed")
    elif extra:
        closed += [span for span in downtime if span.every]
        downtime = [span for span in downtime if not span.every]
    return (*downtime, *(reopened(closed, extra) if extra else closed))
