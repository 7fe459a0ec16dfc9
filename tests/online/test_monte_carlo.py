import csv
from pathlib import Path

import numpy as np
import pytest

import prolns
from prolns import Instance, Job, Machine, Option
from prolns.online.monte_carlo import Uncertainty, simulate
from prolns.problem.simulation import mean_and_margin
from prolns.solver.options import Options
from tests import truth
from tests.conftest import ROOT


def simulated(shop, *uncertainty):
    plan, policy = prolns.solve(shop, iterations=2), prolns.load_policy(ROOT / "checkpoints/online.pt")
    return simulate(shop, plan, policy, Uncertainty(*uncertainty), Options(bound=0.01))


def test_a_jobs_chance_of_being_on_time_is_that_of_the_lognormal():
    """True minutes have the estimate as their mean, so they stay below it with chance Phi(spread / 2) = 0.69."""
    shop = Instance((Machine(1, 1),), (Job(10, ((Option(0, 10),),)),))
    assert simulated(shop, 300, 1.0, (1e9, 0)).on_time.flatten() == pytest.approx([0.69] * 3, abs=0.06)


@pytest.mark.parametrize("seed", range(4))
def test_no_method_beats_the_bound_with_hindsight(seed):
    simulation = simulated(truth.odd_shop(seed, 4, 3, plant=True), 4, 0.4, (100, 20))
    assert (simulation.bound > 0).all() and (simulation.bound <= simulation.objective.min(1) * (1 + 1e-9)).all()


def test_with_nothing_uncertain_following_the_plan_gives_its_objective():
    simulation = simulated(truth.odd_shop(1, 4, 3, plant=True), 2, 0.0)
    assert simulation.objective[:, 0] == pytest.approx([simulation.planned] * 2)


def test_the_margin_is_students():
    assert mean_and_margin(np.array([1.0, 3.0])) == pytest.approx((2, 12.706), abs=1e-3)


def test_the_command_prints_a_table_and_writes_the_chances_and_a_picture(evaluate):
    status, output, _ = evaluate(ROOT / "instances/workshop.csv", "--simulate", 3, "--iterations", 1, "--bound", 0.01)
    assert (status, "the bound with hindsight" in output) == (0, True)
    rows = list(csv.DictReader(Path("results/workshop-on-time.csv").read_text("utf-8-sig").splitlines()))
    assert "Table" in [row["job"] for row in rows] and all(0 <= float(row["the_policy"]) <= 1 for row in rows)
    assert Path("results/workshop-simulation.png").exists()
