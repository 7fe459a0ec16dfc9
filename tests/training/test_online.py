import pytest
import torch

import prolns
from tests import truth


class Linear(prolns.OnlinePolicy):
    def __init__(self):
        super().__init__()
        self.actor = torch.nn.Linear(self.sizes["candidate"], 2)

    def scores(self, features):
        return features["rule"] + self.actor(features["candidate"])


@pytest.mark.usefixtures("no_pictures")
def test_a_users_network_trains_resumes_exactly_and_dispatches(tmp_path):
    brief = {"online": True, "policy": Linear, "n_envs": 8, "n_steps": 16, "batch_size": 64, "pool_size": 3}
    brief |= {"stream_length": 24}
    whole = prolns.train(**brief, total_timesteps=256, out=tmp_path / "whole")
    prolns.train(**brief, total_timesteps=128, out=tmp_path / "halves")
    halves = prolns.train(resume=tmp_path / "halves", policy=Linear, total_timesteps=256)
    weights = [prolns.load_policy(path, Linear).actor.weight for path in (whole, halves)]
    assert torch.equal(*weights)
    assert prolns.Dispatcher(truth.two_jobs(), checkpoint=whole, policy=Linear).decide(0)


@pytest.mark.usefixtures("no_pictures")
def test_a_policys_own_reward_is_what_it_learns_from(tmp_path):
    class Indifferent(Linear):
        def reward(self, before, after, step):
            return 0 * step.reward

    returns = []

    def note(figures, policy):
        returns.append(figures["episode/return"])

    brief = {
        "n_envs": 8,
        "n_steps": 96,
        "batch_size": 768,
        "pool_size": 3,
        "stream_length": 24,
        "due_factor": (0, 0),
        "carbon_weight": 0.5,
        "total_timesteps": 768,
    }
    for policy in (Linear, Indifferent):
        prolns.train(online=True, policy=policy, out=tmp_path / policy.__name__, callback=note, **brief)
    assert returns[0] < 0 == returns[1]
