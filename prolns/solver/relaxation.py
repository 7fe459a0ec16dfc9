"""The stages of the Lagrangian relaxation: find the multipliers, take their bound, and build schedules from them."""

import math
from dataclasses import replace
from functools import partial

import torch

from prolns.lagrangian.buckets import Buckets
from prolns.lagrangian.dispatch import priced_plans
from prolns.lagrangian.fluid import fluid_bound, fluid_multipliers
from prolns.lagrangian.heuristic import HeuristicParameters, lagrangian_heuristic, window_minutes
from prolns.lagrangian.subgradient import Multipliers, SubgradientParameters, lagrangian_bound, subgradient_ascent
from prolns.problem.congestion import minutes_with_changeovers
from prolns.problem.custom_terms import least_of_the_rest
from prolns.problem.plan import Plan
from prolns.problem.shops import Shops
from prolns.solver.parameters import MANY_JOBS
from prolns.solver.run import OnBest, Run, Skipped
from prolns.solver.searches import anneal_from
from prolns.support.clock import Limit

HORIZON = 1.15  # of the best schedule's makespan; later time has no multipliers
STAGGERED = 1.5  # of that makespan, where machines may run one after another so that none idles
MOST_HORIZON = 6  # times that, where waiting for the grid may pay
SAVING = 0.2  # the share of its carbon that a job may save by waiting
FLUID_SHARE, FLUID_BUCKETS = 0.8, 512  # the fluid relaxation's share of its stage, and the buckets of its bound
COUNTED_PASSES = 60  # that refine the multipliers in a run with --iterations
PASSES_AN_ITERATION = 4  # of the heuristic, in such a run
GENERATIONS = 8  # of the weights of the priced dispatch, in a large shop
MULTISTART_SHARE = 0.7  # of the heuristic's time; the search of its plans has the rest


def find_multipliers(run: Run, limit: Limit) -> None:
    """Ascend from zero on long buckets, where the multipliers converge in a fraction of a second."""
    shop = _shop_of_subproblems(run)
    horizon = _horizon(run)
    parameters = run.parameters.multipliers
    if shop.n_jobs > MANY_JOBS:
        run.multipliers = fluid_multipliers(shop, horizon, limit.share(FLUID_SHARE))
        _prove(run, fluid_bound(_relaxed_shop(run), run.multipliers, FLUID_BUCKETS, limit.is_run_over))
    elif bucket := Buckets(run.best.exact).length(horizon, parameters.buckets, per_operation=4):
        limit = limit.exactly(parameters.passes)
        run.multipliers = subgradient_ascent(shop, bucket, horizon, limit, parameters, None, exact=False)


def bound(run: Run, limit: Limit) -> None:
    _needed_multipliers(run)
    if run.best.bound == -math.inf:
        raise Skipped("a term of the objective has no lower bound")
    take_bound(run, limit, run.parameters.bound)


def take_bound(run: Run, limit: Limit, parameters: SubgradientParameters) -> None:
    """Refine the multipliers, if there are any, on short buckets, and take their bound."""
    if run.multipliers is None:
        return
    buckets = Buckets(run.best.exact)
    horizon = max(run.multipliers.horizon, _horizon(run))
    bucket = buckets.length(horizon, parameters.buckets)
    bound_bucket = buckets.length(horizon, parameters.bound_buckets)
    if bound_bucket is None:
        return
    if bucket is not None and bucket <= buckets.longest():
        for_bound = 0.5 * horizon / bound_bucket / parameters.bound_buckets  # at most half of the time
        ascent = limit.share(1 - for_bound).when_counting(lambda _: COUNTED_PASSES)
        exact = bucket <= bound_bucket and not run.best.exact.has_changeovers
        shop = _shop_of_subproblems(run)
        run.multipliers = subgradient_ascent(shop, bucket, horizon, ascent, parameters, run.multipliers, exact)
    _prove(run, lagrangian_bound(_relaxed_shop(run), run.multipliers, bound_bucket, limit.is_run_over))


def priced_dispatch(run: Run, limit: Limit) -> Plan | None:
    """Dispatch by the prices. In a large shop that is most of the gain, so there every core tunes the rule."""
    rule = partial(priced_plans, _priced_shop(run), _needed_multipliers(run))
    if not run.is_large:
        return rule(1, limit, 0)
    return run.on_every_core(lambda core, seed, on_best, own: rule(GENERATIONS, own, seed), limit)


def heuristic(run: Run, limit: Limit) -> Plan | None:
    """Run the Lagrangian heuristic. Where the bound is loose the multipliers say little.

    There it makes many short runs (a multistart), and a warm search of all their plans finishes them.
    """
    multipliers = _needed_multipliers(run)
    best = run.best
    is_multistart = best.bound < (1 - run.parameters.search.multistart_gap) * best.value
    parameters = run.parameters.multistart if is_multistart else run.parameters.heuristic
    shop = _shop_of_subproblems(run)
    window = window_minutes(shop, multipliers.start)
    bucket = _heuristic_bucket(Buckets(best.exact), window, parameters)
    copies = int(max(1, min(parameters.copies, parameters.buckets_in_copies / (window / bucket))))

    def work(core: int, seed: int, on_best: OnBest, own: Limit) -> Plan | None:
        hear = (lambda tardiness: tardiness <= 0) if best.shop.for_makespan else on_best
        return lagrangian_heuristic(shop, multipliers, bucket, copies, parameters, own, seed, hear, best.shop.minutes)

    own = limit.share(MULTISTART_SHARE if is_multistart else 1.0).when_counting(lambda n: PASSES_AN_ITERATION * n)
    run.population = run.on_every_core(work, own)
    if is_multistart and not limit():
        best.offer(run.population)
        run.population = anneal_from(run, run.parameters.search.multistart_heat, limit.share(1.0))
    return run.population


def _heuristic_bucket(buckets: Buckets, window: float, parameters: HeuristicParameters) -> float:
    """Return the minutes of a bucket. With little time the passes get fewer, before the buckets get too long."""
    count = parameters.buckets
    while True:
        bucket = buckets.length(window, count, parameters.most_per_operation)
        if bucket is not None and bucket <= buckets.longest(parameters.least_per_operation):
            return bucket
        if count >= parameters.most_buckets:
            raise Skipped("the time allows no short enough buckets")
        count = min(parameters.most_buckets, 1 + count * 3 // 2)


def _needed_multipliers(run: Run) -> Multipliers:
    if run.multipliers is None:
        raise Skipped("there are no multipliers")
    return run.multipliers


def _horizon(run: Run) -> float:
    """Return how much time has multipliers. With a grid, that is also the time for which waiting may pay."""
    shop = run.best.exact
    horizon = max(HORIZON * run.best.makespan, 1e-9)
    if shop.intensity is None:
        may_stagger = shop.has_gap_cost and shop.minute_cost == 0
        return max(horizon, min(float(shop.due.max()), STAGGERED * run.best.makespan) if may_stagger else 0)
    saving = SAVING * torch.zeros_like(shop.due).index_add_(0, shop.job, shop.cleanest_cost)
    latest = torch.maximum(shop.due, shop.release) + saving / shop.late_cost_by_job.clamp(min=1e-200)
    useful = min(float(latest.max()), float(shop.intensity.step) * len(shop.intensity.excess))
    return max(horizon, min(HORIZON * useful, MOST_HORIZON * horizon))


def _relaxed_shop(run: Run) -> Shops:
    """Return the shop whose capacity is relaxed. The relaxation knows no makespan, so each job is due at its bound."""
    shop = run.best.exact
    if not shop.for_makespan:
        return shop
    due = torch.full_like(shop.due, run.best.first_bound)
    return replace(shop, due=due, late_cost=shop.delay_cost, span_cost=0 * shop.span_cost)


def _priced_shop(run: Run) -> Shops:
    """Return the float32 shop in which the multipliers are found and used."""
    shop = run.best.shop
    return _relaxed_shop(run).on(shop.device) if shop.for_makespan else run.steering_shop()


def _shop_of_subproblems(run: Run) -> Shops:
    """The subproblems know no changeovers, so each option of the priced shop is made longer by its usual one."""
    shop = _priced_shop(run)
    return replace(shop, minutes=minutes_with_changeovers(shop))


def _prove(run: Run, relaxed: float) -> None:
    """Take a bound of the relaxed shop. If its jobs must be so late in all, the last is late by at least their mean."""
    shop = run.best.exact
    if not shop.for_makespan:
        run.best.prove(relaxed + least_of_the_rest(shop), "prices")
    elif relaxed > 0:
        run.best.prove(run.best.first_bound + relaxed / float(shop.delay_cost) / shop.n_jobs, "prices")
