"""The `full` method: a list of stages, and the loop that gives each its share of the limit."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from prolns.problem.plan import Plan
from prolns.solver import construction, reductions, relaxation, searches
from prolns.solver.cores import Helper
from prolns.solver.run import Run, Skipped
from prolns.support.clock import Limit, Stopwatch


class Stage(NamedTuple):
    name: str  # also that of its share, in `Parameters.shares`
    work: Callable[[Run, Limit], Plan | None]  # returns plans for the incumbent, or raises `Skipped`
    in_parallel: bool = False  # whether it takes all cores
    in_background: bool = False  # whether it works on a core of its own, while later stages go on
    needs_grid: bool = False  # the loop checks this, so that no process is forked for nothing


def improve(run: Run, limit: Limit) -> None:
    """Improve `run.best` until the limit is reached, or until it is proven optimal."""
    with run.trace.stage("rules"):
        run.best.offer(construction.by_rules(run, limit))
    with Background(run) as background:
        for stage in STAGES:
            if stage.in_parallel:
                background.collect(wait=limit.is_repeatable)
            try:
                own_limit = _limit_of(stage, run, limit)
                if stage.in_background:
                    background.start(stage, own_limit)
                else:
                    with run.trace.stage(stage.name):
                        run.best.offer(stage.work(run, own_limit))
            except Skipped as reason:
                run.trace.skipped(stage.name, str(reason))
        background.collect(wait=True)


def _limit_of(stage: Stage, run: Run, limit: Limit) -> Limit:
    """Return the stage's share of what is left of the limit, or raise `Skipped` if it gets none."""
    share = getattr(run.parameters.shares, stage.name)
    if share == 0:
        raise Skipped("it has no share of the time")
    if run.is_finished:
        raise Skipped("each busy period was solved alone")
    if limit():
        raise Skipped("the limit was reached")
    if run.best.is_optimal() and stage.work is not searches.compaction:  # which only breaks ties
        raise Skipped("the schedule is proven optimal")
    if stage.needs_grid and not run.best.exact.intensity:
        raise Skipped("there is no grid")
    return limit.share(share)


STAGES = (
    Stage("periods", partial(reductions.periods, improve), in_parallel=True),
    Stage("retimed_rules", searches.retiming, in_background=True, needs_grid=True),  # what `--method rule` gives
    Stage("enumeration", construction.enumeration),
    Stage("campaigns", partial(reductions.campaigns, improve), in_parallel=True),
    Stage("policy", construction.by_policy, in_background=True),
    Stage("sampling", construction.sampling),
    Stage("latest_starts", construction.latest_starts),
    Stage("short_search", searches.short_search),
    Stage("multipliers", relaxation.find_multipliers),
    Stage("priced_dispatch", relaxation.priced_dispatch),
    Stage("bound", relaxation.bound),
    Stage("tuned_dispatch", relaxation.tuned_dispatch, in_parallel=True),
    Stage("lagrangian_heuristic", relaxation.heuristic, in_parallel=True),
    Stage("population_search", searches.population_search, in_parallel=True),
    Stage("first_retiming", searches.retiming, needs_grid=True),  # as slow rounds may leave the last one no time
    Stage("search", searches.search, in_parallel=True),
    Stage("carbon_search", searches.carbon_search, in_parallel=True),
    Stage("last_search", searches.last_search, in_parallel=True),
    Stage("retiming", searches.retiming, needs_grid=True),
    Stage("compaction", searches.compaction),
)


class Background(ExitStack):
    """The stages that run beside the others. Their plans are offered before the next stage that takes all cores.

    With one core they run at once, and their plans wait just the same. So the cores do not change the order of events.
    """

    def __init__(self, run: Run):
        super().__init__()
        self.run = run
        self.running: dict[str, Helper] = {}
        self.finished: dict[str, tuple[Plan | None, float]] = {}

    def start(self, stage: Stage, limit: Limit) -> None:
        if self.run.cores > 1:
            self.running[stage.name] = self.enter_context(Helper(partial(stage.work, self.run), limit))
        else:
            watch = Stopwatch()
            self.finished[stage.name] = stage.work(self.run, limit), watch.seconds

    def collect(self, wait: bool) -> None:
        """Offer the plans of the stages that have ended, or with `wait` those of all."""
        for name, helper in list(self.running.items()):
            if self.run.best.is_optimal() and not helper.limit.is_repeatable:
                helper.told_to_stop.set()
            if wait or helper.is_done():
                self.finished[name] = self.running.pop(name).plan(), helper.seconds
        for name, (plan, seconds) in self.finished.items():
            self.run.best.offer(plan)
            self.run.trace.ran(name, seconds)
        self.finished.clear()
