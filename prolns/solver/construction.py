"""The stages that build schedules from nothing: dispatching rules, the policy, enumeration and sampling."""

from dataclasses import replace

import torch

from prolns.baselines.rules import instant_plan, latest_start_plans, quick_plan, rule_plans
from prolns.lagrangian.fluid import fluid_multipliers
from prolns.lns.sampling import count_plans, drawn_plans, every_plan
from prolns.policies.decoding import construct
from prolns.policies.parallel_decoding import decode_in_parallel, needs_parallel_decoding
from prolns.problem.calendar import SLACK
from prolns.problem.congestion import rough_horizon
from prolns.problem.instance import NO_DUE_DATE
from prolns.problem.plan import Plan, join, objective_of
from prolns.problem.shops import Shops
from prolns.problem.subshops import rest_of, spliced
from prolns.solver.parameters import MANY_JOBS
from prolns.solver.run import Run
from prolns.support.clock import IterationLimit, Limit, Stop

TINY = 10  # operations of a shop in which plans that are drawn at random find the optimum
MOST_ENUMERATED = 10_000  # plans
REDRAWN = 1.0, 1.0, 0.5, 0.5, 0.3, 0.3  # the share of the best plan that each round of sampling draws afresh
JUDGED = 8  # plans of each round that go on to break their ties


def by_rules(run: Run, limit: Limit) -> Plan:
    return finished(run.best.shop, rule_plans(run.best.shop, limit), limit)


def by_policy(run: Run, limit: Limit) -> Plan | None:
    """In `full`, a large shop gets only the greedy pass, and a pass that is cut short is dropped."""
    assert run.policy
    if needs_parallel_decoding(run.policy, run.best.shop):
        run = replace(run, decoding=replace(run.decoding, samples=1))
    plans = policy_plans(run, limit, run.seed())
    return plans if is_whole(run.best.shop, plans) else None


def policy_plans(run: Run, stop: Stop, seed: int) -> Plan:
    """Return the policy's plans, which are unfinished if `stop` came true first."""
    assert run.policy
    shop = run.best.shop
    generator = torch.Generator(shop.device).manual_seed(seed)
    if not needs_parallel_decoding(run.policy, shop):
        return construct(run.policy, shop, run.decoding, generator, stop)
    multipliers = None
    if shop.n_jobs > MANY_JOBS and not shop.for_makespan:  # their passes are counted, so the clock changes no feature
        multipliers = fluid_multipliers(shop, float(rough_horizon(shop[None])), IterationLimit(1, cancelled=stop))
    plans = [decode_in_parallel(run.policy, shop, multipliers, None, stop)]
    while len(plans) < run.decoding.samples and not stop():
        plans.append(decode_in_parallel(run.policy, shop, multipliers, generator, stop))
    return join([plan for plan in plans if plan.order.shape == plans[0].order.shape])


def is_whole(shop: Shops, plans: Plan) -> bool:
    return plans.order.shape[1] == shop.n_operations


def finished(shop: Shops, begun: Plan, limit: Limit) -> Plan:
    """Finish plans that a limit has cut short: by one quick rule in a little overtime, and else with no rule at all."""
    if is_whole(shop, begun):
        return begun
    overtime = limit.overtime()
    plan = begun.take(begun.order.new_tensor([len(begun.order) // 3]))  # of the rules' plans, a middling one
    for method in (lambda rest: quick_plan(rest, overtime), instant_plan):
        if not is_whole(shop, plan):
            rest, rows = rest_of(shop, plan)
            plan = spliced(plan, plan.order.shape[1], method(rest), rows)
    return plan


def by_closing_windows(shop: Shops, limit: Limit) -> Plan | None:
    """If an option is too long for the windows that repeat, return plans in which the jobs with no other go first.

    Without these, no method might find a feasible schedule at all.
    """
    if shop.windows is None:
        return None
    is_too_long = shop.minutes > shop.windows.longest.take(shop.machine) + SLACK
    if not is_too_long.any():
        return None
    is_urgent = torch.zeros_like(shop.due).index_add_(0, shop.job, is_too_long.all(1).to(shop.due.dtype)) > 0
    due = torch.where(is_urgent, 0, NO_DUE_DATE).to(shop.due)
    weight = torch.ones_like(shop.due)
    urgent = replace(shop, due=due, weight=weight, cost=0 * shop.cost, late_cost=weight[0])
    return finished(urgent, rule_plans(urgent, limit), limit)


def why_not_enumeration(run: Run) -> str | None:
    shop = run.best.shop
    if shop.n_operations > TINY or count_plans(shop) > MOST_ENUMERATED:
        return f"the shop has more than {MOST_ENUMERATED:,} plans"
    return "with a grid, waiting may pay" if shop.intensity else None


def enumeration(run: Run, limit: Limit) -> Plan:
    """Time every plan, which proves the optimum."""
    plans = every_plan(run.best.exact)
    values = run.best.judge(plans)[1][:, 0]
    run.best.prove(float(values.min()) * (1 - 1e-9), "enumeration")
    return plans.take(values.argsort(stable=True)[: 8 * JUDGED])


def why_not_sampling(run: Run) -> str | None:
    return f"the shop has more than {TINY} operations" if run.best.shop.n_operations > TINY else None


def sampling(run: Run, limit: Limit) -> None:
    """Draw plans at random, and then ever nearer to the best one."""
    best = run.best
    generator = torch.Generator().manual_seed(run.seed())
    for change in REDRAWN:
        if not (limit() or best.is_optimal()):
            plans = drawn_plans(best.exact, best.best_plan().to("cpu"), best.start, change, generator)
            best.offer(plans.take(objective_of(best.exact, plans).topk(JUDGED, largest=False).indices))


def why_not_latest_starts(run: Run) -> str | None:
    if not run.best.shop.for_makespan:
        return "the objective is not the makespan"
    return None if run.is_large else "the shop is small enough for the tabu search"


def latest_starts(run: Run, limit: Limit) -> Plan:
    return latest_start_plans(run.best.shop, run.best.best_plan().option)
