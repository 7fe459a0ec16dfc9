"""This module sums up in a line what shop was read, so that a wrong unit or a reversed calendar shows."""

from prolns.problem.calendar import WEEK
from prolns.problem.instance import NO_DUE_DATE, Instance


def describe(shop: Instance) -> str:
    work = sum(job.least_work for job in shop.jobs)
    parts = [f"read as {len(shop.jobs):,} jobs, {len(shop.machines):,} machines and at least {_hours([work])} of work"]
    if dues := [job.due for job in shop.jobs if job.due < NO_DUE_DATE]:
        parts.append(f"due {_hours(dues)} from the start")
    if shop.has_downtime:
        open_minutes = [one.hours.open_minutes(0, WEEK) for one in shop.machines if one.hours.density < 1]
        parts.append(f"machines are open for {_hours(open_minutes or [0])} of the first 168")
    return "; ".join(parts)


def _hours(minutes: list[float]) -> str:
    return " to ".join(f"{end / 60:,.1f}" for end in sorted({min(minutes), max(minutes)})) + " hours"
