"""Whole runs over the stand-in for CUDA graphs, against the same runs without graphs."""

import itertools
import warnings

import pytest
import torch

import prolns
from prolns.policies.checkpoint import load
from prolns.support.errors import InputWarning
from prolns.training import bank
from tests.conftest import BRIEF, ROOT
from tests.networks import Line, variant, weights_of
from tests.training.cuda_stand_in import Gpu

pytestmark = pytest.mark.usefixtures("no_pictures")
RUN = BRIEF | {"total_timesteps": 96, "batch_size": 16, "learning_rate": 0.01, "anneal_timesteps": 200}
RUN |= {"validate_every": 1}


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(bank, "EPISODES_AN_ENV", 0)  # every rollout has a new pool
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
def test_each_iteration_records_its_two_steps_on_streams_of_their_own(gpu, train, settings):
    assert_as_without_graphs(train, **settings)
    assert len(gpu.captures) == len(set(gpu.captures)) == 3 * 2
    assert gpu.replays == 3 * (2 + 8 + 2)  # the two trials, the rollout, and the minibatches
    assert not gpu.alive


@pytest.mark.filterwarnings("error::prolns.support.errors.InputWarning")
@pytest.mark.parametrize(
    "settings",
    [
        {"policy": Line, "shops": "small", "validation": "sd2:2x2", "pool_size": 6},
        {"policy": "online", "width": 8, "stream_length": 16, "pool_size": 2, "group_size": 2},
    ],
    ids=["calendars and changeovers", "online"],
)
def test_other_kinds_of_shop_are_recorded(gpu, train, settings):
    assert_as_without_graphs(train, **settings)
    assert len(gpu.captures) == 3 * 2


def test_a_resumed_run_ends_as_an_unbroken_one(gpu, train):
    half = train(policy=Line, total_timesteps=32)
    resumed = prolns.train(policy=Line, resume=half.parent, total_timesteps=96)
    torch.testing.assert_close(weights_of(resumed), weights_of(train(policy=Line)))


def test_a_recorded_run_resumes_without_graphs(gpu, train):
    half = train(policy=Line, total_timesteps=32)
    resumed = prolns.train(policy=Line, resume=half.parent, total_timesteps=96, cuda_graphs=False)
    torch.testing.assert_close(weights_of(resumed), weights_of(train(policy=Line)))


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


def test_a_step_that_waits_for_the_host_is_never_captured(gpu, train):
    policy = variant(logits=lambda self, features: Line.logits(self, features) + 0 * int(features["mask"].sum()))
    with pytest.warns(InputWarning, match=r"without a CUDA graph.*synchronizing"):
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


@pytest.mark.parametrize(("batch_size", "graphs"), [(4096, 2), (12, 1)])
def test_the_gradient_step_is_recorded_where_all_minibatches_have_one_size(gpu, train, batch_size, graphs):
    assert_as_without_graphs(train, policy=Line, batch_size=batch_size)
    assert len(gpu.captures) == 3 * graphs


def test_a_layer_that_a_callback_thaws_starts_with_fresh_moments(gpu, train):
    frozen = variant(lambda self: self.actor.requires_grad_(False))
    assert_as_without_graphs(train, policy=frozen, callback=lambda _, policy: policy.requires_grad_() is False)


def test_a_python_number_that_changes_at_each_step_is_not_recorded(gpu, train):
    calls = itertools.count()
    policy = variant(logits=lambda self, features: Line.logits(self, features) + 1e-9 * next(calls))
    with pytest.warns(InputWarning, match="change from call to call"):
        train(policy=policy)
    assert gpu.captures == []


def test_a_tensor_that_each_step_replaces_is_not_recorded(gpu, train):
    def logits(self, features):
        self.calls = self.calls + 1
        return Line.logits(self, features)

    with pytest.warns(InputWarning, match="change from call to call"):
        train(policy=variant(lambda self: setattr(self, "calls", torch.zeros(())), logits=logits))
    assert gpu.captures == []


def test_after_a_failed_capture_no_step_runs_twice_and_the_stream_is_given_back(gpu, train):
    gpu.refuses = "aten.mul_"  # the rollout step has changed the statistics by then
    with pytest.warns(InputWarning, match="previous error during capture"):
        assert_as_without_graphs(train, policy=Line)
    assert gpu.stream == "default"


def test_a_graph_whose_replay_differs_is_not_used(gpu, train):
    gpu.records_nothing = True
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        assert_as_without_graphs(train, policy=Line)
    assert sum("a replay and the step itself differ" in str(one.message) for one in heard) == gpu.replays == 2
