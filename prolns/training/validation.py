"""How good a policy is, on shops that training never sees."""

from collections.abc import Callable

import torch
from torch import Tensor

from prolns.baselines.rules import rule_plans
from prolns.policies.decoding import Decoder, Episodes, greedy
from prolns.policies.registry import evaluation_mode
from prolns.problem.plan import objective_of
from prolns.problem.shops import Shops, one_shop
from prolns.rl.policy import Policy
from prolns.training.dataset import Dataset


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
        self.t = shops.job.new_zeros(1)

    def tensors(self) -> list[Tensor]:
        return [*self.episodes.tensors(), self.t]

    @torch.no_grad()
    def step(self) -> None:
        with evaluation_mode(self.decoder.policy):
            self._become(self.decoder.step(self.episodes, self.t, greedy))
        self.t.add_(1).remainder_(self.decoder.n_steps)

    def score(self, step: Callable[[], None]) -> float:
        """`step` is this object's own, or a replay of it."""
        for _ in range(self.decoder.n_steps):
            step()
        self.episodes.check(self.decoder.policy)
        offset = self.decoder.shops.typical_cost  # keeps the ratio finite where the rule's objective is 0
        ratio = (self.episodes.objective + offset) / (self.rule + offset)
        self._become(Episodes.begin(self.decoder.shops, 1))
        return float(ratio.mean())

    def _become(self, episodes: Episodes) -> None:
        for own, new in zip(self.episodes.tensors(), episodes.tensors(), strict=True):
            own.copy_(new)
