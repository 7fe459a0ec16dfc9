"""Play streams to their end with a policy or a rule."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from prolns.online.features import CANDIDATES
from prolns.online.policy import OnlinePolicy, decide_by_policy
from prolns.online.routing import Pairs
from prolns.online.settings import StreamSettings
from prolns.online.simulator import OnlineStep, Simulator
from prolns.online.state import Decision
from prolns.online.streams import draw_streams
from prolns.problem.instance import Instance
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.support.settings import checked

Decide = Callable[[Pairs], Decision]


@torch.no_grad()
def play_out(simulator: Simulator, decide: Decide, repeats: int = 1) -> OnlineStep:
    """Play so many episodes on each stream. Return the step that began each operation, with fields of [B, N]."""
    n_operations = simulator.shops.n_operations
    state = simulator.begin(repeats)
    record = state.now.new_zeros(len(state.now), 1 + n_operations, len(OnlineStep._fields))  # column 0 takes the waits
    while not simulator.is_done(state).all():
        pairs = Pairs(state, simulator.table)
        state, step = simulator.step(pairs, decide(pairs))
        figures = torch.stack(step, 2)
        record.scatter_(1, (step.row - state.shop * n_operations).relu()[..., None].expand_as(figures), figures)
        while state.operation[:, -1].any():  # the last slot is taken, and no job may have to wait outside
            state = simulator.move_to(state.with_more_slots(CANDIDATES), state.now)
    return OnlineStep(*record[:, 1:].unbind(2))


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
    return -play_out(Simulator(streams), partial(decide_by_policy, policy), repeats).reward.sum(1).view(repeats, -1)
