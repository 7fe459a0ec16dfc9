"""A rollout algorithm (Bertsekas and Castanon, 1999): try the policy's likeliest actions on drawn futures first.

A future has the jobs in the shop with drawn minutes, and new jobs that arrive like the recent ones. Every action meets
the same futures (common random numbers), and the policy takes all later decisions in them, up to a horizon.
"""

from collections import deque
from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.online.features import CANDIDATES, observe
from prolns.online.playout import by_policy
from prolns.online.policy import OnlinePolicy, greedy_action
from prolns.online.rules import Decision, Pairs
from prolns.online.shop_floor import ShopFloor
from prolns.online.simulator import Simulator, World
from prolns.online.state import Operations, job_columns
from prolns.online.streams import Streams, resampled, with_uncertainty
from prolns.problem.instance import Job
from prolns.problem.shops import Shops

ACTIONS = 3  # A, the most that are tried
FUTURES = 32  # F, on which each is tried
HORIZON = 6.0  # typical operations
SPREAD = 0.2  # of the logarithm of a future's minutes; it helps even where the true times are exact
ARRIVALS = 16  # the most new jobs in a future
RECENT = 32  # jobs from which those are drawn
FLOW_FACTOR = 2.0  # past the horizon, a job is expected to take so many times its work


class Lookahead:
    """It is called like any `Decide`, with the floor's own pairs."""

    def __init__(self, floor: ShopFloor, policy: OnlinePolicy, seed: int):
        self.floor = floor
        self.policy = policy
        self.rng = torch.Generator().manual_seed(seed)
        self.recent: deque[Job] = deque(maxlen=RECENT)  # the dispatcher adds each job that arrives

    def __call__(self, pairs: Pairs, table: Operations, shops: Shops) -> Decision:
        candidates = observe(pairs, table, shops)
        mask = candidates.features["mask"]
        logits = self.policy.logits(candidates.features)
        likeliness = logits.masked_fill(~mask, -torch.inf)[0].index_fill(0, greedy_action(logits, mask), torch.inf)
        actions = likeliness.topk(min(ACTIONS, int(mask.sum()))).indices  # [A], the greedy one first
        best = 0
        if len(actions) > 1 and not logits.isnan().any():
            cost = self._costs(candidates.decision(actions))  # [A, F]
            loss = cost - cost[0]
            best = int((loss.mean(1) + loss.std(1) / FUTURES**0.5).argmin())  # it must win by a standard error
        return candidates.decision(actions[best, None])._replace(check=logits.sum(1))

    def _costs(self, first: Decision) -> Tensor:
        """Return what each of A first decisions costs in each future, [A, F]."""
        floor = self.floor
        first = Decision(*map(torch.as_tensor, (first.starts, first.slot, first.option)))
        slots = torch.tensor(list(floor.unfinished))  # the floor's; a future numbers these jobs from 0
        simulator = Simulator(self._futures(), max(CANDIDATES, len(slots) + ARRIVALS))
        simulator.unit.fill_(floor.unit)
        simulator.n_used.fill_(floor.is_used.sum())
        world = self._present(simulator, torch.arange(FUTURES).repeat(len(first.slot)))  # [B = A * F]
        slot = (first.slot == slots).byte().argmax(1, keepdim=True)
        decision = Decision(*(x.repeat_interleave(FUTURES, 0) for x in (first.starts, slot, first.option)))

        shops = simulator.shops
        least_cost = simulator.cost.amin(1)  # [R]; only the carbon above it counts, so doing less gains nothing
        decide = by_policy(self.policy)
        pairs = simulator.pairs(world)
        cost = torch.zeros_like(world.now)
        running = torch.ones_like(decision.starts)
        while running.any():
            after, outcome = simulator.step(world, pairs, decision)
            extra_carbon = outcome.carbon_cost - least_cost[outcome.row] * simulator.factor[outcome.row]
            cost += shops.objective(extra_carbon, outcome.tardiness, torch.zeros_like(cost), world.shop) * running
            world = after.where(running, world)
            running = running & ~outcome.done & (world.now < floor.now + HORIZON * floor.unit)
            pairs = simulator.pairs(world)
            decision = decide(pairs, simulator.table, shops)

        job = job_columns(simulator.table, world.operation)  # each [B, J]
        end = world.job_ready.maximum(world.now) + FLOW_FACTOR * job.work_left
        tardiness = (job.weight * (end - job.due).relu()).sum(1, keepdim=True)
        return (cost + shops.late_cost[world.shop] * tardiness).view(-1, FUTURES)

    def _futures(self) -> Streams:
        """Draw F streams: the unfinished jobs, and then a Poisson process of recent ones, at their recent rate."""
        floor = self.floor
        n_present = len(floor.unfinished)
        catalogue = floor.remaining_shop(*self.recent)[None][torch.zeros(FUTURES, dtype=torch.long)]
        n_new = ARRIVALS if self.recent else 0
        drawn = n_present + torch.randint(max(1, len(self.recent)), (FUTURES, n_new), generator=self.rng)
        jobs = torch.cat([torch.arange(n_present).expand(FUTURES, -1), drawn], 1)  # [F, J]
        shops = resampled(catalogue, jobs, int((catalogue.stop - catalogue.first).gather(1, jobs).sum(1).max()))

        if self.recent:
            mean_gap = max(floor.now - self.recent[0].release, HORIZON * floor.unit) / len(self.recent)
            gaps = shops.due.new_empty(FUTURES, n_new).exponential_(1 / mean_gap, generator=self.rng)
            shift = pad(floor.now + gaps.cumsum(1) - shops.release[:, n_present:], (n_present, 0))
            shops = replace(shops, release=shops.release + shift, due=shops.due + shift)
        one = torch.ones_like(shops.due[:, :1])
        return with_uncertainty(shops, SPREAD * one, one, 0 * one, 1, self.rng)  # no machine fails

    def _present(self, simulator: Simulator, future: Tensor) -> World:
        """Return the floor as it is now, in each of these futures ([B] long). A machine that is down counts as busy."""
        shops = simulator.shops
        n_present = len(self.floor.unfinished)
        world = simulator.begin(future)
        empty_slots = 0, simulator.n_slots - n_present
        first_row = 1 + future[:, None] * shops.n_operations + shops.first[future, :n_present]
        return world._replace(
            now=torch.full_like(world.now, self.floor.now),
            n_arrived=world.n_arrived + n_present,
            operation=pad(first_row, empty_slots),
            job_ready=pad(shops.release[future, :n_present], empty_slots),
            machine_ready=shops.free[future],
        )
