"""Runs on a real GPU, which `PROLNS_TEST_GPU=1` shows to the tests. They demand no equal bits."""

import pytest
import torch

import prolns
from prolns.policies.checkpoint import load
from prolns.support.errors import InputWarning
from tests.conftest import BRIEF
from tests.networks import Line, variant, weights_of

pytestmark = [
    pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU, and PROLNS_TEST_GPU=1"),
    pytest.mark.usefixtures("no_pictures"),
]
RUN = BRIEF | {"device": "cuda", "learning_rate": 0.01}


@pytest.mark.filterwarnings("error::prolns.support.errors.InputWarning")
@pytest.mark.parametrize("policy", ["shared", "graph"])
def test_every_step_is_recorded_and_the_run_resumes_on_the_cpu(tmp_path, policy):
    first = weights_of(prolns.train(policy=policy, out=tmp_path, **RUN))
    last = prolns.train(resume=tmp_path, device="cpu", total_timesteps=96)
    assert load(last)["steps"] == 96
    assert 0 < (weights_of(last) - first).abs().max() < 0.1


@pytest.mark.parametrize(
    "wait",
    [
        lambda mask: int(mask.sum()),
        lambda mask: mask[mask].sum(),
        lambda mask: torch.linalg.inv(torch.eye(2, device=mask.device)).sum(),
    ],
    ids=["item", "mask", "inverse"],
)
def test_a_step_that_waits_for_the_host_runs_without_a_graph(tmp_path, wait):
    policy = variant(logits=lambda self, features: Line.logits(self, features) + 0 * wait(features["mask"]))
    with pytest.warns(InputWarning, match="without a CUDA graph.*synchronizing"):
        assert load(prolns.train(policy=policy, out=tmp_path, **RUN))["steps"] == 64
