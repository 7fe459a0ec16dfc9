"""Our PPO beside sb3-contrib's MaskablePPO, with the paper's network and settings. Needs the `peers` extra.

First, one update from the same weights and batch must give the same loss and gradients. Then both train, timed.
"""

import argparse
import time

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv

from prolns.policies.paper_mlp import JOBS, MACHINES, STATE_SIZE, PaperMLP
from prolns.rl import ppo
from prolns.rl.train import training_loop
from prolns.rl.vector_env import VectorEnv
from prolns.training.building import config_for, new_trainer
from prolns.training.dataset import Dataset


class Adapter(VecEnv):
    """Our batched environment, so that the two differ only in their PPO."""

    def __init__(self, episodes):
        self.episodes = episodes
        observations = spaces.Box(-np.inf, np.inf, (STATE_SIZE,), np.float32)
        super().__init__(episodes.n_envs, observations, spaces.Discrete(JOBS * MACHINES))

    def reset(self):
        features, self.mask = self.episodes.observe()
        return features["state"].numpy()

    def step_async(self, actions):
        self.actions = torch.as_tensor(actions)

    def step_wait(self):
        reward, done = self.episodes.step(self.actions)
        return self.reset(), reward.numpy(), done.numpy(), [{} for _ in reward]

    def env_method(self, *_, **__):
        return self.mask.numpy()  # only action_masks is ever called

    def get_attr(self, *_, **__):
        return [None] * self.num_envs

    def env_is_wrapped(self, *_, **__):
        return [False] * self.num_envs

    set_attr = close = get_attr


def peer(policy, settings):
    """MaskablePPO with a copy of our weights, and its weights in the order of ours."""
    env = Adapter(VectorEnv(policy, Dataset(settings).pool(0, 0, torch.device("cpu")), settings.n_envs))
    names = [
        name for name in vars(ppo.PPOConfig()) if name not in ("n_envs", "group_size", "target_kl", "clip_range_vf")
    ]
    network = {"net_arch": [256, 256], "activation_fn": torch.nn.ReLU}
    model = MaskablePPO(
        "MlpPolicy", env, **{name: getattr(settings, name) for name in names}, policy_kwargs=network, device="cpu"
    )
    hidden = model.policy.mlp_extractor
    layers = hidden.policy_net, model.policy.action_net, hidden.value_net, model.policy.value_net
    weights = [tensor for layer in layers for tensor in layer.parameters()]
    for theirs, ours in zip(weights, policy.parameters(), strict=True):
        theirs.data.copy_(ours.data)
    return model, weights


def agreement():
    """The largest differences in advantages, loss and (clipped) gradients on one minibatch."""
    policy, settings = PaperMLP(), config_for("mlp", {"n_steps": 8, "n_epochs": 1})
    model, weights = peer(policy, settings)
    _, callback = model._setup_learn(64)
    model.collect_rollouts(model.env, callback, model.rollout_buffer, 8)
    buffer = model.rollout_buffer
    buffer.log_probs += np.random.default_rng(0).normal(0, 0.3, buffer.log_probs.shape).astype(np.float32)  # to clip

    last_value = policy.value({"state": torch.tensor(model._last_obs)}).detach()
    reward, value = torch.tensor(buffer.rewards), torch.tensor(buffer.values)
    advantage = ppo.estimate_advantages(reward, value, torch.zeros(8, 8).bool(), last_value, 0.99, 0.95).flatten()
    arrays = (
        buffer.observations,
        buffer.action_masks,
        buffer.actions,
        buffer.log_probs,
        buffer.advantages,
        buffer.returns,
    )
    state, mask, action, log_prob, their_advantage, target = (torch.tensor(x).flatten(0, 1) for x in arrays)
    batch = ppo.Batch(
        {"state": state}, mask.bool(), action[:, 0].long(), log_prob, advantage, target, target - advantage
    )

    loss = ppo.ppo_loss(policy, batch, settings)[0].item()
    ppo.update(policy, ppo.make_optimizer(policy, settings), batch, settings)
    model.train()
    gradients = max(
        (ours.grad - theirs.grad).abs().max() for ours, theirs in zip(policy.parameters(), weights, strict=True)
    )
    return (
        float((advantage - their_advantage).abs().max()),
        abs(loss - model.logger.name_to_value["train/loss"]),
        float(gradients),
    )


def seconds(train):
    began = time.perf_counter()
    train()
    return time.perf_counter() - began


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n-steps", type=int, default=32, help="of each timed rollout; a step costs as at 2048")
    parser.add_argument("--threads", type=int, default=1)
    flags = parser.parse_args()
    torch.set_num_threads(flags.threads)
    torch.set_flush_denormal(True)  # as train.py does; both sides get it
    torch.manual_seed(0)
    differences = agreement()
    print("largest difference: advantages {:.1e}, loss {:.1e}, gradients {:.1e}".format(*differences))

    trainer = new_trainer({"policy": "mlp", "n_steps": flags.n_steps, "compile": False}, torch.device("cpu"))
    settings = trainer.config
    iterations = training_loop(trainer.learner, trainer.bank.next_env, None)
    steps = settings.n_envs * settings.n_steps
    model, _ = peer(trainer.policy, settings)
    turns = [
        (seconds(lambda: next(iterations)), seconds(lambda: model.learn(steps, reset_num_timesteps=False)))
        for _ in range(5)
    ]
    ours, theirs = steps / np.mean(turns, axis=0)  # taking turns evens out a machine's drift
    print(f"steps a second: prolns {ours:.0f}, MaskablePPO {theirs:.0f}, ratio {ours / theirs:.2f}")
    raise SystemExit(max(differences) > 1e-5)
