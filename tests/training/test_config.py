from dataclasses import fields

import pytest

from prolns import InputError
from prolns.cli.train import make_parser
from prolns.training.building import config_for
from prolns.training.config import RunConfig, TrainConfig, read_settings

PAPER = {"n_envs": 8, "n_steps": 2048, "batch_size": 64, "n_epochs": 10, "learning_rate": 5e-5, "gamma": 0.99}
PAPER |= {"gae_lambda": 0.95, "clip_range": 0.2, "ent_coef": 0.001, "vf_coef": 0.5, "max_grad_norm": 0.5}
PAPER |= {"total_timesteps": 500_000, "group_size": 1, "anneal_timesteps": 0}


@pytest.mark.parametrize("device", ["cpu", "cuda"])
@pytest.mark.parametrize("policy", ["mlp", TrainConfig.policy])
def test_the_default_run_has_the_papers_settings(policy, device):
    assert vars(config_for(policy, {}, device)).items() >= PAPER.items()


def test_the_graph_network_has_large_batches_on_a_gpu_unless_a_flag_says_otherwise():
    on_cpu, on_gpu = (config_for("graph", {"n_steps": 7}, device) for device in ("cpu", "cuda"))
    assert on_cpu.n_envs < 1000 < min(on_gpu.n_envs, on_gpu.batch_size)
    assert (on_gpu.n_steps, on_gpu.tf32) == (7, True)


def test_every_setting_has_a_flag_that_is_none_unless_given():
    names = [field.name for kind in (TrainConfig, RunConfig) for field in fields(kind)]
    assert vars(make_parser().parse_args([])) == dict.fromkeys(names)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n_envs": 2.5}, "--n-envs must be a whole number, not 2.5"),
        ({"n_envs": True}, "--n-envs must be a whole number, not True"),
        ({"gamma": 1.5}, "--gamma must be at most 1, not 1.5"),
        ({"objective": "speed"}, "--objective must be 'weighted', 'makespan' or 'both', not 'speed'"),
        ({"n_envs": 6, "group_size": 4}, "--n-envs must be a multiple of --group-size"),
        ({"policy_args": {"act": print}}, "must hold plain values"),
    ],
)
def test_a_bad_value_is_refused_by_its_flag(given, message):
    with pytest.raises(InputError, match=message):
        config_for("shared", given)


@pytest.mark.parametrize(("text", "cause"), [("n-env = 3", "nearest known one is 'n_envs'"), ("a =", "not valid TOML")])
def test_a_bad_settings_file_is_named(tmp_path, text, cause):
    (tmp_path / "run.toml").write_text(text)
    with pytest.raises(InputError, match=f"run.toml: .*{cause}"):
        read_settings(tmp_path / "run.toml")
