"""A rollout algorithm (Bertsekas and Castanon, 1999): try the policy's likeliest actions on drawn futures first.

A future has the jobs in the shop with drawn minutes, and the recent jobs, which arrive again. Every action meets
the same futures (common random numbers), and the policy takes all later decisions in them, up to a horizon.
"""

from dataclasses import replace

import torch
from torch import Tensor

from prolns.online.features import observe
from prolns.online.policy import OnlinePolicy, decide_by_policy, greedy_action, masked_logits
from prolns.online.routing import Pairs
from prolns.online.shop_floor import ShopFloor
from prolns.online.simulator import Simulator
from prolns.online.state import Decision, OnlineState
from prolns.online.streams import Streams, with_uncertainty

ACTIONS = 3  # A, the most that are tried
FUTURES = 32  # F, on which each is tried
HORIZON = 6.0  # typical operations
SPREAD = 0.2  # of the logarithm of a future's minutes; it helps even where the true times are exact
ARRIVALS = 16  # the slots that a future adds for new jobs
FLOW_FACTOR = 2.0  # past the horizon, a job is expected to take so many times its work


def decide_by_lookahead(floor: ShopFloor, policy: OnlinePolicy, rng: torch.Generator, pairs: Pairs) -> Decision:
    """`pairs` are the floor's own."""
    candidates = observe(pairs)
    logits = masked_logits(policy, candidates.features)
    likeliness = logits.scatter(1, greedy_action(logits), torch.inf)
    actions = likeliness.topk(
        min(ACTIONS, int(candidates.features["mask"].sum()))
    ).indices  # [1, A], the greedy one first
    best = 0
    if actions.numel() > 1:
        simulator = Simulator(futures(floor, float(pairs.unit), rng))
        simulator.scales[:] = pairs.state.scales
        first = Decision(*(x.T.repeat_interleave(FUTURES, 0) for x in candidates.decision(actions)))  # [A * F, 1]
        state = _present(floor, pairs, simulator.begin(actions.numel()).shop, simulator.shops.n_operations)
        cost = _roll_out(simulator, state, first, policy, floor.now + HORIZON * pairs.unit).view(-1, FUTURES)
        loss = cost - cost[0]  # [A, F]
        best = int((loss.mean(1) + loss.std(1) / FUTURES**0.5).argmin())  # it must win by a standard error
    return candidates.decision(actions[:, best, None])


def futures(floor: ShopFloor, unit: float, rng: torch.Generator) -> Streams:
    """Draw F streams: the floor's jobs, and then the recent ones again, at their recent rate.

    Given their number, the arrivals of a Poisson process are independent and uniform in time.
    """
    shops = floor.shops_of(*(order.job for order in floor.slots), *floor.recent)[torch.zeros(FUTURES).long()]
    span = max([HORIZON * unit, *(floor.now - job.release for job in floor.recent)])
    arrivals = torch.empty_like(shops.release).uniform_(floor.now, floor.now + span, generator=rng)  # [F, J]
    is_new = shops.job_numbers >= len(floor.slots)
    due = shops.due + (arrivals - shops.release) * is_new
    return with_uncertainty(replace(shops, release=arrivals * is_new, due=due), rng, SPREAD)


def _present(floor: ShopFloor, pairs: Pairs, future: Tensor, n_operations: int) -> OnlineState:
    """Return the floor in each of these futures ([B, 1]), with estimated ends. A machine that is down is busy."""
    state = pairs.state.with_more_slots(ARRIVALS)
    free = state.now + pairs.busy_for
    for machine, order in floor.running.items():
        if order in floor.slots:
            state.job_ready[0, floor.slots.index(order)] = free[0, machine] + order.job.lag_after(order.step - 1)
    state = state._replace(
        shop=future,
        n_arrived=torch.full_like(future, len(floor.slots)),
        operation=(state.operation + future * n_operations) * (state.operation > 0),
        machine_ready=free,
        busy_until=free,
        down_since=free + torch.inf,
    )
    return OnlineState(*(x.expand(len(future), -1) for x in state))


def _roll_out(
    simulator: Simulator, state: OnlineState, decision: Decision, policy: OnlinePolicy, until: Tensor
) -> Tensor:
    """Return what each future costs after this first decision, [B, 1].

    Only extra carbon counts, so doing less gains nothing.
    """
    cost = torch.zeros_like(state.now)
    running = torch.ones_like(decision.starts)
    pairs = Pairs(state, simulator.table)
    while running.any():
        state, step = simulator.step(pairs, decision)
        is_over = simulator.is_done(state) | (state.now >= until)
        cost += (simulator.lateness_cost(state, FLOW_FACTOR) * is_over - step.reward - step.least_cost) * running
        running &= ~is_over
        pairs = Pairs(state, simulator.table)
        decision = decide_by_policy(policy, pairs)
    return cost
