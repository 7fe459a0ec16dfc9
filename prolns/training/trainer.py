"""PPO on shops, one iteration at a time, with all the state that an exact resume needs."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from random import Random

import torch

from prolns.policies import checkpoint
from prolns.policies.checking import check_policy, critic_only, illegal_move, start_training
from prolns.policies.loading import users_code
from prolns.rl import ppo
from prolns.rl.policy import Policy
from prolns.rl.vector_env import VectorEnv
from prolns.support import parallel
from prolns.support.errors import InputError, at
from prolns.support.machine import free_bytes
from prolns.training.acceleration import Steps
from prolns.training.dataset import POOL_SIZE, ShopSource
from prolns.training.imitation import DaggerEnv
from prolns.training.settings import Settings

# A pool takes a while to prepare, so it is renewed after so many of its longest episodes on each shop, or in each
# environment if that comes sooner. A few environments would else spend most of a run on a few pools.
EPISODES_A_SHOP, EPISODES_AN_ENV = 12, 8
LEAST_RATE = 0.03  # the share of the learning rate at which annealing ends
MEMORY_SHARE, STEP_BYTES = 0.8, 64  # of the free memory that a rollout may take; a step's own, beside what it saw


class Trainer:
    def __init__(self, policy: Policy, settings: Settings, source: ShopSource, device: torch.device):
        self.policy, self.settings, self.source, self.device = policy.to(device), settings, source, device
        self.sizes = source.largest() if settings.compile else None  # to which pools are padded
        with at("--teacher"):
            self.teacher = checkpoint.load_policy(Path(settings.teacher)).to(device) if settings.teacher else None
        self.steps = self.iteration = 0
        self.best_validation = math.inf
        start_training(policy)
        self._seed()
        self._open_pool(0)

        torch.manual_seed(settings.seed)  # lazy layers get their weights here, the same on every rank
        seen = check_policy(policy, self.env.shops, self.env.tables)
        self._check_memory([seen.mask, *seen.features.values()])
        self.critic_only = critic_only(policy, seen.features)
        self.optimizer, self.static = ppo.make_optimizer(policy, settings), Steps(settings, device)

    @property
    def steps_per_iteration(self) -> int:
        return self.settings.n_envs * self.settings.n_steps * parallel.world_size()

    def iterate(self) -> dict[str, float]:
        """One rollout and one update. Returns the figures to log."""
        settings, longest = self.settings, int(self.env.shops.size.max())
        self.iteration += 1
        self._seed()
        episodes = min(EPISODES_AN_ENV, max(1, EPISODES_A_SHOP * POOL_SIZE / settings.n_envs))
        if self.source.renews and self.pool_age >= longest * episodes:
            self._open_pool(self.pool_number + 1)
        left = max(LEAST_RATE, 1 - self.steps / settings.anneal_timesteps) if settings.anneal_timesteps else 1.0
        self.static.set_learning_rate(self.optimizer, settings.learning_rate * left)

        with at(type(self.policy).__name__), users_code("the rollout"):
            batch = ppo.collect(self.policy, self.env, settings, self.static.play)
        if self.env.illegal_moves:
            raise illegal_move(self.policy)
        if settings.balance_shops:
            batch = self.env.balanced(batch)
        with at(type(self.policy).__name__), users_code("the update"):
            log = ppo.update(self.policy, self.optimizer, batch, settings, self.static.learn)

        self.steps += self.steps_per_iteration
        self.pool_age += settings.n_steps
        if not all(weights.isfinite().all() for weights in self.policy.parameters()):
            raise InputError(f"the weights became NaN by step {self.steps}: check the features and the learning rate")
        figures = {f"train/{name}": float(value) for name, value in log.items()}
        figures["train/learning_rate"] = settings.learning_rate * left
        return figures | {f"episode/{name}": value for name, value in self.env.episode_means().items()}

    def snapshot(self) -> checkpoint.Checkpoint:
        """A copy of the whole state. Every rank must call this."""
        own = {"pool_number": self.pool_number, "pool_age": self.pool_age, "env": self.env.state_dict()}
        resume = {
            "iteration": self.iteration,
            "best_validation": self.best_validation,
            "optimizer": checkpoint.on_host(self.optimizer.state_dict()),
            "ranks": parallel.from_every_rank(checkpoint.on_host(own) | {"shops": _fingerprint(self.env)}),
        }
        described = checkpoint.describe(self.policy, asdict(self.settings), self.steps, self.critic_only)
        return described | {"resume": resume}

    def restore(self, saved: checkpoint.Checkpoint) -> None:
        """Go on from a snapshot. With other shops or another number of ranks, the episodes under way restart."""
        resume = saved["resume"]
        self.optimizer.load_state_dict(checkpoint.on_host(resume["optimizer"]))
        for weights, state in self.optimizer.state.items():  # the fused Adam does not check, and would corrupt memory
            if any(state[name].shape != weights.shape for name in ("exp_avg", "exp_avg_sq")):
                raise InputError(
                    "holds an optimizer's state that does not fit the network; fine-tune with --checkpoint"
                )
        self.steps, self.iteration = saved["steps"], resume["iteration"]
        self.best_validation = resume["best_validation"]
        own = resume["ranks"][parallel.rank() % len(resume["ranks"])]
        if own["pool_number"] != self.pool_number:
            self._open_pool(own["pool_number"])
        if len(resume["ranks"]) == parallel.world_size() and own["shops"] == _fingerprint(self.env):
            self.pool_age = own["pool_age"]
            for name, tensor in self.env.state_dict().items():
                tensor.copy_(own["env"][name])

    def _seed(self) -> None:
        """Each iteration of each rank has its own seed, so a checkpoint needs no generator's state."""
        torch.manual_seed(Random(f"{self.settings.seed}:{parallel.rank()}:{self.iteration}").getrandbits(63))

    def _open_pool(self, number: int) -> None:
        settings, shops = self.settings, self.source.pool(number, parallel.rank(), self.sizes).on(self.device)
        self.sizes = self.sizes and shops.sizes  # should a pool be larger than foreseen, all later ones are too
        with at(type(self.policy).__name__), users_code("prepare"):
            self.env = (partial(DaggerEnv, self.teacher) if self.teacher else VectorEnv)(
                self.policy, shops, settings.n_envs, settings.group_size, settings.scale_rewards, settings.gamma
            )
        self.pool_number, self.pool_age = number, 0

    def _check_memory(self, stored: Iterable[torch.Tensor]) -> None:
        """A rollout keeps what every step saw."""
        settings, each = self.settings, sum(tensor[0].nbytes for tensor in stored) + STEP_BYTES
        needed, free = each * settings.n_envs * settings.n_steps, MEMORY_SHARE * free_bytes(self.device)
        if needed > free:
            fitting = 2 ** math.floor(math.log2(max(1, free / each / settings.n_envs)))
            raise InputError(
                f"a rollout of {settings.n_envs:,} environments and {settings.n_steps:,} steps needs "
                f"{needed / 2**30:.1f} GiB, and {free / 2**30:.1f} can be spared on {self.device}; "
                f"try --n-steps {fitting}, or fewer --n-envs"
            )


def _fingerprint(env: VectorEnv) -> list[int]:
    return [*env.shops.sizes, int(env.shops.stop.sum())]
