"""This module puts a shop together from its tables, or adds tables of changeovers, times and a grid to another shop."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

from prolns.formats.dates import minutes_at, parse_date
from prolns.formats.extension import Draft
from prolns.formats.options import ReadOptions
from prolns.formats.tables.calendars import TIME_KINDS, UNDATED, Clock, add_downtime
from prolns.formats.tables.changeovers import add_changeovers
from prolns.formats.tables.grids import read_grid
from prolns.formats.tables.jobs import options_in, read_jobs
from prolns.formats.tables.machines import Machines, fields_in, read_machines
from prolns.formats.tables.mapping import SHOP_KINDS
from prolns.formats.tables.rows import Row, rows_of
from prolns.formats.tables.table import Table
from prolns.problem.calendar import DAY
from prolns.problem.instance import NO_DUE_DATE, Job
from prolns.support.errors import InputError, at

MAX_DAYS = 3650  # for which the changes of the clocks are followed


def build(tables: Sequence[Table], shop: Draft, options: ReadOptions, notes: list[str]) -> Draft:
    """Return the arguments of an Instance. `shop` has those of a JSON or benchmark file, and is empty for tables."""
    steps, orders, listing, changes, points = (rows_of(tables, kind) for kind in (*SHOP_KINDS, "changeovers", "grid"))
    times = rows_of(tables, *TIME_KINDS)
    if bool(shop) == bool(steps) or (shop and orders + listing) or rows_of(tables, "schedule"):
        raise InputError("has no rows of operations, or a table that does not belong: a second shop, or --actuals")
    if not points and (options.grid_column or any(table.kind == "grid" for table in tables)):
        raise InputError("has no rows of a grid; give them with --grid")

    zone = options.zone or shop.get("zone")
    own = _dates(steps + orders + times, "due", "release", "start", "end")
    published = _dates(points, "time", "end")
    with at("--start"):
        start = parse_date(options.start, options.date_order) if options.start else shop.get("start")
    if not start and (firsts := [read_grid(points, None)[1]] if points else _dates(steps + orders, "release")):
        start = min(firsts, key=lambda date: minutes_at(date, firsts[0]))
        notes.append(f"minute 0 is {start}, the first row of the grid or else the earliest release")
    start = start and _on_clock(start, zone, own, published, notes)

    if shop:
        machines = Machines(shop["machines"], shop.get("first_machine", 0))
    else:
        steps = list(options_in(steps))
        machines = read_machines(steps, listing)
        shop = fields_in(orders + steps + listing, "instance")
        shop["jobs"] = tuple(read_jobs(steps, orders, machines, start))
        if not changes and any(job.family for job in shop["jobs"]):
            raise InputError("has a family column, but no changeover times; give --changeovers, or --ignore it")
        if not any(machine.power_kw and (machine.carbon_intensity or points) for machine in machines.all):
            notes.append("has no power or no carbon intensity, so nothing is emitted")
    if changes:
        add_changeovers(changes, machines, shop["jobs"])
    if times:
        add_downtime(times, machines, Clock(start or UNDATED, _days(shop["jobs"]) if zone else 0), notes)
        offsets = {date.utcoffset() for date in (start, *own, *filter(datetime.utcoffset, published)) if date} - {None}
        if not zone and len(offsets) > 1 and any(span.every for one in machines.all for span in one.downtime):
            raise InputError("its offsets differ, so the clock of its shifts is not known; give --zone")
    if options.energy:
        shop["energy"] = options.energy
    for_all: Draft = {"pauses": True} if options.pauses else {}
    if points:
        shop["grid"], _ = read_grid(points, start)
        for_all["carbon_intensity"] = None
    return shop | {"machines": tuple(replace(one, **for_all) for one in machines.all), "start": start, "zone": zone}


def _dates(rows: list[Row], *roles: str) -> list[datetime]:
    return [row[role] for role in roles for row in rows if isinstance(row.get(role), datetime)]


def _on_clock(
    start: datetime, zone: str | None, own: list[datetime], published: list[datetime], notes: list[str]
) -> datetime:
    """Put minute 0 on the shop's clock: the zone's, its own, or that of the nearest date with an offset."""
    if zone:
        return start.replace(tzinfo=start.tzinfo or ZoneInfo(zone)).astimezone(ZoneInfo(zone))
    if len({bool(date.tzinfo) for date in (start, *own, *published)}) > 1:
        notes.append("a time with no offset is taken to be on the same clock as the times that have one")
    aware = [date for date in own if date.tzinfo] or [date for date in published if date.tzinfo]
    nearest = min(aware, key=lambda date: abs(minutes_at(date, start)), default=start)
    return start.replace(tzinfo=start.tzinfo or nearest.tzinfo)


def _days(jobs: Sequence[Job]) -> int:
    """Return a number of days that no sensible plan outlasts, if a machine works at least a tenth of the time."""
    latest = max(date for job in jobs for date in (0, job.release, job.due) if date < NO_DUE_DATE)
    return min(MAX_DAYS, 60 + int(latest + 10 * sum(job.least_work for job in jobs)) // DAY)
