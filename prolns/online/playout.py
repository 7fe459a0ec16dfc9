"""Play streams to their end with a policy or a rule."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from prolns.online.policy import OnlinePolicy, decide_by_policy
from prolns.online.routing import Pairs
from prolns.online.settings import StreamSettings
from prolns.online.simulator import OnlineStep, Simulator
from prolns.online.state import Decision
from prolns.online.streams import draw_streams
from prolns.problem.instance import Instance
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.support.errors import InputError
from prolns.support.settings import checked

CHECK_EVERY = 32  # steps between looks at whether all streams have ended, each of which waits for the device

Decide = Callable[[Pairs], Decision]


def refuse_nan(check: Tensor | float) -> None:
    if torch.as_tensor(check).isnan().any():
        raise InputError("the online policy's logits hold NaN; check its features and the learning rate")


class Playout:
    """So many episodes on each stream. `step` works in place, so that a GPU can replay it."""

    def __init__(self, simulator: Simulator, decide: Decide, repeats: int = 1):
        self.simulator = simulator
        self.decide = decide
        self.repeats = repeats
        self.state = simulator.begin(repeats)
        self.objective = torch.zeros_like(self.state.now)
        # The step that began each operation, after that of a wait: [B, 1 + N, 8].
        self.record = self.objective[..., None].repeat(1, 1 + simulator.shops.n_operations, len(OnlineStep._fields))

    @property
    def steps(self) -> OnlineStep:
        """The step that began each operation, with fields of [B, N]."""
        return OnlineStep(*self.record[:, 1:].unbind(2))

    @torch.no_grad()
    def step(self) -> None:
        pairs = Pairs(self.state, self.simulator.table)
        decision = self.decide(pairs)
        state, step = self.simulator.step(pairs, decision)
        self.state.copy_(state)
        self.objective.add_(decision.check - step.reward)
        number = (step.row - state.shop * self.simulator.shops.n_operations).relu()
        figures = torch.stack(step, 2)
        self.record.scatter_(1, number[..., None].expand_as(figures), figures)

    def run(self, step: Callable[[], None] | None = None) -> Tensor:
        """Play from the beginning, and return each objective, [B]. `step` may be a replay of this object's own."""
        self.state.copy_(self.simulator.begin(self.repeats))
        self.objective.zero_()
        while not self.simulator.is_done(self.state).all():
            for _ in range(CHECK_EVERY):
                (step or self.step)()
            refuse_nan(self.objective)
        return self.objective[:, 0]


def play_online(
    policy: OnlinePolicy,
    shops: Sequence[Instance],
    repeats: int = 1,
    carbon_weight: float = 0.5,
    seed: int = 0,
    **settings: Any,
) -> Tensor:
    """Draw a stream of jobs from each shop as `train.py --online` does, with its settings, and play it greedily.

    Return the objectives, [repeats, shops]. The policy sees all episodes as one batch, in that order, on its device.
    """
    pool = Shops.build(shops, [default_objective(shop, carbon_weight) for shop in shops])
    streams = draw_streams(pool.on(next(policy.parameters()).device), checked(StreamSettings, settings), seed)
    return Playout(Simulator(streams), partial(decide_by_policy, policy), repeats).run().view(repeats, -1)
