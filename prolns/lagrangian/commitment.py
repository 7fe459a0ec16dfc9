"""The machines' side of the Lagrangian relaxation: when each is switched on, as in unit commitment.

A bucket can be used only while its machine is on, and while the building runs. A machine earns the prices of the
buckets in which it is on, and pays for each restart. An idle bucket costs carbon, so the machine would pay up to that
much for a job to fill it: prices may fall below 0, which is what makes the jobs' paths gather.
"""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.problem.shops import Shops


class Commitment:
    """The subproblem of the machines and the building, by dynamic programming over the T + 1 edges of the buckets."""

    def __init__(self, shop: Shops, bucket: float, n_buckets: int, earliest_end: float = 0.0):
        """No schedule ends before `earliest_end`."""
        self.number = shop.arange(n_buckets + 1)
        edges = bucket * self.number.to(shop.dtype)
        self.end_cost = shop.end_cost(edges.clamp(min=earliest_end))  # [T + 1]
        self.end_cost[:-1][edges[1:] <= earliest_end * (1 - 1e-9)] = math.inf
        self.has_gaps = shop.has_gap_cost
        self.is_always_on = not (self.has_gaps or shop.minute_cost > 0)
        self.n_machines = shop.n_machines
        self.least_price = shop.due.new_zeros(shop.n_machines, n_buckets)  # [M, T]
        if shop.energy_states and self.has_gaps:
            machine, time = shop.every_machine_at(edges)
            self.least_price = -(shop.carbon_cost * shop.idle_carbon(machine, time).diff()).to(edges.dtype)
            pause = (shop.energy_states.restart_minutes[machine] / bucket + 1e-9).floor().clamp(max=n_buckets + 1)
            self.stopped_by = (self.number - pause.long()).clamp(min=0)  # [M, T + 1] for a restart at each edge
            self.restart_cost = (shop.carbon_cost * shop.restart_carbon(machine, time)).to(edges.dtype)

    def solve(self, price: Tensor, most_restarts: float = 3) -> tuple[Tensor, Tensor]:
        """Return the greatest profit, and when the machines are then on (0 or 1, in the shape of `price`).

        `price` is [M, T], or [copies * M, T] for independent copies of the shop.
        """
        if self.is_always_on:
            return price.sum(), price.new_ones(())
        earned = pad(price.cumsum(1), (1, 0)).view(-1, self.n_machines, len(self.number))  # [copies, M, T + 1]
        if not self.has_gaps:
            profit, last = (earned.sum(1) - self.end_cost).max(1)
            return profit.sum(), (self.number[:-1] < last.repeat_interleave(self.n_machines)[:, None]).to(price.dtype)

        # Each round allows one more stretch of being on. `before` is the profit with which a machine can begin one.
        rounds: list[tuple[Tensor, ...]] = []
        before = torch.zeros_like(earned)
        stopped_by = self.stopped_by.expand_as(earned)
        while len(rounds) <= most_restarts:
            from_start, start = (before - earned).cummax(2)
            until, stop = (from_start + earned).cummax(2)  # the best profit of a machine that is off from each edge on
            rounds.append((start, stop, before > 0))
            after_restart = (until.gather(2, stopped_by) - self.restart_cost).clamp_(min=0)
            if torch.allclose(after_restart, before, rtol=1e-13, atol=0):
                break
            before = after_restart

        profit, last = (until.sum(1) - self.end_cost).max(1)
        edge = last[:, None, None].expand(-1, self.n_machines, 1)
        on = torch.zeros_like(earned, dtype=torch.bool)
        for start, stop, is_restart in reversed(rounds):
            end = stop.gather(2, edge)
            begin = start.gather(2, end)
            on |= (self.number >= begin) & (self.number < end)
            edge = stopped_by.gather(2, begin) * is_restart.gather(2, begin)
        return profit.sum(), on[..., :-1].flatten(0, 1).to(price.dtype)
