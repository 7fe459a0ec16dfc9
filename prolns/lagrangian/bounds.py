"""Lower bounds that need no multipliers.

In the capacity-relaxed bound each job has the shop to itself. In the load bounds each machine works without a pause.
Both leave changeovers out, which only ever delay.
"""

import math

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.support.tensors import flatnonzero, stable_order

ROUNDS, MOST_WORK = (8, 150), 3_000_000  # of the machines' weights, least and most; and those times the options
MOST_ENTRIES = 500_000  # thresholds times operations, in the bound of one machine


def relaxed_bound(shop: Shops) -> tuple[float, str]:
    """Return the best bound that needs no multipliers, and its source. `shop` is the float64 form."""
    if shop.for_makespan:
        return _makespan_bound(shop)
    release = torch.maximum(shop.release, shop.free.min())[shop.job]
    cost = cost_without_waiting(shop, release[:, None], shop.minutes + shop.lag[:, None], shop.least_cost(release))
    return float(cost[shop.first].sum()), "no waiting"


def cost_without_waiting(shop: Shops, ready: Tensor, minutes: Tensor, cost: Tensor) -> Tensor:
    """Return a lower bound on a job's cost from each operation on, if it is ready at `ready`. Both are [N, R].

    Tardiness is at least that of the fastest route, and at least completion less due date on whichever route is taken.
    """

    remaining = shop.stop[shop.job] - shop.operation_numbers  # [N] operations of the job, from each on

    def to_job_end(total: Tensor) -> Tensor:
        """Sum by doubling within each job, so that a job of huge costs takes no digits from the others."""
        for power in range((shop.longest_job - 1).bit_length()):
            total = total + total.roll(-(2**power)) * (2**power < remaining)
        return total[:, None]

    overdue = ready - shop.due[shop.job, None]
    late_cost = shop.late_cost_by_job[shop.job, None]
    fastest = overdue + to_job_end(minutes.amin(1))
    doubt = 8 * torch.finfo(ready.dtype).eps * (ready + to_job_end(minutes.amax(1)))  # minutes that rounding may add
    on_any_route = to_job_end((cost + late_cost * minutes).amin(1)) + late_cost * (overdue - doubt)
    return torch.maximum(to_job_end(cost.amin(1)) + late_cost * (fastest - doubt).relu(), on_any_route)


def _makespan_bound(shop: Shops) -> tuple[float, str]:
    """Return a bound on the makespan by the longest job or by the machines' loads, and its source.

    A machine in use needs its load, its head (the earliest that any of its operations can start) and its tail (the
    least work after one). So any weighted mean of those sums is a bound, with each operation counted where it weighs
    least. The weights rise where machines are crowded.
    """
    ready = shop.release[shop.job] + shop.work[shop.job] - shop.work_after - shop.minutes.amin(1)
    head = shop.start_at(shop.machine, shop.minutes, torch.maximum(ready[:, None], shop.of_options(shop.free)))
    longest = float(((head + shop.minutes).amin(1) + shop.work_after).max())
    machine = shop.machine.flatten()
    unused = torch.full_like(shop.free, math.inf)
    least_head = unused.scatter_reduce(0, machine, head.flatten(), "amin")
    least_tail = unused.scatter_reduce(0, machine, shop.work_after[:, None].expand_as(head).flatten(), "amin")
    margin = (least_head + least_tail).clamp(max=longest)  # the cap keeps it true of a machine that is never used

    best = _one_machine_bound(shop, head[:, 0])
    score = torch.zeros_like(margin)
    rounds = max(ROUNDS[0], min(ROUNDS[1], MOST_WORK // head.numel()))
    for done in range(rounds if shop.n_options > 1 else 0):
        weight = score.softmax(0)
        weighed = (shop.minutes * shop.of_options(weight)).masked_fill_(~shop.allowed, math.inf)
        least = weighed.amin(1, keepdim=True)
        best = max(best, float(least.sum() + weight @ margin))
        # Each round, operations take their lightest machine more sharply, and the weights move by a smaller step.
        share = ((least - weighed) / (least + 1e-30) * (10 + 2 * done)).softmax(1)
        load = margin.index_add(0, machine, (share * shop.minutes).flatten())
        score += (load / (weight @ load + 1e-30) - 1).clamp(-1, 1) * 3 / (3 + done) ** 0.8
    bound = max(best, longest, float(shop.free.max())) * (1 - 1e-12)  # what a past has fixed counts too
    times = shop.minutes, shop.release, shop.free, shop.lag, shop.changeover
    is_whole = all(x is None or x.equal(x.round()) for x in times) and not shop.windows
    return math.ceil(bound) if is_whole else bound, "loads" if best > longest else "no waiting"


def _one_machine_bound(shop: Shops, head: Tensor) -> float:
    """Bound the makespan by sets of operations with one and the same machine: a head, their minutes, and a tail.

    The sets tried are those whose heads and tails pass two thresholds, which with all thresholds is Jackson's bound.
    """
    fixed = flatnonzero(shop.allowed.sum(1) == 1)
    if len(fixed) == 0:
        return 0.0
    machine = shop.machine[fixed, 0]
    tail = shop.work_after[fixed]
    count = machine.bincount(minlength=shop.n_machines)
    first = count.cumsum(0) - count  # [M] where each machine's operations begin, once sorted by machine
    tails = tail[_by_machine(machine, tail)]  # the least tail first
    fixed = fixed[_by_machine(machine, -head[fixed])]  # the latest head first
    n_tried = max(1, min(int(count.max()), MOST_ENTRIES // len(fixed)))
    machine = shop.machine[fixed, 0]
    tried = shop.arange(n_tried)[:, None]
    least_tail = tails[first[machine] + tried * count[machine] // n_tried]  # [tried, operations]
    is_in = shop.work_after[fixed] >= least_tail
    minutes = shop.minutes[fixed, 0] * is_in
    before = minutes.cumsum(1) - minutes
    load = before + minutes - before[:, first[machine]]
    return float(((head[fixed] + load + least_tail) * is_in).max()) - 1e-15 * float(minutes[0].sum())


def _by_machine(machine: Tensor, key: Tensor) -> Tensor:
    """Return the order that sorts by machine, and then by `key`."""
    order = stable_order(key)
    return order[stable_order(machine[order])]
