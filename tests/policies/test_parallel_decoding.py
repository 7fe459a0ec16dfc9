import prolns
from prolns.lagrangian.fluid import fluid_multipliers
from prolns.policies.parallel_decoding import decode_in_parallel
from prolns.problem.congestion import rough_horizon
from prolns.problem.generators import flow_shop
from prolns.support.clock import IterationLimit
from tests import truth
from tests.networks import shipped


def test_a_shop_of_many_jobs_is_seen_a_piece_at_a_time(monkeypatch):
    scorer, instance, sizes = shipped("scorer"), flow_shop(260, 6, n_stages=2), set()
    observe = scorer.observe
    monkeypatch.setattr(
        scorer, "observe", lambda state, tables: sizes.add(state.shops.n_jobs) or observe(state, tables)
    )
    shop = truth.tensors(instance).on("cpu")
    prices = fluid_multipliers(shop, float(rough_horizon(shop[None])), IterationLimit(1))
    plan = decode_in_parallel(scorer, shop, prices, None, lambda: False)
    truth.assert_feasible(instance, truth.scheduled(instance, plan))
    assert max(sizes) == 110
    assert truth.plan_value(instance, plan) < 1.03 * prolns.solve(instance, method="rule", iterations=1).objective
