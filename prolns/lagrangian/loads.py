"""Bounds on the makespan that need no prices: each machine works without a pause."""

import math

import torch
from torch import Tensor

from prolns.problem.shops import Shops

ROUNDS, MOST_WORK = (8, 150), 3_000_000  # of the machines' weights, least and most; and those times the options
MOST_ENTRIES = 500_000  # thresholds times operations, in the bound of one machine


def makespan_bound(shop: Shops) -> tuple[float, str]:
    """The longest job, or the machines' loads.

    A machine in use needs its load, its head (the earliest that any of its operations can start) and its tail (the
    least work after one). So any weighted mean of those sums is a bound, with each operation counted where it weighs
    least. The weights rise where machines are crowded.
    """
    ready = shop.release[shop.job] + shop.work[shop.job] - shop.work_after - shop.minutes.amin(1)
    head = shop.start_at(shop.machine, shop.minutes, torch.maximum(ready[:, None], shop.of_options(shop.free)))
    longest = float(((head + shop.minutes).amin(1) + shop.work_after).max())
    machine, unused = shop.machine.flatten(), torch.full_like(shop.free, math.inf)
    least_head = unused.scatter_reduce(0, machine, head.flatten(), "amin")
    least_tail = unused.scatter_reduce(0, machine, shop.work_after[:, None].expand_as(head).flatten(), "amin")
    margin = (least_head + least_tail).clamp(max=longest)  # the cap keeps it true of a machine that is never used

    best = _one_machine_bound(shop, head[:, 0])
    score, rounds = torch.zeros_like(margin), max(ROUNDS[0], min(ROUNDS[1], MOST_WORK // head.numel()))
    for done in range(rounds if shop.machine.shape[1] > 1 else 0):
        weight = score.softmax(0)
        weighed = (shop.minutes * shop.of_options(weight)).masked_fill_(~shop.allowed, math.inf)
        least = weighed.amin(1, keepdim=True)
        best = max(best, float(least.sum() + weight @ margin))
        # Each round, operations take their lightest machine more sharply, and the weights move by a smaller step.
        share = ((least - weighed) / (least + 1e-30) * (10 + 2 * done)).softmax(1)
        load = margin.index_add(0, machine, (share * shop.minutes).flatten())
        score += (load / (weight @ load + 1e-30) - 1).clamp(-1, 1) * 3 / (3 + done) ** 0.8
    bound = max(best, longest) * (1 - 1e-12)
    times = shop.minutes, shop.release, shop.free, shop.lag, shop.lag if shop.changeover is None else shop.changeover
    is_whole = all(bool((x == x.round()).all()) for x in times) and not shop.windows
    return math.ceil(bound) if is_whole else bound, "loads" if best > longest else "no waiting"


def _one_machine_bound(shop: Shops, head: Tensor) -> float:
    """Any set of operations that have one and the same machine needs its least head, its minutes and its least tail.

    The sets tried are those whose heads and tails pass two thresholds, which with all thresholds is Jackson's bound.
    """
    fixed = (shop.allowed.sum(1) == 1).nonzero()[:, 0]
    if len(fixed) == 0:
        return 0.0
    machine, tail = shop.machine[fixed, 0], shop.work_after[fixed]
    count = machine.bincount(minlength=shop.n_machines)
    first = count.cumsum(0) - count  # [M] where each machine's operations begin, once sorted by machine

    def by_machine(key: Tensor) -> Tensor:
        order = key.argsort(stable=True)
        return order[machine[order].argsort(stable=True)]

    order, tails = by_machine(-head[fixed]), tail[by_machine(tail)]  # the latest head first; the least tail first
    n_tried = max(1, min(int(count.max()), MOST_ENTRIES // len(fixed)))
    machine, tried = machine[order], torch.arange(n_tried, device=shop.device)[:, None]
    least_tail = tails[first[machine] + tried * count[machine] // n_tried]  # [tried, operations]
    is_in = tail[order] >= least_tail
    minutes = shop.minutes[fixed[order], 0] * is_in
    before = minutes.cumsum(1) - minutes
    load = before + minutes - before[:, first[machine]]
    return float(((head[fixed[order]] + load + least_tail) * is_in).max()) - 1e-15 * float(minutes[0].sum())
