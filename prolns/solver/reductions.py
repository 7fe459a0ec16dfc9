"""The stages that solve a simpler shop in place of this one: each busy period alone, or the jobs in batches."""

from collections.abc import Callable
from dataclasses import replace

from torch import Tensor

from prolns.lagrangian.bounds import relaxed_bound
from prolns.problem.batching import batch_numbers, batched
from prolns.problem.plan import Plan, decode
from prolns.problem.subshops import after, origin_of, shifted, spliced
from prolns.solver.incumbent import Incumbent
from prolns.solver.run import Run, Skipped, Trace
from prolns.support.clock import Limit

LEAST_PAUSE = 0.5  # of the time in which the shop has any job; after a longer time with none, a new period begins
MOST_PERIODS = 8
BATCHES_HOT = 0.3  # the first temperature for batches, which are so long that good packings lie far apart

Improve = Callable[[Run, Limit], None]


def busy_periods(best: Incumbent) -> list[Tensor]:
    """Split the jobs where the best schedule leaves the shop empty for long, until later jobs are released."""
    shop = best.exact
    release, jobs = shop.release.sort(stable=True)
    end = best.end[shop.last]
    pause = (release[1:] - end[jobs].cummax(0).values[:-1]).relu()  # [J - 1]
    longest, place = pause.topk(min(MOST_PERIODS - 1, len(pause)))
    is_cut = longest > LEAST_PAUSE * (end.max() - release[0] - pause.sum())
    return list(jobs.tensor_split((place[is_cut] + 1).sort().values.tolist()))


def periods(improve: Improve, run: Run, limit: Limit) -> Plan:
    """Solve each busy period as a shop of its own, so that the empty time between them costs no buckets."""
    shop = run.best.exact
    if shop.for_makespan or shop.has_further_terms:
        raise Skipped("a term of the objective links the periods")
    groups = busy_periods(run.best)
    if len(groups) == 1:
        raise Skipped("the shop is never empty for long")
    plan = run.best.plan.to("cpu")
    plan = plan._replace(order=plan.order[:, :0])
    taken = shop  # with its machines as the earlier periods leave them
    bound = 0.0
    for jobs in groups:
        part, rows = taken.part(jobs)
        origin = origin_of(part)
        period = run.for_shop(shifted(part, origin), len(rows) / shop.n_operations, lambda plan: None)
        done = plan.n_placed
        improve(_untraced(period), limit.share_of_time(len(rows) / (shop.n_operations - done)))
        plan = spliced(plan, done, period.best.plan.to("cpu").delayed(origin), rows)
        taken = after(shop, plan.order[0], plan.option[0], decode(shop, plan)[0])
        # The period's bound holds for the whole shop only if the earlier periods have taken nothing from it.
        is_independent = not shop.has_changeovers and (part.free <= shop.free.clamp(min=part.release.min())).all()
        bound += period.best.bound if is_independent else relaxed_bound(shop.part(jobs)[0])[0]
    run.best.prove(bound * (1 - 1e-9), "prices")
    return plan


def campaigns(improve: Improve, run: Run, limit: Limit) -> None:
    """Solve the shop in which alike jobs are one batch. Each better plan of it is offered for the whole shop."""
    shop = run.best.exact
    if not shop.has_changeovers:
        raise Skipped("there are no changeovers")
    batch = batch_numbers(shop)
    if batch is None:
        raise Skipped("too few jobs share a family and a route")
    batches = batched(shop, batch)
    inner = run.for_shop(batches.shop, run.parameters.shares.campaigns, batches.expanded)
    parameters = {"annealing.hot": BATCHES_HOT, **(run.options.parameters or {}), "shares.campaigns": 0}
    inner.options = replace(run.options, parameters=parameters)
    improve(_untraced(inner), limit.or_when(run.best.is_optimal))


def _untraced(run: Run) -> Run:
    """Keep the stages of a simpler shop out of the result's trace."""
    return replace(run, trace=Trace(run.best, run.trace.watch))
