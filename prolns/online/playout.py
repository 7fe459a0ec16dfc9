"""Play streams to their end with a policy or a rule, and keep the schedules that come of it."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from prolns.online import features
from prolns.online.policy import OnlinePolicy, greedy_action
from prolns.online.rules import Decision, Pairs, Rule, composite, decide_by_rule
from prolns.online.simulator import Simulator, World
from prolns.online.state import Operations
from prolns.problem.shops import Shops
from prolns.rl.ppo import refuse_nan

CHECK_EVERY = 32  # steps between looks at whether all streams have ended, each of which waits for the device

Decide = Callable[[Pairs, Operations, Shops], Decision]


def by_rule(rule: Rule = composite) -> Decide:
    return lambda pairs, table, shops: decide_by_rule(pairs, rule)


def by_policy(policy: OnlinePolicy) -> Decide:
    return partial(_decide_by_policy, policy)


def _decide_by_policy(policy: OnlinePolicy, pairs: Pairs, table: Operations, shops: Shops) -> Decision:
    candidates = features.observe(pairs, table, shops)
    logits = policy.logits(candidates.features)
    return candidates.decision(greedy_action(logits, candidates.features["mask"]))._replace(check=logits.sum(1))


class Playout:
    """One episode on each stream. `step` works in place, so that a GPU can replay it."""

    def __init__(self, simulator: Simulator, decide: Decide, policy: OnlinePolicy | None = None):
        self.simulator = simulator
        self.decide = decide
        self.policy = policy
        self.world = World(*(x.clone() for x in self._first_world()))
        self.sums = self.world.now.new_zeros(len(self.world.now), 3)  # carbon cost, tardiness, and a check for NaN
        self.done = torch.zeros_like(self.world.shop, dtype=torch.bool)
        self.machine = torch.zeros_like(simulator.table.family)  # [R], like the next two
        self.start, self.end = (torch.zeros_like(simulator.factor) for _ in range(2))

    def _first_world(self) -> World:
        shops = self.simulator.shops
        return self.simulator.begin(torch.arange(len(shops.due), device=shops.device))

    def tensors(self) -> list[Tensor]:
        return [*self.world, self.sums, self.done, self.machine, self.start, self.end]

    @torch.no_grad()
    def step(self) -> None:
        simulator = self.simulator
        pairs = simulator.pairs(self.world)
        decision = self.decide(pairs, simulator.table, simulator.shops)
        world, outcome = simulator.step(self.world, pairs, decision)
        for own, new in zip((*self.world, self.done), (*world, outcome.done), strict=True):
            own.copy_(new)
        check = torch.zeros_like(outcome.end) if decision.check is None else decision.check[:, None]
        self.sums.add_(torch.cat([outcome.carbon_cost, outcome.tardiness, check], 1))
        for table, value in ((self.machine, outcome.machine), (self.start, outcome.start), (self.end, outcome.end)):
            table.scatter_(0, outcome.row[:, 0], value[:, 0] * outcome.row[:, 0].sign())

    def run(self, step: Callable[[], None] | None = None) -> Tensor:
        """Play from the beginning, and return each stream's objective. `step` may be a replay of this object's own."""
        for own, new in zip(self.world, self._first_world(), strict=True):
            own.copy_(new)
        self.sums.zero_()
        self.done.zero_()
        while not self.done.all():
            for _ in range(CHECK_EVERY):
                (step or self.step)()
            if self.policy:
                refuse_nan(self.policy, self.sums[:, 2])
        carbon, tardiness, _ = self.sums.unbind(1)
        return self.simulator.shops.objective(carbon, tardiness, torch.zeros_like(carbon))
