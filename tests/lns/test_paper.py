import torch

from prolns.lns.paper import paper_lns
from prolns.problem.generators import job_shop
from prolns.support.clock import IterationLimit
from tests import truth
from tests.lns.plans import random_plan


def test_algorithm_1_is_the_same_in_batches_as_one_k_at_a_time():
    instance = job_shop(8, 5, 5, 4)
    shop = truth.tensors(instance).on("cpu")
    start = random_plan(shop, 0)
    for iterations in (7, 1000):
        batched, single = (paper_lns(shop, start, IterationLimit(iterations), at_once) for at_once in (128, 1))
        assert all(map(torch.equal, batched, single))
    assert truth.plan_value(instance, batched) < 0.9 * truth.plan_value(instance, start)
