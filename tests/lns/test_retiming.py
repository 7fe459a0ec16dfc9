import pytest

from prolns.lns.retiming import retimed
from prolns.problem.plan import objective_of
from tests import truth
from tests.lns.plans import random_plan


def with_a_varying_grid(*size):
    shops = (truth.calendar_shop(seed, *size) for seed in range(20))
    return [shop for shop in shops if len(set(shop.grid.intensity)) > 1]


@pytest.mark.parametrize("instance", with_a_varying_grid(4, 3, 3))
def test_waiting_stays_feasible_and_never_loses(instance):
    shop = truth.tensors(instance)
    plan = retimed(shop, random_plan(shop, 0), lambda: False)
    truth.assert_feasible(instance, truth.scheduled(instance, plan))
    assert objective_of(shop, plan) <= objective_of(shop, random_plan(shop, 0)) + 1e-12


@pytest.mark.parametrize("instance", with_a_varying_grid(1, 1, 1))
def test_one_operation_gets_its_best_start(instance):
    shop = truth.tensors(instance)
    plan = retimed(shop, random_plan(shop, 0), lambda: False)
    assert truth.value(instance, truth.scheduled(instance, plan)) == pytest.approx(truth.brute_force_waiting(instance))
