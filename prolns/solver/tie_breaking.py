"""Where the objective leaves carbon or tardiness out (weight 0 or 1, and the makespan), that one breaks its ties."""

from dataclasses import replace

from prolns.lns.annealing import anneal
from prolns.lns.ticks import BoundaryCost, TickShop
from prolns.problem.congestion import shortlist
from prolns.problem.instance import NO_DUE_DATE
from prolns.problem.plan import chosen
from prolns.problem.shops import Shops
from prolns.solver.full import improve
from prolns.solver.parameters import bound_parameters
from prolns.solver.relaxation import take_bound
from prolns.solver.run import Run
from prolns.solver.searches import search
from prolns.support.clock import Limit

TIE_WEIGHT = 1e-5  # of an objective that only breaks ties
STEERING_WEIGHT = 0.01  # of carbon, which steers the stages at weight 0
TIE_SHARE = 0.1  # of the time, that is kept for the ties
SHARE_AT_0 = 0.15  # the same at weight 0, where the bound and the tardiness need some too
ROUNDS = 200  # of the search within a makespan, at most


def improve_with_ties(run: Run, limit: Limit) -> None:
    """Run the stages of `full`, and keep some time for the ties if the objective has any."""
    shop = run.best.exact
    even = run.best.even  # the same shop with equal weights on carbon and on tardiness
    if even is None:
        return improve(run, limit)
    has_carbon = even.cost.any()
    has_tardiness = even.late_cost > 0 and (even.due < NO_DUE_DATE / 2).any()
    if shop.for_makespan and (has_carbon or has_tardiness) and not run.is_large:
        improve(run, limit.share_of_time(1 - TIE_SHARE))
        with run.trace.stage("tie_breaking"):
            _within_makespan(run, even, limit.at_most(ROUNDS))
    elif not shop.for_makespan and has_carbon and not shop.cost.any():
        _least_tardiness(run, even, limit)
    elif not shop.for_makespan and has_tardiness and shop.late_cost == 0:
        _least_carbon(run, even, limit)
    else:
        improve(run, limit)


def _least_tardiness(run: Run, even: Shops, limit: Limit) -> None:
    """A small weight on carbon steers the stages, and then a search at the weight of a tie finishes."""
    best = run.best
    carbon = even.cost * (best.exact.late_cost / even.late_cost if even.late_cost > 0 else 1.0)
    steered = run.for_shop(best.surrogate(replace(best.exact, cost=STEERING_WEIGHT * carbon)), 1 - SHARE_AT_0)
    improve(steered, limit.share_of_time(1 - SHARE_AT_0))
    with run.trace.stage("tie_breaking"):
        tied = run.for_shop(best.surrogate(replace(best.exact, cost=TIE_WEIGHT * carbon)), SHARE_AT_0)
        tied.best.offer(steered.best.plan)
        tied.multipliers = steered.multipliers
        if not best.is_optimal():
            _borrow_multipliers(run, steered, SHARE_AT_0 / 2, limit.share(0.5))
            tied.best.offer(search(tied, limit.share(0.6)))
        tied.best.offer(search(tied, limit.share(1.0), carbon_only=True))


def _least_carbon(run: Run, even: Shops, limit: Limit) -> None:
    """Keep each operation's cleanest options, and minimise tardiness with those."""
    best = run.best
    shop = best.exact
    if shop.intensity:  # which option is cleanest then depends on the hour, so tardiness gets a tiny weight instead
        tied = run.for_shop(best.surrogate(replace(shop, late_cost=TIE_WEIGHT * even.late_cost)), 1 - TIE_SHARE)
        improve(tied, limit.share_of_time(1 - TIE_SHARE))
        with run.trace.stage("tie_breaking"):
            return _borrow_multipliers(run, tied, TIE_SHARE, limit.share(1.0))
    is_cleanest = shop.allowed & (shop.cost <= shop.cost.amin(1, keepdim=True) * (1 + 1e-12))
    kept = shortlist(shop, (~is_cleanest).double(), int(is_cleanest.sum(1).max()))
    is_real = is_cleanest.gather(1, kept)
    kept = kept.where(is_real, kept[:, :1])
    clean = even.keep(kept)
    clean = replace(clean, allowed=is_real, cost=0 * clean.cost)
    improve(run.for_shop(best.surrogate(clean, lambda plan: plan._replace(option=chosen(kept, plan.option)))), limit)


def _borrow_multipliers(run: Run, other: Run, share: float, limit: Limit) -> None:
    """Any multipliers give a valid bound. Take it as they are, and again once they are fitted to this objective."""
    run.multipliers = other.multipliers
    sized = bound_parameters(run.best.exact, share * run.seconds / 2, run.speed)
    parameters = replace(sized, first_step=0.005, last_step=0.001)
    take_bound(run, limit.share(0.5), replace(parameters, buckets=0))
    take_bound(run, limit.share(1.0), parameters)


def _within_makespan(run: Run, even: Shops, limit: Limit) -> None:
    """Search by due dates and carbon, with a cost on the makespan that nothing can outweigh."""
    shop = even.on(run.best.shop.device)
    makespan = BoundaryCost.makespan(run.best.shop)
    assert makespan
    if not limit():
        barrier = makespan._replace(cost=float(shop.typical_cost / shop.typical_minutes) / TIE_WEIGHT, softness=0.0)
        plan = run.best.best_plan()
        model = TickShop.around(shop, plan, barrier)
        run.best.offer(anneal(model, plan, lambda start: shop.cost, run.parameters.annealing, limit, run.seed()))
