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
from prolns.policies.decoding import Decoder, Episodes, greedy
from prolns.policies.registry import evaluation_mode
from prolns.problem.plan import objective_of
from prolns.problem.shops import Shops, one_shop
from prolns.rl import ppo
from prolns.rl.policy import Policy
from prolns.rl.train import Progress, seed_iteration, training_loop
from prolns.rl.vector_env import VectorEnv
from prolns.support import parallel
from prolns.support.devices import free_bytes
from prolns.support.errors import InputError
from prolns.training import cuda_graphs
from prolns.training.acceleration import collect_and_update
from prolns.training.bank import ShopBank
from prolns.training.config import TrainConfig
from prolns.training.dataset import Dataset
from prolns.training.imitation import DaggerEnv, imitation_loss

MEMORY_SHARE = 0.8  # of the free memory, which a rollout may take
STEP_BYTES = 64  # that a step takes in the rollout, beside its observation


class Trainer:
    """`OnlineTrainer` replaces `_make_env`, `_next_env`, `_sample_observation` and `validation`."""

    def __init__(
        self, policy: Any, config: TrainConfig, dataset: Dataset, device: torch.device, teacher: Policy | None = None
    ):
        self.policy = policy.to(device)
        self.config = config
        self.dataset = dataset
        self.device = device
        self.teacher = teacher
        self.progress = Progress()
        self.best_validation = math.inf
        self.began_in = os.getcwd()  # where the run's relative paths start
        self.records = config.cuda_graphs and cuda_graphs.are_supported(device)
        self.graphs = cuda_graphs.CudaGraphs(device)  # none, unless this run records them

        start_training(policy)
        seed_iteration(config.seed, 0)
        self.bank = ShopBank(dataset, self._make_env, config, device, pads=self.records or bool(config.compile))
        torch.manual_seed(config.seed)  # lazy layers get their weights in the check, the same on every rank
        features, mask = self._sample_observation()
        check_network(policy, features, mask)
        self._check_memory([mask, *features.values()])
        self.critic_only = critic_only(policy, features)
        self.optimizer = ppo.make_optimizer(policy, config)
        loss = imitation_loss if teacher else ppo.ppo_loss
        self.collect, self.update = collect_and_update(config, device, loss, self.graphs if self.records else None)

    def _make_env(self, shops: Shops, number: int) -> Any:
        config = self.config
        kind = partial(DaggerEnv, self.teacher) if self.teacher else VectorEnv
        return kind(
            self.policy, shops, config.n_envs, config.group_size, config.scale_rewards, config.gamma, config.moves
        )

    def _next_env(self) -> Any:
        return self.bank.next_env()

    def _sample_observation(self) -> tuple[ppo.Features, Tensor]:
        return check_policy(self.policy, self.bank.env.shops, self.bank.env.tables)

    @cached_property
    def validation(self) -> Any:
        return Validation(self.policy, self.dataset, self.device)

    def validate(self) -> float:
        validation = self.validation
        if not self.records:
            return validation.score(validation.step)
        step = cuda_graphs.Step("validation", lambda: {"schedules": validation.tensors()}, validation.step)
        return validation.score(partial(self.graphs.run, step))

    def iterations(self) -> Iterator[dict[str, float]]:
        """Run the training loop. Rank 0 alone validates."""
        validate = self.validate if parallel.rank() == 0 else None
        return training_loop(
            self.policy, self.optimizer, self._next_env, validate, self.config, self.progress, self.collect, self.update
        )

    def snapshot(self) -> checkpoint.Checkpoint:
        """Return a copy of the whole state. Every rank must call this."""
        described = checkpoint.describe(self.policy, asdict(self.config), self.progress.steps, self.critic_only)
        if not all(described["weights"][name].isfinite().all() for name, _ in self.policy.named_parameters()):
            cure = "check the features and the learning rate"
            raise InputError(f"the weights became NaN by step {self.progress.steps}: {cure}")
        resume = {
            "iteration": self.progress.iteration,
            "best_validation": self.best_validation,
            "optimizer": checkpoint.on_host(self.optimizer.state_dict()),
            "ranks": parallel.from_every_rank(checkpoint.on_host(self.bank.state_dict())),
            "held_out": list(self.dataset.held_out),
            "began_in": self.began_in,
        }
        return described | {"resume": resume}

    def restore(self, saved: checkpoint.Checkpoint) -> None:
        """Go on from a snapshot. With other shops or another number of ranks, the episodes under way restart."""
        resume = saved["resume"]
        own_groups = self.optimizer.state_dict()["param_groups"]  # the saved ones may be those of another device
        self.optimizer.load_state_dict(checkpoint.on_host(resume["optimizer"]) | {"param_groups": own_groups})
        for weights, state in self.optimizer.state.items():  # the fused Adam does not check, and would corrupt memory
            if any(state[name].shape != weights.shape for name in ("exp_avg", "exp_avg_sq")):
                raise InputError("holds an optimizer that does not fit the network; fine-tune with --checkpoint")
        self.progress = Progress(resume["iteration"], saved["steps"])
        self.best_validation = resume["best_validation"]
        self.began_in = resume.get("began_in", self.began_in)
        ranks = resume["ranks"]
        self.bank.load_state_dict(ranks[parallel.rank() % len(ranks)], len(ranks) == parallel.world_size())

    def _check_memory(self, observed: list[Tensor]) -> None:
        """Refuse a rollout that cannot fit, as it keeps what every step observed."""
        config = self.config
        each = sum(tensor[0].nbytes for tensor in observed) + STEP_BYTES
        needed = each * config.n_envs * config.n_steps
        free = MEMORY_SHARE * free_bytes(self.device)
        if needed > free:
            fitting = 2 ** math.floor(math.log2(max(1, free / each / config.n_envs)))
            raise InputError(
                f"a rollout of {config.n_envs:,} environments and {config.n_steps:,} steps needs "
                f"{needed / 2**30:.1f} GiB, and {free / 2**30:.1f} can be spared on {self.device}; "
                f"try --n-steps {fitting}, or fewer --n-envs"
            )


class Validation:
    """The greedy policy's objective over the best rule's, averaged over fixed shops. Below 1 beats the rule.

    The shops and the policy's tables are prepared once, and `step` works in place, so that a GPU can replay it.
    """

    @torch.no_grad()
    def __init__(self, policy: Policy, dataset: Dataset, device: torch.device):
        instances, objectives = dataset.validation_set()
        shops = Shops.build(instances, objectives).on(device)
        singles = [one_shop(*pair).on(device) for pair in zip(instances, objectives, strict=True)]
        self.rule = torch.stack([objective_of(shop, rule_plans(shop)).min() for shop in singles])
        with evaluation_mode(policy):
            self.decoder = Decoder(policy, shops, dataset.config.moves)
        self.episodes = Episodes.begin(shops, 1)
        self.t = shops.job.new_zeros(1)  # counts the steps

    def tensors(self) -> list[Tensor]:
        return [*self.episodes.tensors(), self.t]

    @torch.no_grad()
    def step(self) -> None:
        with evaluation_mode(self.decoder.policy):
            self._overwrite(self.decoder.step(self.episodes, self.t, greedy))
        self.t.add_(1).remainder_(self.decoder.n_steps)

    def score(self, step: Callable[[], None]) -> float:
        """Schedule all the shops with `step`, which is this object's own or a replay of it, and return the score."""
        for _ in range(self.decoder.n_steps):
            step()
        self.episodes.check(self.decoder.policy)
        offset = self.decoder.shops.typical_cost  # keeps the ratio finite where the rule's objective is 0
        ratio = (self.episodes.objective + offset) / (self.rule + offset)
        self._overwrite(Episodes.begin(self.decoder.shops, 1))
        return float(ratio.mean())

    def _overwrite(self, episodes: Episodes) -> None:
        for own, new in zip(self.episodes.tensors(), episodes.tensors(), strict=True):
            own.copy_(new)
