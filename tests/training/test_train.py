"""Whole runs, through `prolns.train` and the command."""

import csv
import errno
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch import nn

import prolns
from prolns import InputError
from prolns.cli.train import main
from prolns.policies.checkpoint import load
from prolns.problem.generators import job_shop
from prolns.rl.train import VALIDATION_SCORE
from tests import truth
from tests.conftest import BRIEF, ROOT
from tests.networks import Line, variant, weights_of

FLAGS = [word for name, value in BRIEF.items() for word in ("--" + name.replace("_", "-"), value)]
MY_NET = f"{ROOT}/examples/my_net.py:MyNet"
brief = pytest.mark.usefixtures("no_pictures")


def train(*arguments):
    return main([str(argument) for argument in arguments])


def same_weights(a, b):
    return torch.equal(weights_of(a / "last.pt"), weights_of(b / "last.pt"))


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
        (["--resume", "missing"], "no such checkpoint"),
        (["--n-steps", 0], "--n-steps must be at least 1"),
        (["--gamma", "nan"], "--gamma must be a finite number"),
        (["--seed", 1, "--seeds", 1, 2], "in place of --seed"),
        (["--policy", "nonsense"], "is neither shared, mlp"),
        (["--policy-arg", "heads=2"], "does not take these --policy-arg values"),
        (["--device", "cuda:99"], "not available here ("),
        (["--device", "mps"], "not supported"),
        (["--policy", "mlp", "--width", 8], "mlp has no --width or --depth"),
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
@pytest.mark.parametrize("second", [{"out": "run"}, {"resume": "run"}])
def test_a_second_run_cannot_write_into_the_folder_of_a_running_one(tmp_path, monkeypatch, second):
    def intrude(metrics, policy):
        with pytest.raises(InputError, match=r"another run is writing|is not empty"):
            prolns.train(policy=Line, **BRIEF | second)
        return True

    monkeypatch.chdir(tmp_path)
    assert load(prolns.train(policy=Line, out="run", callback=intrude, **BRIEF))["steps"] == 32


@brief
def test_a_folder_is_claimed_before_the_first_file_is_written(tmp_path):
    def shops(seed):
        if not (tmp_path / "settings.toml").exists():
            refusals.append(train(*FLAGS, "--out", tmp_path))
        return truth.two_jobs()

    refusals = []
    prolns.train(policy=Line, out=tmp_path, **BRIEF | {"shops": shops, "total_timesteps": 1})
    assert set(refusals) == {2}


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
    prolns.train(policy=Line, teacher="teacher.pt", out="runs/a", **BRIEF | {"shops": "shops"})
    (before,) = held_out()
    add_shops(range(5, 15))
    monkeypatch.chdir(ROOT)
    assert load(prolns.train(policy=Line, resume=tmp_path / "runs/a", total_timesteps=96))["steps"] == 96
    assert held_out() == [before]


@brief
def test_ctrl_c_saves_exits_130_and_resumes_exactly(tmp_path):
    flags = [*FLAGS, "--policy", "graph", "--width", 8, "--validate-every", 1]
    command = [sys.executable, "train.py", *flags, "--total-timesteps", 100_000, "--out", tmp_path / "a"]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, env=environment, cwd=ROOT) as run:
        next(line for line in run.stdout if b"rule's objective" in line)
        run.send_signal(signal.SIGINT)
        assert run.wait() == 130
    total = load(tmp_path / "a/last.pt")["steps"] + 32
    assert total > 32
    assert train("--resume", tmp_path / "a", "--total-timesteps", total) == 0
    assert train(*flags, "--total-timesteps", total, "--out", tmp_path / "b") == 0
    assert same_weights(tmp_path / "a", tmp_path / "b")


@brief
@pytest.mark.parametrize("release", [1, 2, 3])
def test_a_run_of_an_earlier_release_resumes(tmp_path, monkeypatch, release):
    monkeypatch.chdir(ROOT)
    shutil.copy(ROOT / f"tests/formats/format-{release}/last.pt", tmp_path)
    before = load(tmp_path / "last.pt")
    after = load(prolns.train(resume=tmp_path, total_timesteps=before["steps"] + 1))
    assert (after["steps"] > before["steps"], after["format"], after["design"]) == (True, 3, before["design"])
    assert after["resume"]["optimizer"]["state"][0]["step"] > before["resume"]["optimizer"]["state"][0]["step"]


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
    assert "was trained with --objective makespan" in capsys.readouterr().out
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
    assert "was built without CUDA; for a GPU, install" in capsys.readouterr().out


@brief
@pytest.mark.parametrize(
    "policy",
    [
        variant(lambda self: self.register_buffer("blind", torch.full((2,), -torch.inf))),
        variant(lambda self: setattr(self, "actor", nn.LazyLinear(1))),
        variant(get_extra_state=lambda self: {"age": 3}, set_extra_state=lambda self, state: None),
        variant(logits=torch.autocast("cpu", torch.bfloat16)(Line.logits)),
    ],
    ids=["infinite buffer", "lazy", "extra state", "autocast"],
)
def test_an_ordinary_network_trains_resumes_exports_and_schedules(policy, tmp_path):
    whole = prolns.train(policy=policy, out=tmp_path / "whole", **BRIEF)
    prolns.train(policy=policy, out=tmp_path / "halves", **BRIEF | {"total_timesteps": 32})
    prolns.train(policy=policy, resume=tmp_path / "halves", total_timesteps=64)
    assert same_weights(tmp_path / "whole", tmp_path / "halves")
    small = prolns.train(checkpoint=whole, export=tmp_path / "small.pt")
    assert prolns.solve(truth.two_jobs(), method="policy", checkpoint=small, policy=policy).note is None


def test_an_error_in_a_network_keeps_its_type_and_traceback_in_python(tmp_path):
    with pytest.raises(NotImplementedError, match="softmax") as raised:
        prolns.train(policy=variant(logits=lambda self, f: f["job_of"].softmax(1)), out=tmp_path, **BRIEF)
    assert raised.traceback[-1].path == Path(__file__)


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


def spoiled_at_the_last_step(spoil):
    def observe(self, state, tables):
        is_last = (state.shops.stop[state.shop] - state.next_operation).sum(1, keepdim=True) == 1
        return spoil(Line.observe(self, state, tables), is_last)

    return variant(observe=observe)


def with_nan(observation, where):
    candidate = observation.features["candidate"].masked_fill(where[..., None], torch.nan)
    return observation._replace(features=observation.features | {"candidate": candidate})


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda seen, is_last: seen._replace(job=seen.job + 99 * is_last), "the mask allowed an illegal move"),
        (lambda seen, is_last: seen._replace(machine=seen.machine + 99 * is_last), "the mask allowed an illegal move"),
        (with_nan, "its logits hold NaN"),
    ],
)
def test_a_fault_late_in_an_episode_stops_training_and_solving(spoil, cause, tmp_path):
    policy = spoiled_at_the_last_step(spoil)
    with pytest.raises(InputError, match=cause):
        prolns.train(policy=policy, out=tmp_path, **BRIEF)
    with pytest.raises(InputError, match=cause):
        prolns.solve(truth.two_jobs(), method="policy", checkpoint=tmp_path / "last.pt", policy=policy)


def last_metrics(folder, policy, **settings):
    heard = []
    prolns.train(policy=policy, out=folder, callback=lambda metrics, _: heard.append(metrics), **BRIEF | settings)
    return heard[-1]


@brief
def test_a_policys_own_reward_changes_the_return_but_not_validation(tmp_path):
    plain = last_metrics(tmp_path / "a", Line, learning_rate=0)
    flattered = variant(reward=lambda self, before, after, step: step.reward + 5)
    own = last_metrics(tmp_path / "b", flattered, learning_rate=0)
    assert own["episode/return"] == pytest.approx(plain["episode/return"] + 5 * 6)
    assert own[VALIDATION_SCORE] == plain[VALIDATION_SCORE]


@brief
def test_a_policys_extra_loss_is_minimised(tmp_path):
    decay = variant(extra_loss=lambda self, batch: 1e3 * self.actor.weight.square().sum())
    runs = [prolns.train(policy=decay, learning_rate=rate, out=tmp_path / str(rate), **BRIEF) for rate in (0, 0.02)]
    before, after = (load(last)["weights"]["actor.weight"].norm() for last in runs)
    assert after < before - 0.05


@brief
def test_several_seeds_are_summed_up_and_resume_together(tmp_path):
    prolns.train(policy=Line, seeds=range(3, 5), out=tmp_path, **BRIEF)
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


@brief
def test_a_shared_encoder_runs_once_a_step_and_survives_export(tmp_path):
    class Shared(prolns.GraphPolicy):
        def __init__(self):
            super().__init__()
            self.critic = nn.ModuleDict({"encoder": nn.Linear(self.sizes["move"], 4), "head": nn.Linear(4, 1)})
            self.actor, self.passes = nn.Linear(4, 1), 0

        def logits_and_value(self, features):
            x, self.passes = self.critic["encoder"](features["move"].flatten(1, 2)), self.passes + 1
            return self.actor(x)[..., 0], self.critic["head"](x.mean(1))[:, 0]

    counts, settings = [], BRIEF | {"total_timesteps": 128, "validate_every": 99}
    last = prolns.train(policy=Shared, out=tmp_path, callback=lambda _, net: counts.append(net.passes), **settings)
    assert counts[2] - counts[1] == 8 + 1 + 2  # the steps, the value after them, and the minibatches
    kept = load(prolns.train(checkpoint=last, export=tmp_path / "actor.pt"))["weights"]
    assert {name.rpartition(".")[0] for name in kept} == {"critic.encoder", "actor"}


def test_a_rollout_that_cannot_fit_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"needs [\d.]+ GiB, .* try --n-steps \d+"):
        prolns.train(policy=Line, out=tmp_path, **BRIEF | {"n_steps": 10**12})


def test_a_full_disk_ends_in_one_line_and_nothing_is_called_saved(tmp_path, monkeypatch, capsys):
    def fsync(_, calls=[]):  # noqa: B006
        calls.append(None)
        if len(calls) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", fsync)
    assert train("--policy", "graph", *FLAGS) == 2
    output, errors = capsys.readouterr()
    (folder,) = Path("runs").iterdir()
    assert (errors.endswith(".pt: No space left on device\n"), errors.count("\n"), "saved" in output) == (
        True,
        1,
        False,
    )
    assert load(folder / "last.pt")["steps"] == 0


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
