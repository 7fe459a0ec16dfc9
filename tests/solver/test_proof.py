import subprocess
from dataclasses import replace

import pytest

import prolns
from prolns.problem.generators import job_shop
from tests import truth


def test_highs_proves_and_improves_a_result():
    instance = job_shop(4, 3, 3, 2, seed=5)
    rule, proven = (prolns.solve(instance, method="rule", bound=seconds) for seconds in (0, 60))
    assert proven.optimal
    assert not rule.optimal
    assert proven.objective < rule.objective


@pytest.mark.parametrize("seed", range(4))
def test_highs_proves_the_optimum_with_lags(seed):
    plant = truth.odd_shop(seed, 3, 2, plant=True, calendar=False)
    instance = replace(plant, machines=tuple(replace(machine, changeovers=None) for machine in plant.machines))
    result = prolns.solve(instance, method="rule", bound=20)
    assert result.optimal
    assert result.objective == pytest.approx(truth.brute_force(instance), rel=1e-4)


@pytest.mark.parametrize("program", ["raise SystemExit(1)", "import time; time.sleep(600)"])
def test_a_solver_that_fails_or_overruns_loses_nothing(monkeypatch, program):
    started, popen = [], subprocess.Popen

    def broken(command, **keywords):
        started.append(popen([command[0], "-c", program], **keywords))
        return started[-1]

    monkeypatch.setattr(subprocess, "Popen", broken)
    instance = job_shop(6, 3, 4, 2, seed=1)
    before, after = (prolns.solve(instance, method="rule", bound=seconds) for seconds in (0, 0.6))
    assert after.schedule == before.schedule
    assert after.lower_bound >= before.lower_bound
    assert [process.poll() is not None for process in started] == [True]
