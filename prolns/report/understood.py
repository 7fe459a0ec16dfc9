"""This module sums up in a few lines what shop was read, so that a wrong unit or a reversed calendar shows."""

import math
from datetime import timedelta

from prolns.problem.calendar import WEEK
from prolns.problem.instance import NO_DUE_DATE, Instance, longest_changeover


def understood(shop: Instance) -> list[str]:
    return [line for line in (_size(shop), _hours(shop), _changeovers_and_lags(shop)) if line]


def _size(shop: Instance) -> str:
    work = math.fsum(min(minutes for _, minutes in options) for options in shop.operations)
    machines = f"{len(shop.machines):,} machines of {_between([machine.power_kw for machine in shop.machines])} kW"
    size = f"{len(shop.jobs):,} jobs, {len(shop.operations):,} operations, {machines}"
    return f"read as {size}; at least {work / 60:,.1f} hours of work, {_dues(shop)}"


def _hours(shop: Instance) -> str:
    if not shop.has_downtime:
        return ""
    countable = [machine.hours for machine in shop.machines if machine.hours.density < 1]
    hours = [round(own.open_minutes(0, WEEK) / 60, 1) for own in countable]
    pausing = sum(machine.pauses for machine in shop.machines)
    return f"machines are open for {_between(hours or [0])} of the first 168 hours; {pausing} of them may pause"


def _changeovers_and_lags(shop: Instance) -> str:
    parts = []
    if slowest := longest_changeover(shop):
        parts.append(f"{len(shop.families):,} families with changeovers of up to {slowest:g} minutes")
    if longest := max((lag for job in shop.jobs for lag in job.lags), default=0):
        parts.append(f"lags of up to {longest:g} minutes")
    return "; ".join(parts)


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
