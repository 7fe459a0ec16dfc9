import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from prolns.policies.registry import make_policy
from prolns.problem.generators import job_shop
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.rl import ppo
from prolns.rl.vector_env import VectorEnv
from tests import truth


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
