"""Train a destroy operator with `prolns.ppo`, and compare it with random removal: python examples/learned_destroy.py

An action is the operation to remove, and the reward is what the best of a few repairs then gains. Each episode is one
step long. The operator is an `nn.Module`, so `solve` takes it like any other.
"""

import sys
from itertools import cycle

import torch
from torch import nn

import prolns
from prolns import lns, ppo

REPAIRS = 4


def features_of(state):
    """[N, 6] for each operation, in typical minutes and typical costs."""
    shop, option = state.shop, state.plan.option.T
    extra = [table.gather(1, option)[:, 0] - table.amin(1) for table in (shop.minutes, shop.cost)]
    times = state.start - state.job_ready, state.tardiness[shop.job], state.start, state.end - state.start, extra[0]
    return torch.stack([*(time / shop.typical_minutes for time in times), extra[1] / shop.typical_cost], 1).asinh()


class LearnedDestroy(ppo.Agent):
    def __init__(self):
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(6, 32), nn.Tanh(), nn.Linear(32, 1))
        self.critic = nn.Sequential(nn.Linear(6, 32), nn.Tanh(), nn.Linear(32, 1))

    def logits(self, features):
        return self.actor(features["operations"])[..., 0]

    def value(self, features):
        return self.critic(features["operations"].mean(1))[:, 0]

    def forward(self, state, count, generator):
        chances = self.actor(features_of(state))[:, 0].softmax(0)
        drawn = torch.multinomial(chances, count, replacement=True, generator=generator)
        return nn.functional.one_hot(drawn, len(chances)).bool()


class Removals:
    """The environment: B removals from one schedule, and then from the next shop's. All shops have N operations."""

    def __init__(self, states, n_envs):
        self.states, self.n_envs, self.generator = cycle(states), n_envs, torch.Generator().manual_seed(0)

    def observe(self):
        self.state = next(self.states)
        features = features_of(self.state).expand(self.n_envs, -1, -1)
        return {"operations": features}, torch.ones(features.shape[:2], dtype=torch.bool)

    def step(self, action):
        removed = nn.functional.one_hot(action.repeat(REPAIRS), len(self.state.start)).bool()
        gain = self.state.gains(lns.REPAIR["shift"](self.state, removed, self.generator))
        return gain.view(REPAIRS, -1).amax(0).relu() / self.state.shop.typical_cost, torch.ones_like(action).bool()


def one_at_random(state, count, generator):
    n = len(state.start)
    return nn.functional.one_hot(torch.randint(n, (count,), generator=generator), n).bool()


if __name__ == "__main__":
    size = int(sys.argv[1]) if sys.argv[1:] else 40  # of the training; a few more shops are for the comparison
    torch.manual_seed(0)
    shops = prolns.generate("sd2:10x5", size)
    states = [lns.State.from_result(shop, prolns.solve(shop, method="policy")) for shop in shops]
    config = ppo.PPOConfig(n_envs=64, n_steps=16, batch_size=256, n_epochs=2, learning_rate=0.01)
    destroy, env = LearnedDestroy(), Removals(states, config.n_envs)
    optimizer = ppo.make_optimizer(destroy, config)
    for _ in range(size):
        ppo.update(destroy, optimizer, ppo.collect(destroy, env, config), config)

    unseen = prolns.generate("sd2:10x5", size // 2, seed=1)
    start = torch.tensor([prolns.solve(shop, method="policy").objective for shop in unseen])
    for rounds in (3, 20):
        for name, operator in (
            ("learned", destroy),
            ("one at random", one_at_random),
            ("up to 12 at random", "random"),
        ):
            options = {
                "destroy": operator,
                "repair": "shift",
                "iterations": rounds,
                "parameters": {"lns.candidates": 16},
            }
            found = torch.tensor([prolns.solve(shop, method="lns", **options).objective for shop in unseen])
            gain = 100 * (1 - found / start)
            print(
                f"{rounds} rounds, {name}: {gain.mean():.2f}% +- {gain.std() / len(gain) ** 0.5:.2f} below the policy"
            )
