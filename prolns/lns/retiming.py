"""Retiming: with the machines and the order fixed, let operations wait for cleaner hours, and close idle gaps."""

import torch
from torch import Tensor

from prolns.problem.plan import Plan, changeovers_in, chosen, decode, objective_of, right_shifted
from prolns.problem.shops import Shops
from prolns.support.clock import Stop

ROUNDS, IDLE_ROUNDS = 60, 5  # at most, and with no move in a row
SOONER = 1e-8  # of an operation's carbon: what a typical wait counts for, so that of equal starts the first wins
EDGES, MAX_ENTRIES = 4096, 40_000  # steps of the grid that one operation, and all together, try in a round


def retimed(shop: Shops, plan: Plan, stop: Stop) -> Plan:
    """Improve one plan by coordinate descent: operations that are no neighbours each take their best start.

    The cost of a start is piecewise linear, so the best one meets a neighbour, a due date or an edge of the grid.
    """
    if shop.has_gap_cost:  # single moves are slow to shift a whole run of operations
        plan = min(plan, right_shifted(shop, plan), key=lambda one: float(objective_of(shop, one)))
    n = shop.n_operations
    step = shop.intensity.step if shop.intensity else shop.typical_minutes
    n_steps = len(shop.intensity.excess) if shop.intensity else 0
    order = plan.order[0]
    machine, minutes, cost = (chosen(x, plan.option).T for x in (shop.machine, shop.minutes, shop.cost))  # [N, 1]
    number = torch.arange(n, device=shop.device)
    start = decode(shop, plan)[0]
    before, after = _neighbours(shop, order[machine[order, 0].argsort(stable=True)], machine[:, 0])
    release = shop.release[shop.job]
    free = shop.free[machine[:, 0]]
    changeover = changeovers_in(shop, plan)[0]
    next_changeover = _padded(changeover, 0)[after[1], None]
    due = shop.due[shop.job, None]
    is_last = (after[0] == n)[:, None]
    late_cost = (shop.late_cost * shop.weight)[shop.job, None] * is_last
    makespan = shop.end_at(machine, minutes, start[:, None]).max()
    useful_until = shop.near_due.max() if shop.custom_terms else step * n_steps + minutes.max()  # no later end can pay
    last = makespan if shop.for_makespan else makespan.maximum(useful_until)
    tries = torch.arange(max(8, min(EDGES, n_steps, MAX_ENTRIES // n)), device=shop.device)

    idle_rounds = 0
    for turn in range(ROUNDS):
        if stop() or idle_rounds > IDLE_ROUNDS:
            break
        # Each operation may start from `low` to `high`, [N, 1].
        end = shop.end_at(machine, minutes, start[:, None])[:, 0]
        set_up = shop.set_up_at(machine[:, 0], changeover, torch.maximum(free, _padded(end, 0)[before[1]]))
        low = torch.maximum(set_up, torch.maximum(release, _padded(end + shop.lag, 0)[before[0]]))[:, None]
        in_job, on_machine = _padded(start, torch.inf)[after, None]  # when the next ones start
        job_limit = torch.minimum(in_job - shop.lag[:, None], torch.maximum(end, last)[:, None])
        high = torch.minimum(job_limit, on_machine - next_changeover) - minutes

        # The starts to try. On a long grid, each round tries another share of its edges.
        useful = torch.minimum(high, torch.maximum(due, low) + cost / late_cost.clamp(min=1e-300))  # later cannot pay
        stride = ((useful - low) / step / len(tries)).ceil().clamp(min=1)
        edges = step * ((low / step).ceil() + stride * tries + turn % stride)
        near = step * ((start / step).round()[:, None] + tries[:5] - 2)
        wishes = torch.cat([low, high, due - minutes, edges, edges - minutes % step, near, near - minutes % step], 1)
        times = shop.start_at(machine, minutes, wishes.clamp(low, torch.maximum(low, high)))
        times = torch.cat([start[:, None], times], 1)
        ends = shop.end_at(machine, minutes, times)
        value = shop.carbon_at(cost, machine, minutes, times) + shop.job_cost(shop.job[:, None], ends) * is_last
        if shop.energy_states or shop.custom_terms:
            value += shop.end_cost(ends.maximum(end.max())) - shop.end_cost(end.max())
        if shop.energy_states:  # a gap of no length stands for none
            since = end[before[1] % n, None].where(before[1, :, None] < n, shop.energy_states.idle_since[machine])
            until = on_machine.nan_to_num(posinf=0).maximum(ends)
            gaps = shop.gap_carbon(machine, since.minimum(times), times) + shop.gap_carbon(machine, ends, until)
            value += shop.carbon_cost * gaps
        value += SOONER * cost * (times - start[:, None]) / step
        too_late = (ends > job_limit + 1e-9) | (shop.set_up_at(machine, next_changeover, ends) > on_machine + 1e-9)
        best, choice = value.masked_fill(too_late, torch.inf).min(1)
        gain = (value[:, 0] - best - 1e-9 * value[:, 0].abs()).clamp(min=0).nan_to_num(0)

        # An operation moves only if it gains more than its four neighbours do.
        rank = gain.argsort(stable=True).argsort()
        moves = (gain > 0) & (rank > _padded(rank, -1)[torch.cat([before, after])].amax(0))
        start = times[number, choice].where(moves, start)
        idle_rounds = 0 if moves.any() else idle_rounds + 1
    return plan._replace(hold=start[None].double())


def _neighbours(shop: Shops, by_machine: Tensor, machine: Tensor) -> tuple[Tensor, Tensor]:
    """Return the operations before and after each, [2, N] for the job and the machine. N stands for none."""
    n = shop.n_operations
    number = torch.arange(n, device=shop.device)
    before, after = torch.full((2, 2, n), n, device=shop.device)
    for side, (order, owner) in enumerate(((number, shop.job), (by_machine, machine))):
        same = owner[order[1:]] == owner[order[:-1]]
        before[side, order[1:]] = order[:-1].where(same, n)
        after[side, order[:-1]] = order[1:].where(same, n)
    return before, after


def _padded(table: Tensor, none: float) -> Tensor:
    return torch.nn.functional.pad(table, (0, 1), value=none)
