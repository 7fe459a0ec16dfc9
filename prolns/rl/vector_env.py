"""The vectorised environment that PPO sees: features in, action numbers out, and one episode after another.

A step changes its tensors in place and never reads one back to the host, so a GPU can record it and replay it.
"""

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.rl.env import advance, initial_state
from prolns.rl.policy import Policy, illegal_move, observe
from prolns.rl.ppo import Features


class EpisodeStatistics:
    """The sums of some quantities over each of B episodes under way, and over those that have ended."""

    def __init__(self, names: tuple[str, ...], n_envs: int, device: torch.device):
        self.names = names
        self.running = torch.zeros(n_envs, len(names), device=device)
        self.ended = torch.zeros(len(names) + 1, device=device)  # the last entry counts the episodes

    def add(self, quantities: list[Tensor], done: Tensor) -> None:
        """Add one step's quantities ([B] each), and move the sums of the episodes that it ended to `ended`."""
        self.running.add_(torch.stack(quantities, 1))
        self.ended.add_(torch.cat([self.running * done[:, None], done[:, None]], 1).sum(0))
        self.running.mul_(~done[:, None])

    def take_means(self) -> dict[str, float]:
        """Return the means over the episodes that ended since the last call, or nothing if none did."""
        *sums, count = self.ended.tolist()
        self.ended.zero_()
        return {name: total / count for name, total in zip(self.names, sums, strict=True) if count}


def draw_shops(shops: Shops, n_envs: int, group_size: int) -> Tensor:
    """Draw a shop for each environment, [B]. Each `group_size` neighbours get the same one."""
    return torch.randint(len(shops.due), (n_envs // group_size, 1), device=shops.device).repeat(1, group_size).flatten()


class VectorEnv:
    """B environments on a pool of S shops. When one ends its episode, it draws another shop and begins again."""

    def __init__(
        self,
        policy: Policy,
        shops: Shops,
        n_envs: int,
        group_size: int = 1,
        scale_rewards: bool = False,
        gamma: float = 1.0,
        moves: str = "all",
    ):
        self.policy = policy
        self.shops = shops
        self.n_envs = n_envs
        self.group_size = group_size
        self.moves = moves
        with torch.no_grad():
            self.tables = policy.prepare(shops)
        self.reward_unit = shops.typical_cost if scale_rewards else torch.ones_like(shops.late_cost)  # [S]
        # Discounting rewards putting a cost off. Charging 1 - gamma of the known cost to go in each step cancels that.
        self.discount_correction = (1 - gamma) * (shops.typical_cost / self.reward_unit) if gamma < 1 else None  # [S]
        self.state = initial_state(shops, draw_shops(shops, n_envs, group_size))
        self.statistics = EpisodeStatistics(("return", "carbon_kg", "tardiness_penalty"), n_envs, shops.device)
        self.illegal_moves = self.state.shop.new_zeros(())

    def observe(self) -> tuple[Features, Tensor]:
        self.observation = observe(self.policy, self.state, self.tables, self.moves)
        features = self.observation.features | {"shop_number": self.state.shop}  # `balance_shops` reads the number
        return features, self.observation.mask

    def step(self, action: Tensor) -> tuple[Tensor, Tensor]:
        after, step = advance(self.state, *self.observation.move(action))
        reward = self.policy.reward(self.state, after, step)
        self.statistics.add([reward, step.carbon_kg, step.tardiness_penalty], step.done)
        self.illegal_moves.add_((~step.legal).sum())

        reward = reward / self.reward_unit[after.shop]
        if self.discount_correction is not None:
            known_cost = self.policy.known_cost(self.observation.features)
            reward = reward - self.discount_correction[after.shop] * known_cost

        restarted = initial_state(self.shops, draw_shops(self.shops, self.n_envs, self.group_size))
        self.state.copy_(restarted.where(step.done, after))
        return reward, step.done

    def begin_rollout(self) -> None:
        """The members of a group stay in step by themselves here, so there is nothing to do."""

    def episode_means(self) -> dict[str, float]:
        """Return the means over the episodes that ended since the last call. Raise if any move was illegal."""
        if self.illegal_moves:
            raise illegal_move(self.policy)
        return self.statistics.take_means()

    @property
    def longest_episode(self) -> int:
        return int(self.shops.size.max())

    def state_dict(self) -> dict[str, Tensor]:
        """Return all the tensors that a step changes."""
        sums = {"running": self.statistics.running, "ended": self.statistics.ended, "illegal": self.illegal_moves}
        return self.state.tensors() | sums
