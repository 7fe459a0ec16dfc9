"""This module puts a shop together from its tables, or adds tables of changeovers, times and a grid to another shop."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from prolns.formats.dates import minutes_at, parse_date
from prolns.formats.extension import Draft
from prolns.formats.options import ReadOptions
from prolns.formats.tables.calendars import CALENDAR_KINDS, Clock, read_downtime
from prolns.formats.tables.changeovers import read_changeovers
from prolns.formats.tables.columns import Table
from prolns.formats.tables.grids import Series
from prolns.formats.tables.jobs import options_in, read_jobs
from prolns.formats.tables.machines import Machines, fields_in, read_machines
from prolns.formats.tables.rows import Row, rows_of
from prolns.formats.tables.titles import KINDS
from prolns.problem.calendar import DAY
from prolns.problem.instance import NO_DUE_DATE, Job
from prolns.support.errors import InputError, at

MAX_DAYS = 3650  # for which the changes of the clocks are followed


def build(tables: Sequence[Table], shop: Draft, options: ReadOptions, notes: list[str]) -> Draft:
    """Return the arguments of an Instance. `shop` has those of a JSON or benchmark file, and is empty for tables."""
    rows = {kind: rows_of(tables, kind) for kind in KINDS if kind != "ignore"}
    for table in tables:
        if table.kind in ("operations", "grid") and not table.lines:
            raise InputError(f"{table.place}has no rows")
        if table.kind == "schedule" or (shop and table.kind in ("operations", "jobs", "machines")):
            raise InputError(f"{table.place}a table of {table.kind} has no place here")
    if options.grid_column and not rows["grid"]:
        raise InputError("--grid-column needs --grid")
    series = Series(rows["grid"]) if rows["grid"] else None
    zone = options.zone or shop.get("zone")
    start = _start(rows, shop.get("start"), series, options, zone, notes)

    if shop:
        machines = Machines(shop["machines"], shop.get("first_machine", 0))
    else:
        shop, machines = _from_tables(rows, start, notes)
    values: list[dict] = [{"pauses": True} if options.pauses else {} for _ in machines.all]
    if rows["changeovers"]:
        named = [job.family_of(o) for job in shop["jobs"] for o in range(len(job.operations))]
        families = list(filter(None, dict.fromkeys(named + [machine.family for machine in machines.all] * any(named))))
        for own, machine, pairs in zip(
            values, machines.all, read_changeovers(rows["changeovers"], machines, families), strict=True
        ):
            if pairs and machine.changeovers:
                raise InputError("has changeovers of its own, and a table of them too")
            own["changeovers"] = pairs or machine.changeovers
    if times := [row for kind in CALENDAR_KINDS for row in rows[kind]]:
        clock = Clock(start, _days(shop["jobs"]) if zone else 0)
        for own, machine, spans in zip(values, machines.all, read_downtime(times, machines, clock, notes), strict=True):
            own["downtime"] = (*machine.downtime, *spans)
    if series and start:
        shop["grid"] = series.grid(start)
        values = [own | {"carbon_intensity": None} for own in values]
    shop["machines"] = tuple(replace(machine, **own) for machine, own in zip(machines.all, values, strict=True))
    return shop | {"start": start, "zone": zone}


def _from_tables(rows: dict[str, list[Row]], start: datetime | None, notes: list[str]) -> tuple[Draft, Machines]:
    if not rows["operations"]:
        raise InputError("has no table of operations")
    options = options_in(rows["operations"])
    machines = read_machines(options, rows["machines"], bool(rows["grid"]))
    jobs = read_jobs(options, rows["jobs"], machines, start)
    if any(job.family for job in jobs) and not rows["changeovers"]:
        raise InputError("has a family column, but no changeover times; give --changeovers, or --ignore that column")
    if any(row.get("setup") for row in options):
        notes.append("the setup times are added to the minutes of their operations")
    if not any(machine.power_kw and (machine.carbon_intensity or rows["grid"]) for machine in machines.all):
        notes.append("has no power or no carbon intensity, so nothing is emitted")
    if undated := sum(job.due == NO_DUE_DATE for job in jobs):
        notes.append(f"{undated:,} of {len(jobs):,} jobs have no due date, and are never late")
    return {"jobs": jobs} | fields_in(rows["jobs"] + options, "Instance", "the shop"), machines


def _start(
    rows: dict[str, list[Row]],
    own: datetime | None,
    series: Series | None,
    options: ReadOptions,
    zone: str | None,
    notes: list[str],
) -> datetime | None:
    """Return minute 0 on the shop's clock, which is also that of every date with no offset."""
    with at("--start"):
        start = own if options.start is None else parse_date(options.start, options.date_order)
    dates = {
        value
        for kind in rows
        if kind != "grid"
        for row in rows[kind]
        for role in ("due", "release", "start", "end")
        if isinstance(value := row.get(role), datetime)
    }
    if not start:
        releases = [
            row["release"] for row in rows["operations"] + rows["jobs"] if isinstance(row.get("release"), datetime)
        ]
        start = series.first if series else min(releases, key=lambda date: minutes_at(date, releases[0]), default=None)
        if not start:
            return None
        notes.append(f"minute 0 is {start}, {'the first row of the grid' if series else 'the earliest release'}")
    if zone:
        return start.astimezone(ZoneInfo(zone)) if start.tzinfo else start.replace(tzinfo=ZoneInfo(zone))

    on_grid = [row.get("time") or row["end"] for row in series.rows] if series else []
    if len({bool(date.tzinfo) for date in (start, *dates, *on_grid[:1])}) > 1:
        notes.append("a time with no offset is taken to be on the same clock as the times that have one")
    aware = [date for date in dates if date.tzinfo] or [date for date in on_grid if date.tzinfo]
    if aware and not start.tzinfo:
        naive = start
        start = start.replace(tzinfo=min(aware, key=lambda date: (abs(minutes_at(date, naive)), date)).tzinfo)
    offsets = {date.utcoffset() for date in (start, *dates)} - {None}
    is_daily = any(
        row["table"].kind == "shifts" or not isinstance(row.get("start"), datetime | float) or row.get("every")
        for kind in CALENDAR_KINDS
        for row in rows[kind]
    )
    if is_daily and (len(offsets) > 1 or len({date.utcoffset() for date in on_grid}) > 1):
        raise InputError(
            "its dates have offsets that differ, so the clock of its shifts is not known; give --zone, such as Europe/Berlin"
        )
    return start


def _days(jobs: Sequence[Job]) -> int:
    """Return a number of days that no sensible plan outlasts: a machine works at least a tenth of the time."""
    latest = max(max(job.release, job.due if job.due < NO_DUE_DATE else 0) for job in jobs)
    work = math.fsum(job.least_work + sum(job.lags) for job in jobs)
    return min(MAX_DAYS, 60 + int(max(0, latest) + 10 * work) // DAY)
