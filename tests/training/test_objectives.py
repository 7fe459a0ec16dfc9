"""Training for an objective of the user's own."""

import pytest

import prolns
from prolns import InputError
from prolns.policies.checkpoint import load
from prolns.training.config import read_settings
from tests.conftest import BRIEF
from tests.training.runs import FLAGS, brief, train

pytestmark = brief


def last_start(shop, times):
    return times.start.amax(1)


def metrics_of(objective, out, **settings):
    seen = {}
    prolns.train(objective=objective, out=out, callback=lambda metrics, _: seen.update(metrics), **BRIEF | settings)
    return seen


@pytest.mark.parametrize(("policy", "paid"), [("shared", 17), ("graph", 2)])
def test_the_return_and_the_validation_go_by_the_objective(tmp_path, policy, paid):
    """Each of three jobs costs 5 whatever happens, and the schedule 2. Shaping leaves out what is certain at once."""
    objective = prolns.JobCost(lambda job, end: 5 + 0 * end) + prolns.ScheduleCost(lambda _, t: 2 + 0 * t.end[:, 0])
    metrics = metrics_of(objective, tmp_path, policy=policy)
    assert metrics["episode/return"] == pytest.approx(-paid)
    assert metrics["validation/objective_over_rule"] == pytest.approx(1)


def test_a_policy_that_is_worse_than_the_rule_scores_above_one_also_below_zero(tmp_path):
    objective = prolns.JobCost(lambda job, end: end - 10_000)
    assert metrics_of(objective, tmp_path, policy="graph")["validation/objective_over_rule"] > 1


def test_a_term_is_stored_by_name_and_must_be_given_again(tmp_path):
    objective = prolns.Carbon() + 2 * prolns.ScheduleCost(last_start)
    last = prolns.train(objective=objective, out=tmp_path, **BRIEF | {"shops": "idling:3x2"})
    stored = load(last)["settings"], read_settings(tmp_path / "settings.toml")
    assert {settings["objective"] for settings in stored} == {"<1 carbon + 2 last_start>"}
    new = {"out": tmp_path / "next"}
    for again in ({"resume": tmp_path}, new | {"checkpoint": last}, new | {"config": tmp_path / "settings.toml"}):
        with pytest.raises(InputError, match="give it again"):
            prolns.train(**again)
    with pytest.raises(InputError, match="cannot change"):
        prolns.train(resume=tmp_path, objective=2 * objective)
    assert load(prolns.train(resume=tmp_path, objective=objective, total_timesteps=96))["steps"] == 96


def test_the_flag_takes_a_file_which_a_checkpoint_never_loads(tmp_path, capsys):
    (tmp_path / "goal.py").write_text("import prolns\ngoal = prolns.Makespan() + prolns.Tardiness()\nnumber = 3\n")
    goal, run = f"{tmp_path}/goal.py:goal", tmp_path / "run"
    assert train(*FLAGS, "--objective", goal, "--out", run) == 0
    assert train("--resume", run, "--total-timesteps", 96) == 2
    assert train("--resume", run, "--total-timesteps", 96, "--objective", goal) == 0
    for wrong in ("flowtime", f"{tmp_path}/goal.py:number"):
        assert train(*FLAGS, "--objective", wrong, "--out", tmp_path / "wrong") == 2
    assert [len(capsys.readouterr().err.splitlines()), (tmp_path / "wrong").exists()] == [3, False]
