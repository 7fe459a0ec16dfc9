"""Runs that resume, fine-tune, or build a user's network."""

import shutil

import pytest
import torch
from torch import nn

import prolns
from prolns.policies.checkpoint import load
from prolns.problem.generators import job_shop
from prolns.training.config import write_settings
from tests.conftest import BRIEF, ROOT
from tests.networks import Line, variant
from tests.training.runs import FLAGS, MY_NET, brief, same_weights, train


@brief
def test_resume_is_exact_across_a_change_of_pool(tmp_path, monkeypatch):
    monkeypatch.setattr("prolns.training.bank.EPISODES_A_SHOP", 0)
    whole, halves, flags = tmp_path / "whole", tmp_path / "halves", [*FLAGS, "--shops", "sd2:4x3"]
    for folder, steps in ((whole, 160), (halves, 96)):
        assert train(*flags, "--total-timesteps", steps, "--out", folder) == 0
    assert not same_weights(whole, halves)
    assert train("--resume", halves, "--total-timesteps", 160) == 0
    assert same_weights(whole, halves)
    assert load(halves / "last.pt")["resume"]["ranks"][0]["pool_number"] == 2


@brief
def test_resume_keeps_its_held_out_shops_and_finds_relative_paths_from_another_folder(tmp_path, monkeypatch, capsys):
    def add_shops(numbers):
        for number in numbers:
            prolns.write_instance(job_shop(3, 2, 2, seed=number), tmp_path / f"shops/{number}.json")

    def held_out():
        return [line for line in capsys.readouterr().out.splitlines() if line.startswith("held out")]

    add_shops(range(5))
    prolns.save_policy(Line(), tmp_path / "teacher.pt")
    monkeypatch.chdir(tmp_path)
    prolns.train(policy=Line, teacher="teacher.pt", teacher_policy=Line, out="runs/a", **BRIEF | {"shops": "shops"})
    (before,) = held_out()
    add_shops(range(5, 15))
    monkeypatch.chdir(ROOT)
    again = prolns.train(policy=Line, teacher_policy=Line, resume=tmp_path / "runs/a", total_timesteps=96)
    assert load(again)["steps"] == 96
    assert held_out() == [before]


@brief
@pytest.mark.parametrize("release", [1, 2, 3])
def test_a_run_of_an_earlier_release_resumes(tmp_path, monkeypatch, release):
    monkeypatch.chdir(ROOT)
    shutil.copy(ROOT / f"tests/formats/format-{release}/last.pt", tmp_path)
    before = load(tmp_path / "last.pt")
    after = load(prolns.train(resume=tmp_path, total_timesteps=before["steps"] + 1))
    assert after["steps"] > before["steps"]
    assert after["design"] == before["design"]
    assert after["resume"]["optimizer"]["state"][0]["step"] > before["resume"]["optimizer"]["state"][0]["step"]


@brief
def test_seeds_of_an_earlier_release_resume_twice_though_not_all_had_begun(tmp_path):
    (tmp_path / "seed-0").mkdir()
    shutil.copy(ROOT / "tests/formats/format-3/last.pt", tmp_path / "seed-0")
    write_settings(
        load(tmp_path / "seed-0/last.pt")["settings"] | {"seed": None, "seeds": [0, 1]}, tmp_path / "settings.toml"
    )
    for steps in (64, 96):
        prolns.train(resume=tmp_path, total_timesteps=steps)
    assert [load(tmp_path / f"seed-{seed}/last.pt")["steps"] for seed in (0, 1)] == [96, 96]


@brief
def test_fine_tuning_starts_from_the_checkpoints_weights_in_a_folder_under_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shipped = ROOT / "checkpoints/attention.pt"
    assert train(*FLAGS, "--checkpoint", shipped, "--learning-rate", 0) == 0
    (last,) = tmp_path.glob("runs/attention-*/last.pt")
    assert torch.equal(load(last)["weights"]["actor.0.weight"], load(shipped)["weights"]["actor.0.weight"].float())


@brief
def test_fine_tuning_keeps_the_objective_and_may_add_features(tmp_path, capsys):
    first = prolns.train(policy=Line, objective="makespan", out=tmp_path / "a", **BRIEF)
    reads = {"candidate": ["minutes", "regret", "start"]}
    wider = variant(lambda self: setattr(self, "actor", nn.Linear(self.sizes["candidate"], 1)), reads=reads)
    settings = {"checkpoint": first, "add_features": True, "learning_rate": 0}
    tuned = load(prolns.train(policy=wider, out=tmp_path / "b", **settings, **BRIEF))
    assert tuned["settings"]["objective"] == "makespan"
    assert "for --objective makespan" in capsys.readouterr().out
    start, regret = load(first)["weights"]["actor.weight"][0].tolist()
    assert tuned["weights"]["actor.weight"][0].tolist() == [0, regret, start]


@brief
def test_a_users_file_trains_at_another_width_and_must_be_named_again_to_schedule(evaluate, tmp_path):
    assert train("--policy", MY_NET, *FLAGS, "--width", 5, "--out", "run") == 0
    assert prolns.load_policy("run/last.pt", MY_NET).width == 5
    flags = ["--checkpoint", "run/last.pt", "--method", "policy", "--no-plots"]
    status, _, errors = evaluate(*flags)
    assert (status, "name it in --policy" in errors) == (2, True)
    assert evaluate(*flags, "--policy", MY_NET)[0] == 0
