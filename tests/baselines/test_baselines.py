import pytest
import torch

from prolns.baselines import rules
from prolns.baselines.genetic import genetic_baselines
from prolns.baselines.rules import instant_plan, quick_plan, rule_plans
from prolns.lagrangian.dispatch import priced_plans, tuned_plans
from prolns.lagrangian.subgradient import Multipliers
from prolns.problem.generators import job_shop
from prolns.problem.plan import objective_of
from tests import truth


@pytest.mark.parametrize("seed", range(16))
def test_rules_are_feasible_also_when_jobs_wait_to_come_into_view(seed, monkeypatch):
    monkeypatch.setattr(rules, "WINDOW", 4)
    instance = (truth.calendar_shop if seed % 2 else truth.random_shop)(seed, 8, 3, 4)
    shop = truth.tensors(instance).on("cpu")
    prices = Multipliers(torch.zeros(shop.n_machines, 1), 1.0, -shop.work_after)
    for plans in (rule_plans(shop), quick_plan(shop), instant_plan(shop), priced_plans(shop, prices, lambda: False)):
        for row, value in enumerate(objective_of(shop, plans).tolist()):
            truth.assert_feasible(instance, truth.scheduled(instance, plans, row))
            assert value == pytest.approx(truth.plan_value(instance, plans, row=row), rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_tuned_dispatch_is_feasible_and_no_worse_than_the_usual_ones(seed):
    instance = (truth.calendar_shop if seed % 2 else truth.random_shop)(seed, 8, 3, 4)
    shop = truth.tensors(instance).on("cpu")
    prices = Multipliers(torch.zeros(shop.n_machines, 1), 1.0, -shop.work_after)
    usual, tuned = priced_plans(shop, prices, lambda: False), tuned_plans(shop, prices, lambda: False, seed)
    for row in range(len(tuned.order)):
        truth.assert_feasible(instance, truth.scheduled(instance, tuned, row))
    assert objective_of(shop, tuned).min() <= objective_of(shop, usual).min()
    assert tuned_plans(shop, prices, lambda: True, seed) is None


def test_the_genetic_runs_find_both_optima_of_a_tiny_shop():
    instance = job_shop(3, 3, 2, 2, seed=2)
    carbon, penalty = zip(
        *(truth.carbon_and_penalty(instance, rows) for rows in truth.every_schedule(instance)), strict=True
    )
    found = genetic_baselines(instance, 0, torch.device("cpu"))
    assert min(penalty) > 0
    assert (found.carbon, found.tardiness) == pytest.approx((min(carbon), min(penalty)), rel=1e-5)
