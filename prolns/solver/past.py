"""Rescheduling: build the shop that is left after a frozen past, and join its plan to that past.

The frozen operations and each machine's setup state become later release times, later free times and initial families.
So every method plans the rest as it would plan any shop, and its bound holds for schedules with the same past.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from torch import Tensor

from prolns.problem.calendar import TOLERANCE, Downtime
from prolns.problem.instance import Instance, Machine
from prolns.problem.metrics import Metrics, measure
from prolns.problem.objective import Objective
from prolns.problem.plan import Plan, chosen, decode
from prolns.problem.schedule import (
    NO_HISTORY,
    Entry,
    History,
    Schedule,
    SetupState,
    ready_times,
    schedule_of,
    setup_states,
)
from prolns.problem.shops import Shops, one_shop
from prolns.problem.subshops import part_of

GONE = -1  # the index of a previous job, operation or machine that this instance does not have


@dataclass(frozen=True)
class Past:
    """What has begun, and what was planned for the rest. Without rescheduling, nothing is frozen."""

    instance: Instance
    history: History = NO_HISTORY
    frozen: Schedule = ()
    planned: Schedule = ()  # the previous entries of the other operations, as this instance numbers them
    assumed: str | None = None  # about the past, where the previous result does not tell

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
        now = self.history.now
        states = setup_states(instance, self.frozen, self.history)
        for change in self.history.changeovers:
            # A machine's free time counts towards the makespan, but a changeover that nothing follows must not.
            if objective.kind == "makespan" and change.end > now:
                state = states[change.machine]
                state.machine = replace(state.machine, downtime=(*state.machine.downtime, Downtime(now, change.end)))
                state.free = now
        if instance.has_changeovers and (self.frozen or self.history.changeovers):
            instance = replace(instance, machines=tuple(map(_machine_in_state, states)))
        shop = one_shop(instance, objective, now)
        release = shop.due.new_tensor(ready_times(instance, self.frozen, now))
        shop = replace(shop, release=release, free=shop.due.new_tensor([state.free for state in states]))
        first = shop.first.tolist()
        return part_of(shop, shop.job.new_tensor([first[j] + o for j, o in self.left]))[0] if self.frozen else shop

    def old_times(self, rest: Shops, origin: float) -> tuple[Tensor, Tensor, Tensor]:
        """Return the previous start, end and option, [N] each. A new operation has infinite times and its fastest.

        The times count from `origin`, a minute of the instance.
        """
        old = {entry[:2]: entry for entry in self.planned}
        entries = [old.get(key, Entry(*key, GONE, math.inf, math.inf)) for key in self.left]
        _, _, machine, start, end = rest.due.new_tensor(entries).T
        return start - origin, end - origin, rest.minutes.masked_fill(rest.machine == machine[:, None], -1).argmin(1)

    def schedule(self, rest: Shops, plan: Plan) -> Schedule:
        """Return the whole schedule, given one plan of `rest`."""
        waits = bool(self.instance.grid and plan.hold.any())  # one that waits may hold up others, to their gain
        holds = (decode(rest, plan.to("cpu")) if waits else plan.hold)[0].tolist()
        machines = chosen(rest.machine, plan.option.cpu())[0].tolist()
        moves = ((*self.left[i], machines[i], holds[i]) for i in plan.order[0].tolist())
        return schedule_of(self.instance, moves, self.frozen, set(self.planned) if waits else None, self.history)

    def result_fields(self, schedule: Schedule) -> dict[str, Any]:
        """Return what a result records of rescheduling."""
        new = {entry[:2]: entry for entry in schedule}
        moved = tuple(old for old in self.planned if _has_moved(old, new[old[:2]]))
        return {"now": self.history.now, "assumed": self.assumed, "moved": len(moved), "moved_from": moved}


def _has_moved(old: Entry, new: Entry) -> bool:
    return old.machine != new.machine or abs(old.start - new.start) > TOLERANCE


def _machine_in_state(state: SetupState) -> Machine:
    """A machine that has just been prepared skips its family's changeover to itself, so it gets a family of its own."""
    machine = state.machine
    family = state.family
    if not (state.is_prepared and family and machine.changeovers and machine.changeover(family, family)):
        return replace(machine, family=family)
    prepared = f"\0{family}"
    row = {**machine.changeovers[family], family: 0.0}
    return replace(machine, family=prepared, changeovers={**machine.changeovers, prepared: row})
