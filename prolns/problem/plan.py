"""Schedules as tensors, and the batched decoder that gives them times."""

from typing import NamedTuple

import torch
from torch import Tensor

from prolns.problem.shops import Shops


class Plan(NamedTuple):
    """B schedules of one shop. Operations start in `order`, each as early as its job and its machine allow."""

    order: Tensor  # [B, N] long, operations; each comes after its job's earlier ones
    option: Tensor  # [B, N] long, for each operation (not position), the option that it runs on

    def take(self, rows: Tensor) -> "Plan":
        return Plan(self.order[rows], self.option[rows])

    def to(self, device: torch.device | str) -> "Plan":
        return Plan(self.order.to(device), self.option.to(device))


def join(plans: list[Plan]) -> Plan:
    return Plan(torch.cat([plan.order for plan in plans]), torch.cat([plan.option for plan in plans]))


def chosen(table: Tensor, option: Tensor) -> Tensor:
    """[N, K], [B, N] -> [B, N]: each operation's entry for its option."""
    return table.gather(1, option.T).T


def plan_from_sequence(operation: Tensor, option: Tensor) -> Plan:
    """The plan that places `operation[:, t]` on `option[:, t]` at step t."""
    return Plan(operation, torch.empty_like(option).scatter_(1, operation, option))


def plan_from_times(shop: Shops, time: Tensor, option: Tensor) -> Plan:
    """Plans in order of `time` ([B, N]). An operation that is timed before its predecessor waits for it."""
    rank = time.argsort(dim=1, stable=True).argsort(dim=1)
    apart = shop.job * shop.n_operations  # keeps the running maximum within each job
    return Plan(((rank + apart).cummax(1).values - apart).argsort(dim=1, stable=True), option)


def decode(shop: Shops, plan: Plan) -> Tensor:
    """[B, N] when each operation ends. One pass over the positions serves the whole batch."""
    order = plan.order.T  # [N, B], so that a step reads one row
    flat = order * shop.machine.shape[1] + plan.option.T.gather(0, order)
    slots = torch.stack([shop.job.take(order), shop.n_jobs + shop.machine.take(flat)], 1)  # [N, 2, B]
    end = shop.minutes.take(flat)[:, None]  # [N, 1, B] minutes, until the start is added
    ready = end.new_zeros(shop.n_jobs + shop.n_machines, order.shape[1])  # jobs, then machines
    for slot, time, both in zip(slots, end, end.expand(-1, 2, -1), strict=True):
        time.add_(ready.gather(0, slot).amax(0))
        ready.scatter_(0, slot, both)
    return torch.empty_like(end[:, 0]).scatter_(0, order, end[:, 0]).T


def lateness(shop: Shops, end: Tensor) -> Tensor:
    """[B, N] -> [B, J] minutes by which each job misses its due date."""
    return (end[:, shop.stop - 1] - shop.due).clamp(min=0)


def objective_at(shop: Shops, option: Tensor, end: Tensor) -> Tensor:
    """[B, N], [B, N] -> [B] the objective Z."""
    return chosen(shop.cost, option).sum(1) + shop.late_cost * lateness(shop, end).sum(1)


def objective_of(shop: Shops, plan: Plan) -> Tensor:
    return objective_at(shop, plan.option, decode(shop, plan))
