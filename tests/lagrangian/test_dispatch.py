import pytest
import torch

from prolns.lagrangian.dispatch import priced_plans
from prolns.lagrangian.subgradient import Multipliers
from prolns.problem.plan import objective_of
from tests import truth


@pytest.mark.parametrize("make", [truth.calendar_shop, truth.random_shop])
def test_tuning_the_dispatch_beats_the_usual_weights_with_feasible_plans(make):
    instance = make(1, 30, 3, 4)
    shop = truth.tensors(instance).on("cpu")
    prices = Multipliers(torch.zeros(shop.n_machines, 1), 1.0, -shop.work_after)
    usual, tuned = (priced_plans(shop, prices, generations, lambda: False, 0) for generations in (1, 6))
    for row in range(len(tuned.order)):
        truth.assert_feasible(instance, truth.scheduled(instance, tuned, row))
    assert objective_of(shop, tuned).min() < objective_of(shop, usual).min()
    assert priced_plans(shop, prices, 1, lambda: True, 0) is None
