"""The shops that a run trains and validates on."""

from pathlib import Path
from random import Random

import torch

from prolns.baselines.rules import rule_plans
from prolns.formats.reader import find_instances, read
from prolns.problem.generator import paper_pool, varied_shop, varied_weight
from prolns.problem.instance import Instance
from prolns.problem.objective import Objective, default_objective
from prolns.problem.plan import objective_of
from prolns.problem.shops import Shops, one_shop
from prolns.rl.checking import start_training
from prolns.rl.construct import greedy_objectives
from prolns.rl.policy import Policy
from prolns.training.settings import Settings

POOL_SIZE = 32
MOST_JOBS = (100, 30, 30)  # of the pools in turn: a pool's steps cost as much as its largest shop's
MAKESPAN_SHARE = {"weighted": 0.0, "makespan": 1.0, "both": 0.35}


class ShopSource:
    """`paper` is one fixed pool at weight 0.5. `varied` and a user's folder give ever new pools, at any weight."""

    def __init__(self, settings: Settings):
        self.kind, self.seed, self.weight = settings.shops, settings.seed, settings.carbon_weight
        self.makespan_share = MAKESPAN_SHARE[settings.objective]
        self.renews = self.kind != "paper"
        generated = self.kind in ("paper", "varied")
        self.own = [] if generated else [read(path) for path in find_instances(Path(self.kind))]

    def pool(self, number: int, rank: int) -> Shops:
        rng = Random(f"train:{self.seed}:{rank}:{number}")
        return Shops.build(*self._draw(rng, paper_seed=0, most_jobs=MOST_JOBS[number % len(MOST_JOBS)]))

    def validation_set(self) -> tuple[list[Instance], list[Objective]]:
        """The same for every seed. Generated shops are held out; a user's own shops are not."""
        instances, objectives = self._draw(Random("validation"), paper_seed=1, most_jobs=max(MOST_JOBS))
        count = 4 if self.kind == "paper" else POOL_SIZE
        return instances[:count], objectives[:count]

    def _draw(self, rng: Random, paper_seed: int, most_jobs: int) -> tuple[list[Instance], list[Objective]]:
        kinds = ["makespan" if i < round(self.makespan_share * POOL_SIZE) else "weighted" for i in range(POOL_SIZE)]
        if 0 < self.makespan_share < 1:
            rng.shuffle(kinds)
        if self.kind == "paper":
            instances = paper_pool(paper_seed)
        elif self.own:
            instances = rng.choices(self.own, k=POOL_SIZE)
        else:
            instances = [varied_shop(rng, kind, most_jobs) for kind in kinds]
        weights = [varied_weight(rng) if self.renews else 0.5 for _ in instances]
        if self.weight is not None:
            weights = [self.weight] * len(instances)
        return instances, list(map(default_objective, instances, weights, kinds))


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
