"""The bank of shops: a vectorised environment on a pool of shops, which is replaced by a new one now and then."""

from collections.abc import Callable
from typing import Any

import torch

from prolns.problem.shops import Shops
from prolns.support import parallel
from prolns.training.dataset import Dataset

# A pool takes a while to prepare, so it is renewed after so many of its longest episodes on each shop, or in each
# environment if that comes sooner. A few environments would otherwise spend most of a run on a few pools.
EPISODES_A_SHOP = 12
EPISODES_AN_ENV = 8

MakeEnv = Callable[[Shops, int], Any]  # from a pool and its number to a vectorised environment


class ShopBank:
    def __init__(self, dataset: Dataset, make_env: MakeEnv, device: torch.device):
        self.dataset = dataset
        self.make_env = make_env
        self.config = dataset.config
        self.device = device
        # Compiled code holds the shapes of its tensors, so for it all pools are padded to the sizes of the largest.
        self.sizes = dataset.largest() if self.config.compile else None
        self.open_pool(0)

    def next_env(self) -> Any:
        """Return the environment for the next rollout."""
        episodes = min(EPISODES_AN_ENV, max(1, EPISODES_A_SHOP * self.config.pool_size / self.config.n_envs))
        if self.dataset.renews and self.pool_age >= episodes * self.env.longest_episode:
            self.open_pool(self.pool_number + 1)
        self.pool_age += self.config.n_steps
        self.env.begin_rollout()
        return self.env

    def open_pool(self, number: int) -> None:
        """Restart all episodes on new shops."""
        shops = self.dataset.pool(number, parallel.rank(), self.device, self.sizes)
        self.env = self.make_env(shops, number)
        self.sizes = self.sizes and shops.sizes  # a pool may be larger than foreseen
        self.pool_number = number
        self.pool_age = 0  # in steps of each environment

    def state_dict(self) -> dict[str, Any]:
        state = {"pool_number": self.pool_number, "pool_age": self.pool_age, "env": self.env.state_dict()}
        return state | {"shops": self._fingerprint()}

    def load_state_dict(self, saved: dict[str, Any], with_episodes: bool) -> None:
        """Go on with the episodes under way, unless the shops or the environment's tensors have changed since."""
        if saved["pool_number"] != self.pool_number:
            self.open_pool(saved["pool_number"])
        tensors = self.env.state_dict()
        if with_episodes and saved["shops"] == self._fingerprint() and saved["env"].keys() == tensors.keys():
            self.pool_age = saved["pool_age"]
            for name, tensor in tensors.items():
                tensor.copy_(saved["env"][name])

    def _fingerprint(self) -> list[int]:
        shops = self.env.shops
        return [*shops.sizes, int(shops.stop.sum()), int(shops.machine.sum())]
