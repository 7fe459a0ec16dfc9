import pytest

import prolns
from prolns.problem.generators import job_shop
from prolns.solver import searches
from tests import truth
from tests.solver.shops import ran


@pytest.mark.parametrize("objective", ["weighted", "makespan"])
def test_a_large_shop_is_improved_one_window_at_a_time(monkeypatch, objective):
    lengths, anneal = [], searches.anneal
    monkeypatch.setattr(searches, "anneal", lambda model, *a: lengths.append(len(model.number)) or anneal(model, *a))
    instance = job_shop(16, 8, 8, seed=2)
    parameters = {"search.window": 24, "shares.policy": 0, "shares.multipliers": 0}
    result = prolns.solve(instance, iterations=20, objective=objective, parameters=parameters)
    assert len(lengths) > 1 and max(lengths) <= 1.25 * 24
    truth.assert_feasible(instance, result.schedule)
    assert result.objective < ran(result)["rules"]["objective"]
