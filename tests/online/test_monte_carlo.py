import csv
from pathlib import Path

import numpy as np
import pytest

import prolns
from prolns import Instance, Job, Machine, Option
from prolns.online.monte_carlo import simulate_plan
from prolns.online.settings import SimulationSettings
from prolns.problem.simulation import Simulation, mean_and_margin
from tests import truth
from tests.conftest import ROOT


def simulated(shop, *settings, bound=0):
    plan, policy = prolns.solve(shop, iterations=2), prolns.load_policy(ROOT / "checkpoints/online.pt")
    return simulate_plan(shop, plan, policy, SimulationSettings(*settings), bound)


def test_a_jobs_chance_of_being_on_time_is_that_of_the_lognormal():
    """True minutes have the estimate as their mean, so they stay below it with chance Phi(spread / 2) = 0.69."""
    shop = Instance((Machine(1, 1),), (Job(10, ((Option(0, 10),),)),))
    assert simulated(shop, 300, 1.0, (1e9, 0)).on_time.flatten() == pytest.approx([0.69] * 3, abs=0.06)


@pytest.mark.parametrize("seed", range(4))
def test_no_method_beats_the_bound_with_hindsight(seed):
    simulation = simulated(truth.odd_shop(seed, 4, 3, plant=True), 4, 0.4, (100, 20), bound=0.01)
    assert (simulation.bound > 0).all() and (simulation.bound <= simulation.objective.min(1) * (1 + 1e-9)).all()


def test_with_nothing_uncertain_following_the_plan_gives_its_objective():
    simulation = simulated(truth.odd_shop(1, 4, 3, plant=True), 2, 0.0)
    assert simulation.objective[:, 0] == pytest.approx([simulation.planned] * 2)


@pytest.mark.parametrize("origin", [0, 3e7])
def test_breakdowns_never_run_out(origin):
    """Each minute of work brings 9 of repair on average, so the job takes ten times as long as planned."""
    shop = Instance((Machine(1, 1),), (Job(origin, ((Option(0, 300),),), release=origin),), tardiness_rate=1)
    simulation = simulated(shop, 4, 0.0, (1, 9))
    assert simulation.tardiness_penalty.mean(0) == pytest.approx([3000] * 3, rel=0.1)


@pytest.mark.parametrize(
    ("objective", "advice"),
    [
        (
            [[10, 9, 8], [20, 19, 18]],
            "Dispatch by the policy: against the plan, the policy changes the objective by -13.3%",
        ),
        ([[10, 9, 12], [20, 15, 22]], "Follow the plan: against the plan, the rule changes the objective by -20"),
        ([[10, 11, 12], [20, 21, 22]], "Follow the plan: against the plan, the rule changes the objective by +6.7"),
    ],
)
def test_a_dispatcher_is_advised_only_if_it_is_clearly_better(objective, advice):
    assert Simulation(np.array(objective, float), *[None] * 6).advice().startswith(advice)


def test_the_margin_is_students():
    assert mean_and_margin(np.array([1.0, 3.0])) == pytest.approx((2, 12.706), abs=1e-3)


def test_the_command_prints_a_table_and_writes_the_chances_and_a_picture(evaluate):
    status, output, _ = evaluate(ROOT / "instances/workshop.csv", "--simulate", 3, "--iterations", 1, "--bound", 0.01)
    assert (status, "the bound with hindsight" in output) == (0, True)
    rows = list(csv.DictReader(Path("results/workshop-on-time.csv").read_text("utf-8-sig").splitlines()))
    assert "Table" in [row["job"] for row in rows] and all(0 <= float(row["the_policy"]) <= 1 for row in rows)
    assert Path("results/workshop-simulation.png").exists()


def test_every_method_pays_for_idling_and_the_building():
    """The oven works 2 hours at 30 kW and idles 4 at 15 kW, and the building draws 10 kW for all 6."""
    job = Job(1000, ((Option(0, 60),), (Option(0, 60),)), lags=(240,))
    shop = Instance((Machine(30, 1, 15),), (job,), facility_kw=10)
    assert simulated(shop, 2, 0.0).carbon_kg == pytest.approx(np.full((2, 3), 60 + 60 + 60))


def test_the_bound_with_hindsight_knows_that_a_machine_that_is_down_does_not_idle():
    job = Job(1e6, ((Option(0, 1),), (Option(0, 1),)), lags=(240,))
    simulation = simulated(Instance((Machine(30, 1, 15),), (job,)), 3, 0.0, (20, 20), bound=0.05)
    assert (simulation.carbon_kg < 60).all()
    assert (simulation.bound > 0).all() and (simulation.bound <= simulation.objective.min(1) * (1 + 1e-9)).all()


@pytest.mark.parametrize("seed", range(3))
def test_no_method_beats_the_bound_with_energy_states(seed):
    shop = truth.with_energy_states(truth.odd_shop(seed, 4, 3, plant=True, calendar=seed > 1), seed)
    simulation = simulated(shop, 3, 0.4, (100, 20), bound=0.01)
    assert (simulation.bound <= simulation.objective.min(1) * (1 + 1e-9)).all()
    certain = simulated(shop, 2, 0.0)
    assert certain.objective[:, 0] == pytest.approx([certain.planned] * 2)
