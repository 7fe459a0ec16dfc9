"""The same PPO on the classic test of balancing a pole on a cart: python examples/cartpole.py"""

import math

import torch
from torch import nn

from prolns import ppo


class CartPoles:
    """Barto, Sutton and Anderson's cart (1983), many at once. Action 0 pushes it left, and 1 right."""

    def __init__(self, count):
        self.state, self.falls = self.fresh(count), 0  # position, speed, angle, spin

    def fresh(self, count):
        return 0.1 * torch.rand(count, 4) - 0.05

    def observe(self):
        return {"state": self.state}, torch.ones(len(self.state), 2, dtype=torch.bool)

    def step(self, action):
        _, speed, angle, spin = self.state.unbind(1)
        push = (20 * action - 10 + 0.05 * spin**2 * angle.sin()) / 1.1
        turn = (9.8 * angle.sin() - angle.cos() * push) / (2 / 3 - 0.05 / 1.1 * angle.cos() ** 2)
        state = self.state + 0.02 * torch.stack([speed, push - 0.05 / 1.1 * turn * angle.cos(), spin, turn], 1)
        fell = (state[:, 0].abs() > 2.4) | (state[:, 2].abs() > math.radians(12))
        self.state = torch.where(fell[:, None], self.fresh(len(state)), state)
        self.falls += fell.sum()
        return -fell.float(), fell


class Balancer(ppo.Agent):
    def __init__(self):
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(4, 32), nn.Tanh(), nn.Linear(32, 2))
        self.critic = nn.Sequential(nn.Linear(4, 32), nn.Tanh(), nn.Linear(32, 1))

    def logits(self, features):
        return self.actor(features["state"])

    def value(self, features):
        return self.critic(features["state"])[:, 0]


def train(iterations=20):
    """Return how many steps a pole stood on average, in each iteration."""
    torch.manual_seed(0)
    config = ppo.PPOConfig(n_envs=32, n_steps=64, batch_size=256, n_epochs=4, learning_rate=0.01)
    agent, env, stood = Balancer(), CartPoles(config.n_envs), []
    optimizer = ppo.make_optimizer(agent, config)
    for _ in range(iterations):
        env.falls = 0
        batch = ppo.collect(agent, env, config)
        ppo.update(agent, optimizer, batch, config)
        stood.append(len(batch.action) / max(1, int(env.falls)))
    return stood


if __name__ == "__main__":
    print("steps that a pole stands:", *(f"{steps:.0f}" for steps in train()))
