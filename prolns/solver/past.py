"""This module prepares rescheduling: it freezes what a previous result had begun, and builds the shop that is left.

The frozen operations and each machine's setup state become later release times, later free times and initial families.
So every method plans the rest as it would plan any shop, and its bound holds for schedules with the same past.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from prolns.formats.dates import minutes_at
from prolns.formats.results import Previous, read_previous
from prolns.problem.calendar import Downtime
from prolns.problem.feasibility import TOLERANCE, check_machines, runs_into_downtime, takes_its_minutes
from prolns.problem.instance import Instance, Machine
from prolns.problem.metrics import Metrics, measure
from prolns.problem.objective import Objective
from prolns.problem.plan import Plan, chosen, decode, plan_from_times
from prolns.problem.result import Result
from prolns.problem.schedule import (
    NO_HISTORY,
    Changeover,
    Entry,
    History,
    Schedule,
    SetupState,
    by_machine,
    label,
    minutes_of,
    schedule_of,
    setup_states,
)
from prolns.problem.shops import Shops, one_shop
from prolns.problem.subshops import piece_of
from prolns.solver.options import Options
from prolns.support.checks import check_number
from prolns.support.errors import InputError, at, quoted

GONE = -1  # the index of a previous job, operation or machine that this instance does not have
EARLIER_NOW = "give --now the time at which the downtime began"


@dataclass(frozen=True)
class Past:
    """What a previous result fixes. With no previous result, nothing is frozen and the whole shop is left."""

    instance: Instance
    history: History = NO_HISTORY
    frozen: Schedule = ()
    planned: Schedule = ()  # the previous entries of the other operations, as this instance numbers them
    assumed: str | None = None  # about the past, where the previous result does not tell

    @property
    def now(self) -> float:
        return self.history.now

    @cached_property
    def left(self) -> list[tuple[int, int]]:
        """The job and the operation of each that is still to be planned."""
        frozen = {entry[:2] for entry in self.frozen}
        jobs = enumerate(self.instance.jobs)
        return [(j, o) for j, job in jobs for o in range(len(job.operations)) if (j, o) not in frozen]

    @cached_property
    def spent(self) -> Metrics:
        """The metrics of the frozen operations, which every schedule with this past has too."""
        return measure(self.instance, self.frozen)

    def rest(self, objective: Objective) -> Shops:
        """Build the shop of the operations that are left, from `now` on and after those that are frozen."""
        instance = self.instance
        states = setup_states(instance, self.frozen, self.history)
        if objective.kind == "makespan":
            self._changeovers_as_downtime(states)
        if instance.has_changeovers and (self.frozen or self.history.changeovers):
            instance = replace(instance, machines=tuple(map(_machine_in_state, states)))
        shop = one_shop(instance, objective, self.now)
        release = shop.release.clamp(min=self.now).tolist()
        for job, step, _, _, end in self.frozen:
            release[job] = max(release[job], end + instance.jobs[job].lag_after(step))
        free = [state.free for state in states]
        shop = replace(shop, release=shop.due.new_tensor(release), free=shop.due.new_tensor(free))
        if not self.frozen:
            return shop
        first = shop.first.tolist()
        return piece_of(shop, shop.job.new_tensor([first[j] + o for j, o in self.left]))[0]

    def _changeovers_as_downtime(self, states: list[SetupState]) -> None:
        """A machine's free time counts towards the makespan, but a changeover that nothing follows must not."""
        for change in (change for change in self.history.changeovers if change.end > self.now):
            state = states[change.machine]
            state.machine = replace(state.machine, downtime=(*state.machine.downtime, Downtime(self.now, change.end)))
            state.free = self.now

    def old_times(self, rest: Shops, origin: float = 0.0) -> tuple[Tensor, Tensor, Tensor]:
        """Return the previous start, end and option, [N] each. A new operation has infinite times and its fastest."""
        old = {entry[:2]: entry for entry in self.planned}
        entries = [old.get(key, Entry(*key, GONE, math.inf, math.inf)) for key in self.left]
        machine, start, end = (rest.due.new_tensor(column) for column in list(zip(*entries, strict=True))[2:])
        return start - origin, end - origin, rest.minutes.masked_fill(rest.machine == machine[:, None], -1).argmin(1)

    def old_plans(self, rest: Shops, origin: float = 0.0) -> Plan:
        """Return the previous schedule as two plans of `rest`: with its times, and with all as early as it can be.

        New operations go last. `origin` is the minute of the instance that is minute 0 of `rest`.
        """
        start, end, option = self.old_times(rest, origin)
        eager = plan_from_times(rest, (start + end).expand(2, -1), option.expand(2, -1))
        return eager._replace(hold=torch.stack([start.nan_to_num(posinf=0), torch.zeros_like(start)]))

    def schedule(self, rest: Shops, plan: Plan) -> Schedule:
        """Return the whole schedule, given one plan of `rest`."""
        waits = bool(self.instance.grid and plan.hold.any())  # one that waits may hold up others, to their gain
        holds = (decode(rest, plan.to("cpu")) if waits else plan.hold)[0].clamp(min=self.now).tolist()
        machines = chosen(rest.machine, plan.option.cpu())[0].tolist()
        moves = ((*self.left[i], machines[i], holds[i]) for i in plan.order[0].tolist())
        return schedule_of(self.instance, moves, self.frozen, set(self.planned) if waits else None, self.history)

    def result_fields(self, schedule: Schedule) -> dict[str, Any]:
        """Return what `make_result` needs to know of rescheduling."""
        new = {entry[:2]: entry for entry in schedule}
        pairs = ((old, new[old[:2]]) for old in self.planned)
        moved = tuple(
            old for old, entry in pairs if old.machine != entry.machine or abs(old.start - entry.start) > TOLERANCE
        )
        past = {"now": self.now, "setups": self.history.changeovers, "assumed": self.assumed}
        return past | {"moved": len(moved), "moved_from": moved}


def _machine_in_state(state: SetupState) -> Machine:
    """A machine that has just been prepared skips its family's changeover to itself, so it gets a family of its own."""
    machine = state.machine
    if not (
        state.is_prepared and state.family and machine.changeovers and machine.changeover(state.family, state.family)
    ):
        return replace(machine, family=state.family)
    prepared = f"\0{state.family}"
    row = {**machine.changeovers[state.family], state.family: 0.0}
    return replace(machine, family=prepared, changeovers={**machine.changeovers, prepared: row})


def past_for(instance: Instance, options: Options) -> Past:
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
            raise InputError(
                f"what began before --now no longer fits: {error}; if a machine stopped, {EARLIER_NOW}"
            ) from None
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
            raise InputError(f"{label(instance, *entry[:2])}: stands twice in the previous result")
        if entry.start < 0:
            raise InputError("begins before this shop's minute 0; give both the same --start")
    fitting = sum(
        takes_its_minutes(instance, entry)
        or (
            minutes_of(instance, entry) <= entry.end - entry.start + TOLERANCE
            and instance.machines[entry.machine].pauses
        )
        for entry in matched.values()
    )
    may_be_done = has_begun and all(entry.machine != GONE for entry in entries)  # then no job need be left
    if 2 * fitting < len(matched) or not (matched or may_be_done):
        raise InputError(f"is the result of another shop: only {fitting} of its {len(entries)} operations fit this one")
    return sorted(matched.values())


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
        if (
            minutes_of(instance, entry) < math.inf and instance.machines[machine].pauses
        ):  # today's downtime sets its end
            _, new_end = instance.machines[machine].run(start, minutes_of(instance, entry))
            entry = (
                entry._replace(end=new_end) if abs(new_end - end) > TOLERANCE and minutes_of(instance, entry) else entry
            )
        with at(label(instance, job, step)):
            if not takes_its_minutes(instance, entry) or step != n_frozen[job]:
                raise InputError("began before --now, but not as the shop now has it")
            if runs_into_downtime(instance, machine, start, end):
                raise InputError(f"ran before --now while its machine was down; {EARLIER_NOW}")
            if start < job_ready[job] - TOLERANCE:
                cause = f"its job's previous step was over; if a machine stopped, {EARLIER_NOW}"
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
        if (
            last.end > 0 or last.start == 0 or machine.family is None
        ):  # else the file knows better what holds at minute 0
            found.append(last._replace(used=last.used or is_used))
    return tuple(found), assumed


def _inferred(instance: Instance, m: int, entries: list[Entry], free: float) -> Iterator[Changeover]:
    """Yield a machine's changeovers as the releases that did not record them showed them: each as early as can be."""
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
