"""Build B schedules in time order, one operation a step. The caller says which operation, and where."""

from collections.abc import Callable

import torch
from torch import Tensor

from prolns.problem.plan import Plan, plan_from_sequence
from prolns.problem.shops import Shops

# (operation [B, W], start [B, W, K], end [B, W, K])
#   -> (each operation's option [B, W, 1], its priority [B, W]; the lowest goes first)
Chooser = Callable[[Tensor, Tensor, Tensor], tuple[Tensor, Tensor]]


def rows(table: Tensor, index: Tensor) -> Tensor:
    """`table[index]`, by a faster route."""
    return table.index_select(0, index.reshape(-1)).view(index.shape + table.shape[1:])


def jobs_by_urgency(shop: Shops) -> Tensor:
    """[J] jobs by due date, or by their own work where that is later."""
    return torch.maximum(shop.due, shop.work).argsort(stable=True)


def dispatch(
    shop: Shops, queue: Tensor, window: int, batch: int, choose: Chooser, stop: Callable[[], bool]
) -> Plan | None:
    """The B plans, or None if `stop` came true first.

    Only `window` jobs are in view at once, so that a step's cost does not grow with the shop. `queue` ([J]) is the
    order in which they come into view.
    """
    width = min(window, shop.n_jobs)
    waiting = shop.first[queue]
    admitted = torch.full((batch, 1), width, device=shop.device)
    operation = waiting[:width].repeat(batch, 1)  # [B, W]
    job_ready = shop.due.new_zeros(batch, width)
    vacant = torch.zeros_like(operation, dtype=torch.bool)
    machine_ready = shop.due.new_zeros(batch, shop.n_machines)
    is_last = torch.zeros_like(shop.job, dtype=torch.bool).index_fill_(0, shop.stop - 1, True)

    operations, options = [], []
    for _ in range(shop.n_operations):
        if stop():
            return None
        machine = rows(shop.machine, operation)  # [B, W, K]
        start = torch.maximum(machine_ready.gather(1, machine.flatten(1)).view_as(machine), job_ready[..., None])
        end = start + rows(shop.minutes, operation)
        option, priority = choose(operation, start, end)
        slot = priority.nan_to_num(0).masked_fill_(vacant, torch.inf).argmin(1, keepdim=True)  # [B, 1]

        placed, option = operation.gather(1, slot), option[..., 0].gather(1, slot)
        flat = slot * machine.shape[2] + option
        time = end.flatten(1).gather(1, flat)
        machine_ready.scatter_(1, machine.flatten(1).gather(1, flat), time)
        operations.append(placed)
        options.append(option)

        finished = is_last.take(placed)  # a finished job gives its slot to the next one waiting
        newcomer = waiting.take(admitted.clamp(max=shop.n_jobs - 1))
        operation.scatter_(1, slot, torch.where(finished, newcomer, placed + 1))
        job_ready.scatter_(1, slot, time.masked_fill(finished, 0))
        vacant.scatter_(1, slot, finished & (admitted >= shop.n_jobs))
        admitted += finished
    return plan_from_sequence(torch.cat(operations, 1), torch.cat(options, 1))
