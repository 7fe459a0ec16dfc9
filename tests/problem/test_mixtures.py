from random import Random

from prolns.problem.mixtures import varied_shop


def test_a_varied_shop_follows_its_seed():
    assert varied_shop(Random(1)) == varied_shop(Random(1)) != varied_shop(Random(2))
