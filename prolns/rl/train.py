"""The training loop: collect a rollout, update the policy, and validate it now and then."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from random import Random
from typing import Any

import torch
from torch.optim import Optimizer

from prolns.rl import ppo
from prolns.rl.config import LoopConfig
from prolns.support import parallel

VALIDATION_SCORE = "validation/objective_over_rule"
LEAST_RATE = 0.03  # the share of the learning rate at which annealing ends


@dataclass
class Progress:
    """How far a run has come. The loop updates it, and a resumed run starts from the saved one."""

    iteration: int = 0
    steps: int = 0


def training_loop(
    policy: ppo.Agent,
    optimizer: Optimizer,
    next_env: Callable[[], Any],  # gives the vectorised environment for a rollout, with new shops when they are due
    validate: Callable[[], float] | None,
    config: LoopConfig,
    progress: Progress,
    collect: Callable[..., ppo.Batch] = ppo.collect,  # a run may pass faster forms of these two
    update: Callable[..., ppo.Metrics] = ppo.update,
) -> Iterator[dict[str, float]]:
    """Train to `config.total_timesteps`, and yield the metrics of each iteration under their TensorBoard names."""
    steps_per_iteration = config.n_envs * config.n_steps * parallel.world_size()
    while progress.steps < config.total_timesteps:
        began = time.monotonic()
        progress.iteration += 1
        seed_iteration(config.seed, progress.iteration)
        learning_rate = anneal_learning_rate(optimizer, config, progress.steps)

        env = next_env()
        batch = collect(policy, env, config)
        episodes = env.episode_means()
        if config.balance_shops:
            batch = balance_shops(batch)
        losses = update(policy, optimizer, batch, config)
        progress.steps += steps_per_iteration

        metrics = {f"train/{name}": float(value) for name, value in losses.items()}
        metrics |= {f"episode/{name}": value for name, value in episodes.items()}
        metrics["train/learning_rate"] = learning_rate
        metrics["time/steps_per_second"] = steps_per_iteration / (time.monotonic() - began)
        is_due = progress.iteration == 1 or progress.iteration % config.validate_every == 0
        if validate and (is_due or progress.steps >= config.total_timesteps):
            metrics[VALIDATION_SCORE] = validate()
        yield metrics


def seed_iteration(seed: int, iteration: int) -> None:
    """Give each iteration of each process its own seed, so that a checkpoint needs no generator's state."""
    torch.manual_seed(Random(f"{seed}:{parallel.rank()}:{iteration}").getrandbits(63))


def anneal_learning_rate(optimizer: Optimizer, config: LoopConfig, steps: int) -> float:
    """Set and return the learning rate, which falls linearly over `config.anneal_timesteps`."""
    share = max(LEAST_RATE, 1 - steps / config.anneal_timesteps) if config.anneal_timesteps else 1.0
    learning_rate = config.learning_rate * share
    for group in optimizer.param_groups:
        if isinstance(group["lr"], torch.Tensor):  # a CUDA graph reads its rate from the GPU
            group["lr"].fill_(learning_rate)
        else:
            group["lr"] = learning_rate
    return learning_rate


def balance_shops(batch: ppo.Batch) -> ppo.Batch:
    """Divide each shop's advantages by their own spread, so that a few wild shops do not drown the others."""
    shop = batch.features["shop_number"]
    zeros = batch.advantage.new_zeros(int(shop.max()) + 1)
    squares = zeros.index_add(0, shop, batch.advantage**2)
    counts = zeros.index_add(0, shop, torch.ones_like(batch.advantage))
    spread = (squares / counts.clamp(min=1)).sqrt()[shop]
    least_spread = 0.1 * spread.mean() + 1e-8  # so that the noise of a shop with nothing to decide is not blown up
    return batch._replace(advantage=batch.advantage / (spread + least_spread))
