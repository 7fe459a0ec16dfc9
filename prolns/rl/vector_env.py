"""The shop environment as PPO sees it: features in, action numbers out, and one episode after another."""

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.rl.env import advance, initial_state, reset_where
from prolns.rl.policy import Policy
from prolns.rl.ppo import Batch, Features

CHANGING = ("shop", "next_operation", "job_ready", "machine_ready", "set_up", "option", "start")  # of a `State`


class VectorEnv:
    """B environments on a pool of shops. Each `group_size` neighbours always schedule the same shop.

    A step changes its tensors in place and never reads one back, so that a GPU can record it once and replay it.
    """

    def __init__(
        self,
        policy: Policy,
        shops: Shops,
        n_envs: int,
        group_size: int = 1,
        scale_rewards: bool = False,
        gamma: float = 1.0,
    ):
        self.policy, self.shops, self.n_envs, self.group_size = policy, shops, n_envs, group_size
        with torch.no_grad():
            self.tables = policy.prepare(shops)
        self.reward_unit = shops.typical_cost if scale_rewards else torch.ones_like(shops.late_cost)  # [S]
        # Discounting pays for putting a cost off. So a cost that is known to come bears interest, at the same rate.
        self.interest = (1 - gamma) * (shops.typical_cost / self.reward_unit) if gamma < 1 else None  # [S]
        self.state = initial_state(shops, self._draw_shops())
        self.running = shops.due.new_zeros(n_envs, 3)  # return, carbon and tardiness of the episodes under way
        self.finished = shops.due.new_zeros(4)  # the same summed over finished episodes, and their count
        self.illegal_moves = self.state.shop.new_zeros(())

    def observe(self) -> tuple[Features, Tensor]:
        self.seen = self.policy.observe(self.state, self.tables)
        return self.seen.features | {"shop_number": self.state.shop}, self.seen.mask

    def step(self, action: Tensor) -> tuple[Tensor, Tensor]:
        after, step = advance(self.state, *self.seen.move(action))
        reward = self.policy.reward(self.state, after, step)
        scaled_reward = reward / self.reward_unit[after.shop]
        if self.interest is not None:
            scaled_reward = scaled_reward - self.interest[after.shop] * self.policy.known_cost(self.seen.features)
        self.illegal_moves.add_((~step.legal).sum())

        done = step.done[:, None]
        self.running.add_(torch.stack([reward, step.carbon_kg, step.tardiness_penalty], 1))
        self.finished.add_(torch.cat([self.running * done, done], 1).sum(0))
        self.running.mul_(~done)

        after = reset_where(after, step.done, self._draw_shops())
        for name in CHANGING:
            getattr(self.state, name).copy_(getattr(after, name))
        return scaled_reward, step.done

    def balanced(self, batch: Batch) -> Batch:
        """Optional: each shop's advantages over their own spread, so that a few wild shops do not drown the others."""
        shop, nothing = batch.features["shop_number"], torch.zeros_like(self.reward_unit)
        squares, steps = (nothing.index_add(0, shop, x) for x in (batch.advantage**2, torch.ones_like(batch.advantage)))
        spread = (squares / steps.clamp(min=1)).sqrt()[shop]
        floor = 0.1 * spread.mean() + 1e-8  # so that the noise of a shop with nothing to decide is not blown up
        return batch._replace(advantage=batch.advantage / (spread + floor))

    def episode_means(self) -> dict[str, float]:
        """Means over the episodes finished since the last call; empty if there were none."""
        *sums, count = self.finished.tolist()
        self.finished.zero_()
        names = ("return", "carbon_kg", "tardiness_penalty")
        return {name: total / count for name, total in zip(names, sums, strict=True) if count}

    def state_dict(self) -> dict[str, Tensor]:
        return {name: getattr(self.state, name) for name in CHANGING} | {"running": self.running}

    def _draw_shops(self) -> Tensor:
        shop = torch.randint(len(self.shops.due), (self.n_envs // self.group_size, 1), device=self.shops.device)
        return shop.repeat(1, self.group_size).flatten()
