import os

import pytest
import torch

import prolns
from prolns.problem.generators import flow_shop
from prolns.problem.plan import eager_plan
from prolns.solver.cores import CAN_FORK, Flag, in_parallel
from prolns.support.clock import IterationLimit
from tests.conftest import ROOT

pytestmark = pytest.mark.skipif(not CAN_FORK, reason="only Linux forks")


def plan_of(number):
    return eager_plan(torch.tensor([[number]]), torch.tensor([[0]]))


def test_a_helper_that_dies_loses_only_its_own_plan():
    works = [lambda limit: plan_of(0), lambda limit: os._exit(1), lambda limit: plan_of(2)]
    assert [plan and int(plan.order) for plan in in_parallel(works, IterationLimit(1), Flag())] == [0, None, 2]


def test_a_helpers_error_is_raised_with_its_type_and_traceback():
    with pytest.raises(ZeroDivisionError, match="test_cores"):
        in_parallel([lambda limit: plan_of(0), lambda limit: 1 / 0], IterationLimit(1), Flag())


@pytest.mark.usefixtures("two_cores")
def test_a_policys_error_does_not_depend_on_the_cores():
    with pytest.raises(prolns.InputError, match="at most 110 jobs"):
        prolns.solve(
            flow_shop(111, 4, n_stages=1),
            checkpoint=ROOT / "checkpoints/paper.pt",
            iterations=1,
            parameters={"shares.policy": 1},
        )
