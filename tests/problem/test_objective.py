from dataclasses import replace

from prolns import Baselines, Machine
from prolns.problem.objective import PAPER_BASELINES, derived_baselines, paper_baselines
from tests import truth


def test_derived_baselines_are_the_least_carbon_and_the_penalty_of_the_least_work():
    assert derived_baselines(truth.two_jobs()) == Baselines(2 + 0.75 + 5, 0.1 * 12)


def test_a_baseline_of_0_becomes_1():
    shop = replace(truth.two_jobs(), machines=(Machine(0, 0),) * 2, tardiness_rate=0)
    assert derived_baselines(shop) == Baselines(1, 1)


def test_the_papers_baselines_go_by_the_nearest_number_of_machines():
    shop = truth.two_jobs()
    assert paper_baselines(replace(shop, machines=shop.machines * 26)) == PAPER_BASELINES[60]
