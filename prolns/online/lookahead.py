"""A rollout algorithm (Bertsekas and Castanon, 1999): try the policy's likeliest actions on drawn futures first.

A future has the jobs in the shop with drawn minutes, and new jobs that arrive like the recent ones. Every action meets
the same futures (common random numbers), and the policy takes all later decisions in them, up to a horizon.
"""

from dataclasses import replace

import torch
from torch import Tensor

from prolns.online.features import observe
from prolns.online.policy import OnlinePolicy, decide_by_policy, greedy_action
from prolns.online.routing import Pairs
from prolns.online.shop_floor import ShopFloor
from prolns.online.simulator import Simulator
from prolns.online.state import Decision, OnlineState
from prolns.online.streams import Streams, resampled, with_uncertainty
from prolns.rl.ppo import refuse_nan

ACTIONS = 3  # A, the most that are tried
FUTURES = 32  # F, on which each is tried
HORIZON = 6.0  # typical operations
SPREAD = 0.2  # of the logarithm of a future's minutes; it helps even where the true times are exact
ARRIVALS = 16  # the most new jobs in a future
FLOW_FACTOR = 2.0  # past the horizon, a job is expected to take so many times its work


class Lookahead:
    """It is called like any `Decide`, with the floor's own pairs."""

    def __init__(self, floor: ShopFloor, policy: OnlinePolicy, seed: int):
        self.floor = floor
        self.policy = policy
        self.rng = torch.Generator().manual_seed(seed)

    def __call__(self, pairs: Pairs) -> Decision:
        candidates = observe(pairs)
        mask = candidates.features["mask"]
        logits = self.policy.logits(candidates.features)
        refuse_nan(self.policy, logits)
        likeliness = logits.masked_fill(~mask, -torch.inf).index_fill(1, greedy_action(logits, mask), torch.inf)
        actions = likeliness.topk(min(ACTIONS, int(mask.sum()))).indices  # [1, A], the greedy one first
        best = 0
        if actions.numel() > 1:
            cost = self._costs(pairs, candidates.decision(actions))  # [A, F]
            loss = cost - cost[0]
            best = int((loss.mean(1) + loss.std(1) / FUTURES**0.5).argmin())  # it must win by a standard error
        return candidates.decision(actions[:, best, None])

    def _costs(self, pairs: Pairs, first: Decision) -> Tensor:
        """Return what each of A first decisions costs in each future, [A, F]."""
        decision = Decision(*(x.T.repeat_interleave(FUTURES, 0) for x in first))  # [B = A * F, 1]
        present = pairs.state
        simulator = Simulator(self.futures(float(present.unit)))
        simulator.means[:] = torch.cat([present.unit, present.mean_weight, present.n_used], 1)
        state = self._present(pairs, simulator.begin(first.slot.numel()).shop, simulator.shops.n_operations)
        pairs = Pairs(state, simulator.table)
        cost = torch.zeros_like(state.now)
        running = torch.ones_like(decision.starts)
        while running.any():
            after, step = simulator.step(pairs, decision)
            cost -= (step.reward + step.least_cost) * running  # only extra carbon counts, so doing less gains nothing
            state = after.where(running, state)
            running &= ~simulator.is_done(state) & (state.now < present.now + HORIZON * present.unit)
            pairs = Pairs(state, simulator.table)
            decision = decide_by_policy(self.policy, pairs)
        return (cost + simulator.lateness_cost(state, FLOW_FACTOR)).view(-1, FUTURES)

    def futures(self, unit: float) -> Streams:
        """Draw F streams: the floor's jobs, and then a Poisson process of recent ones, at their recent rate."""
        floor = self.floor
        recent = floor.recent
        n_present = len(floor.slots)
        known = floor.shops_of(*(order.job for order in floor.slots), *recent)[torch.zeros(FUTURES).long()]
        n_new = ARRIVALS if recent else 0
        drawn = n_present + torch.randint(max(1, len(recent)), (FUTURES, n_new), generator=self.rng)
        jobs = torch.cat([torch.arange(n_present).expand(FUTURES, -1), drawn], 1)  # [F, J]
        shops = resampled(known, jobs, int((known.stop - known.first).gather(1, jobs).sum(1).max()))

        arrivals = torch.zeros_like(shops.release)
        if recent:
            mean_gap = max(floor.now - recent[0].release, HORIZON * unit) / len(recent)
            arrivals[:, n_present:].exponential_(1 / mean_gap, generator=self.rng).cumsum_(1).add_(floor.now)
            shops.due[:, n_present:] += (arrivals - shops.release)[:, n_present:]
        return with_uncertainty(replace(shops, release=arrivals), self.rng, SPREAD)

    def _present(self, pairs: Pairs, future: Tensor, n_operations: int) -> OnlineState:
        """Return the floor in each of these futures ([B, 1]), with estimated ends. A machine that is down is busy."""
        floor = self.floor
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
