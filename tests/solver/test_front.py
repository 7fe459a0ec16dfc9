from dataclasses import replace

import pytest

import prolns
from prolns import Baselines, Instance, Job, Machine, Option
from prolns.problem.generators import job_shop
from tests import truth

# Each of three jobs takes 10 minutes and 10 kg on a dirty machine of its own, or 20 minutes and 2 kg on a clean one.
MACHINES = (Machine(60, 1),) * 3 + (Machine(6, 1),) * 3
JOBS = tuple(Job(10, ((Option(j, 10), Option(3 + j, 20)),), weight=2**j) for j in range(3))
SHOP = Instance(MACHINES, JOBS, baselines=Baselines(24, 7))


def test_the_front_and_its_hypervolume_are_those_worked_by_hand():
    front = prolns.front(SHOP, iterations=2)
    assert front.points.flatten().tolist() == pytest.approx([6, 7, 14, 3, 22, 1, 30, 0])
    by_hand = (0.1 + (1.1 - 3 / 7) + (1.1 - 1 / 7)) / 3 + 0.1 * 1.1
    assert front.hypervolume == pytest.approx(by_hand)
    assert by_hand < front.hypervolume_bound < 1.1**2
    assert (front.least_penalty(front.points[:, 0] + 1e-6) <= front.points[:, 1] + 1e-6).all()


def test_no_result_beats_another_and_each_weight_has_the_best_of_all():
    shop = job_shop(8, 4, 4, seed=1)
    shop = replace(shop, jobs=tuple(replace(job, due=job.least_work) for job in shop.jobs))
    front = prolns.front(shop, weights=[0.1, 0.5, 0.95], iterations=3)
    assert len(front.results) > 3
    assert (front.points[1:, 0] > front.points[:-1, 0]).all() and (front.points[1:, 1] < front.points[:-1, 1]).all()
    for result in front.by_weight:
        truth.assert_feasible(shop, result.schedule)
        values = [truth.value(shop, other.schedule, result.carbon_weight) for other in front.results]
        assert result.lower_bound <= result.objective == pytest.approx(min(values))


def test_a_front_of_another_objective_is_refused():
    with pytest.raises(prolns.InputError, match="weighted"):
        prolns.front(SHOP, objective="makespan")


def test_each_weight_of_a_finished_shop_has_its_own_objective():
    done = prolns.solve(SHOP, carbon_weight=1, iterations=1)
    front = prolns.front(SHOP, weights=[0.2, 0.8], previous=done, now=100)
    assert front.points.tolist() == [pytest.approx([6, 7])]
    assert [result.objective for result in front.by_weight] == pytest.approx([0.85, 0.4])
