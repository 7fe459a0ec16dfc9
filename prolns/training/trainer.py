"""PPO on shops, one iteration at a time, with all the state that an exact resume needs."""

import math
from dataclasses import asdict
from random import Random
from typing import Any

import torch

from prolns import parallel
from prolns.errors import InputError
from prolns.rl import checkpoint, ppo
from prolns.rl.checking import check_policy
from prolns.rl.episodes import Episodes
from prolns.rl.loading import Design, PolicyChoice, design_of, make_policy
from prolns.training.data import ShopSource
from prolns.training.settings import Settings


class Trainer:
    def __init__(
        self, settings: Settings, device: torch.device, code: PolicyChoice | None = None, design: Design | None = None
    ):
        """`code` is the policy's class, where its name is not enough, and `design` that of a checkpoint."""
        self.settings, self.device = settings, device
        torch.manual_seed(settings.seed)  # every rank starts from the same weights
        sizes = {name: size for name in ("width", "depth") if (size := getattr(settings, name))}
        self.policy = make_policy(code or settings.policy, (design or {}) | sizes).to(device)
        if sizes and not design_of(self.policy):
            raise InputError(f"--width and --depth size a prolns.FeaturePolicy, which {settings.policy} is not")
        self.source = ShopSource(settings)
        check_policy(self.policy, self.source.pool(0, parallel.rank()).on(device))
        self.optimizer = ppo.make_optimizer(self.policy, settings)
        self.steps = self.iteration = 0
        self.best_validation = math.inf
        self._seed()
        self._open_pool(0)

    @property
    def steps_per_iteration(self) -> int:
        return self.settings.n_envs * self.settings.n_steps * parallel.world_size()

    def iterate(self) -> dict[str, float]:
        """One rollout and one update. Returns the figures to log."""
        settings = self.settings
        self.iteration += 1
        self._seed()
        if self.source.renews and self.pool_age >= self.env.shops.n_operations:  # the longest episode has had time
            self._open_pool(self.pool_number + 1)
        left = max(0.03, 1 - self.steps / settings.anneal_timesteps) if settings.anneal_timesteps else 1.0
        self.optimizer.param_groups[0]["lr"] = settings.learning_rate * left

        batch = ppo.collect(self.policy, self.env, settings)
        log = ppo.update(self.policy, self.optimizer, batch, settings, lambda: parallel.average_gradients(self.policy))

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
            "optimizer": _on_host(self.optimizer.state_dict()),
            "ranks": parallel.from_every_rank(own | {"shops": _fingerprint(self.env)}),
        }
        return checkpoint.describe(self.policy, asdict(self.settings), self.steps) | {"resume": resume}

    def restore(self, saved: checkpoint.Checkpoint) -> None:
        """Go on from a snapshot. With other shops or another number of ranks, the episodes under way restart."""
        resume = saved["resume"]
        checkpoint.load_weights(self.policy, saved)
        self.optimizer.load_state_dict(_on_host(resume["optimizer"]))
        for weights, state in self.optimizer.state.items():  # the fused Adam does not check, and would corrupt memory
            if any(state[name].shape != weights.shape for name in ("exp_avg", "exp_avg_sq")):
                raise InputError(
                    "holds an optimizer's state that does not fit the network; fine-tune with --checkpoint"
                )
        self.steps, self.iteration = saved["steps"], resume["iteration"]
        self.best_validation = resume["best_validation"]
        own = resume["ranks"][parallel.rank() % len(resume["ranks"])]
        self._open_pool(own["pool_number"])
        if len(resume["ranks"]) == parallel.world_size() and own["shops"] == _fingerprint(self.env):
            self.pool_age = own["pool_age"]
            self.env.load_state_dict(own["env"])

    def _seed(self) -> None:
        """Each iteration of each rank has its own seed, so a checkpoint needs no generator's state."""
        torch.manual_seed(Random(f"{self.settings.seed}:{parallel.rank()}:{self.iteration}").getrandbits(63))

    def _open_pool(self, number: int) -> None:
        settings, shops = self.settings, self.source.pool(number, parallel.rank()).on(self.device)
        self.env = Episodes(self.policy, shops, settings.n_envs, settings.group_size, settings.scale_rewards)
        self.pool_number, self.pool_age = number, 0


def _fingerprint(env: Episodes) -> list[int]:
    return [*env.shops.machine.shape, env.shops.n_jobs, env.shops.n_machines, int(env.shops.stop.sum())]


def _on_host(state: Any) -> Any:
    """A copy that takes no memory on the GPU."""
    if isinstance(state, dict):
        return {key: _on_host(value) for key, value in state.items()}
    if isinstance(state, list):
        return list(map(_on_host, state))
    return state.to("cpu", copy=True) if isinstance(state, torch.Tensor) else state
