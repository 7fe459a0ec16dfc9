"""The state of one run of `full`, which its steps share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from random import Random

import torch

from prolns.lns.calendar_table import CalendarTable
from prolns.problem.plan import Plan, join
from prolns.solver import tuning
from prolns.solver.cores import Flag, side_by_side
from prolns.solver.incumbent import Incumbent, silent
from prolns.support.clock import Budget

OnBest = Callable[[float], bool]


@dataclass
class Run:
    best: Incumbent
    dice: Random
    cores: int
    starts: Plan | None = None  # other good plans, for the search to go on from beside the best
    pass_seconds: float = 0.0  # that one pass of the rules took
    calendar: CalendarTable | None = None
    has_asked: bool = False  # for that table, which not every shop can have

    def calendar_table(self, budget: Budget) -> CalendarTable | None:
        """Made at its first use, if that takes a small share of the whole time."""
        if not self.has_asked:
            best, self.has_asked = self.best, True
            seconds_each = budget.pace(torch.device("cpu")).seconds(0, tuning.TABLE_CALLS)
            entries = min(tuning.TABLE_SHARE * budget.whole.seconds / seconds_each, tuning.TABLE_ENTRIES)
            made = CalendarTable.of(best.exact, max(tuning.TABLE_REACH * best.makespan, best.horizon), entries)
            self.calendar = made and made.to(best.shop.device)
        return self.calendar

    def on_every_core(
        self, work: Callable[[int, int, OnBest, Budget], Plan | None], budget: Budget
    ) -> list[Plan | None]:
        """`work` is given its core, a seed, and whom to tell of each better objective."""
        solved = Flag()

        def on_core(core: int, seed: int, part: Budget) -> Plan | None:
            if core:
                self.best.listener = silent  # a forked copy of `best`, with no screen
            return work(core, seed, lambda value: solved.raise_if(self.best.hear(value)), part)

        return side_by_side([partial(on_core, i, self.dice.getrandbits(63)) for i in range(self.cores)], budget, solved)

    def keep(self, plans: list[Plan | None]) -> None:
        found = [plan for plan in plans if plan is not None]
        self.starts = join(found) if found else None
        self.best.offer(self.starts)
