"""Phase II of the paper's Algorithm 1: remove the k costliest operations, and put them back greedily."""

import torch
from torch import Tensor

from prolns.problem.plan import Plan, carbon_of, decode, eager_plan, ends_of, objective_at, weighted_tardiness
from prolns.problem.shops import Shops
from prolns.support.clock import Budget

RHO_MIN, RHO_MAX = 0.01, 0.99  # bounds of k, as shares of the operations
PATIENCE = 1.0  # the paper's lambda: iterations without improvement, for each operation
AT_ONCE = 128  # values of k in one batch


def paper_lns(shop: Shops, plan: Plan, budget: Budget, at_once: int = AT_ONCE) -> Plan:
    """Improve one plan. A failure only raises k by one, so the next `at_once` iterations can run as one batch."""
    n = shop.n_operations
    k_max = max(1, min(n - 1, round(RHO_MAX * n)))
    k_min = min(k_max, max(2, round(RHO_MIN * n)))
    start = decode(shop, plan)
    value = objective_at(shop, plan.option, start)[0]
    k, failures, done = k_min, 0, 0
    while budget.progress(done) < 1:
        # Once k_max has failed it would only fail again, so that ends the search as surely as stagnation does.
        count = min(at_once, k_max + 1 - k, max(1, round(PATIENCE * n)) - failures)
        if budget.iterations is not None:
            count = min(count, budget.iterations - done)
        if count <= 0:
            break
        rank = marginal_impact(shop, plan, start).argsort(descending=True, stable=True).argsort()  # [N]
        removed = rank < torch.arange(k, k + count, device=shop.device)[:, None]  # [count, N]
        order = plan.order[0]
        options, starts = reinsert(shop, order, plan.option[0], removed)
        values = objective_at(shop, options, starts)
        better = (values < value * (1 - 1e-6)).nonzero()
        if len(better) == 0:
            k, failures, done = k + count, failures + count, done + count
            continue
        i = int(better[0])
        start, value = starts[i, None], values[i]
        end = ends_of(shop, options[i, None], start)
        plan = eager_plan(order[end[0, order].argsort(stable=True)][None], options[i, None])
        k, failures, done = max(k_min, k + i - 1), 0, done + i + 1
    return plan


def marginal_impact(shop: Shops, plan: Plan, start: Tensor) -> Tensor:
    """[N] what moving each operation might save: its carbon over the cleanest option's, and the delay it causes."""
    end = ends_of(shop, plan.option, start)
    job_ready = (end[0] + shop.lag).roll(1).index_copy(0, shop.first, shop.release)
    lost = end[0] - job_ready - shop.minutes.amin(1)  # by waiting, and by a slow machine
    late = torch.minimum(lost * shop.weight[shop.job], weighted_tardiness(shop, end)[0, shop.job])
    carbon = carbon_of(shop, shop.cost, plan.option, start)[0] - shop.cost.amin(1)
    return carbon + (shop.late_cost + shop.span_cost) * late  # for the makespan, every job is due at 0


def reinsert(shop: Shops, order: Tensor, option: Tensor, removed: Tensor) -> tuple[Tensor, Tensor]:
    """Rebuild the schedule in its old order, which can make no cycle. Returns options and starts, [B, N] each.

    When its turn comes, a removed operation takes the machine that adds least to the objective.
    """
    batch = len(removed)
    job_ready, machine_ready = shop.release[:, None, None].repeat(1, batch, 1), shop.free.repeat(batch, 1)
    latest_end = shop.due[shop.job] - shop.work_after  # any later, and the job must be late
    delay_cost = (shop.late_cost + shop.span_cost) * shop.weight[shop.job]
    tables = shop.machine, shop.minutes, shop.cost, latest_end, delay_cost, option, removed.T[..., None]
    set_up, options, starts = shop.set_up.repeat(batch, 1), [], []
    in_order = zip(
        *(x[order].tolist() for x in (shop.job, shop.family, shop.lag)),
        *(table[order] for table in tables),
        strict=True,
    )
    for job, family, lag, machine, minutes, cost, latest, delay, kept, is_removed in in_order:
        free = machine_ready.index_select(1, machine)  # [B, K]
        if shop.changeover is not None and family:
            free = shop.set_up_at(
                machine, shop.changeover_minutes(machine, set_up.index_select(1, machine), family), free
            )
        start = shop.start_at(machine, minutes, torch.maximum(free, job_ready[job]))
        end = shop.end_at(machine, minutes, start)
        increase = torch.addcmul(shop.carbon_at(cost, machine, minutes, start), (end - latest).clamp_(min=0), delay)
        choice = torch.where(is_removed, increase.argmin(1, keepdim=True), kept)  # [B, 1]
        end = end.gather(1, choice)
        job_ready[job] = end + lag if lag else end
        if family:
            set_up.scatter_(1, machine.take(choice), family)
        machine_ready.scatter_(1, machine.take(choice), end)
        options.append(choice)
        starts.append(start.gather(1, choice))
    position = order.argsort()
    return torch.cat(options, 1)[:, position], torch.cat(starts, 1)[:, position]
