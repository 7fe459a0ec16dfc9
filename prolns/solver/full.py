"""The `full` method: a list of stages, and the loop that gives each its share of the limit."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Literal, NamedTuple

from prolns.problem.plan import Plan
from prolns.solver import construction, reductions, relaxation, searches
from prolns.solver.cores import Helper
from prolns.solver.run import Run
from prolns.support.clock import Limit, Stopwatch


class Stage(NamedTuple):
    name: str  # also that of its share, in `Parameters.shares`
    work: Callable[[Run, Limit], Plan | None]  # what it returns is offered to the incumbent
    why_not: Callable[[Run], str | None] = lambda run: None  # the reason why it does not suit the shop, if any
    cores: Literal["one", "background", "all"] = "one"  # one in the background works while later stages go on


def improve(run: Run, limit: Limit) -> None:
    """Improve `run.best` until the limit is reached, or until it is proven optimal."""
    with run.trace.stage("rules"):
        run.best.offer(construction.by_rules(run, limit))
    cores = run.cores
    with Background(run) as background:
        for stage in STAGES:
            if stage.cores == "all":
                background.collect(wait=limit.is_repeatable)
            share = getattr(run.parameters.shares, stage.name)
            reason = _why_not(stage, share, run, limit)
            if reason:
                run.trace.skipped(stage.name, reason)
            elif stage.cores == "background":
                background.start(stage, limit.share(share))
            else:
                run.cores = cores if stage.cores == "all" else 1
                with run.trace.stage(stage.name):
                    run.best.offer(stage.work(run, limit.share(share)))
                run.cores = cores
        background.collect(wait=True)


def _why_not(stage: Stage, share: float, run: Run, limit: Limit) -> str | None:
    if share == 0:
        return "it has no share of the time"
    if run.is_finished:
        return "each busy period was solved alone"
    if limit():
        return "the limit was reached"
    if run.best.is_optimal() and stage.work is not searches.compaction:  # which only breaks ties
        return "the schedule is proven optimal"
    return stage.why_not(run)


STAGES = (
    Stage("periods", partial(reductions.periods, improve), reductions.why_not_periods, "all"),
    Stage("retimed_rules", searches.retiming, searches.why_not_retiming, "background"),  # what `--method rule` gives
    Stage("enumeration", construction.enumeration, construction.why_not_enumeration),
    Stage("campaigns", partial(reductions.campaigns, improve), reductions.why_not_campaigns, "all"),
    Stage("policy", construction.by_policy, cores="background"),
    Stage("sampling", construction.sampling, construction.why_not_sampling),
    Stage("latest_starts", construction.latest_starts, construction.why_not_latest_starts),
    Stage("short_search", searches.search, searches.why_not_short_search),
    Stage("multipliers", relaxation.find_multipliers),
    Stage("priced_dispatch", relaxation.priced_dispatch, relaxation.why_no_multipliers),
    Stage("bound", relaxation.take_bound, relaxation.why_no_multipliers),
    Stage("tuned_dispatch", relaxation.tuned_dispatch, relaxation.why_not_tuned_dispatch, "all"),
    Stage("lagrangian_heuristic", relaxation.heuristic, relaxation.why_not_heuristic, "all"),
    Stage("population_search", searches.population_search, searches.why_not_population_search, "all"),
    Stage("search", searches.search, cores="all"),
    Stage("carbon_search", searches.carbon_search, searches.why_not_carbon_search, "all"),
    Stage("last_search", searches.last_search, cores="all"),
    Stage("retiming", searches.retiming, searches.why_not_retiming),
    Stage("compaction", searches.compaction, searches.why_not_compaction),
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
        for name, helper in list(self.running.items()):
            helper.told_to_stop.raise_if(self.run.best.is_optimal() and not helper.limit.is_repeatable)
            if wait or helper.is_done():
                self.finished[name] = self.running.pop(name).plan(), helper.seconds
        for name, (plan, seconds) in self.finished.items():
            self.run.best.offer(plan)
            self.run.trace.ran(name, seconds)
        self.finished.clear()
