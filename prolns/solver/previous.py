"""Rescheduling: find what has begun by `now`, from the shop's own report or else from the previous result."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from prolns.formats.dates import minutes_at
from prolns.formats.decoding import read_text
from prolns.formats.results import parse_result
from prolns.problem.calendar import TOLERANCE
from prolns.problem.feasibility import check
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.problem.schedule import (
    Actual,
    Changeover,
    Entry,
    History,
    by_machine,
    by_operation,
    changeovers_of,
    family_of,
    in_time,
    minutes_of,
)
from prolns.solver.options import Options
from prolns.solver.past import GONE, Past
from prolns.support.errors import InputError, at
from prolns.support.settings import Amount, checked_value

MISFIT = (
    "what began before --now does not fit the shop"
    " (give --actuals, or if a machine stopped, give --now the time at which the downtime began)"
)


def past_for(instance: Instance, options: Options) -> Past:
    """Return what `actuals`, `previous` and `now` fix. The result of another shop is refused."""
    with at("--now"):
        now = checked_value("its minute", Amount, minutes_at(options.now or 0, instance.start))
    old: list[Entry] = []
    setups: list[Changeover] | None = []
    if options.previous:
        with at("previous" if isinstance(options.previous, Result) else f"previous {options.previous}"):
            old, setups = _renumbered(instance, options.previous)
            if not options.actuals:  # beside them it fixes nothing, and the file's minutes may have been corrected
                _check_same_shop(instance, old, now)
    if options.actuals:
        with at(f"actuals {options.actuals}"):
            return _reported_past(instance, options, None if options.now is None else now, old, setups or [])

    assumed = []
    if old and all(entry.operation == GONE for entry in old):
        assumed.append("all previous jobs are assumed to be finished or cancelled")
    if setups is None and instance.has_changeovers:
        setups = list(_earliest_changeovers(instance, old))
        assumed.append(
            "the previous result records no changeovers, so each is assumed to have begun as early as it could,"
            " and a job that has left the file to have changed nothing"
        )
    history = History(now, _begun_changeovers(instance, setups or [], old, now))
    begun = [_as_downtime_lets(instance, entry, now) for entry in _known(old) if entry.start < now]
    with at(MISFIT):
        return _past(instance, history, begun, old, "; ".join(assumed))


def _past(instance: Instance, history: History, begun: list[Entry], old: list[Entry], assumed: str) -> Past:
    """Freeze what has begun. An operation under way that would now run into downtime is done again."""
    now = history.now
    redone = {
        one.job: one.operation
        for one in begun
        if one.end > now and instance.machines[one.machine].is_down(now, one.end)
    }
    frozen = tuple(entry for entry in begun if entry.operation < redone.get(entry.job, math.inf))
    if frozen:
        check(instance, frozen, history, whole=False)
    kept = by_operation(frozen)
    planned = tuple(Entry(*entry) for entry in _known(old) if entry[:2] not in kept)
    return Past(instance, history, frozen, planned, assumed or None)


def _known(entries: list[Entry]) -> list[Entry]:
    """Return the entries of the operations that are still in the file, job by job."""
    return sorted(entry for entry in entries if entry.operation != GONE)


def _reported_past(
    instance: Instance, options: Options, now: float | None, old: list[Entry], old_setups: list[Changeover]
) -> Past:
    """Take the rows of the table `actuals` as the whole past. Without `now`, it is the last time that they name."""
    from prolns.formats.reader import read_actuals  # only this needs the table reader

    assert options.actuals
    rows = read_actuals(instance, options.actuals, options.reading)
    last = max([0.0] + [start if end is None else end for *_, start, end in rows])
    now = last if now is None else now
    if last > now + TOLERANCE:
        raise InputError(f"names minute {last:g}, which is after --now; leave the end empty while an operation runs")
    facts: list[Entry] = []
    for job, step, m, start, end in rows:
        if end is None and step != GONE:  # it ends when the file's minutes are over, or at once if it is overdue
            minutes_on = dict(instance.jobs[job].operations[step])
            minutes = minutes_on.get(m, min(minutes_on.values()))
            machine = instance.machines[m]
            end = max(now, machine.after_open(start, minutes) if machine.pauses else start + minutes)
        facts.append(Actual(job, step, m, start, now if end is None else end))

    setups = [change for change, _ in changeovers_of(instance, [Entry(*fact) for fact in _known(facts)])]
    for m, (*_, latest) in by_machine(facts).items():
        if latest.operation == GONE:  # only the previous plan knows what a job that has left was set up for
            began = max((one.start for one in old if one[1:3] == (GONE, m) and one.start < now), default=-math.inf)
            own = [change for change in old_setups if change.machine == m and change.start <= began]
            setups += [change._replace(minutes=0.0, start=latest.start, end=latest.start) for change in own[-1:]]
    history = History.at(now, (change._replace(used=True) for change in setups))
    return _past(instance, history, _known(facts), old, "")


def _renumbered(instance: Instance, given: Result | Path) -> tuple[list[Entry], list[Changeover] | None]:
    """Return the previous entries, and its changeovers if it records them, in this instance's indices and minutes."""
    previous: dict[str, Any] = vars(given) if isinstance(given, Result) else parse_result(read_text(given))
    shift = minutes_at(previous["start"], instance.start) if previous.get("start") and instance.start else 0
    find_job = _finder([job.name for job in instance.jobs])
    find_step = [_finder(job.operation_names or [None] * len(job.operations)) for job in instance.jobs]
    find_machine = _finder([machine.name for machine in instance.machines])

    def moved(span: Any, machine_name: str | None) -> Any:
        machine = find_machine(machine_name, span.machine)
        return span._replace(machine=machine, start=span.start + shift, end=span.end + shift)

    entries = []
    for entry, (job_name, step_name, machine_name) in zip(previous["schedule"], previous["names"], strict=True):
        job = find_job(job_name, entry.job)
        step = GONE if job == GONE else find_step[job](step_name, entry.operation)
        entries.append(moved(entry, machine_name)._replace(job=job, operation=step))
    setups = previous.get("setups")
    return entries, setups and [moved(change, change.machine_name) for change in setups]


def _finder(names: Sequence[str | None]) -> Callable[[str | None, int], int]:
    """Find a previous job, operation or machine: by name where both sides have distinct names, and else by index."""
    by_name = {name: index for index, name in enumerate(names) if name is not None}
    are_distinct = 0 < len(by_name) == len(names) - names.count(None)

    def find(name: str | None, index: int) -> int:
        if name is not None and are_distinct:
            return by_name.get(name, GONE)
        return index if index < len(names) else GONE

    return find


def _check_same_shop(instance: Instance, old: list[Entry], now: float) -> None:
    """Refuse a result unless half of its operations that are still in the file took their minutes."""
    known = _known(old)
    fitting = 0
    for entry in known:
        spare = entry.end - entry.start - minutes_of(instance, entry)
        fitting += abs(spare) < 2 * TOLERANCE or (spare > 0 and instance.machines[entry.machine].pauses)
    has_begun = now > 0 or any(entry.start < 0 for entry in old)
    may_be_done = has_begun and all(entry.machine != GONE for entry in old)  # then no job need be left
    if 2 * fitting < len(known) or not (known or may_be_done):
        raise InputError(f"is the result of another shop: only {fitting} of its {len(old)} operations fit this one")


def _as_downtime_lets(instance: Instance, entry: Entry, now: float) -> Entry:
    """An operation that pauses ends when today's downtime lets it, unless it is reported to be over."""
    machine = instance.machines[entry.machine]
    minutes = minutes_of(instance, Entry(*entry))
    if not machine.pauses or minutes == math.inf or (isinstance(entry, Actual) and entry.end <= now):
        return entry
    end = machine.after_open(entry.start, minutes)
    return entry._replace(end=end) if abs(end - entry.end) > TOLERANCE else entry


def _begun_changeovers(
    instance: Instance, setups: list[Changeover], old: list[Entry], now: float
) -> tuple[Changeover, ...]:
    """Return the previous plan's changeovers that began before `now`. One under way is finished."""
    last_start = {entry.machine: entry.start for entry in sorted(old, key=in_time) if entry.start < now}
    found: list[Changeover] = []
    for m, (*earlier, last) in by_machine(one for one in setups if one.machine != GONE and one.start < now).items():
        machine = instance.machines[m]
        if last.end > now:
            last = last._replace(end=max(now, machine.after_open(last.start, last.minutes)))
        found += [change for change in earlier if change.end >= 0]
        if last.end > 0 or last.start == 0 or machine.family is None:  # else the file says what holds at minute 0
            found.append(last._replace(used=last.used or last_start.get(m, -math.inf) >= last.end - TOLERANCE))
    return tuple(found) if instance.has_changeovers else ()


def _earliest_changeovers(instance: Instance, old: list[Entry]) -> Iterator[Changeover]:
    """Yield the changeovers of a result that records none: each begins when its machine is free."""
    for m, entries in by_machine(entry for entry in old if entry.machine != GONE).items():
        machine = instance.machines[m]
        before = machine.family
        free = 0.0
        for entry in entries:
            if entry.operation != GONE and (after := family_of(instance, entry)) is not None:
                minutes = machine.changeover(before, after)
                end = min(entry.start, machine.after_open(free, minutes)) if minutes else entry.start
                yield Changeover(m, before, after, minutes, *machine.hours.last_open(min(free, end), end, minutes))
                before = after
            free = entry.end
