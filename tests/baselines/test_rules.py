import pytest
import torch

from prolns.baselines import rules
from prolns.baselines.rules import instant_plan, quick_plan, rule_plans
from prolns.lagrangian.dispatch import priced_plans
from prolns.lagrangian.subgradient import Multipliers
from prolns.problem.plan import objective_of
from tests import truth


@pytest.mark.parametrize("seed", range(16))
def test_rules_are_feasible_also_when_jobs_wait_to_come_into_view(seed, monkeypatch):
    monkeypatch.setattr(rules, "WINDOW", 4)
    instance = (truth.calendar_shop if seed % 2 else truth.random_shop)(seed, 8, 3, 4)
    shop = truth.tensors(instance).on("cpu")
    prices = Multipliers(torch.zeros(shop.n_machines, 1), 1.0, -shop.work_after)
    for plans in (
        rule_plans(shop),
        quick_plan(shop),
        instant_plan(shop),
        priced_plans(shop, prices, 1, lambda: False, 0),
    ):
        for row, value in enumerate(objective_of(shop, plans).tolist()):
            truth.assert_feasible(instance, truth.scheduled(instance, plans, row))
            assert value == pytest.approx(truth.plan_value(instance, plans, row=row), rel=1e-4, abs=1e-6)
