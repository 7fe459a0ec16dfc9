"""The stages that build schedules from nothing: dispatching rules, the policy, and enumeration."""

import math
from dataclasses import replace
from functools import partial

import torch

from prolns.baselines.rules import instant_plan, latest_start_plans, quick_plan, rule_plans
from prolns.lagrangian.fluid import fluid_multipliers
from prolns.policies.decoding import construct
from prolns.policies.parallel_decoding import decode_in_parallel, needs_parallel_decoding
from prolns.problem.calendar import SLACK
from prolns.problem.congestion import rough_horizon
from prolns.problem.instance import NO_DUE_DATE
from prolns.problem.plan import Plan, decode, eager_plan, ends_of, join
from prolns.problem.shops import Shops
from prolns.problem.subshops import rest_of, spliced
from prolns.solver.run import Run, Skipped
from prolns.support.clock import IterationLimit, Limit, Stop
from prolns.support.tensors import randint, seeded, stable_order

TINY = 10  # operations of a shop whose plans are worth counting
MOST_ENUMERATED = 10_000  # plans
JUDGED = 64  # of those, the best that go on to break their ties
GENERATIONS, CHILDREN = 12, 500  # of the search for waits in a tiny shop


def by_rules(run: Run, limit: Limit) -> Plan:
    """Return the dispatching rules' plans. A shop that is too large for the tabu search also gets list schedules."""
    shop = run.best.shop
    plans = finished(shop, rule_plans(shop, limit), limit)
    if not (shop.for_makespan and run.is_large) or limit():
        return plans
    run.best.offer(plans)
    return latest_start_plans(shop, run.best.plan.option)


def by_policy(run: Run, limit: Limit) -> Plan | None:
    """In `full`, a large shop gets only the greedy pass, and a pass that is cut short is dropped."""
    assert run.policy
    if needs_parallel_decoding(run.policy, run.best.shop):
        run = replace(run, options=replace(run.options, samples=1))
    plans = policy_plans(run, limit, run.seed())
    return plans if is_whole(run.best.shop, plans) else None


def policy_plans(run: Run, stop: Stop, seed: int) -> Plan:
    """Return the policy's plans, which are unfinished if `stop` came true first."""
    assert run.policy
    shop = run.best.shop
    decoding = run.options.decoding(run.policy)
    generator = seeded(seed, shop.device)
    if not needs_parallel_decoding(run.policy, shop):
        return construct(run.policy, shop, decoding, generator, stop)
    multipliers = None
    if not shop.for_makespan:  # their passes are counted, so the clock changes no feature
        multipliers = fluid_multipliers(shop, float(rough_horizon(shop[None])), IterationLimit(1, cancelled=stop))
    plans = [decode_in_parallel(run.policy, shop, multipliers, None, stop)]
    while len(plans) < decoding.samples and not stop():
        plans.append(decode_in_parallel(run.policy, shop, multipliers, generator, stop))
    return join([plan for plan in plans if plan.n_placed == plans[0].n_placed])


def is_whole(shop: Shops, plans: Plan) -> bool:
    return plans.n_placed == shop.n_operations


def finished(shop: Shops, begun: Plan, limit: Limit) -> Plan:
    """Finish plans that a limit has cut short: by one quick rule in a little overtime, and else with no rule at all."""
    if is_whole(shop, begun):
        return begun
    overtime = limit.overtime()
    plan = begun.row(len(begun.order) // 3)  # of the rules' plans, a middling one
    for method in (partial(quick_plan, stop=overtime), instant_plan):
        if not is_whole(shop, plan):
            rest, rows = rest_of(shop, plan)
            plan = spliced(plan, plan.n_placed, method(rest), rows)
    return plan


def long_operations_first(shop: Shops, limit: Limit) -> Plan | None:
    """If an option is too long for the windows that repeat, return plans in which the jobs with no other go first.

    Without these, no method might find a feasible schedule at all.
    """
    if shop.windows is None:
        return None
    is_too_long = shop.minutes > shop.windows.longest.take(shop.machine) + SLACK
    if not is_too_long.any():
        return None
    is_urgent = torch.zeros_like(shop.due).index_add_(0, shop.job, is_too_long.all(1).to(shop.dtype)) > 0
    due = torch.where(is_urgent, 0, NO_DUE_DATE).to(shop.due)
    weight = torch.ones_like(shop.due)
    urgent = replace(shop, due=due, weight=weight, cost=0 * shop.cost, late_cost=weight[0])
    return finished(urgent, rule_plans(urgent, limit), limit)


def enumeration(run: Run, limit: Limit) -> Plan | None:
    """Time every plan of a tiny shop, which proves the optimum unless waiting may pay."""
    shop = run.best.exact
    if shop.n_operations > TINY or _count_plans(shop) > MOST_ENUMERATED:
        raise Skipped(f"the shop has more than {MOST_ENUMERATED:,} plans")
    plans = _every_plan(shop)
    best, value = _best_of(run, plans)
    if not shop.is_regular:
        return join([best, _search_waits(run, plans, best, limit)])
    run.best.prove(value * (1 - 1e-9), "enumeration")
    return best


def _best_of(run: Run, plans: Plan) -> tuple[Plan, float]:
    """Return the best few of the plans, and the least objective."""
    values = run.best.judge(plans)[1][:, 0]
    return plans.take(stable_order(values)[:JUDGED]), float(values.min())


def _search_waits(run: Run, plans: Plan, best: Plan, limit: Limit) -> Plan:
    """Find the waits that pay, by an evolution strategy. Its parents are the best plans so far, and any of `plans`.

    A mutation makes an operation start or end when another one does, or at an edge of the grid (without one,
    at a release).
    """
    shop = run.best.exact
    draw = partial(randint, seeded(run.options.seed, shop.device))
    grid = shop.intensity
    edges = grid.step * shop.arange(len(grid.excess) + 1).double() if grid else shop.release
    for _ in range(GENERATIONS):
        if limit():
            break
        parents = join([some.take(draw(len(some.order), (CHILDREN,))) for some in (best, plans)])
        start = decode(shop, parents)  # [B, N]
        end = ends_of(shop, parents.option, start)
        events = torch.cat([start, end, edges.expand(len(start), -1)], 1)
        wish = events.gather(1, draw(events.shape[1], start.shape)) - draw(2, start.shape) * (end - start)
        hold = wish.relu().where(draw(3, start.shape) == 0, parents.hold)  # a third of the operations mutate
        best, _ = _best_of(run, join([best, parents._replace(hold=hold)]))
    return best


def _count_plans(shop: Shops) -> int:
    """Count the ways to choose the options and to interleave the jobs."""
    orders = math.factorial(shop.n_operations) // math.prod(map(math.factorial, shop.job_length.tolist()))
    return orders * math.prod(shop.allowed.sum(1).tolist())


def _every_plan(shop: Shops) -> Plan:
    """Return all plans in which nothing waits on purpose. Without a grid, one of them is optimal."""
    following = shop.first[None]  # [B, J] each job's next operation
    order = following[:, :0]
    option = torch.zeros_like(shop.job)[None]
    for _ in range(shop.n_operations):
        is_legal = (following < shop.stop)[..., None] & shop.allowed[following.clamp(max=shop.n_operations - 1)]
        row, job, choice = is_legal.nonzero().unbind(1)
        operation = following[row, job][:, None]
        order = torch.cat([order[row], operation], 1)
        option = option[row].scatter(1, operation, choice[:, None])
        following = following[row].scatter(1, job[:, None], operation + 1)
    return eager_plan(order, option)
