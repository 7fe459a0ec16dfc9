from dataclasses import replace

import pytest

import prolns
from prolns import Downtime, Instance, Job, Machine, Option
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


@pytest.mark.parametrize("n_fillers", [0, 8])
def test_a_period_begins_with_the_family_that_the_last_one_left(n_fillers):
    """The oven is closed all weekend, so on Monday it is still set up for black. Then 300 late minutes are best."""
    changeovers = {"white": {"black": 120}, "black": {"white": 120}}
    oven = Machine(10, 0.4, downtime=(Downtime(480, 4320),), family="black", changeovers=changeovers)
    monday = (150, 30, "white"), (120, 30, "white"), (60, 90, "white"), (450, 90, "black")
    jobs = [Job(4320 + due, ((Option(0, minutes),),), family=family, release=4320) for due, minutes, family in monday]
    jobs += [Job(480, ((Option(0, 480),),), family="black"), *[Job(480, ((Option(1, 5),),))] * n_fillers]
    result = prolns.solve(Instance((oven, Machine(10, 0.4)), tuple(jobs)), iterations=20)
    assert result.tardiness_penalty == pytest.approx(30)
