import os
import signal
import subprocess
import sys

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from prolns.cli.train import HELP, main
from prolns.rl.checkpoint import load
from prolns.training.settings import Settings, settings_for
from tests.conftest import ROOT

QUICK = ["--policy", "scorer", "--shops", ROOT / "instances", "--n-envs", 8, "--n-steps", 40, "--batch-size", 160]
MY_NET = f"{ROOT}/examples/my_net.py:MyNet"


def train(*arguments):
    return main([str(argument) for argument in arguments])


def same_weights(a, b):
    a, b = load(a / "last.pt")["weights"], load(b / "last.pt")["weights"]
    return all(torch.equal(a[name], b[name]) for name in a)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert train(*QUICK, "--total-timesteps", 1600, "--out", folder) == 0
    return folder


def test_the_defaults_are_the_papers_and_each_has_a_flag():
    paper = {"n_envs": 8, "n_steps": 2048, "batch_size": 64, "n_epochs": 10, "learning_rate": 5e-5, "gamma": 0.99}
    paper |= {"gae_lambda": 0.95, "clip_range": 0.2, "ent_coef": 0.001, "vf_coef": 0.5, "max_grad_norm": 0.5}
    assert settings_for("mlp", {}) == Settings(**paper, total_timesteps=500_000, shops="paper", group_size=1)
    assert set(HELP) == set(vars(Settings()))


def test_a_run_logs_its_curves_and_keeps_its_best(unbroken):
    tags = {tag.split("/")[1] for tag in EventAccumulator(str(unbroken)).Reload().Tags()["scalars"]}
    assert tags >= {"return", "carbon_kg", "tardiness_penalty", "policy_loss", "value_loss", "entropy", "approx_kl"}
    assert tags >= {"clip_fraction", "explained_variance", "steps_per_second", "objective_over_rule"}
    assert load(unbroken / "best.pt")["steps"] == load(unbroken / "last.pt")["steps"] == 1600


def test_resume_is_exact_across_a_change_of_pool(unbroken, tmp_path):
    assert train(*QUICK, "--total-timesteps", 640, "--out", tmp_path) == 0
    assert not same_weights(tmp_path, unbroken)
    assert train("--resume", tmp_path, "--total-timesteps", 1600) == 0
    assert same_weights(tmp_path, unbroken)


def test_ctrl_c_saves_exits_130_and_resumes_exactly(tmp_path):
    command = [sys.executable, ROOT / "train.py", *QUICK, "--total-timesteps", 100_000, "--validate-every", 1]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    with subprocess.Popen(
        [*map(str, command), "--out", tmp_path / "a"], stdout=subprocess.PIPE, env=environment
    ) as run:
        next(line for line in run.stdout if b"validation" in line)
        run.send_signal(signal.SIGINT)
        assert run.wait() == 130
    total = load(tmp_path / "a/last.pt")["steps"] + 320
    assert total > 320
    assert train("--resume", tmp_path / "a", "--total-timesteps", total) == 0
    assert train(*QUICK, "--total-timesteps", total, "--out", tmp_path / "b") == 0
    assert same_weights(tmp_path / "a", tmp_path / "b")


def test_nothing_is_overwritten_and_bad_flags_are_refused(unbroken, tmp_path, capsys):
    before = (unbroken / "last.pt").read_bytes()
    for arguments, cause in [
        (["--out", unbroken], "is not empty"),
        (["--out", ROOT / "checkpoints"], "is not empty"),
        (["--checkpoint", unbroken / "last.pt", "--export", unbroken / "last.pt"], "exists already"),
        (["--resume", unbroken, "--gamma", 0.5], "cannot change"),
        (["--resume", tmp_path], "no such checkpoint"),
        (["--n-steps", 0], "--n-steps must be at least 1"),
        (["--policy", "nonsense"], "neither mlp, scorer nor FILE.py:CLASS"),
        (["--device", "cuda:99"], "not available"),
    ]:
        assert train(*arguments) == 2
        assert cause in capsys.readouterr().err
    assert (unbroken / "last.pt").read_bytes() == before


def test_fine_tuning_starts_from_the_checkpoint_under_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shipped = ROOT / "checkpoints/scorer.pt"
    assert train(*QUICK[2:], "--checkpoint", shipped, "--learning-rate", 0, "--total-timesteps", 1) == 0
    (last,) = tmp_path.glob("runs/scorer-*/last.pt")
    assert torch.equal(load(last)["weights"]["actor.0.weight"], load(shipped)["weights"]["actor.0.weight"].float())


def test_the_worked_example_trains_and_schedules(evaluate, tmp_path):
    assert train("--policy", MY_NET, *QUICK[2:4], "--n-steps", 8, "--total-timesteps", 128, "--out", "run") == 0
    status, _, errors = evaluate("--checkpoint", "run/last.pt", "--method", "policy")
    assert (status, "name it in --policy" in errors) == (2, True)
    assert evaluate("--checkpoint", "run/last.pt", "--method", "policy", "--policy", MY_NET, "--no-plots")[0] == 0
    assert (tmp_path / "results/flow-shop.json").exists()


def test_two_ranks_stay_equal_resume_exactly_and_share_evaluation(tmp_path):
    launch = [
        sys.executable,
        "-m",
        "torch.distributed.run",
        "--standalone",
        "--local-addr=127.0.0.1",
        "--nproc-per-node=2",
    ]
    command = [*launch, "-m", "tests.training.two_ranks", tmp_path, *QUICK]
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    subprocess.run(list(map(str, command)), check=True, cwd=ROOT, env=environment, timeout=280)
    first, second = (torch.load(tmp_path / f"rank{rank}.pt") for rank in (0, 1))
    assert torch.equal(first["weights"], second["weights"])
    assert not torch.equal(first["times"], second["times"])
    assert same_weights(tmp_path / "whole", tmp_path / "halves")
    assert load(tmp_path / "whole/last.pt")["steps"] == 1280
    assert len(list((tmp_path / "whole").glob("events.*"))) == 1
    assert len((tmp_path / "results/summary.csv").read_text().splitlines()) == 1 + len(
        list((ROOT / "instances").iterdir())
    )
