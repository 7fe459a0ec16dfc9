"""Retiming: with the machines and the order fixed, let operations wait for cleaner hours, and close idle gaps."""

from typing import Any

import torch
from torch import Tensor

from prolns.problem.plan import (
    Plan,
    changeovers_in,
    chosen,
    decode,
    eager_plan,
    objective_of,
    predecessors,
    right_shifted,
)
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
        eager = eager_plan(plan.order, plan.option)  # a right shift alone would keep a wait that makes a job late
        plan = min(
            plan, right_shifted(shop, plan), right_shifted(shop, eager), key=lambda one: float(objective_of(shop, one))
        )
    n = shop.n_operations
    step = shop.intensity.step if shop.intensity else shop.typical_minutes
    n_steps = len(shop.intensity.excess) if shop.intensity else 0
    tries = shop.arange(max(8, min(EDGES, n_steps, MAX_ENTRIES // n)))
    machine, minutes, cost = (chosen(x, plan.option).T for x in (shop.machine, shop.minutes, shop.cost))
    start = decode(shop, plan).T  # [N, 1], as every table of the operations is here
    job = shop.job[:, None]
    lag = shop.lag[:, None]
    due = shop.due[job]
    changeover = changeovers_in(shop, plan).T

    # Each operation's four neighbours. N stands for none.
    orders = plan.order, plan.order.flip(1)
    neighbours = torch.stack([predecessors(owner.T, order).T for order in orders for owner in (job, machine)])
    job_before, machine_before, job_after, machine_after = neighbours
    next_changeover = _of(changeover, machine_after, 0)
    is_last = job_after == n
    late_cost = shop.late_cost_by_job[job] * is_last
    makespan = shop.end_at(machine, minutes, start).max()
    useful_until = shop.near_due.max() if shop.custom_terms else step * n_steps + minutes.max()  # no later end can pay
    last = makespan if shop.for_makespan else makespan.maximum(useful_until)

    idle_rounds = 0
    for turn in range(ROUNDS):
        if stop() or idle_rounds > IDLE_ROUNDS:
            break
        # Each operation may start from `low` to `high`.
        end = shop.end_at(machine, minutes, start)
        set_up = shop.set_up_at(machine, changeover, shop.free[machine].maximum(_of(end, machine_before, 0)))
        low = set_up.maximum(shop.release[job]).maximum(_of(end + lag, job_before, 0))
        in_job, on_machine = _of(start, neighbours[2:], torch.inf)  # when the next ones start
        job_limit = torch.minimum(in_job - lag, end.maximum(last))
        high = job_limit.minimum(on_machine - next_changeover) - minutes

        # The starts to try. On a long grid, each round tries another share of its edges.
        useful = high.minimum(due.maximum(low) + cost / late_cost.clamp(min=1e-300))  # later cannot pay
        stride = ((useful - low) / step / len(tries)).ceil().clamp(min=1)
        edges = step * ((low / step).ceil() + stride * tries + turn % stride)
        near = step * ((start / step).round() + tries[:5] - 2)
        wishes = torch.cat([low, high, due - minutes, edges, edges - minutes % step, near, near - minutes % step], 1)
        times = torch.cat([start, shop.start_at(machine, minutes, wishes.clamp(low, low.maximum(high)))], 1)
        ends = shop.end_at(machine, minutes, times)
        value = shop.carbon_at(cost, machine, minutes, times) + shop.job_cost(job, ends) * is_last
        if shop.energy_states or shop.custom_terms:
            value += shop.end_cost(ends.maximum(end.max())) - shop.end_cost(end.max())
        if shop.energy_states:  # a gap of no length stands for none
            since = _of(end, machine_before, shop.energy_states.idle_since[machine])
            until = on_machine.nan_to_num(posinf=0).maximum(ends)
            gaps = shop.gap_carbon(machine, since.minimum(times), times) + shop.gap_carbon(machine, ends, until)
            value += shop.carbon_cost * gaps
        value += SOONER * cost * (times - start) / step
        too_late = (ends > job_limit + 1e-9) | (shop.set_up_at(machine, next_changeover, ends) > on_machine + 1e-9)
        best, choice = value.masked_fill(too_late, torch.inf).min(1, keepdim=True)
        present = value[:, :1]
        gain = (present - best - 1e-9 * present.abs()).relu().nan_to_num(0)

        # An operation moves only if it gains more than its four neighbours do.
        rank = gain.argsort(dim=0, stable=True).argsort(dim=0)
        moves = (gain > 0) & (rank > _of(rank, neighbours, -1).amax(0))
        start = times.gather(1, choice).where(moves, start)
        idle_rounds = 0 if moves.any() else idle_rounds + 1
    return plan._replace(hold=start.T.double())


def _of(table: Tensor, neighbour: Tensor, otherwise: Any) -> Tensor:
    """Return each neighbour's entry of the table, and `otherwise` where there is no neighbour."""
    return table.take(neighbour % len(table)).where(neighbour < len(table), otherwise)
