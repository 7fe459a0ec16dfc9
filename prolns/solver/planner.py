"""One attempt at one objective: from what the past leaves to a run of a method, and from its plans to results."""

from dataclasses import dataclass, replace
from random import Random
from typing import Any

import torch

from prolns.problem.objective import Objective, derived_baselines
from prolns.problem.plan import Plan
from prolns.problem.result import Result, make_result
from prolns.problem.schedule import Schedule
from prolns.problem.shops import Shops
from prolns.problem.subshops import origin_of, shifted, without_idle_machines
from prolns.rl.policy import Policy
from prolns.solver.construction import long_operations_first
from prolns.solver.incumbent import Incumbent
from prolns.solver.methods import run_method
from prolns.solver.options import Options
from prolns.solver.parameters import reserved_seconds
from prolns.solver.past import Past
from prolns.solver.proof import prove
from prolns.solver.run import Run, Trace
from prolns.solver.stability import old_plans, stabilize
from prolns.support.clock import Limit, Speed, Stop, Stopwatch, measured_speed

STABILITY_SHARE = 0.06  # of the time, that rescheduling keeps for moving back what need not move


@dataclass
class Planner:
    past: Past
    objective: Objective
    options: Options
    policy: Policy | None
    cores: int
    cancelled: Stop
    watch: Stopwatch

    def __post_init__(self) -> None:
        """Build the shop that is left, as the stages see it, and size their work."""
        past, objective, options = self.past, self.objective, self.options
        if not past.left:
            return
        self.shop = past.rest(objective)
        self.origin = origin_of(self.shop)  # the stages count their minutes from here
        # This is what the past adds to the objective of every plan.
        offset = past.cost(objective) + float(self.shop.end_cost(self.shop.due.new_tensor(self.origin)))

        def simplified(shop: Shops) -> Shops:
            return without_idle_machines(shifted(shop, self.origin))

        balanced = None
        if objective.has_ties:
            balanced = simplified(past.rest(Objective(0.5, derived_baselines(past.instance))))
        device = options.chosen_device()
        self.best = Incumbent(simplified(self.shop), device, balanced)

        seconds = options.seconds_for(len(past.instance.operations))
        if options.iterations is None:
            speed = measured_speed(device)
            reserved = reserved_seconds(self.shop, seconds, measured_speed(torch.device("cpu")))
            self.limit = Limit(seconds - reserved, self.watch.began, cancelled=self.cancelled)
        else:
            speed = Speed()
            self.limit = Limit(iterations=options.iterations, cancelled=self.cancelled)
        trace = Trace(self.best, self.watch, offset)
        rng = Random(options.seed)
        self.run = Run(self.best, min(seconds, 1e6), speed, trace, rng, options, self.cores, self.policy)

    def solve(self) -> Result:
        """Run the method, and then the proof if there is time for one."""
        past = self.past
        if not past.left:  # every operation has begun, so nothing is left to choose
            result = self.result(past.frozen, None, seconds=0.0, bound_source="no waiting")
            return replace(result, lower_bound=result.objective)
        run, best, limit = self.run, self.best, self.limit
        best.offer(long_operations_first(best.shop, limit))
        if past.planned:
            old_times = past.old_times(self.shop, self.origin)
            best.offer(old_plans(self.shop, *old_times))
            how = run_method(run, limit.share_of_time(1 - STABILITY_SHARE))
            with run.trace.stage("stability"):
                stabilize(best, *old_times, limit)
        else:
            how = run_method(run, limit)

        plan = best.plan
        schedule = self.schedule(plan)
        how = {**(how or {}), "seconds": self.watch.seconds, "trace": run.trace.entries}  # before the bound's time
        if self.options.bound and not self.cancelled():
            with run.trace.stage("proof"):
                prove(run, Limit(self.options.bound, cancelled=self.cancelled))
            if best.plan is not plan:
                schedule = self.schedule(best.plan)
        return self.result(schedule, best.bound + run.trace.offset, bound_source=best.bound_source, **how)

    def schedule(self, plan: Plan) -> Schedule:
        return self.past.schedule(self.shop, plan.delayed(self.origin))

    def result(self, schedule: Schedule, bound: float | None, **how: Any) -> Result:
        if self.cancelled():
            how["note"] = "interrupted; this is the best schedule so far"
        if self.options.has_past:
            how |= self.past.result_fields(schedule)
        how |= self.options.recorded
        return make_result(self.past.instance, schedule, self.objective, bound, self.past.history, **how)
