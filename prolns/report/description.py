"""This module sums up in a few lines what shop was read, so that a wrong unit or a reversed calendar shows."""

import math
from datetime import timedelta

from prolns.problem.calendar import WEEK
from prolns.problem.instance import NO_DUE_DATE, Instance, longest_changeover


def describe(shop: Instance) -> list[str]:
    work = math.fsum(min(minutes for _, minutes in options) for options in shop.operations)
    machines = f"{len(shop.machines):,} machines of {_between([machine.power_kw for machine in shop.machines])} kW"
    size = f"{len(shop.jobs):,} jobs, {len(shop.operations):,} operations, {machines}"
    lines = [f"read as {size}; at least {work / 60:,.1f} hours of work, {_dues(shop)}"]

    if shop.has_downtime:
        countable = [machine.hours for machine in shop.machines if machine.hours.density < 1]
        hours = _between([round(own.open_minutes(0, WEEK) / 60, 1) for own in countable] or [0])
        pausing = sum(machine.pauses for machine in shop.machines)
        lines.append(f"machines are open for {hours} of the first 168 hours; {pausing} of them may pause")

    parts = []
    if slowest := longest_changeover(shop):
        parts.append(f"{len(shop.families):,} families with changeovers of up to {slowest:g} minutes")
    if longest := max((lag for job in shop.jobs for lag in job.lags), default=0):
        parts.append(f"lags of up to {longest:g} minutes")
    return [*lines, "; ".join(parts)] if parts else lines


def _between(values: list[float]) -> str:
    return f"{min(values):g}" if min(values) == max(values) else f"{min(values):g} to {max(values):g}"


def _dues(shop: Instance) -> str:
    dues = [job.due for job in shop.jobs if job.due < NO_DUE_DATE]
    if not dues:
        return "nothing due"
    if shop.start and max(map(abs, dues)) < 1e8:
        first, last = (f"{shop.start + timedelta(minutes=due):%Y-%m-%d %H:%M}" for due in (min(dues), max(dues)))
        return f"due from {first} to {last}"
    return f"due {_between([round(due / 60, 1) for due in dues])} hours from the start"
