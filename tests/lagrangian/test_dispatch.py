import pytest
import torch

from prolns.lagrangian.dispatch import priced_plans, tuned_plans
from prolns.lagrangian.subgradient import Multipliers
from prolns.problem.plan import objective_of
from tests import truth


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
