"""The `full` method: its stages in order, and how each gets its share of the limit."""

from collections.abc import Callable
from functools import partial

from prolns.problem.plan import Plan
from prolns.solver import construction, reductions, relaxation, searches
from prolns.solver.cores import beside
from prolns.solver.run import Run, Skipped
from prolns.support.clock import Limit

Work = Callable[[Run, Limit], Plan | None]  # returns plans for the incumbent, or raises `Skipped`


def improve(run: Run, limit: Limit) -> None:
    """Improve `run.best` until the limit is reached, or until it is proven optimal."""

    def stage(name: str, work: Work) -> None:
        with run.trace.stage(name):
            run.best.offer(work(run, _share(name, run, limit)))

    with run.trace.stage("rules"):
        run.best.offer(construction.by_rules(run, limit))
    stage("retiming", searches.retiming)  # so far, this is `--method rule`
    stage("enumeration", construction.enumeration)
    stage("periods", partial(reductions.periods, improve))
    stage("campaigns", partial(reductions.campaigns, improve))

    # The relaxation needs one core, so the policy builds its schedule on another.
    with beside(lambda own: construction.by_policy(run, _share("policy", run, own)), limit, run.cores) as policy_plans:
        stage("multipliers", relaxation.find_multipliers)
        stage("bound", relaxation.bound)
        stage("policy", lambda run, own: policy_plans())

    stage("dispatch", relaxation.priced_dispatch)
    stage("lagrangian_heuristic", relaxation.heuristic)
    stage("retiming", searches.retiming)
    stage("search", searches.search)
    stage("retiming", searches.retiming)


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
