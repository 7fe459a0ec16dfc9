from random import Random

import pytest

from prolns.problem.plan import decode, objective_of
from prolns.problem.subshops import origin_of, shifted
from tests import truth
from tests.lns.plans import random_moves_and_plan


@pytest.mark.parametrize("seed", range(16))
def test_a_shop_from_a_later_minute_on_has_the_same_times_and_objective(seed):
    instance = truth.released_later(truth.odd_shop(seed, 4, 3, plant=True), Random(seed).choice([130, 520.5, 4000]))
    plan, shop = random_moves_and_plan(instance, Random(seed))[1], truth.tensors(instance)
    for origin in (origin_of(shop), *([float(shop.release.min())] * (not shop.intensity and not shop.set_up.any()))):
        later = shifted(shop, origin)
        assert (decode(later, plan) + origin)[0].tolist() == pytest.approx(decode(shop, plan)[0].tolist())
        assert float(objective_of(later, plan)) == pytest.approx(truth.plan_value(instance, plan))
    assert origin > 0 or shop.release.min() < 1000
