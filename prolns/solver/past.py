"""Rescheduling: build the shop that is left after a frozen past, and join its plan to that past.

The frozen operations and each machine's setup state become later release times, later free times and initial families.
So every method plans the rest as it would plan any shop, and its bound holds for schedules with the same past.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from prolns.problem.calendar import TOLERANCE, Downtime
from prolns.problem.custom_terms import times_in, with_frozen_times
from prolns.problem.instance import Instance, Machine
from prolns.problem.metrics import measure
from prolns.problem.objective import Objective
from prolns.problem.plan import Plan, chosen, decode
from prolns.problem.schedule import (
    NO_HISTORY,
    Entry,
    History,
    Schedule,
    SetupState,
    by_machine,
    by_operation,
    ready_times,
    schedule_of,
    setup_states,
)
from prolns.problem.shops import Shops, one_shop
from prolns.problem.subshops import part_of
from prolns.problem.terms import Makespan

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
        frozen = by_operation(self.frozen)
        return [step for step in self.instance.steps if step not in frozen]

    def cost(self, objective: Objective) -> float:
        """Return what the frozen operations add to the objective. What goes by the last end is left to the plan."""
        spent = measure(self.instance, self.frozen)
        building = spent.carbon_parts["building"] * (self.instance.energy == "total")
        if not (objective.custom_terms and self.frozen):
            return objective(spent.carbon_kg - building, spent.tardiness_penalty)
        shop = one_shop(self.instance, objective)
        is_finished = torch.ones_like(shop.due).index_fill_(0, shop.job.new_tensor([j for j, _ in self.left]), 0)
        by_job = shop.job_cost(shop.job_numbers, times_in(shop, self.frozen).end[0, shop.last])
        return objective(spent.carbon_kg - building, 0) + float(by_job @ is_finished)

    def rest(self, objective: Objective) -> Shops:
        """Build the shop of the operations that are left, from `now` on and after those that are frozen."""
        instance = self.instance
        now = self.history.now
        states = setup_states(instance, self.frozen, self.history)
        for change in self.history.changeovers:
            # A machine's free time counts towards the makespan, but a changeover that nothing follows must not.
            if (objective.factor(Makespan) or instance.facility_kw) and change.end > now:
                state = states[change.machine]
                state.machine = replace(state.machine, downtime=(*state.machine.downtime, Downtime(now, change.end)))
                state.free = now
        if instance.has_changeovers and (self.frozen or self.history.changeovers):
            instance = replace(instance, machines=tuple(map(_machine_in_state, states)))
        shop = one_shop(instance, objective, now)
        release = shop.due.new_tensor(ready_times(instance, self.frozen, now))
        shop = replace(shop, release=release, free=shop.due.new_tensor([state.free for state in states]))
        if not self.frozen:
            return shop
        if shop.energy_states:
            last_ends = {m: max(entry.end for entry in entries) for m, entries in by_machine(self.frozen).items()}
            since = shop.due.new_tensor([last_ends.get(m, math.inf) for m in range(shop.n_machines)])
            shop = replace(shop, energy_states=replace(shop.energy_states, idle_since=since))
        first = shop.first.tolist()
        rest, rows = part_of(shop, shop.job.new_tensor([first[j] + o for j, o in self.left]))
        return with_frozen_times(rest, shop, rows, times_in(shop, self.frozen)) if shop.has_schedule_cost else rest

    def old_times(self, rest: Shops, origin: float) -> tuple[Tensor, Tensor, Tensor]:
        """Return the previous start, end and option, [N] each. A new operation has infinite times and its fastest.

        The times count from `origin`, a minute of the instance.
        """
        old = by_operation(self.planned)
        entries = [old.get(key, Entry(*key, GONE, math.inf, math.inf)) for key in self.left]
        _, _, machine, start, end = rest.due.new_tensor(entries).T
        return start - origin, end - origin, rest.minutes.masked_fill(rest.machine == machine[:, None], -1).argmin(1)

    def schedule(self, rest: Shops, plan: Plan) -> Schedule:
        """Return the whole schedule, given one plan of `rest`."""
        # A wait that finds no cleaner hour is dropped, unless another term may gain by it.
        waits = bool(self.instance.grid and replace(rest, intensity=None).is_regular and plan.hold.any())
        holds = (decode(rest, plan.to("cpu")) if waits else plan.hold)[0].tolist()
        machines = chosen(rest.machine, plan.option.cpu())[0].tolist()
        moves = ((*self.left[i], machines[i], holds[i]) for i in plan.order[0].tolist())
        return schedule_of(self.instance, moves, self.frozen, set(self.planned) if waits else None, self.history)

    def result_fields(self, schedule: Schedule) -> dict[str, Any]:
        """Return what a result records of rescheduling."""
        new = by_operation(schedule)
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
