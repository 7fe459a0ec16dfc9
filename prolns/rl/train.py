"""The training loop: collect a rollout, update the policy, and validate it now and then."""

import time
from collections.abc import Callable, Iterator
from random import Random
from typing import Any

import torch

from prolns.rl import ppo
from prolns.rl.config import LoopConfig
from prolns.support import parallel

VALIDATION_SCORE = "validation/objective_over_rule"
LEAST_RATE = 0.03  # the share of the learning rate at which annealing ends


class Learner:
    """A policy and its optimizer, with how far they have come. `play` and `loss_of` are handed on to `ppo`."""

    def __init__(self, policy: ppo.Agent, config: LoopConfig, play: Callable, loss_of: ppo.Loss):
        self.policy = policy
        self.config = config
        self.play = play
        self.loss_of = loss_of
        self.optimizer = ppo.make_optimizer(policy, config)
        self.iteration = 0
        self.steps = 0

    def collect(self, env: Any) -> ppo.Batch:
        return ppo.collect(self.policy, env, self.config, self.play)

    def update(self, batch: ppo.Batch) -> ppo.Metrics:
        return ppo.update(self.policy, self.optimizer, batch, self.config, self.loss_of)


def training_loop(
    learner: Learner,
    next_env: Callable[[], Any],  # gives the vectorised environment for a rollout, with new shops when they are due
    validate: Callable[[], float] | None,
) -> Iterator[dict[str, float]]:
    """Train to `total_timesteps`, and yield the metrics of each iteration under their TensorBoard names."""
    config = learner.config
    steps_per_iteration = config.n_envs * config.n_steps * parallel.world_size()
    while learner.steps < config.total_timesteps:
        began = time.monotonic()
        learner.iteration += 1
        seed_iteration(config.seed, learner.iteration)
        learning_rate = annealed_rate(config, learner.steps)
        learner.optimizer.param_groups[0]["lr"] = learning_rate

        env = next_env()
        batch = learner.collect(env)
        episodes = env.episode_means()
        if config.balance_shops:
            batch = balance_shops(batch)
        losses = learner.update(batch)
        del batch  # or two rollouts would be in memory while the next one is played
        learner.steps += steps_per_iteration

        metrics = {f"train/{name}": float(value) for name, value in losses.items()}
        metrics |= {f"episode/{name}": value for name, value in episodes.items()}
        metrics["train/learning_rate"] = learning_rate
        metrics["time/steps_per_second"] = steps_per_iteration / (time.monotonic() - began)
        is_due = learner.iteration == 1 or learner.iteration % config.validate_every == 0
        if validate and (is_due or learner.steps >= config.total_timesteps):
            metrics[VALIDATION_SCORE] = validate()
        yield metrics


def seed_iteration(seed: int, iteration: int) -> None:
    """Give each iteration of each process its own seed, so that a checkpoint needs no generator's state."""
    torch.manual_seed(Random(f"{seed}:{parallel.rank()}:{iteration}").getrandbits(63))


def annealed_rate(config: LoopConfig, steps: int) -> float:
    """Return the learning rate, which falls linearly over `anneal_timesteps`."""
    share = max(LEAST_RATE, 1 - steps / config.anneal_timesteps) if config.anneal_timesteps else 1.0
    return config.learning_rate * share


def balance_shops(batch: ppo.Batch) -> ppo.Batch:
    """Divide each shop's advantages by their own spread, so that a few wild shops do not drown the others."""
    shop = batch.features["shop_number"]
    mean_square = shop.bincount(batch.advantage**2) / shop.bincount()  # [S]
    spread = mean_square[shop].sqrt()
    least_spread = 0.1 * spread.mean() + 1e-8  # so that the noise of a shop with nothing to decide is not blown up
    return batch._replace(advantage=batch.advantage / (spread + least_spread))
