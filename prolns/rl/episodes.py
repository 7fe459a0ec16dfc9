"""The shop environment as PPO sees it: features in, action numbers out, and one episode after another."""

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.rl.env import State, advance, initial_state, reset_where
from prolns.rl.policy import Policy
from prolns.rl.ppo import Features


class Episodes:
    """B environments on a pool of shops. Each `group_size` neighbours always schedule the same shop."""

    def __init__(self, policy: Policy, shops: Shops, n_envs: int, group_size: int = 1, scale_rewards: bool = False):
        self.policy, self.shops, self.n_envs, self.group_size = policy, shops, n_envs, group_size
        with torch.no_grad():
            self.tables = policy.prepare(shops)
        self.reward_unit = shops.typical_cost if scale_rewards else torch.ones_like(shops.late_cost)  # [S]
        self.state = initial_state(shops, self._draw_shops())
        self.running = shops.due.new_zeros(n_envs, 3)  # return, carbon and tardiness of the episodes under way
        self.finished = shops.due.new_zeros(4)  # the same summed over finished episodes, and their count

    def observe(self) -> tuple[Features, Tensor]:
        self.seen = self.policy.observe(self.state, self.tables)
        return self.seen.features, self.seen.mask

    def step(self, action: Tensor) -> tuple[Tensor, Tensor]:
        state, step = advance(self.state, *self.seen.move(action))
        self.state = reset_where(state, step.done, self._draw_shops())

        done = step.done[:, None]
        self.running += torch.stack([step.reward, step.carbon_kg, step.tardiness_penalty], 1)
        self.finished += torch.cat([self.running * done, done], 1).sum(0)
        self.running *= ~done
        return step.reward / self.reward_unit[state.shop], step.done

    def episode_means(self) -> dict[str, float]:
        """Means over the episodes finished since the last call; empty if there were none."""
        *sums, count = self.finished.tolist()
        self.finished.zero_()
        names = ("return", "carbon_kg", "tardiness_penalty")
        return {name: total / count for name, total in zip(names, sums, strict=True) if count}

    def state_dict(self) -> dict[str, Tensor]:
        names = ("shop", "next_operation", "job_ready", "machine_ready")
        tensors = {name: getattr(self.state, name) for name in names} | {"running": self.running}
        return {name: tensor.to("cpu", copy=True) for name, tensor in tensors.items()}

    def load_state_dict(self, saved: dict[str, Tensor]) -> None:
        tensors = {name: tensor.to(self.shops.device, copy=True) for name, tensor in saved.items()}
        self.running = tensors.pop("running")
        self.state = State(self.shops, **tensors)

    def _draw_shops(self) -> Tensor:
        shop = torch.randint(len(self.shops.due), (self.n_envs // self.group_size, 1), device=self.shops.device)
        return shop.expand(-1, self.group_size).flatten()
