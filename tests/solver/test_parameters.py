import pytest

import prolns
from prolns.problem.generators import job_shop, taillard_shop
from prolns.solver.parameters import choose_parameters
from prolns.support.clock import Speed
from tests import truth


def test_twice_the_time_buys_what_twice_the_speed_does():
    shop, speed = truth.tensors(taillard_shop(20, 10)), Speed(2**-19, 2**-33)
    longer = choose_parameters(shop, 8, speed)
    faster = choose_parameters(shop, 4, Speed(speed.call / 2, speed.entry / 2))
    assert (longer.multipliers, longer.bound) == (faster.multipliers, faster.bound)
    assert longer.heuristic.buckets == faster.heuristic.buckets > choose_parameters(shop, 2, speed).heuristic.buckets


def test_the_policy_is_left_out_where_it_would_take_most_of_the_time():
    shop = truth.tensors(taillard_shop(20, 10))
    assert [choose_parameters(shop, seconds, Speed()).shares.policy > 0 for seconds in (0.5, 4)] == [False, True]


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"annealing.hott": 1}, "annealing.hot"),
        ({"shares.search": 2}, "shares.search"),
        ({"tabu.chains": 1.5}, "integer"),
        ({"lns.candidates": 10**9}, "lns.candidates"),
        (["annealing.hot"], "dict"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(parameters, cause):
    with pytest.raises(prolns.InputError, match=cause):
        prolns.solve(job_shop(3, 2, 2), parameters=parameters)
