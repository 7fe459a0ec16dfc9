"""What the stages of one run share: the incumbent, the parameters, the multipliers, the cores and the trace."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from random import Random
from typing import Any

from prolns.lagrangian.subgradient import Multipliers
from prolns.lns.moves import MoveOperator
from prolns.lns.ticks import CalendarTable
from prolns.policies.decoding import Decoding
from prolns.problem.plan import Plan, join
from prolns.problem.shops import Shops
from prolns.rl.policy import Policy
from prolns.solver.cores import Flag, in_parallel
from prolns.solver.incumbent import Incumbent
from prolns.solver.parameters import Parameters, choose_parameters
from prolns.support.clock import Limit, Speed, Stopwatch

STAKE = 30  # what one decision may be worth, in each operation's share of the proven gap
TABLE_REACH = 1.6  # of the best makespan, that a table of the calendar covers

OnBest = Callable[[float], bool]  # hears a better objective, and says whether the search may stop


class Skipped(Exception):
    """A stage does not suit the shop. The message is the reason, for the trace."""


@dataclass
class Trace:
    """What each stage did, or why it did not run."""

    best: Incumbent
    watch: Stopwatch
    offset: float = 0.0  # what the frozen past adds to the objective
    entries: list[dict[str, Any]] = field(default_factory=list)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Record the stage that runs in this block. It may end early by raising `Skipped`."""
        watch = Stopwatch()
        try:
            yield
        except Skipped as reason:
            self.entries.append({"stage": name, "reason": str(reason)})
            return
        figures = {"objective": self.best.value + self.offset, "lower_bound": self.best.bound + self.offset}
        self.entries.append({"stage": name, "seconds": watch.seconds, "ended": self.watch.seconds, **figures})


@dataclass
class Run:
    best: Incumbent
    seconds: float  # that the work is sized for
    speed: Speed
    trace: Trace
    rng: Random
    cores: int = 1
    policy: Policy | None = None
    decoding: Decoding = field(default_factory=Decoding)
    operators: Sequence[MoveOperator] | None = None  # the user's, in place of the default ones
    overrides: Mapping[str, Any] = field(default_factory=dict)  # the user's parameters
    multipliers: Multipliers | None = None
    population: Plan | None = None  # the Lagrangian heuristic's plans, from which the search goes on beside the best

    @cached_property
    def parameters(self) -> Parameters:
        return choose_parameters(self.best.exact, self.seconds, self.speed).overridden(self.overrides)

    @property
    def is_large(self) -> bool:
        return self.parameters.search.is_large(self.best.shop)

    @cached_property
    def calendar_table(self) -> CalendarTable | None:
        horizon = max(TABLE_REACH * self.best.makespan, self.multipliers.horizon if self.multipliers else 0)
        table = CalendarTable.of(self.best.exact, horizon, self.parameters.search.table_entries)
        return table and table.to(self.best.shop.device)

    def for_shop(
        self, shop: Shops, share: float = 1.0, translate: Callable[[Plan], Plan | None] = lambda plan: plan
    ) -> "Run":
        """Return a run with this share of the time, for a shop that stands in for this one or for a part of it.

        Each of its better plans is translated, and offered here too.
        """
        best = Incumbent(shop, self.best.shop.device)
        best.on_plan = lambda plan: self.best.offer(translate(plan))
        return replace(self, best=best, seconds=share * self.seconds, multipliers=None, population=None)

    def seed(self) -> int:
        return self.rng.getrandbits(63)

    def steering_shop(self, carbon_only: bool = False) -> Shops:
        """Return the shop with its `pressure` fitted to the best schedule.

        Temperatures, penalties and shortlists all go by `typical_cost`, which counts a delay as tardiness. Where few
        jobs are late or the gap is small, little of a delay is, so the pressure falls until carbon is heard again.
        """
        best = self.best
        shop = best.shop
        carbon = float(shop.typical_carbon)
        delay = float(shop.typical_cost - shop.typical_carbon)
        balanced = min(1.0, carbon / delay) if carbon > 0 and delay > 0 else 1.0  # at which both weigh the same
        at_stake = STAKE * (best.value - best.bound) / shop.n_operations
        by_gap = at_stake / delay if delay > 0 and not shop.for_makespan else 1.0
        by_tardiness = min(1.0, 2 * best.share_late) ** 0.5
        pressure = balanced if carbon_only else max(balanced, min(by_gap, by_tardiness))
        return replace(shop, pressure=shop.pressure * pressure)

    def on_every_core(self, work: Callable[[int, int, OnBest, Limit], Plan | None], limit: Limit) -> Plan | None:
        """Run `work` on each core, and return all their plans, in the order of the cores.

        It is given the core's number, a seed, and whom to tell of a better objective.
        """
        solved = Flag()

        def on_best(value: float) -> bool:
            if is_optimal := self.best.is_enough(value):
                solved.set()
            return is_optimal

        works = [partial(work, core, self.seed(), on_best) for core in range(self.cores)]
        plans = list(filter(None, in_parallel(works, limit, solved)))
        return join(plans) if plans else None
