"""The bank of shops: one vectorised environment, whose pool stays on the device and is renewed now and then.

A CUDA graph holds the addresses of the tensors that it reads, and compiled code holds their shapes. New shops are
therefore padded to the same sizes and copied over the old ones, so that nothing is recorded or compiled twice.
"""

from collections.abc import Callable, Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.support import parallel
from prolns.training.config import TrainConfig
from prolns.training.dataset import Dataset

# A pool takes a while to prepare, so it is renewed after so many of its longest episodes on each shop, or in each
# environment if that comes sooner. A few environments would otherwise spend most of a run on a few pools.
EPISODES_A_SHOP = 12
EPISODES_AN_ENV = 8

MakeEnv = Callable[[Shops, int], Any]  # from a pool and its number to a vectorised environment


class ShopBank:
    def __init__(self, dataset: Dataset, make_env: MakeEnv, config: TrainConfig, device: torch.device, pads: bool):
        """With `pads`, all pools have the sizes of the largest. An eager run on a CPU is faster without that."""
        self.dataset = dataset
        self.make_env = make_env
        self.config = config
        self.device = device
        self.sizes = dataset.largest() if pads else None
        self.env: Any = None
        self.open_pool(0)

    def next_env(self) -> Any:
        """Return the environment for the next rollout."""
        episodes = min(EPISODES_AN_ENV, max(1, EPISODES_A_SHOP * self.config.pool_size / self.config.n_envs))
        if self.dataset.renews and self.pool_age >= episodes * self.env.longest_episode:
            self.open_pool(self.pool_number + 1)
        self.pool_age += self.config.n_steps
        return self.env

    def open_pool(self, number: int) -> None:
        """Restart all episodes on new shops. Only a pool that is larger than foreseen gets a new environment."""
        shops = self.dataset.pool(number, parallel.rank(), self.device, self.sizes)
        fresh = self.make_env(shops, number)
        if not (self.env and self.sizes and _copy_over(self.env, fresh)):
            self.env = fresh
        if self.sizes:
            self.sizes = shops.sizes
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


def _copy_over(env: Any, fresh: Any) -> bool:
    """Copy every tensor of `fresh` into `env`, and return True; or change nothing if they are not laid out alike."""
    own, new = (list(_leaves([one.pool_tensors(), one.state_dict()])) for one in (env, fresh))
    if list(map(_layout, own)) != list(map(_layout, new)):
        return False
    for target, source in zip(own, new, strict=True):
        if isinstance(target, Tensor) and isinstance(source, Tensor):
            target.copy_(source)
    return True


def _leaves(value: Any) -> Iterator[object]:
    """Yield all that nested dataclasses, dicts and lists hold, the dicts' keys included."""
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    if isinstance(value, dict | list | tuple):
        for item in value.items() if isinstance(value, dict) else value:
            yield from _leaves(item)
    else:
        yield value


def _layout(leaf: object) -> object:
    """Anything but a tensor or a plain value may have changed, and so equals nothing."""
    if isinstance(leaf, Tensor):
        return leaf.shape, leaf.dtype
    return leaf if isinstance(leaf, str | int | float | None) else object()
