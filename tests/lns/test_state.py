import pytest

import prolns
from prolns import InputError, lns
from prolns.problem.generators import job_shop
from tests import truth

SHOP = job_shop(6, 4, 4, seed=3)


def test_feedback_is_each_candidates_exact_gain():
    seen = []

    class Repair:
        def __call__(self, state, removed, generator):
            self.before, self.plans = state.plan, lns.REPAIR["shift"](state, removed, generator)
            return self.plans

        def feedback(self, gain):
            values = [truth.plan_value(SHOP, self.plans, row=row) for row in range(len(gain))]
            seen.append((gain.tolist(), [truth.plan_value(SHOP, self.before) - value for value in values]))

    prolns.solve(SHOP, method="lns", repair=Repair(), destroy="random", iterations=2, parameters={"lns.candidates": 5})
    assert seen and all(told == pytest.approx(true, abs=1e-5) for told, true in seen)


def backwards(state, removed, generator):
    return lns.Plan(*(table.flip(1).expand_as(removed) for table in state.plan))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"destroy": lambda state, count, generator: state.start}, "must return a bool tensor"),
        ({"repair": lambda state, removed, generator: removed}, "must return a Plan"),
        ({"repair": backwards}, "the operator backwards must return plans that have every operation once"),
        ({"destroy": ["randon"]}, "time-window"),
        ({"destroy": []}, "at least 1"),
        ({"destroy": "random", "method": "full"}, "is for the method lns"),
    ],
)
def test_a_wrong_operator_is_refused_with_its_name(options, cause):
    with pytest.raises(InputError, match=cause):
        prolns.solve(SHOP, **{"method": "lns", "iterations": 1} | options)


def test_the_state_of_a_result_has_its_times():
    result = prolns.solve(SHOP, method="rule")
    state = lns.State.from_result(SHOP, result)
    assert state.start.tolist() == pytest.approx([entry.start for entry in result.schedule])
    assert state.objective == pytest.approx(result.objective)
