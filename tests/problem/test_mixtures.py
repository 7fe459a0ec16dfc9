from random import Random

import pytest

from prolns.problem.mixtures import BY_NAME, SMALL, varied_shop
from tests import truth


def test_a_varied_shop_follows_its_seed():
    assert varied_shop(Random(1)) == varied_shop(Random(1)) != varied_shop(Random(2))


def test_varied_shops_have_every_sort_of_constraint():
    shops = [varied_shop(Random(seed), most=SMALL) for seed in range(60)]
    assert any(shop.has_downtime and shop.grid for shop in shops)
    assert any(shop.has_changeovers for shop in shops)
    assert any(len(shop.operations) == len(shop.jobs) for shop in shops)
    assert any(len({job.weight for job in shop.jobs}) > 1 and not shop.grid for shop in shops)


@pytest.mark.parametrize("name", BY_NAME)
def test_no_shop_is_larger_than_its_mixture_says(name):
    draw, most = BY_NAME[name]
    for seed in range(12):
        shop = draw(Random(seed), ("weighted", "makespan")[seed % 2], most)
        assert truth.tensors(shop).sizes.covering(most) == most
