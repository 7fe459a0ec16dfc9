import pytest

from prolns.problem.metrics import measure
from prolns.problem.schedule import Entry
from tests import truth


def test_a_schedule_measures_as_worked_by_hand():
    metrics = measure(truth.two_jobs(), (Entry(0, 0, 1, 0, 8), Entry(0, 1, 1, 13, 16), Entry(1, 0, 0, 0, 5)))
    assert metrics.carbon_kg == pytest.approx(5 + 11 * 0.25)
    assert metrics.energy_kwh == pytest.approx(5 + 11 * 0.5)
    assert metrics.idle_energy_kwh == pytest.approx(5 * 12 / 60)
    assert metrics.tardiness_penalty == pytest.approx(0.1 * (6 + 3))
    assert metrics.makespan == 16
