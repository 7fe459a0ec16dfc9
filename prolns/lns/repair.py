"""Repair operators. Each is given `removed`, [count, N] bool, and returns `count` whole plans."""

import torch
from torch import Tensor

from prolns.lns.state import Repair, State
from prolns.problem.plan import Plan, plan_from_times
from prolns.support.tensors import rows

REACH = 2.0  # typical operations by which `shift` moves an operation, as a standard deviation


def greedy(state: State, removed: Tensor, generator: torch.Generator) -> Plan:
    """Each removed operation keeps its turn, and takes its best machine. This is the repair of Algorithm 1."""
    return reinsert(state, removed, state.plan.order.expand_as(removed))


def shift(state: State, removed: Tensor, generator: torch.Generator) -> Plan:
    """The removed operations of each job move by one random time, and take their best machines there."""
    shop = state.shop
    by_job = torch.randn(len(removed), shop.n_jobs, generator=generator, device=shop.device)
    turn = state.end + by_job[:, shop.job] * removed * REACH * shop.typical_minutes
    return reinsert(state, removed, plan_from_times(shop, turn, state.plan.option.expand_as(removed)).order)


def reinsert(state: State, removed: Tensor, order: Tensor) -> Plan:
    """Build plans in this `order` ([count, N]), in which each removed operation takes the machine that adds least.

    The other operations keep their machines. If `state.stop` comes true, so do all that are left.
    """
    shop = state.shop
    count = len(removed)
    job_ready = shop.release.repeat(count, 1)  # [count, J]
    machine_ready = shop.free.repeat(count, 1)  # [count, M]
    set_up = shop.set_up.repeat(count, 1)  # [count, M]
    latest_end = shop.due[shop.job] - shop.work_after  # [N]; any later, and the job must be late
    delay_cost = (shop.late_cost + shop.span_cost) * shop.weight[shop.job]
    option = state.plan.option.repeat(count, 1)
    hold = state.plan.hold * ~removed

    turns = order.T[..., None]  # [N, count, 1]
    by_turn = [rows(table, turns) for table in (shop.job, shop.family, shop.lag, latest_end, delay_cost)]
    by_turn += [table.gather(1, order).T[..., None] for table in (option, removed, hold.to(job_ready.dtype))]
    for operation, job, family, lag, latest, delay, kept, is_removed, held in zip(turns, *by_turn, strict=True):
        if state.stop():
            break
        machine, minutes, cost = (x.index_select(0, operation[:, 0]) for x in (shop.machine, shop.minutes, shop.cost))
        before = set_up.gather(1, machine)  # [count, K], like the three above
        changeover = shop.changeover_minutes(machine, before, family)
        ready = job_ready.gather(1, job).maximum(held)
        start, end = shop.place(machine, minutes, changeover, ready, machine_ready.gather(1, machine))
        added = torch.addcmul(shop.carbon_at(cost, machine, minutes, start), (end - latest).relu_(), delay)

        choice = added.argmin(1, keepdim=True).where(is_removed, kept)  # [count, 1]
        machine, end = (x.gather(1, choice) for x in (machine, end))
        option.scatter_(1, operation, choice)
        job_ready.scatter_(1, job, end + lag)
        machine_ready.scatter_(1, machine, end)
        if shop.changeover is not None:
            set_up.scatter_(1, machine, family.where(family > 0, before.gather(1, choice)))
    return Plan(order, option, hold)


REPAIR: dict[str, Repair] = {"greedy": greedy, "shift": shift}
