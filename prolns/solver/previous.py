"""Rescheduling: match a previous result to today's instance, and find what it had begun before `now`."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from prolns.formats.dates import minutes_at
from prolns.formats.results import Previous, read_previous
from prolns.problem.feasibility import TOLERANCE, check_machines, runs_into_downtime, takes_its_minutes
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.problem.schedule import Changeover, Entry, History, Schedule, by_machine, minutes_of
from prolns.solver.options import Options
from prolns.solver.past import GONE, Past
from prolns.support.checks import check_number
from prolns.support.errors import InputError, at, quoted

EARLIER_NOW = "give --now the time at which the downtime began"
IF_STOPPED = f"if a machine stopped, {EARLIER_NOW}"


def past_for(instance: Instance, options: Options) -> Past:
    """Return what `options.previous` fixes. A result that does not fit this instance is refused."""
    given = options.previous
    if given is None:
        return Past(instance)
    if not isinstance(given, Result | str | Path):
        raise InputError(f"previous must be a Result or the path of one, not {quoted(given)}")
    with at("--now"):
        now = float(minutes_at(options.now or 0, instance.start))
        check_number("its minute", now)
    with at("previous" if isinstance(given, Result) else f"previous {given}"):
        previous = given if isinstance(given, Result) else read_previous(Path(given))
        shift = minutes_at(previous.start, instance.start) if previous.start and instance.start else 0
        entries = _renumbered(instance, previous, shift)
        frozen, planned = _split(instance, _still_there(instance, entries, has_begun=now > shift), now)
        changeovers, assumed = _begun_changeovers(instance, previous, entries, shift, now)
        if not (frozen or planned):
            assumed = "; ".join(filter(None, ["all previous jobs are assumed to be finished or cancelled", assumed]))
        history = History(now, changeovers)
        try:
            check_machines(instance, frozen, history)
        except InputError as error:
            raise InputError(f"what began before --now no longer fits: {error}; {IF_STOPPED}") from None
        return Past(instance, history, frozen, planned, assumed)


class _Finder:
    """Finds a previous job, operation or machine: by name where both sides have distinct names, and else by index."""

    def __init__(self, names: Sequence[str | None]):
        self.count = len(names)
        self.by_name = {name: index for index, name in enumerate(names) if name is not None}
        if len(self.by_name) < self.count - names.count(None):
            self.by_name = {}

    def __call__(self, name: str | None, index: int) -> int:
        if name is not None and self.by_name:
            return self.by_name.get(name, GONE)
        return index if index < self.count else GONE


def _renumbered(instance: Instance, previous: Previous | Result, shift: float) -> list[Entry]:
    """Return the previous entries in this instance's indices and minutes. `shift` is the previous minute 0."""
    find_job = _Finder([job.name for job in instance.jobs])
    find_step = [_Finder(job.operation_names or [None] * len(job.operations)) for job in instance.jobs]
    find_machine = _Finder([machine.name for machine in instance.machines])
    names = previous.names or ((None, None, None),) * len(previous.schedule)
    entries = []
    for entry, (job_name, step_name, machine_name) in zip(previous.schedule, names, strict=True):
        job = find_job(job_name, entry.job)
        step = GONE if job == GONE else find_step[job](step_name, entry.operation)
        machine = find_machine(machine_name, entry.machine)
        entries.append(Entry(job, step, machine, entry.start + shift, entry.end + shift))
    return entries


def _still_there(instance: Instance, entries: list[Entry], has_begun: bool) -> list[Entry]:
    """Return the entries of this instance's operations, and refuse the result of another shop."""
    matched: dict[tuple[int, int], Entry] = {}
    for entry in (entry for entry in entries if entry.operation != GONE):
        if matched.setdefault(entry[:2], entry) is not entry:
            raise InputError(f"{instance.label(*entry[:2])}: stands twice in the previous result")
        if entry.start < 0:
            raise InputError("begins before this shop's minute 0; give both the same --start")
    fitting = sum(_could_have_run(instance, entry) for entry in matched.values())
    may_be_done = has_begun and all(entry.machine != GONE for entry in entries)  # then no job need be left
    if 2 * fitting < len(matched) or not (matched or may_be_done):
        raise InputError(f"is the result of another shop: only {fitting} of its {len(entries)} operations fit this one")
    return sorted(matched.values())


def _could_have_run(instance: Instance, entry: Entry) -> bool:
    """An operation that pauses may have taken longer, for downtime that is no longer in the file."""
    had_time = minutes_of(instance, entry) <= entry.end - entry.start + TOLERANCE
    return takes_its_minutes(instance, entry) or (had_time and instance.machines[entry.machine].pauses)


def _split(instance: Instance, entries: list[Entry], now: float) -> tuple[Schedule, Schedule]:
    """Return the frozen entries and the others. One that would now run into downtime is done again."""
    frozen = []
    planned = []
    n_frozen = [0] * len(instance.jobs)
    job_ready = [job.release for job in instance.jobs]
    redone = set()
    for entry in entries:
        job, step, machine, start, end = entry
        if start < now < end and machine != GONE and runs_into_downtime(instance, machine, now, end):
            redone.add(job)
        if start >= now or job in redone:
            planned.append(entry)
            continue
        minutes = minutes_of(instance, entry)
        if 0 < minutes < math.inf and instance.machines[machine].pauses:  # today's downtime sets its end
            _, new_end = instance.machines[machine].run(start, minutes)
            if abs(new_end - end) > TOLERANCE:
                entry = entry._replace(end=new_end)
        with at(instance.label(job, step)):
            if not takes_its_minutes(instance, entry) or step != n_frozen[job]:
                raise InputError("began before --now, but not as the shop now has it")
            if runs_into_downtime(instance, machine, start, end):
                raise InputError(f"ran before --now while its machine was down; {EARLIER_NOW}")
            if start < job_ready[job] - TOLERANCE:
                cause = f"its job's previous step was over; {IF_STOPPED}"
                raise InputError(f"began before --now, and before {cause if step else 'the release of its job'}")
        frozen.append(entry)
        n_frozen[job] += 1
        job_ready[job] = entry.end + instance.jobs[job].lag_after(step)
    return tuple(frozen), tuple(planned)


def _begun_changeovers(
    instance: Instance, previous: Previous | Result, entries: list[Entry], shift: float, now: float
) -> tuple[tuple[Changeover, ...], str | None]:
    """Return the previous plan's changeovers that began before `now`, and what had to be assumed of them."""
    if not instance.has_changeovers or now <= shift:
        return (), None
    on_machine = by_machine(entry for entry in entries if entry.machine != GONE)
    assumed = None
    if previous.setups is None:
        changeovers = [one for machine, own in on_machine.items() for one in _inferred(instance, machine, own, shift)]
        assumed = "the previous result records no changeovers, so each is assumed to have begun as early as it could"
        if n_gone := sum(entry.operation == GONE and entry.start < now for entry in entries):
            assumed += (
                f", and {n_gone} operations that have left the file to have kept their machines set up as they were"
            )
    else:
        find = _Finder([machine.name for machine in instance.machines])
        changeovers = [
            one._replace(machine=find(one.machine_name, one.machine), start=one.start + shift, end=one.end + shift)
            for one in previous.setups
        ]

    begun: dict[int, list[Changeover]] = {}
    for change in sorted(changeovers, key=lambda change: (change.start, change.end)):
        if change.machine != GONE and change.start < now:
            begun.setdefault(change.machine, []).append(change)
    found = []
    for m, (*earlier, last) in begun.items():
        machine = instance.machines[m]
        if last.end > now:  # it is finished, as today's downtime lets it
            last = last._replace(end=max(now, machine.after_open(last.start, last.minutes)))
        is_used = any(last.end - TOLERANCE <= entry.start < now for entry in on_machine.get(m, ()))
        found += [change for change in earlier if change.end >= 0]
        file_knows_better = last.end <= 0 and last.start != 0 and machine.family is not None  # what holds at minute 0
        if not file_knows_better:
            found.append(last._replace(used=last.used or is_used))
    return tuple(found), assumed


def _inferred(instance: Instance, m: int, entries: list[Entry], free: float) -> Iterator[Changeover]:
    """Yield a machine's changeovers for a result that records none: each begins as early as it can."""
    machine = instance.machines[m]
    before = machine.family
    is_sure = True  # of `before`; an operation that has left the file may have changed it
    for entry in entries:
        if entry.operation == GONE:
            is_sure = False
        elif (after := instance.jobs[entry.job].family_of(entry.operation)) is not None:
            minutes = machine.changeover(before, after)
            if not is_sure:
                minutes = max(0.0, min(minutes, machine.hours.open_minutes(free, entry.start)))
            start = machine.hours.earliest(free, min(minutes, 1e-3)) if minutes else entry.start
            end = min(entry.start, machine.after_open(start, minutes))
            yield Changeover(m, before, after, minutes, min(start, end), end, False, machine.name)
            before = after
            is_sure = True
        free = entry.end
