from prolns.baselines.rules import rule_plans
from prolns.lagrangian.bounds import relaxed_bound
from prolns.lagrangian.heuristic import HeuristicParameters, lagrangian_heuristic
from prolns.lagrangian.subgradient import SubgradientParameters, lagrangian_bound, subgradient_ascent
from prolns.problem.generators import job_shop
from prolns.problem.plan import decode, objective_of
from prolns.support.clock import IterationLimit
from tests import truth


def test_prices_close_the_gap_and_the_heuristic_beats_the_rule():
    instance = job_shop(10, 4, 5, 3, (1, 7), seed=3)
    exact = truth.tensors(instance)
    shop = exact.on("cpu")
    rules = rule_plans(shop)
    prices = subgradient_ascent(
        shop, 1.0, float(decode(shop, rules).max()), IterationLimit(150), SubgradientParameters(), None, exact=True
    )
    plans = lagrangian_heuristic(shop, prices, 1.0, 2, HeuristicParameters(), IterationLimit(300), 0)
    found = min(truth.plan_value(instance, plans, row=row) for row in (0, 1))
    assert relaxed_bound(exact)[0] < 0.9 * found < lagrangian_bound(exact, prices, 1.0, lambda: False) <= found
    assert found < objective_of(shop, rules).min()
