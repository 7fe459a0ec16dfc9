"""`--online`: the same trainer on streams of arriving jobs, validated against the textbook dispatching rules."""

from functools import cached_property, partial
from random import Random
from typing import Any

import torch
from torch import Tensor

from prolns.online.playout import Decide, play_out
from prolns.online.policy import OnlinePolicy, decide_by_policy
from prolns.online.rules import TEXTBOOK_RULES, decide_by_rule
from prolns.online.simulator import Simulator
from prolns.online.streams import draw_streams
from prolns.online.vector_env import OnlineEnv
from prolns.problem.shops import Shops
from prolns.rl.ppo import Features
from prolns.training.dataset import Dataset
from prolns.training.trainer import Trainer

WARM_UP = 8  # steps before the network is checked, as nothing has arrived at first


class OnlineTrainer(Trainer):
    """The jobs of each shop of the dataset keep arriving."""

    def _make_env(self, shops: Shops, number: int) -> OnlineEnv:
        seed = Random(f"streams:{self.config.seed}:{number}").getrandbits(63)
        streams = draw_streams(shops, self.config, seed)
        return OnlineEnv(self.policy, streams, self.config.n_envs, self.config.group_size)

    @torch.no_grad()
    def _sample_observation(self) -> tuple[Features, Tensor]:
        env: OnlineEnv = self.bank.env
        for _ in range(WARM_UP):
            _, mask = env.observe()
            env.step(mask.byte().argmax(1))
        return env.observe()

    @cached_property
    def validation(self) -> Any:
        return OnlineValidation(self.policy, self.dataset, self.device)


class OnlineValidation:
    """The greedy policy's objective over that of the best textbook rule for each stream, on the same draws."""

    def __init__(self, policy: OnlinePolicy, dataset: Dataset, device: torch.device):
        shops = Shops.build(*dataset.validation_set()).on(device)
        self.simulator = Simulator(draw_streams(shops, dataset.config, seed=0))
        by_rule = [self._objective(partial(decide_by_rule, rule)) for rule in TEXTBOOK_RULES.values()]
        self.rule = torch.stack(by_rule).amin(0)
        self.policy = policy

    def _objective(self, decide: Decide) -> Tensor:
        """Adding a typical cost keeps a ratio finite where the rule's objective is 0."""
        return self.simulator.shops.typical_cost - play_out(self.simulator, decide).reward.sum(1)

    def score(self) -> float:
        return float((self._objective(partial(decide_by_policy, self.policy)) / self.rule).mean())
