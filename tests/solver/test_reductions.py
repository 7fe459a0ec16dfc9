from dataclasses import replace

import pytest

import prolns
from prolns import Instance, Job, Machine, Option
from tests import truth
from tests.solver.shops import SHOP, ran


def test_orders_that_are_on_time_only_in_campaigns_are_on_time():
    changeovers = {a: {b: 60 for b in "abcde" if b != a} for a in "abcde"}
    jobs = tuple(Job(200 * 10 + 4 * 60, ((Option(0, 10),),), family="abcde"[j % 5]) for j in range(200))
    result = prolns.solve(Instance((Machine(10, 0.5, changeovers=changeovers),), jobs), iterations=2)
    assert (result.tardiness_penalty, result.changeovers) == (0, 4)


def test_one_far_job_does_not_spoil_the_bound_of_the_rest():
    shop = replace(SHOP, baselines=prolns.Baselines(100, 50))
    far = replace(shop, jobs=(Job(1e6, ((Option(0, 0),),), release=130_000), *shop.jobs))
    alone, result = (prolns.solve(one, iterations=10) for one in (shop, far))
    truth.assert_feasible(far, result.schedule)
    assert "periods" in ran(result)
    assert (result.objective, result.lower_bound) == pytest.approx((alone.objective, alone.lower_bound), rel=0.03)
