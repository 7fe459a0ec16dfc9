import pytest
import torch

from prolns.baselines.genetic import genetic_baselines
from prolns.problem.generators import job_shop
from tests import truth


def test_the_genetic_runs_find_both_optima_of_a_tiny_shop():
    instance = job_shop(3, 3, 2, 2, seed=2)
    carbon, penalty = zip(
        *(truth.carbon_and_penalty(instance, rows) for rows in truth.every_schedule(instance)), strict=True
    )
    found = genetic_baselines(instance, 0, torch.device("cpu"))
    assert min(penalty) > 0
    assert (found.carbon, found.tardiness) == pytest.approx((min(carbon), min(penalty)), rel=1e-5)
