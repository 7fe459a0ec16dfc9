import os
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import prolns
from prolns.cli.train import FLAGS, main
from prolns.policies.checkpoint import load, on_host
from prolns.policies.loading import policy_class
from prolns.solver.options import Options
from prolns.support import devices, parallel
from prolns.training.settings import Settings, settings_for
from tests.conftest import POOL_SIZE, ROOT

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
    paper |= {"total_timesteps": 500_000, "group_size": 1, "anneal_timesteps": 0}
    assert settings_for("mlp", {}) == Settings(**paper, policy="mlp", shops="paper", scale_rewards=False)
    default = vars(settings_for(Settings.policy, {}))
    assert default == default | paper | {"policy": "shared", "shops": "plain"}
    shown = {name: value for group in FLAGS.values() for name, (_, value, _) in group.items()}
    assert all(shown[name] == value for name, value in default.items() if value is not None)
    assert set(shown) >= set(default) - {"policy_args"}


def test_a_run_logs_its_curves_and_keeps_its_best(unbroken):
    tags = {tag.split("/")[1] for tag in EventAccumulator(str(unbroken)).Reload().Tags()["scalars"]}
    assert tags >= {"return", "carbon_kg", "tardiness_penalty", "policy_loss", "value_loss", "entropy", "approx_kl"}
    assert tags >= {"clip_fraction", "explained_variance", "steps_per_second", "objective_over_rule"}
    assert load(unbroken / "best.pt")["steps"] <= load(unbroken / "last.pt")["steps"] == 1600
    assert (unbroken / "curves.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_pictures")
def test_resume_is_exact_across_a_change_of_pool(tmp_path, monkeypatch):
    monkeypatch.setattr("prolns.training.trainer.EPISODES_A_SHOP", 0)
    whole, halves, flags = tmp_path / "whole", tmp_path / "halves", [*QUICK, "--shops", "sd2:4x3", "--n-steps", 8]
    for folder, steps in ((whole, 320), (halves, 192)):
        assert train(*flags, "--total-timesteps", steps, "--out", folder) == 0
    assert not same_weights(whole, halves)
    assert train("--resume", halves, "--total-timesteps", 320) == 0
    assert same_weights(whole, halves)
    assert load(halves / "last.pt")["resume"]["ranks"][0]["pool_number"] == 2


@pytest.mark.usefixtures("no_pictures")
def test_ctrl_c_saves_exits_130_and_resumes_exactly(tmp_path):
    code = f"import prolns.training.dataset as dataset; dataset.POOL_SIZE = {POOL_SIZE}; exec(open('train.py').read())"
    command = [sys.executable, "-c", code, *QUICK, "--total-timesteps", 100_000, "--validate-every", 1]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    with subprocess.Popen(
        [*map(str, command), "--out", tmp_path / "a"], stdout=subprocess.PIPE, env=environment, cwd=ROOT
    ) as run:
        next(line for line in run.stdout if b"rule's objective" in line)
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
        (["--policy", "nonsense"], "neither shared, mlp, scorer, attention, graph nor FILE.py:CLASS"),
        (["--device", "cuda:99"], "not available here ("),
        (["--device", "mps"], "not supported"),
        (["--policy", "mlp", "--width", 8], "size a prolns.FeaturePolicy"),
    ]:
        assert train(*arguments) == 2
        assert cause in capsys.readouterr().err
    assert (unbroken / "last.pt").read_bytes() == before


@pytest.mark.usefixtures("no_pictures")
def test_fine_tuning_starts_from_the_checkpoint_under_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shipped = ROOT / "checkpoints/scorer.pt"
    assert train(*QUICK[2:], "--checkpoint", shipped, "--learning-rate", 0, "--total-timesteps", 1) == 0
    (last,) = tmp_path.glob("runs/scorer-*/last.pt")
    assert torch.equal(load(last)["weights"]["actor.0.weight"], load(shipped)["weights"]["actor.0.weight"].float())


@pytest.mark.usefixtures("no_pictures")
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


TINY = {"shops": ROOT / "instances/workshop.csv", "total_timesteps": 32}
TINY |= {"n_envs": 4, "n_steps": 8, "batch_size": 16, "n_epochs": 1}


@pytest.mark.usefixtures("no_pictures")
def test_train_and_solve_take_a_class_numpy_numbers_and_any_default_dtype(tmp_path, capsys):
    mine = type("Mine", (policy_class(MY_NET),), {})
    torch.set_default_dtype(torch.float64)
    try:
        last = prolns.train(policy=mine, out=tmp_path, **TINY, learning_rate=np.float32(0.5), seed=np.int64(1))
        assert prolns.train(policy=mine, resume=tmp_path, total_timesteps=np.int32(64)) == last == tmp_path / "last.pt"
    finally:
        torch.set_default_dtype(torch.float32)
    output = capsys.readouterr().out
    assert ("of the rule's objective" in output, "policy=Mine" in output, load(last)["steps"]) == (True, True, 64)
    shop = prolns.read(ROOT / "instances/job-shop.json")
    assert prolns.solve(shop, method="policy", checkpoint=last, policy=mine, iterations=1).note is None
    with pytest.raises(prolns.InputError, match="nearest known one is 'n_envs'"):
        prolns.train(nenvs=2)


@pytest.mark.usefixtures("no_pictures")
def test_old_command_lines_keep_working(evaluate, tmp_path):
    flags = [word for name, value in TINY.items() for word in ("--" + name.replace("_", "-"), value)]
    assert train(*flags, "--checkpoint", ROOT / "checkpoints/paper.pt", "--out", "tuned") == 0
    assert load(tmp_path / "tuned/last.pt")["policy"] == "mlp"
    assert train(*flags, "--out", "default") == 0
    status, output, _ = evaluate(
        "--method", "paper", "--checkpoint", "default/last.pt", "--iterations", 2, "--no-plots"
    )
    assert (status, "evaluate.py --method policy --checkpoint default/last.pt" in output) == (0, True)


@pytest.mark.parametrize("release", [1, 2])
def test_a_run_of_an_earlier_format_resumes(tmp_path, monkeypatch, release):
    monkeypatch.chdir(ROOT)
    shutil.copy(ROOT / f"tests/formats/format-{release}/last.pt", tmp_path)
    before = load(tmp_path / "last.pt")
    after = load(prolns.train(resume=tmp_path, total_timesteps=before["steps"] + 1))
    assert (after["steps"] > before["steps"], after["format"], after["design"]) == (True, 3, before["design"])
    assert after["resume"]["optimizer"]["state"][0]["step"] > before["resume"]["optimizer"]["state"][0]["step"]


@pytest.mark.usefixtures("no_pictures")
def test_attention_trains_at_any_size_for_the_makespan_and_survives_a_wild_learning_rate(tmp_path):
    sizes = {"width": 8, "depth": 2, "objective": "makespan", "learning_rate": 100}
    last = prolns.train(policy="attention", out=tmp_path, **TINY | {"total_timesteps": 96}, **sizes)
    assert load(last)["weights"]["blocks.1.hear.0.weight"].shape == (8, 8)
    shop = prolns.read(ROOT / "instances/job-shop.json")
    assert prolns.solve(shop, method="policy", checkpoint=last, iterations=1).note is None


def test_a_snapshot_keeps_adams_state_on_the_host():
    moved = []
    on_gpu = type("OnGpu", (torch.Tensor,), {"to": lambda self, device, copy: moved.append(device) or "copy"})
    assert on_host({"state": {0: {"exp_avg": on_gpu([1.0])}}, "lr": [1]})["state"] == {0: {"exp_avg": "copy"}}
    assert moved == ["cpu"]


def test_a_stray_world_size_is_no_launcher(monkeypatch):
    monkeypatch.setenv("WORLD_SIZE", "8")
    assert (parallel.world_size(), parallel.rank()) == (1, 0)


def test_ranks_that_share_a_gpu_use_gloo(monkeypatch):
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "2")
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: True)
    for gpus, asked_for, backend in ((1, "auto", "gloo"), (2, "cuda:0", "gloo"), (2, "auto", "nccl")):
        monkeypatch.setattr(torch.cuda, "device_count", lambda gpus=gpus: gpus)
        assert parallel.backend_for(torch.device("cuda:0"), asked_for) == backend
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: False)
    assert parallel.backend_for(torch.device("cuda:0"), "auto") == "gloo"


def test_a_failing_gpu_tells_its_own_error_and_solving_prefers_the_cpu(monkeypatch):
    def zeros(*_, device):
        if device.type == "cuda":
            raise RuntimeError("CUDA error: out of memory\nmore")
        return torch.ones(1)

    for name, value in (("is_available", lambda: True), ("device_count", lambda: 1)):
        monkeypatch.setattr(torch.cuda, name, value)
    monkeypatch.setattr(torch, "zeros", zeros)
    with pytest.raises(prolns.InputError, match=r"\(CUDA error: out of memory\)"):
        devices.pick_device("cuda")
    with pytest.warns(UserWarning, match="using the CPU"):
        assert devices.pick_device("auto").type == "cpu"
    assert Options().chosen_device().type == "cpu"
