"""Predictive-reactive scheduling: follow a plan of the jobs in the shop, and plan again when it no longer holds."""

import math
from collections import deque
from random import Random
from typing import NamedTuple

from prolns.online.shop_floor import ShopFloor
from prolns.problem.plan import Plan, chosen, plan_from_times
from prolns.problem.shops import Shops
from prolns.problem.subshops import rounded_origin, shifted
from prolns.solver.full import improve
from prolns.solver.incumbent import Incumbent
from prolns.solver.run import Run, Trace
from prolns.support.clock import Stopwatch, TimeLimit, measured_speed

DEFAULT_SECONDS = 0.1  # of each plan
TOLERATED_DELAY = 1.0  # typical operations by which a machine may fall behind the plan


class Task(NamedTuple):
    """An operation in the plan."""

    slot: int
    number: int  # of its job
    step: int
    option: int
    start: float
    hold: float  # the time that it waits for on purpose, for a cleaner hour


class Replanner:
    def __init__(self, floor: ShopFloor, time_limit: float | None, seed: int):
        self.floor = floor
        self.seconds = time_limit or DEFAULT_SECONDS
        self.rng = Random(seed)
        self.queues: dict[int, deque[Task]] = {}  # each machine's tasks, in order
        self.planned_for: tuple[int, bytes] | None = None  # the jobs so far, and the machines that were down

    def choose(self) -> tuple[tuple[int, int] | None, float]:
        """Return the slot and the machine to begin, if any, and the next minute at which the plan may allow one."""
        floor = self.floor
        is_behind = any(queue[0].start < floor.now - TOLERATED_DELAY * floor.unit for queue in self._free().values())
        if is_behind or self.planned_for != (floor.n_jobs, floor.is_down.tobytes()):
            self._plan()
        pairs = floor.pairs()
        wake = pairs.next_opening.item()
        for machine, queue in self._free().items():
            task = queue[0]
            can_begin = pairs.legal[0, :, task.slot] & (pairs.machine[0, :, task.slot] == machine)
            if floor.orders[task.slot].step == task.step and can_begin.any():
                if task.hold <= floor.now:
                    queue.popleft()
                    return (task.slot, machine), wake
                wake = min(wake, task.hold)
        return None, wake

    def _free(self) -> dict[int, deque[Task]]:
        """Return the queues of the machines that could begin something."""
        is_taken = (self.floor.is_busy | self.floor.is_down)[0]
        return {machine: queue for machine, queue in self.queues.items() if queue and not is_taken[machine]}

    def _plan(self) -> None:
        """Run `full` on the operations that have not begun, starting from the old plan."""
        floor = self.floor
        watch = Stopwatch()
        tasks = [
            Task(slot, order.number, step, 0, math.inf, 0.0)
            for slot, order in floor.orders.items()
            for step in range(order.step, len(order.rows))
        ]
        shop = floor.remaining_shop()
        origin = rounded_origin(shop, floor.now)
        best = Incumbent(shifted(shop, origin), shop.device)
        best.offer(self._old_plan(shop, tasks))
        run = Run(best, self.seconds, measured_speed(shop.device), Trace(best, watch), self.rng)
        run.overrides = {"shares.policy": 0}
        improve(run, TimeLimit(self.seconds, watch.began))

        plan = best.best_plan().delayed(origin)
        columns = chosen(shop.machine, plan.option)[0], plan.option[0], best.start + origin, plan.hold[0]
        rows = list(zip(*(column.tolist() for column in columns), strict=True))
        self.queues = {}
        for operation in plan.order[0].tolist():
            machine, option, start, hold = rows[operation]
            task = tasks[operation]._replace(option=option, start=start, hold=hold)
            self.queues.setdefault(machine, deque()).append(task)
        self.planned_for = floor.n_jobs, floor.is_down.tobytes()

    def _old_plan(self, shop: Shops, tasks: list[Task]) -> Plan:
        """Return the old plan's order and machines. The operations of new jobs go last."""
        old = {task[1:3]: task for queue in self.queues.values() for task in queue}
        tasks = [old.get(task[1:3], task) for task in tasks]
        start = shop.due.new_tensor([[task.start for task in tasks]])
        return plan_from_times(shop, start, shop.job.new_tensor([[task.option for task in tasks]]))
