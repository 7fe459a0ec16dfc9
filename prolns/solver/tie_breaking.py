"""Where the objective leaves carbon or tardiness out (weight 0 or 1, and the makespan), that one breaks its ties.

Of schedules that tie in both, the one that ends sooner is kept.
"""

from dataclasses import replace

from torch import Tensor

from prolns.lns.annealing import anneal
from prolns.lns.ticks import BoundaryCost, TickShop
from prolns.problem.congestion import shortlist
from prolns.problem.dispatch import reorder
from prolns.problem.instance import NO_DUE_DATE
from prolns.problem.shops import Shops
from prolns.solver.construction import is_whole
from prolns.solver.full import improve
from prolns.solver.parameters import bound_parameters
from prolns.solver.relaxation import take_bound
from prolns.solver.run import Run
from prolns.solver.searches import anneal_from
from prolns.support.clock import Limit

TIE_WEIGHT = 1e-5  # of an objective that only breaks ties
STEERING_WEIGHT = 0.01  # of carbon, which steers the stages at weight 0
TIE_SHARE = 0.1  # of the time, that is kept for the ties
SHARE_AT_0 = 0.15  # the same at weight 0, where the bound and the tardiness need some too
ROUNDS = 200  # of the search within a makespan, at most
START_WEIGHTS = 0.0, 0.03, 0.1, 0.3  # in each try of the compaction, the weight of an operation's present start
WORK_WEIGHT = 0.05  # the weight of its job's work left, so that long jobs go first


def improve_with_ties(run: Run, limit: Limit) -> None:
    """Run the stages of `full`, and keep some time for the ties if the objective has any."""
    shop = run.best.exact
    balanced = run.best.balanced or shop  # the same shop, with weights on both carbon and tardiness
    if shop.custom_terms:
        return improve(run, limit)
    has_carbon = balanced.cost.any() or shop.energy_states
    has_tardiness = balanced.late_cost > 0 and (balanced.due < NO_DUE_DATE / 2).any()
    if shop.for_makespan:
        if not (has_carbon or has_tardiness) or run.is_large:
            return improve(run, limit)
        improve(run, limit.share_of_time(1 - TIE_SHARE))
        with run.trace.stage("tie_breaking"):
            return _within_makespan(run, balanced, limit.at_most(ROUNDS))
    if not (has_carbon or has_tardiness):  # all schedules tie, so the work ends as soon as it can
        soonest = replace(shop, due=0 * shop.due, late_cost=0 * shop.late_cost, span_cost=shop.span_cost + 1)
        return improve(run.for_shop(soonest), limit)
    if has_carbon and shop.carbon_cost == 0:
        _least_tardiness(run, balanced, limit)
    elif has_tardiness and shop.late_cost == 0:
        _least_carbon(run, balanced, limit)
    else:
        improve(run, limit)
    if run.best.share_late == 0 and shop.is_regular and not shop.has_further_terms:
        with run.trace.stage("compaction"):
            _compact(run, limit)


def _compact(run: Run, limit: Limit) -> None:
    """Where nothing is late, the order costs nothing. The same machines in an order with no gaps may end sooner."""
    shop = run.best.shop
    planned = run.best.start.to(shop.due)  # [N]
    start_weight = shop.due.new_tensor(START_WEIGHTS)[:, None]  # [B, 1]

    def priority(operation: Tensor, start: Tensor, end: Tensor) -> Tensor:
        work_left = shop.work_after.take(operation) + (end - start)
        return (start - WORK_WEIGHT * work_left).lerp(planned.take(operation), start_weight)

    option = run.best.plan.option.expand(len(start_weight), -1)
    plans = reorder(shop, option, planned[shop.first].argsort(), priority, limit, hold=None)
    run.best.offer(plans if is_whole(shop, plans) else None)


def _least_tardiness(run: Run, balanced: Shops, limit: Limit) -> None:
    """A small weight on carbon steers the stages, and then a search at the weight of a tie finishes."""
    shop = run.best.exact
    factor = balanced.carbon_cost * (shop.late_cost / balanced.late_cost if balanced.late_cost > 0 else 1.0)

    def with_carbon(weight: Tensor, share: float) -> Run:
        return run.for_shop(replace(shop, cost=weight * balanced.carbon, carbon_cost=weight), share)

    steered = with_carbon(STEERING_WEIGHT * factor, 1 - SHARE_AT_0)
    improve(steered, limit.share_of_time(1 - SHARE_AT_0))
    with run.trace.stage("tie_breaking"):
        tied = with_carbon(TIE_WEIGHT * factor, SHARE_AT_0)
        tied.best.offer(steered.best.plan)
        tied.multipliers = steered.multipliers
        if not run.best.is_optimal():
            _borrow_multipliers(run, steered, SHARE_AT_0 / 2, limit.share(0.5))
            tied.best.offer(anneal_from(tied, 1.0, limit.share(0.6)))
        tied.best.offer(anneal_from(tied, 1.0, limit.share(1.0), carbon_only=True))


def _least_carbon(run: Run, balanced: Shops, limit: Limit) -> None:
    """Keep each operation's cleanest options, and minimise tardiness with those."""
    shop = run.best.exact
    if shop.intensity or shop.energy_states:  # the carbon depends on the times, so tardiness gets a tiny weight instead
        tied = run.for_shop(replace(shop, late_cost=TIE_WEIGHT * balanced.late_cost), 1 - TIE_SHARE)
        improve(tied, limit.share_of_time(1 - TIE_SHARE))
        with run.trace.stage("tie_breaking"):
            return _borrow_multipliers(run, tied, TIE_SHARE, limit.share(1.0))
    is_cleanest = shop.allowed & (shop.cost <= shop.cleanest_cost[:, None] * (1 + 1e-12))
    kept = shortlist(shop, (~is_cleanest).double(), int(is_cleanest.sum(1).max()))
    is_real = is_cleanest.gather(1, kept)
    kept = kept.where(is_real, kept[:, :1])
    clean = replace(balanced.keep(kept), allowed=is_real, cost=shop.cost.new_zeros(kept.shape))
    improve(run.for_shop(clean, translate=lambda plan: plan.through(kept)), limit)


def _borrow_multipliers(run: Run, other: Run, share: float, limit: Limit) -> None:
    """Fit the other run's multipliers to this objective, and take their bound."""
    run.multipliers = other.multipliers
    sized = bound_parameters(run.best.exact, share * run.seconds, run.speed)
    take_bound(run, limit, replace(sized, first_step=0.005, last_step=0.001))


def _within_makespan(run: Run, balanced: Shops, limit: Limit) -> None:
    """Search by due dates and carbon, with a cost on the makespan that nothing can outweigh."""
    shop = balanced.on(run.best.shop.device)
    makespan = BoundaryCost.makespan(run.best.shop)
    assert makespan
    if not limit():
        barrier = makespan._replace(cost=float(shop.typical_cost / shop.typical_minutes) / TIE_WEIGHT, softness=0.0)
        plan = run.best.plan
        model = TickShop.around(shop, plan, barrier)
        run.best.offer(anneal(model, plan, lambda start: shop.cost, run.parameters.annealing, limit, run.seed()))
