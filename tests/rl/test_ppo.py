import math

import pytest
import torch

from prolns.policies.decoding import construct
from prolns.policies.registry import make_policy
from prolns.rl import ppo
from prolns.rl.vector_env import VectorEnv
from tests import truth
from tests.conftest import ROOT


class Table(ppo.Agent):
    """An agent whose outputs are its weights."""

    def __init__(self, logits):
        super().__init__()
        self.scores, self.level = torch.nn.Parameter(torch.tensor(logits)), torch.nn.Parameter(torch.tensor(1.0))

    def logits(self, features):
        return self.scores.expand(len(features["x"]), -1)

    def value(self, features):
        return self.level.expand(len(features["x"]))


def batch_of(mask, action, log_prob, advantage, target):
    value = [0.0] * len(action)
    return ppo.Batch({"x": torch.tensor(value)}, *map(torch.tensor, (mask, action, log_prob, advantage, target, value)))


def test_gae_by_hand_with_an_episode_end_and_a_cut():
    reward, value = torch.tensor([[1.0], [2.0], [3.0]]), torch.tensor([[0.5], [1.0], [2.0]])
    done = torch.tensor([[False], [True], [False]])
    advantage = ppo.estimate_advantages(reward, value, done, torch.tensor([4.0]), gamma=0.5, gae_lambda=0.5)
    # The cut bootstraps: 3 + 0.5 * 4 - 2. The end does not: 2 - 1. Before it: (1 + 0.5 * 1 - 0.5) + 0.25 * 1.
    assert advantage.flatten().tolist() == [1.25, 1.0, 3.0]


def test_the_loss_by_hand():
    # Both actions now have probability 1/2. Ratios 2 and 1 meet advantages of +-sqrt(1/2), and 2 is clipped to 1.2.
    batch = batch_of([[True, True]] * 2, [0, 1], [math.log(0.25), math.log(0.5)], [3.0, 1.0], [2.0, 4.0])
    loss, log = ppo.ppo_loss(Table([0.0, 0.0]), batch, ppo.PPOConfig())
    assert loss.item() == pytest.approx(-(1.2 - 1) * 0.5**0.5 / 2 + 0.5 * (1 + 9) / 2 - 0.001 * math.log(2))
    assert log["approx_kl"] == pytest.approx((2 - 1 - math.log(2)) / 2)
    agent = Table([0.0, 0.0])
    assert ppo.update(agent, torch.optim.SGD(agent.parameters(), 0), batch, ppo.PPOConfig())["clip_fraction"] == 0.5


def test_a_clipped_critic_is_judged_as_if_it_had_moved_no_further():
    # It has moved from 0 to 1, and counts as 0.5 against the targets 2 and 4.
    batch = batch_of([[True, True]] * 2, [0, 1], [0.0, 0.0], [3.0, 1.0], [2.0, 4.0])
    _, log = ppo.ppo_loss(Table([0.0, 0.0]), batch, ppo.PPOConfig(clip_range_vf=0.5))
    assert log["value_loss"] == (1.5**2 + 3.5**2) / 2


def test_target_kl_ends_an_update():
    batch = batch_of([[True, True]] * 2, [0, 1], [math.log(0.5)] * 2, [3.0, 1.0], [2.0, 4.0])

    def steps(target_kl):
        agent, config = Table([0.0, 0.0]), ppo.PPOConfig(learning_rate=0.05, target_kl=target_kl)
        ppo.update(agent, optimizer := ppo.make_optimizer(agent, config), batch, config)
        return optimizer.state[agent.scores]["step"]

    assert (steps(None), steps(1e-4)) == (10, 2)


def test_a_masked_action_is_never_drawn_and_the_rest_in_proportion():
    torch.manual_seed(0)
    log_probs = ppo.masked_log_probs(torch.tensor([1e4, 0.0, math.log(3)]), torch.tensor([False, True, True]))
    counts = ppo.sample(log_probs.expand(20_000, -1)).bincount()
    assert counts[0] == 0
    assert counts[2] / 20_000 == pytest.approx(0.75, abs=0.015)


@pytest.mark.parametrize("wild", [-1e12, -3e38, -math.inf])
def test_no_logit_is_so_low_that_a_masked_action_is_played(wild):
    log_probs = ppo.masked_log_probs(torch.tensor([0.0, wild, wild]), torch.tensor([False, True, True]))
    assert ppo.sample(log_probs.expand(100, -1)).min() == log_probs.argmax() == 1
    assert log_probs.isfinite().all()


def test_gradients_are_finite_with_one_legal_action_and_one_step():
    agent = Table([5.0, -2.0, 0.0])
    loss, log = ppo.ppo_loss(agent, batch_of([[False, True, False]], [1], [0.0], [1.0], [0.0]), ppo.PPOConfig())
    loss.backward()
    assert log["entropy"] == 0
    assert all(parameter.grad.isfinite().all() for parameter in agent.parameters())


@pytest.mark.parametrize("group_size", [1, 4])
def test_ppo_learns_a_tiny_shops_optimum(group_size):
    torch.manual_seed(0)
    instance, policy = truth.two_jobs(), make_policy(f"{ROOT}/examples/own_features.py:MyNet")
    shop = truth.tensors(instance, 0.2).on("cpu")
    config = ppo.PPOConfig(32, 6, 64, 4, learning_rate=0.02, gamma=1.0, group_size=group_size)
    env, optimizer = VectorEnv(policy, shop[None], 32, group_size), ppo.make_optimizer(policy, config)
    returns = []
    for _ in range(25):
        ppo.update(policy, optimizer, ppo.collect(policy, env, config), config)
        returns.append(env.episode_means()["return"])
    optimum = truth.brute_force(instance, 0.2)
    assert -returns[0] > 1.1 * optimum > -returns[-1]
    assert truth.plan_value(instance, construct(policy, shop), 0.2) == pytest.approx(optimum)


def test_the_gradients_of_every_parameter_group_are_clipped():
    first, second = (torch.nn.Parameter(torch.zeros(1)) for _ in range(2))
    optimizer = torch.optim.SGD([{"params": [first]}, {"params": [second]}], lr=1.0)
    ppo.learn(None, optimizer, None, ppo.PPOConfig(), lambda *_: ((300 * first + 400 * second).sum(), {}))
    assert [first.item(), second.item()] == pytest.approx([-0.3, -0.4])


def test_a_share_of_done_discounts_that_share_of_the_future():
    reward, value, done = torch.tensor([[1.0]]), torch.tensor([[2.0]]), torch.tensor([[0.25]])
    assert ppo.estimate_advantages(reward, value, done, torch.tensor([8.0]), 1.0, 1.0).item() == 1 + 0.75 * 8 - 2
