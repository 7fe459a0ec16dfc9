"""Phase II of the paper's Algorithm 1: remove the k costliest operations, and put them back greedily."""

import torch
from torch import Tensor

from prolns.clock import Budget
from prolns.problem.plan import Plan, chosen, decode, lateness, objective_at
from prolns.problem.shops import Shops

RHO_MIN, RHO_MAX = 0.01, 0.99  # bounds of k, as shares of the operations
PATIENCE = 1.0  # the paper's lambda: iterations without improvement, for each operation
AT_ONCE = 128  # values of k in one batch


def paper_lns(shop: Shops, plan: Plan, budget: Budget, at_once: int = AT_ONCE) -> Plan:
    """Improve one plan. A failure only raises k by one, so the next `at_once` iterations can run as one batch."""
    n = shop.n_operations
    k_max = max(1, min(n - 1, round(RHO_MAX * n)))
    k_min = min(k_max, max(2, round(RHO_MIN * n)))
    end = decode(shop, plan)
    value = objective_at(shop, plan.option, end)[0]
    k, failures, done = k_min, 0, 0
    while budget.progress(done) < 1:
        # Once k_max has failed it would only fail again, so that ends the search as surely as stagnation does.
        count = min(at_once, k_max + 1 - k, max(1, round(PATIENCE * n)) - failures)
        if budget.iterations is not None:
            count = min(count, budget.iterations - done)
        if count <= 0:
            break
        rank = marginal_impact(shop, plan, end).argsort(descending=True, stable=True).argsort()  # [N]
        removed = rank < torch.arange(k, k + count, device=shop.device)[:, None]  # [count, N]
        order = plan.order[0]
        options, ends = reinsert(shop, order, plan.option[0], removed)
        values = objective_at(shop, options, ends)
        better = (values < value * (1 - 1e-6)).nonzero()
        if len(better) == 0:
            k, failures, done = k + count, failures + count, done + count
            continue
        i = int(better[0])
        end, value = ends[i, None], values[i]
        plan = Plan(order[end[0, order].argsort(stable=True)][None], options[i, None])
        k, failures, done = max(k_min, k + i - 1), 0, done + i + 1
    return plan


def marginal_impact(shop: Shops, plan: Plan, end: Tensor) -> Tensor:
    """[N] what moving each operation might save: its carbon over the cleanest option's, and the lateness it causes."""
    job_ready = end[0].roll(1).index_fill(0, shop.first, 0)
    lost = end[0] - job_ready - shop.minutes.amin(1)  # by waiting, and by a slow machine
    late = torch.minimum(lost, lateness(shop, end)[0, shop.job])
    return chosen(shop.cost, plan.option)[0] - shop.cost.amin(1) + shop.late_cost * late


def reinsert(shop: Shops, order: Tensor, option: Tensor, removed: Tensor) -> tuple[Tensor, Tensor]:
    """Rebuild the schedule in its old order, which can make no cycle. Returns options and ends, [B, N] each.

    When its turn comes, a removed operation takes the machine that adds least to the objective.
    """
    batch = len(removed)
    job_ready, machine_ready = shop.due.new_zeros(shop.n_jobs, batch, 1), shop.due.new_zeros(batch, shop.n_machines)
    latest_end = shop.due[shop.job] - shop.work_after  # any later, and the job must be late
    tables = shop.machine, shop.minutes, shop.cost, latest_end, option, removed.T[..., None]
    options, ends = [], []
    for job, machine, minutes, cost, latest, kept, is_removed in zip(
        shop.job[order].tolist(), *(table[order] for table in tables), strict=True
    ):
        end = torch.maximum(machine_ready.index_select(1, machine), job_ready[job]) + minutes  # [B, K]
        increase = torch.addcmul(cost, (end - latest).clamp_(min=0), shop.late_cost)
        choice = torch.where(is_removed, increase.argmin(1, keepdim=True), kept)  # [B, 1]
        job_ready[job] = end = end.gather(1, choice)
        machine_ready.scatter_(1, machine.take(choice), end)
        options.append(choice)
        ends.append(end)
    position = order.argsort()
    return torch.cat(options, 1)[:, position], torch.cat(ends, 1)[:, position]
