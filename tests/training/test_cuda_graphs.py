"""Whole runs over the stand-in for CUDA graphs, against the same runs without graphs."""

import itertools
import warnings

import pytest
import torch

import prolns
from prolns.policies.checkpoint import load
from prolns.problem.generators import job_shop
from prolns.rl.train import VALIDATION_SCORE
from prolns.support.errors import InputWarning
from prolns.training import bank
from tests.conftest import BRIEF, ROOT
from tests.networks import Line, variant, weights_of
from tests.training.cuda_stand_in import Gpu

pytestmark = pytest.mark.usefixtures("no_pictures")
RUN = BRIEF | {"total_timesteps": 96, "batch_size": 12, "learning_rate": 0.01, "anneal_timesteps": 200}
RUN |= {"validate_every": 1}


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(bank, "EPISODES_AN_ENV", 0)  # every rollout has a new pool
    monkeypatch.setattr("gc.collect", lambda: 0)  # it would take most of these tests' time
    return Gpu(monkeypatch)


@pytest.fixture
def train(tmp_path):
    numbers = itertools.count()
    return lambda **settings: prolns.train(out=tmp_path / str(next(numbers)), **RUN | settings)


def assert_as_without_graphs(train, **settings):
    recorded, plain = (train(**settings, cuda_graphs=graphs) for graphs in (True, False))
    torch.testing.assert_close(weights_of(recorded), weights_of(plain), rtol=0, atol=2e-4)  # a step is 1e-2
    assert load(recorded)["resume"]["best_validation"] == pytest.approx(load(plain)["resume"]["best_validation"])


@pytest.mark.filterwarnings("error::prolns.support.errors.InputWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"policy": "shared"},
        {"policy": "graph", "width": 8, "depth": 1, "moves": "non-delay"},
        {"policy": "graph", "width": 8, "depth": 1, "teacher": ROOT / "checkpoints/graph.pt"},
    ],
    ids=["shared", "graph", "teacher"],
)
def test_each_step_is_recorded_once_on_its_own_stream_for_all_pools(gpu, train, settings):
    assert_as_without_graphs(train, **settings)
    assert len(gpu.captures) == len(set(gpu.captures)) == 3  # rollout, gradient and validation
    assert gpu.replays == 3 + 3 * (8 + 2 + 6)  # the three checks, and then each iteration's steps
    assert not gpu.alive


@pytest.mark.filterwarnings("error::prolns.support.errors.InputWarning")
def test_pools_with_calendars_and_changeovers_are_renewed_in_place(gpu, train):
    train(policy=Line, shops="small", validation="sd2:2x2", pool_size=6)
    assert len(gpu.captures) == 3


def test_a_pool_that_outgrows_the_bank_is_recorded_anew(gpu, train, monkeypatch):
    monkeypatch.setattr("prolns.training.dataset.SAMPLE", 1)
    train(policy=Line, shops=lambda seed: job_shop(2 if seed < 100 else 2 + seed % 7, 2, 2, seed=seed), pool_size=1)
    assert len(gpu.captures) > 3


def test_a_resumed_run_ends_as_an_unbroken_one(gpu, train):
    half = train(policy=Line, total_timesteps=32)
    resumed = prolns.train(policy=Line, resume=half.parent, total_timesteps=96)
    torch.testing.assert_close(weights_of(resumed), weights_of(train(policy=Line)))


def test_a_recorded_run_resumes_without_graphs(gpu, train):
    half = train(policy=Line, total_timesteps=32)
    resumed = prolns.train(policy=Line, resume=half.parent, total_timesteps=96, cuda_graphs=False)
    torch.testing.assert_close(weights_of(resumed), weights_of(train(policy=Line)))


def test_a_callback_that_only_reads_costs_no_recording(gpu, train):
    scores = []
    train(policy=Line, callback=lambda metrics, policy: scores.append(metrics[VALIDATION_SCORE]))
    assert (len(scores), len(gpu.captures)) == (3, 3)


@pytest.mark.parametrize(
    "change",
    [
        lambda policy: setattr(policy, "sharpness", 3 * policy.sharpness),
        lambda policy: policy.actor.requires_grad_(False),
        lambda policy: setattr(policy.actor.weight, "data", 2 * policy.actor.weight.data),
    ],
    ids=["a number", "frozen weights", "a new tensor"],
)
def test_what_a_callback_changes_takes_effect(gpu, train, change):
    assert_as_without_graphs(train, policy=Line, callback=lambda _, policy: change(policy) is False)


def test_a_step_that_waits_for_the_host_is_named_and_never_captured(gpu, train):
    policy = variant(logits=lambda self, features: Line.logits(self, features) + 0 * int(features["mask"].sum()))
    with pytest.warns(InputWarning, match=r"without a CUDA graph.*\.py, line \d+: .*synchronizing"):
        assert_as_without_graphs(train, policy=policy)
    assert gpu.captures == []


def test_a_network_with_a_sparse_tensor_trains_without_graphs(gpu, train):
    policy = variant(
        lambda self: self.register_buffer("links", torch.eye(2).to_sparse(), persistent=False),
        logits=lambda self, features: Line.logits(self, features) + (self.links @ self.actor.weight.T).sum(),
    )
    with pytest.warns(InputWarning, match="it uses a sparse tensor"):
        assert_as_without_graphs(train, policy=policy)
    assert gpu.captures == []


def test_the_gradient_step_is_recorded_where_a_minibatch_is_larger_than_the_rollout(gpu, train):
    assert_as_without_graphs(train, policy=Line, batch_size=4096)
    assert len(gpu.captures) == 3


def test_a_layer_that_a_callback_thaws_starts_with_fresh_moments(gpu, train):
    frozen = variant(lambda self: self.actor.requires_grad_(False))
    assert_as_without_graphs(train, policy=frozen, callback=lambda _, policy: policy.requires_grad_() is False)


def test_a_python_number_that_changes_at_each_step_is_not_recorded(gpu, train):
    calls = itertools.count()
    policy = variant(logits=lambda self, features: Line.logits(self, features) + 1e-9 * next(calls))
    with pytest.warns(InputWarning, match="change from call to call"):
        train(policy=policy)
    assert gpu.captures == []


def test_after_a_failed_capture_no_step_runs_twice_and_the_stream_is_given_back(gpu, train):
    gpu.refuses = "index_put"  # among the rollout step's last writes
    with pytest.warns(InputWarning, match="recording it failed"):
        assert_as_without_graphs(train, policy=Line)
    assert gpu.stream == "default"


def test_a_graph_whose_replay_differs_is_not_used(gpu, train):
    gpu.records_nothing = True
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        assert_as_without_graphs(train, policy=Line)
    assert sum("a replay and the step itself differ" in str(one.message) for one in heard) == gpu.replays == 3
