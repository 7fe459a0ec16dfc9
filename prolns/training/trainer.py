"""The parts of one training run, put together, with all the state that an exact resume needs."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import cached_property, partial
from typing import Any

import torch
from torch import Tensor

from prolns.baselines.rules import rule_plans
from prolns.policies import checkpoint
from prolns.policies.checking import check_network, check_policy, critic_only, start_training
from prolns.policies.decoding import Decoder, greedy
from prolns.policies.registry import evaluation_mode
from prolns.problem.plan import objective_of
from prolns.problem.shops import Shops, one_shop
from prolns.rl import ppo
from prolns.rl.policy import Policy
from prolns.rl.train import Learner, seed_iteration, training_loop
from prolns.rl.vector_env import VectorEnv
from prolns.support import parallel
from prolns.support.devices import free_bytes
from prolns.support.errors import InputError
from prolns.training.bank import ShopBank
from prolns.training.compiling import Compiled
from prolns.training.config import TrainConfig
from prolns.training.dataset import Dataset
from prolns.training.imitation import DaggerEnv, imitation_loss
from prolns.training.recorded_learner import RecordedLearner

MEMORY_SHARE = 0.8  # of the free memory, which a rollout may take
STEP_BYTES = 64  # that a step takes in the rollout, beside its observation
RECORDING_DEVICE = "cuda"


class Trainer:
    """`OnlineTrainer` replaces `_make_env`, `_sample_observation` and `validation`."""

    def __init__(
        self, policy: Any, config: TrainConfig, dataset: Dataset, device: torch.device, teacher: Policy | None = None
    ):
        self.policy = policy.to(device)
        self.config = config
        self.dataset = dataset
        self.device = device
        self.teacher = teacher
        self.best_validation = math.inf
        self.began_in = os.getcwd()  # where the run's relative paths start

        start_training(policy)
        seed_iteration(config.seed, 0)
        self.bank = ShopBank(dataset, self._make_env, device)
        torch.manual_seed(config.seed)  # lazy layers get their weights in the check, the same on every rank
        features, mask = self._sample_observation()
        check_network(policy, features, mask)
        self._check_memory([mask, *features.values()])
        self.critic_only = critic_only(policy, features)

        play: Callable = ppo.play
        loss: ppo.Loss = imitation_loss if teacher else ppo.ppo_loss
        if config.compile:
            play = Compiled(play)
            if device.type != "cpu":  # there the loss is mostly matrix products, and slower if it is compiled
                loss = Compiled(loss)
        kind = RecordedLearner if config.cuda_graphs and device.type == RECORDING_DEVICE else Learner
        self.learner = kind(policy, config, play, loss)

    def _make_env(self, shops: Shops, number: int) -> Any:
        config = self.config
        kind = partial(DaggerEnv, self.teacher) if self.teacher else VectorEnv
        return kind(
            self.policy, shops, config.n_envs, config.group_size, config.scale_rewards, config.gamma, config.moves
        )

    def _sample_observation(self) -> tuple[ppo.Features, Tensor]:
        return check_policy(self.policy, self.bank.env.shops, self.bank.env.tables)

    @cached_property
    def validation(self) -> Any:
        return Validation(self.policy, self.dataset, self.device)

    def validate(self) -> float:
        with torch.no_grad(), evaluation_mode(self.policy):
            score: float = self.validation.score()
        self.best_validation = min(self.best_validation, score)
        return score

    def iterations(self) -> Iterator[dict[str, float]]:
        """Run the training loop. Rank 0 alone validates."""
        return training_loop(self.learner, self.bank.next_env, None if parallel.rank() else self.validate)

    def snapshot(self) -> checkpoint.Checkpoint:
        """Return a copy of the whole state. Every rank must call this."""
        learner = self.learner
        if not all(weights.isfinite().all() for weights in self.policy.parameters()):
            raise InputError(
                f"the weights became NaN by step {learner.steps}: check the features and the learning rate"
            )
        resume = {
            "iteration": learner.iteration,
            "best_validation": self.best_validation,
            "optimizer": checkpoint.on_host(learner.optimizer.state_dict()),
            "ranks": parallel.from_every_rank(checkpoint.on_host(self.bank.state_dict())),
            "held_out": self.dataset.held_out,
            "began_in": self.began_in,
        }
        described = checkpoint.describe(self.policy, asdict(self.config), learner.steps, self.critic_only)
        return described | {"resume": resume}

    def restore(self, resume: dict[str, Any], steps: int) -> None:
        """Go on from a snapshot. With other shops or another number of ranks, the episodes under way restart."""
        optimizer = self.learner.optimizer
        optimizer.load_state_dict(optimizer.state_dict() | {"state": resume["optimizer"]["state"]})
        for weights, state in optimizer.state.items():  # the fused Adam does not check, and would corrupt memory
            if not state["exp_avg"].shape == state["exp_avg_sq"].shape == weights.shape:
                raise ValueError("its optimizer does not fit the network")
        self.learner.iteration = resume["iteration"]
        self.learner.steps = steps
        self.best_validation = resume["best_validation"]
        self.began_in = resume.get("began_in", self.began_in)
        ranks = resume["ranks"]
        self.bank.load_state_dict(ranks[parallel.rank() % len(ranks)], len(ranks) == parallel.world_size())

    def _check_memory(self, observed: list[Tensor]) -> None:
        """Refuse a rollout that cannot fit, as it keeps what every step observed."""
        needed = (sum(tensor[0].nbytes for tensor in observed) + STEP_BYTES) * self.config.n_envs * self.config.n_steps
        free = MEMORY_SHARE * free_bytes(self.device)
        if needed > free:
            cause = f"a rollout needs {needed / 2**30:.1f} GiB, and {free / 2**30:.1f} can be spared"
            raise InputError(f"{cause}; try fewer --n-steps or --n-envs")


class Validation:
    """The greedy policy's objective over the best rule's, averaged over fixed shops. Below 1 beats the rule."""

    def __init__(self, policy: Policy, dataset: Dataset, device: torch.device):
        instances, objectives = dataset.validation_set()
        shops = Shops.build(instances, objectives).on(device)
        singles = [one_shop(*pair).on(device) for pair in zip(instances, objectives, strict=True)]
        self.rule = torch.stack([objective_of(shop, rule_plans(shop)).min() for shop in singles])
        self.decoder = Decoder(policy, shops, dataset.config.moves)

    def score(self) -> float:
        objective = self.decoder.play(1, greedy).objective
        offset = self.decoder.shops.typical_cost  # for a rule's objective of 0; a user's own may also be negative
        return 1 + float(((objective - self.rule) / (self.rule.abs() + offset)).mean())
