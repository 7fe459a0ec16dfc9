import math

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from prolns.policies.decoding import construct
from prolns.policies.registry import make_policy
from prolns.problem.generators import job_shop
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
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
    assert (
        ppo.ppo_loss(Table([0.0, 0.0]), batch, ppo.PPOConfig(clip_range_vf=0.5))[1]["value_loss"]
        == (1.5**2 + 3.5**2) / 2
    )
    agent = Table([0.0, 0.0])
    assert ppo.update(agent, torch.optim.SGD(agent.parameters(), 0), batch, ppo.PPOConfig())["clip_fraction"] == 0.5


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


@pytest.mark.parametrize("name", ["shared", "mlp", "scorer", "attention", "graph"])
def test_rollout_and_update_stay_on_the_device_without_a_host_sync(name, monkeypatch):
    """Fake tensors refuse to mix devices, and hold no value that `.item()` or an `if` could read."""
    shops, config = truth.tensors(truth.calendar_shop(1)).on("cpu")[None], ppo.PPOConfig(2, 2, 4, 1, group_size=2)
    tables = make_policy(name).prepare(shops)  # once for a pool, and free to read
    monkeypatch.setattr(ppo, "refuse_nan", lambda agent, log_prob: None)  # the one read, after the rollout
    with FakeTensorMode(allow_non_fake_inputs=True):
        with torch.device("meta"):
            policy = make_policy(name)
        policy.prepare = lambda _: {key: table.to("meta") for key, table in tables.items()}
        batch = ppo.collect(policy, VectorEnv(policy, shops.on("meta"), 2, 2, scale_rewards=True), config)
        log = ppo.update(policy, torch.optim.SGD(policy.parameters(), 0.1), batch, config)
    assert {tensor.device.type for tensor in (*log.values(), *batch[1:])} == {"meta"}


@pytest.mark.parametrize("scale_rewards", [False, True])
def test_with_the_discount_correction_a_discounted_step_is_judged_by_what_it_adds_to_the_known_cost(scale_rewards):
    instance = job_shop(4, 3, 3, seed=1)
    shops, policy, steps = Shops.build([instance], [default_objective(instance)]).on("cpu"), make_policy("shared"), []
    unit = 1.0 if scale_rewards else float(shops.typical_cost)
    for gamma in (1.0, 0.9):
        env = VectorEnv(policy, shops, 1, scale_rewards=scale_rewards, gamma=gamma)
        before = unit * policy.known_cost(env.observe()[0])
        reward, _ = env.step(torch.zeros(1, dtype=torch.long))
        after = unit * policy.known_cost(env.observe()[0])
        steps.append((float(reward), float(reward + before - gamma * after), float(before - after)))
    (plain, _, drop), (_, surprise, _) = steps
    assert surprise == pytest.approx(plain + 0.9 * drop, abs=1e-4 * unit)


def test_the_gradients_of_every_parameter_group_are_clipped():
    first, second = (torch.nn.Parameter(torch.zeros(1)) for _ in range(2))
    optimizer = torch.optim.SGD([{"params": [first]}, {"params": [second]}], lr=1.0)
    ppo.learn(None, optimizer, None, ppo.PPOConfig(), lambda *_: ((300 * first + 400 * second).sum(), {}))
    assert [first.item(), second.item()] == pytest.approx([-0.3, -0.4])


def test_a_share_of_done_discounts_that_share_of_the_future():
    reward, value, done = torch.tensor([[1.0]]), torch.tensor([[2.0]]), torch.tensor([[0.25]])
    assert ppo.estimate_advantages(reward, value, done, torch.tensor([8.0]), 1.0, 1.0).item() == 1 + 0.75 * 8 - 2
