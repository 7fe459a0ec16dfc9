"""The formula that the critic starts from, on the shop whose working is in `test_table.py`."""

import math

import pytest

from tests.policies.features.by_hand import Reader, four_jobs, set_multipliers_of_four_jobs

CARBON_LEFT = 75 / 6  # the jobs' 75 minutes of work, over the typical cost


def known_cost(env, priced=False):
    reader = Reader(priced)
    return float(reader.known_cost(reader.see(env).features))


def test_without_multipliers_it_is_the_carbon_left_and_a_soft_tardiness_after_the_usual_queueing():
    """A job is taken to queue for 0.4 of the horizon of 4.6, which is 1.84. Each pair is a late cost and a slack."""
    jobs = (0.25, 2.3), (1, -0.5), (0.5, 5), (0.25, 1.15)
    tardiness = sum(cost * math.log(1 + math.exp(1.84 - slack)) for cost, slack in jobs)
    assert known_cost(four_jobs()) == pytest.approx(CARBON_LEFT + tardiness, abs=1e-4)


def test_with_multipliers_it_is_their_lagrangian_bound(monkeypatch):
    set_multipliers_of_four_jobs(monkeypatch)
    paths = 0.2 + (0.1 + 0.5) + 0.05 + 0.05  # each job's cheapest, from when it is ready; job 1 is late by 0.5
    capacity_left = 0.1 * (16 - 1) + 0.3 * (2 - 0)  # of A and of B, from when each is free
    assert known_cost(four_jobs(), priced=True) == pytest.approx(CARBON_LEFT + paths - capacity_left, abs=1e-4)


def test_for_the_makespan_it_is_a_soft_maximum_of_the_ends_less_the_makespan_so_far():
    """From now, the jobs end in 4.5, 1.5, 2.5 and 1.5, the busiest machine in 4, and what is placed in 0.5."""
    soft_maximum = math.log(sum(map(math.exp, (4.5, 1.5, 2.5, 1.5, 4, 0.5))))
    assert known_cost(four_jobs("makespan")) == pytest.approx(soft_maximum - 0.5, abs=1e-4)
