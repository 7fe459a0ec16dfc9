"""The `full` method: its stages in order, and how each gets its share of the limit."""

from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial

from prolns.problem.plan import Plan
from prolns.solver import construction, reductions, relaxation, searches
from prolns.solver.cores import beside
from prolns.solver.run import Run, Skipped
from prolns.support.clock import Limit

RESERVED_SHARE = 0.025  # of the time, which is kept for the last retiming where waiting may pay

Work = Callable[[Run, Limit], Plan | None]  # returns plans for the incumbent, or raises `Skipped`


def improve(run: Run, overall: Limit) -> None:
    """Improve `run.best` until the limit is reached, or until it is proven optimal."""
    limit = overall if run.best.exact.is_regular else overall.share_of_time(1 - RESERVED_SHARE)

    def stage(name: str, work: Work, limit: Limit = limit) -> None:
        with run.trace.stage(name):
            run.best.offer(work(run, _share(name, run, limit)))

    def begin(name: str, work: Work, cores: int) -> AbstractContextManager[Callable[[], Plan | None]]:
        """Begin a stage beside the next ones. Its plans are offered later."""

        def unless_skipped(own: Limit) -> Plan | None:
            with suppress(Skipped):
                return work(run, _share(name, run, own))
            return None

        return beside(unless_skipped, limit, cores)

    with run.trace.stage("rules"):
        run.best.offer(construction.by_rules(run, limit))
    # The retimed rules are `--method rule`, to which `full` must not lose.
    with begin("retiming", searches.retiming, 1 if run.best.exact.is_regular else run.cores) as retimed_rules:
        stage("enumeration", construction.enumeration)
        stage("periods", partial(reductions.periods, improve))
        stage("campaigns", partial(reductions.campaigns, improve))
        with begin("policy", construction.by_policy, run.cores) as policy_plans:
            stage("multipliers", relaxation.find_multipliers)
            stage("bound", relaxation.bound)
            run.best.offer(retimed_rules())
            stage("dispatch", relaxation.priced_dispatch)
            stage("lagrangian_heuristic", relaxation.heuristic)
            stage("policy", lambda run, own: policy_plans())
    stage("retiming", searches.retiming)
    stage("search", searches.search)
    stage("retiming", lambda run, own: searches.retiming(run, overall), overall)  # it may take all that is left


def _share(stage: str, run: Run, limit: Limit) -> Limit:
    """Return the stage's share of what is left of the limit, or raise `Skipped` if it gets none."""
    share = getattr(run.parameters.shares, stage)
    if share == 0:
        raise Skipped("it has no share of the time")
    if limit():
        raise Skipped("the limit was reached")
    if run.best.is_optimal():
        raise Skipped("the schedule is proven optimal")
    return limit.share(share)
