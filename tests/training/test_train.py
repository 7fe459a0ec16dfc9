"""Flags, settings files, seeds and ranks, through `prolns.train` and the command."""

import csv
import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import prolns
from prolns import InputError
from prolns.policies.checkpoint import load
from tests.conftest import BRIEF, ROOT
from tests.networks import Line
from tests.training.runs import FLAGS, brief, same_weights, train


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    assert train(*FLAGS, "--out", folder) == 0
    return folder


def test_a_run_logs_its_curves_and_keeps_its_best(finished):
    tags = {tag.split("/")[1] for tag in EventAccumulator(str(finished)).Reload().Tags()["scalars"]}
    assert tags >= {"return", "carbon_kg", "tardiness_penalty", "policy_loss", "value_loss", "entropy", "approx_kl"}
    assert tags >= {"clip_fraction", "explained_variance", "steps_per_second", "objective_over_rule"}
    assert load(finished / "best.pt")["steps"] <= load(finished / "last.pt")["steps"] == 64
    assert (finished / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--out", "{}"], "is not empty"),
        (["--out", ROOT / "checkpoints"], "is not empty"),
        (["--checkpoint", "{}/last.pt", "--export", "{}/last.pt"], "exists already"),
        (["--resume", "{}", "--gamma", 0.5], "cannot change"),
        (["--resume", "missing"], "missing: holds no run to resume"),
        (["--n-steps", 0], "--n-steps: Input should be greater than or equal to 1"),
        (["--gamma", "nan"], "--gamma: Input should be a finite number"),
        (["--seed", 1, "--seeds", 1, 2], "in place of --seed"),
        (["--policy", "nonsense"], "nonsense"),
        (["--policy-arg", "heads=2"], "does not take these arguments"),
        (["--device", "cuda:99"], "'cuda:99' cannot be used"),
        (["--device", "mps"], "'mps' cannot be used"),
        (["--policy", "mlp", "--width", 8], "does not take these arguments"),
    ],
)
def test_a_bad_flag_is_refused_and_nothing_is_written(finished, tmp_path, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(tmp_path)
    before = (finished / "last.pt").read_bytes()
    assert train(*(str(word).format(finished) for word in arguments)) == 2
    assert cause in capsys.readouterr().err
    assert (finished / "last.pt").read_bytes() == before
    assert not list(tmp_path.glob("runs/*"))


@brief
def test_a_number_that_a_callback_adds_reaches_tensorboard(tmp_path):
    def add(figures, policy):
        figures["mine/twice"] = torch.tensor(2.0) * figures.pop("steps")
        figures["mine/note"] = "not a number"
        del figures["train/entropy"]

    prolns.train(policy=Line, out=tmp_path, callback=add, **BRIEF)
    events = EventAccumulator(str(tmp_path)).Reload()
    assert [(point.step, point.value) for point in events.Scalars("mine/twice")] == [(32, 64), (64, 128)]
    assert len(events.Scalars("train/entropy")) == 2


def test_a_gpu_that_runs_out_of_memory_is_told_of_in_one_line(tmp_path, monkeypatch, capsys):
    def learn(*_):
        raise torch.OutOfMemoryError("CUDA out of memory")

    monkeypatch.setattr("prolns.rl.ppo.learn", learn)
    assert train(*FLAGS, "--policy", "graph", "--out", tmp_path) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert ("--batch-size" in line, "--n-envs" in line) == (True, True)


@brief
def test_train_takes_numpy_numbers_and_any_default_dtype(tmp_path):
    torch.set_default_dtype(torch.float64)
    try:
        last = prolns.train(policy=Line, out=tmp_path, **BRIEF, learning_rate=np.float32(0.5), seed=np.int64(1))
        assert prolns.train(policy=Line, resume=tmp_path, total_timesteps=np.int32(96)) == last
    finally:
        torch.set_default_dtype(torch.float32)
    assert load(last)["steps"] == 96


def test_an_unknown_setting_names_the_nearest():
    with pytest.raises(InputError, match="nearest known one is 'n_envs'"):
        prolns.train(nenvs=2)


@brief
def test_auto_says_why_it_took_the_cpu(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", None)
    prolns.train(policy=Line, out=tmp_path, **BRIEF)
    assert "has no CUDA" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("import torch\n", "import torch(\n", "net.py, line 5: SyntaxError"),
        ("self.actor = nn.Sequential(nn.Linear(4", "self.actor = nn.Sequential(nn.Linear(5", "in logits: RuntimeError"),
    ],
)
def test_the_command_names_the_line_of_an_error_in_a_users_file(tmp_path, capsys, old, new, cause):
    path = tmp_path / "torch" / "net.py"
    path.parent.mkdir()
    path.write_text((ROOT / "examples/own_features.py").read_text().replace(old, new))
    assert train("--policy", f"{path}:MyNet", *FLAGS, "--out", tmp_path / "run") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert (f"{path}, line" in line, cause in line) == (True, True)


@brief
def test_several_seeds_are_summed_up_and_resume_together(tmp_path):
    prolns.train(policy=Line, seeds=np.arange(3, 5), out=tmp_path, **BRIEF)
    rows = list(csv.reader((tmp_path / "summary.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["seed", "3", "4", "mean", "std"]
    assert float(rows[3][2]) == pytest.approx((float(rows[1][2]) + float(rows[2][2])) / 2)
    prolns.train(resume=tmp_path, policy=Line, total_timesteps=999, callback=lambda metrics, _: metrics["steps"] > 90)
    assert [load(tmp_path / f"seed-{seed}/last.pt")["steps"] for seed in (3, 4)] == [96, 96]


@brief
def test_a_runs_settings_file_repeats_it_with_the_constructors_arguments(tmp_path):
    first = prolns.train(policy=Line, policy_args={"sharpness": 2.5, "note": None}, out=tmp_path / "a", **BRIEF)
    again = prolns.train(config=first.with_name("settings.toml"), policy=Line, out=tmp_path / "b")
    assert same_weights(tmp_path / "a", tmp_path / "b")
    assert prolns.load_policy(again, Line).sharpness == 2.5


def test_two_ranks_stay_equal_resume_exactly_and_share_evaluation(tmp_path):
    launch = [sys.executable, "-m", "torch.distributed.run", "--standalone", "--local-addr=127.0.0.1"]
    command = [*launch, "--nproc-per-node=2", "-m", "tests.training.two_ranks", tmp_path, *FLAGS, "--policy", "graph"]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    subprocess.run(list(map(str, command)), check=True, cwd=ROOT, env=environment, timeout=280)
    first, second = (torch.load(tmp_path / f"rank{rank}.pt") for rank in (0, 1))
    assert torch.equal(first["weights"], second["weights"])
    assert not torch.equal(first["minutes"], second["minutes"])
    assert same_weights(tmp_path / "whole", tmp_path / "halves")
    assert load(tmp_path / "whole/last.pt")["steps"] == 128
    assert len(list((tmp_path / "whole").glob("events.*"))) == 1
    n_instances = len(list((ROOT / "instances").iterdir()))
    assert len((tmp_path / "results/summary.csv").read_text().splitlines()) == 1 + n_instances
