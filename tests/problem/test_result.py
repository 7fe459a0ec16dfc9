import pytest

from prolns.problem.objective import default_objective
from prolns.problem.result import make_result
from prolns.problem.schedule import Entry, schedule_of
from prolns.support.errors import BoundFault
from tests import truth
from tests.solver.shops import oven


def test_a_bound_above_the_schedule_is_a_fault_and_no_proof():
    instance = truth.two_jobs()
    schedule = schedule_of(instance, [(1, 0, 0, 0), (0, 0, 1, 0), (0, 1, 1, 0)])
    with pytest.warns(BoundFault):
        result = make_result(
            instance, schedule, default_objective(instance), 99.0, method="", seed=0, seconds=0, bound_source="prices"
        )
    assert (result.lower_bound, result.optimal, result.bound_source) == (0, False, "none")


@pytest.mark.parametrize(("start", "past_grid", "saved"), [(40, 0, 19), (80, 10, None)])
def test_a_saving_is_claimed_only_while_the_grid_covers_the_work(start, past_grid, saved):
    """The oven emits 24 kg at once, and 5 kg from minute 40. The grid ends at minute 100."""
    schedule = (Entry(0, 0, 0, start, start + 30),)
    result = make_result(oven(), schedule, default_objective(oven()), 0, method="", seed=0, seconds=0, bound_source="")
    assert (result.minutes_past_grid, result.timing_saved_kg) == (past_grid, pytest.approx(saved))
