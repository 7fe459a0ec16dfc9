"""How good a policy is, on shops that training never sees."""

import torch

from prolns.baselines.rules import rule_plans
from prolns.policies.checking import start_training
from prolns.policies.decoding import greedy_objectives
from prolns.problem.plan import objective_of
from prolns.problem.shops import Shops, one_shop
from prolns.rl.policy import Policy
from prolns.training.dataset import ShopSource


class Validation:
    """The greedy policy's objective over the best rule's, averaged over fixed shops. Below 1 beats the rule."""

    def __init__(self, source: ShopSource, device: torch.device):
        instances, objectives = source.validation_set()
        self.shops = Shops.build(instances, objectives).on(device)
        singles = [one_shop(*pair).on(device) for pair in zip(instances, objectives, strict=True)]
        self.rule = torch.stack([objective_of(shop, rule_plans(shop)).min() for shop in singles])

    def __call__(self, policy: Policy) -> float:
        floor = self.shops.typical_cost  # keeps the ratio finite where the rule's objective is 0
        policy.eval()
        ratio = (greedy_objectives(policy, self.shops) + floor) / (self.rule + floor)
        start_training(policy)
        return float(ratio.mean())
