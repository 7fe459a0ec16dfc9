"""Parallel schedule generation: build B schedules in time order, and place an operation on many machines in each step.

The caller is a priority rule: it says where each ready operation goes, and how soon. One step is called a wave.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from prolns.problem.plan import Plan, chosen, eager_plan
from prolns.problem.ready import Ready
from prolns.problem.shops import Shops
from prolns.support.clock import Stop
from prolns.support.tensors import above_least, indices_along, rows, stable_order

# (operation [B, W], start [B, W, K], end [B, W, K], minutes of the changeover before it [B, W, K])
#   -> (each operation's option [B, W, 1], its priority [B, W] in minutes; the lowest goes first)
Chooser = Callable[[Tensor, Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]
Priority = Callable[[Tensor, Tensor, Tensor], Tensor]  # (operation, start, end) -> the same; all [B, W]


def jobs_by_urgency(shop: Shops) -> Tensor:
    """Return the jobs, [J], by due date, or by their own work where that is later. A heavy job counts as due sooner.

    For the makespan, the longest come first.
    """
    if shop.for_makespan:
        return stable_order(shop.release - shop.work)
    time_left = torch.maximum(shop.near_due - shop.release, shop.work)
    return stable_order(shop.release + time_left / shop.relative_weight)


def reorder(shop: Shops, option: Tensor, queue: Tensor, priority: Priority, stop: Stop, hold: Tensor | None) -> Plan:
    """Dispatch with every `option` given and every job in view. Nothing starts before its `hold`. Both are [B, N]."""

    def choose(operation: Tensor, start: Tensor, end: Tensor, changeover: Tensor) -> tuple[Tensor, Tensor]:
        return torch.zeros_like(operation)[..., None], priority(operation, start[..., 0], end[..., 0])

    plan = dispatch(shop, queue, shop.n_jobs, len(option), choose, stop, fixed=option, hold=hold)
    return Plan(plan.order, option, plan.hold if hold is None else hold.double())


def dispatch(
    shop: Shops,
    queue: Tensor,  # [J] the order in which the jobs come into view
    in_view: int,  # W, how many jobs are in view at once, so that a wave's cost does not grow with the shop
    batch: int,
    choose: Chooser,
    stop: Stop,
    reach: float = 0.0,
    fixed: Tensor | None = None,  # [B, N] the one option of each operation that `choose` is shown
    hold: Tensor | None = None,  # [B, N] no operation starts earlier
) -> Plan:
    """Return B plans, which are unfinished if `stop` came true first.

    A wave places the most pressing operation of each machine, unless one that is not ready yet could be more pressing
    by over `reach` minutes.
    """
    n = shop.n_operations
    width = min(in_view, shop.n_jobs)
    waiting = shop.first[queue]
    releases = shop.release[queue]
    admitted = torch.full((batch, 1), width - 1, device=shop.device)  # the last place of the queue that came into view
    operation = waiting[:width].repeat(batch, 1)  # [B, W] the next one of each job in view
    slot = shop.arange(width).expand(batch, -1)  # `ready` holds only the jobs in view
    ready = Ready.at_first(shop, batch)._replace(job=releases[:width].repeat(batch, 1))
    vacant = torch.zeros_like(operation, dtype=torch.bool)
    fixed_tables = [] if fixed is None else [chosen(shop.machine, fixed), chosen(shop.minutes, fixed)]
    last_of_job = shop.stop[shop.job] - 1
    # For each operation, its wave and its option. Column N takes the writes of those that are not placed.
    waves = torch.full((batch, n + 1), n, device=shop.device)
    options = torch.zeros_like(waves)

    for wave in range(n):
        if stop() or vacant.all():
            break
        if fixed is None:
            machines, minutes = rows(shop.machine, operation), rows(shop.minutes, operation)  # [B, W, K]
        else:
            machines, minutes = (table.gather(1, operation)[..., None] for table in fixed_tables)
        if hold is not None:
            ready.job.clamp_(min=hold.gather(1, operation))
        family = shop.family.take(operation)
        changeover = ready.changeover(shop, machines, family)
        start, ends = ready.earliest(shop, slot, machines, minutes, changeover)
        option, priority = choose(operation, start, ends, changeover)
        machine, length, end = (x.gather(2, option)[..., 0] for x in (machines, minutes, ends))  # [B, W]

        # Place each machine's most pressing operation.
        priority = priority.nan_to_num_(0).masked_fill_(vacant, torch.inf)
        key = _ranked(priority)
        first = torch.full_like(ready.machine, 2**62, dtype=torch.long).scatter_reduce_(1, machine, key, "amin")
        in_turn = priority <= (priority + length).amin(1, keepdim=True) + reach
        placed = (first.gather(1, machine) == key) & in_turn & ~vacant
        place = operation.where(placed, n)
        waves.scatter_(1, place, wave)
        options.scatter_(1, place, option[..., 0])
        ready = ready.commit(shop, slot, machine, end * placed, shop.lag.take(operation) * placed, family * placed)

        # A finished job gives its place in view to the next one of the queue.
        finished = placed & (operation == last_of_job.take(operation))
        newcomer = admitted + finished.cumsum(1)
        admitted = newcomer[:, -1:]
        vacant |= finished & (newcomer >= shop.n_jobs)
        newcomer = newcomer.clamp(max=shop.n_jobs - 1)
        operation = torch.where(finished, waiting.take(newcomer), operation + placed)
        ready = ready._replace(job=releases.take(newcomer).where(finished, ready.job))
    n_placed = int((waves[:, :n] < n).sum(1).min())
    return eager_plan(stable_order(waves[:, :n])[:, :n_placed], options[:, :n])


def _ranked(priority: Tensor) -> Tensor:
    """Return whole numbers in the order of the priorities, with no ties. Floats from 0 up sort as their bits do."""
    bits = above_least(priority).float().view(torch.int32)
    return indices_along(priority, 1).add(bits, alpha=priority.shape[1])
