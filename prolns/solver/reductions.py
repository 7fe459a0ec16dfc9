"""The stages that solve a simpler shop in place of this one: each busy period alone, or the jobs in batches."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from prolns.lagrangian.bounds import relaxed_bound
from prolns.problem.batching import batch_numbers, batched
from prolns.problem.plan import Plan, ends_of
from prolns.problem.subshops import origin_of, shifted
from prolns.solver.incumbent import Incumbent
from prolns.solver.run import Run, Skipped, Trace
from prolns.support.clock import Limit

LEAST_PAUSE = 0.5  # of the time in which the shop has any job; after a longer time with none, a new period begins
MOST_PERIODS = 8

Improve = Callable[[Run, Limit], None]


def busy_periods(best: Incumbent) -> list[Tensor]:
    """Split the jobs where the best schedule leaves the shop empty for long, until later jobs are released."""
    shop = best.exact
    release, jobs = shop.release.sort(stable=True)
    end = ends_of(shop, best.best_plan().option.cpu(), best.start[None])[0, shop.stop - 1]
    pause = (release[1:] - end[jobs].cummax(0).values[:-1]).relu()  # [J - 1]
    longest, place = pause.topk(min(MOST_PERIODS - 1, len(pause)))
    is_cut = longest > LEAST_PAUSE * (end.max() - release[0] - pause.sum())
    return list(jobs.tensor_split((place[is_cut] + 1).sort().values.tolist()))


def periods(improve: Improve, run: Run, limit: Limit) -> Plan:
    """Solve each busy period as a shop of its own, so that the empty time between them costs no buckets."""
    shop = run.best.exact
    if shop.for_makespan:
        raise Skipped("the objective is the makespan")
    groups = busy_periods(run.best)
    if len(groups) == 1:
        raise Skipped("the shop is never empty for long")
    plan = Plan(*(table.clone() for table in run.best.best_plan().to("cpu")))
    orders = {}
    bound = 0.0
    left = shop.n_operations
    for number, jobs in sorted(enumerate(groups), key=lambda pair: len(pair[1])):  # a small one may end early
        part, rows = shop.piece(jobs, shop.first[jobs], shop.stop[jobs])
        if number:  # its machines have had the time to change over
            part = replace(part, set_up=torch.zeros_like(part.set_up))
        origin = origin_of(part)
        best = Incumbent(shifted(part, origin), run.best.shop.device)
        improve(_untraced(run.for_shop(best, len(rows) / shop.n_operations)), limit.share_of_time(len(rows) / left))
        found = best.best_plan().to("cpu").delayed(origin)
        orders[number] = rows[found.order]
        plan.option[:, rows] = found.option
        plan.hold[:, rows] = found.hold
        # A bound that counts changeovers does not hold beside other jobs, through which a changeover may be shorter.
        counts_changeovers = shop.changeover is not None and best.bound_source in ("changeovers", "enumeration")
        bound += relaxed_bound(best.exact)[0] if counts_changeovers else best.bound
        left -= len(rows)
    run.best.prove(bound * (1 - 1e-9), "prices")
    run.is_finished = True
    return plan._replace(order=torch.cat([orders[number] for number in sorted(orders)], 1))


def campaigns(improve: Improve, run: Run, limit: Limit) -> None:
    """Solve the shop in which alike jobs are one batch. Each better plan of it is offered for the whole shop."""
    if run.best.exact.changeover is None:
        raise Skipped("there are no changeovers")
    batch = batch_numbers(run.best.exact)
    if batch is None:
        raise Skipped("too few jobs share a family and a route")
    batches = batched(run.best.exact, batch)
    inner = run.for_shop(run.best.surrogate(batches.shop, batches.expanded), run.parameters.shares.campaigns)
    inner.overrides = {**run.overrides, "shares.campaigns": 0}
    improve(_untraced(inner), limit.or_when(run.best.is_optimal))


def _untraced(run: Run) -> Run:
    """Keep the stages of a simpler shop out of the result's trace."""
    return replace(run, trace=Trace(run.best, run.trace.watch))
