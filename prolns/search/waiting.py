"""Let operations wait for cleaner hours, with their machines and their order fixed."""

from collections.abc import Callable

import torch
from torch import Tensor

from prolns.problem.plan import Plan, chosen, decode
from prolns.problem.shops import Shops

ROUNDS = 60
EDGES, MAX_ENTRIES = 4096, 40_000  # steps of the grid that one operation, and all together, try in a round


def retimed(shop: Shops, plan: Plan, stop: Callable[[], bool]) -> Plan:
    """One plan, no worse. In each round, operations that are no neighbours each take their best start between theirs.

    The cost of a start is piecewise linear, so the best one meets a neighbour, a due date or an edge of the grid.
    """
    assert shop.intensity
    n, step, order = shop.n_operations, shop.intensity.step, plan.order[0]
    machine, minutes, cost = (chosen(x, plan.option).T for x in (shop.machine, shop.minutes, shop.cost))  # [N, 1]
    number, start = torch.arange(n, device=shop.device), decode(shop, plan)[0]
    before, after = _neighbours(shop, order[machine[order, 0].argsort(stable=True)], machine[:, 0])
    earliest = torch.maximum(shop.release[shop.job], shop.free[machine[:, 0]])
    due, late_cost = shop.due[shop.job, None], ((shop.late_cost * shop.weight)[shop.job] * (after[0] == n))[:, None]
    last = start + minutes[:, 0] if shop.span_cost > 0 else step * len(shop.intensity.excess) + minutes[:, 0]
    tries = torch.arange(max(8, min(EDGES, len(shop.intensity.excess), MAX_ENTRIES // n)), device=shop.device)
    idle_rounds = 0
    for turn in range(ROUNDS):
        if stop() or idle_rounds > 5:
            break
        end = start + minutes[:, 0]
        low = torch.maximum(earliest, _padded(end, 0)[before].amax(0))[:, None]
        next_start = _padded(start, torch.inf)[after].amin(0)
        high = torch.minimum(next_start, torch.maximum(end, last.max()))[:, None] - minutes
        useful = torch.minimum(high, torch.maximum(due, low) + cost / late_cost.clamp(min=1e-300))  # later cannot pay
        stride = ((useful - low) / step / len(tries)).ceil().clamp(min=1)
        edges = step * ((low / step).ceil() + stride * tries + turn % stride)
        near = step * ((start / step).round()[:, None] + tries[:5] - 2)
        wishes = torch.cat([low, high, due - minutes, edges, edges - minutes % step, near, near - minutes % step], 1)
        times = shop.start_at(machine, minutes, wishes.clamp(low, torch.maximum(low, high)))
        times = torch.cat([start[:, None], times], 1)
        value = shop.carbon_at(cost, machine, minutes, times) + late_cost * (times + minutes - due).clamp(min=0)
        best, choice = value.masked_fill(times > high + 1e-9, torch.inf).min(1)
        gain = (value[:, 0] - best - 1e-9 * value[:, 0]).clamp(min=0).nan_to_num(0)
        rank = gain.argsort(stable=True).argsort()
        moves = (gain > 0) & (rank > _padded(rank, -1)[torch.cat([before, after])].amax(0))
        start = times[number, choice].where(moves, start)
        idle_rounds = 0 if moves.any() else idle_rounds + 1
    return plan._replace(hold=start[None].double())


def _neighbours(shop: Shops, by_machine: Tensor, machine: Tensor) -> tuple[Tensor, Tensor]:
    """[2, N] each: the operation before, and the one after, in the job and on the machine; N for none."""
    n = shop.n_operations
    number = torch.arange(n, device=shop.device)
    before, after = torch.full((2, 2, n), n, device=shop.device)
    for side, (order, owner) in enumerate(((number, shop.job), (by_machine, machine))):
        same = owner[order[1:]] == owner[order[:-1]]
        before[side, order[1:]], after[side, order[:-1]] = order[:-1].where(same, n), order[1:].where(same, n)
    return before, after


def _padded(table: Tensor, none: float) -> Tensor:
    return torch.nn.functional.pad(table, (0, 1), value=none)
