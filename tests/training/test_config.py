import pytest

from prolns import GraphNet, InputError
from prolns.training.building import config_for, with_gpu_preset
from prolns.training.config import TrainConfig, read_settings

PAPER = {"n_envs": 8, "n_steps": 2048, "batch_size": 64, "n_epochs": 10, "learning_rate": 5e-5, "gamma": 0.99}
PAPER |= {"gae_lambda": 0.95, "clip_range": 0.2, "ent_coef": 0.001, "vf_coef": 0.5, "max_grad_norm": 0.5}
PAPER |= {"total_timesteps": 500_000, "group_size": 1, "anneal_timesteps": 0}


def on_a_gpu(policy, given):
    return with_gpu_preset(config_for(policy, given), policy, given)


@pytest.mark.parametrize("policy", ["mlp", TrainConfig.policy])
def test_the_default_run_has_the_papers_settings_on_any_device(policy):
    assert vars(config_for(policy, {})).items() >= PAPER.items()
    assert on_a_gpu(policy, {}) == config_for(policy, {})


def test_a_long_run_of_the_graph_network_takes_its_gpu_preset_but_for_what_was_given():
    preset = GraphNet.gpu_hyperparameters
    assert vars(on_a_gpu("graph", {})).items() >= preset.items()
    assert vars(on_a_gpu("graph", {"shops": "small"})).items() >= (preset | {"shops": "small"}).items()


@pytest.mark.parametrize(
    ("policy", "given"),
    [
        ("graph", {"total_timesteps": 60_000}),
        ("graph", {"n_envs": 64}),
        ("graph", {"n_steps": 32}),
        (type("Subclass", (GraphNet,), {"hyperparameters": {"total_timesteps": 10**9}}), {}),
    ],
)
def test_a_short_run_a_given_size_and_a_subclass_take_none_of_the_preset(policy, given):
    assert on_a_gpu(policy, given) == config_for(policy, given)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"n_envs": 2.5}, "--n-envs: .*integer, not 2.5"),
        ({"n_envs": True}, "--n-envs: .*integer, not True"),
        ({"n_envs": 10**12}, "--n-envs: .*less than"),
        ({"gamma": 1.5}, "--gamma: .* 1, not 1.5"),
        ({"objective": "speed"}, "--objective.*'speed'"),
        ({"n_envs": 6, "group_size": 4}, "--n-envs must be a multiple of --group-size"),
        ({"policy_args": {"act": print}}, "must hold plain values"),
        ({"load": (0.5, 0.6)}, "--load needs --online"),
        ({"online": True}, "--online needs a prolns.OnlinePolicy"),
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
