import pytest

from prolns.problem.objective import default_objective
from prolns.problem.result import make_result
from prolns.problem.schedule import schedule_of
from prolns.support.errors import BoundFault
from tests import truth


def test_a_bound_above_the_schedule_is_a_fault_and_no_proof():
    instance = truth.two_jobs()
    schedule = schedule_of(instance, [(1, 0, 0, 0), (0, 0, 1, 0), (0, 1, 1, 0)])
    with pytest.warns(BoundFault):
        result = make_result(
            instance, schedule, default_objective(instance), 99.0, method="", seed=0, seconds=0, bound_source="prices"
        )
    assert (result.lower_bound, result.optimal, result.bound_source) == (0, False, "none")
