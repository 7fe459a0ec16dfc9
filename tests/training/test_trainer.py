"""What training does with a network of the user's own."""

from pathlib import Path

import pytest
import torch
from torch import nn

import prolns
from prolns import InputError
from prolns.policies.checkpoint import load
from prolns.rl.train import VALIDATION_SCORE
from tests import truth
from tests.conftest import BRIEF
from tests.networks import Line, variant
from tests.training.runs import brief, same_weights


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
    with pytest.raises(InputError, match=r"needs [\d.]+ GiB, .* try fewer --n-steps"):
        prolns.train(policy=Line, out=tmp_path, **BRIEF | {"n_steps": 10**12})
