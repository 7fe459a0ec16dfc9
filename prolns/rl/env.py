"""The scheduling MDP, for B shops at once.

A step takes one job's ready operation and starts it on one machine as early as both, and its downtime, allow.
The reward is minus what that adds to the objective, so an episode's rewards sum to -Z.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.problem.shops import Shops


@dataclass(frozen=True)
class State:
    """What a policy may look at."""

    shops: Shops  # the pool of S shops
    shop: Tensor  # [B] long, the shop that each environment is scheduling
    next_operation: Tensor  # [B, J] long; equals `shops.stop` once the job is finished
    job_ready: Tensor  # [B, J] when the job's last scheduled operation ends
    machine_ready: Tensor  # [B, M] likewise for each machine

    @cached_property
    def open(self) -> Tensor:
        """[B, J] bool, True for a job that has operations left."""
        return self.next_operation < self.shops.stop[self.shop]

    def of_ready(self, table: Tensor) -> Tensor:
        """[S, N, ...] -> [B, J, ...]: the rows of each job's ready operation. Meaningless for a finished job."""
        return table.flatten(0, 1).index_select(0, self._ready_rows).unflatten(0, self.next_operation.shape)

    def start_on(self, machine: Tensor, minutes: Tensor | None = None) -> Tensor:
        """[B, J, K] -> [B, J, K]: when each job's ready operation could start on these machines.

        Give its `minutes` there too, and downtime counts.
        """
        free = self.machine_ready.gather(1, machine.flatten(1)).view_as(machine)
        ready = torch.maximum(free, self.job_ready[..., None])
        return ready if minutes is None else self.shops.start_at(machine, minutes, ready, self.shop[:, None, None])

    @cached_property
    def _ready_rows(self) -> Tensor:
        n = self.shops.n_operations
        return (self.shop[:, None] * n + self.next_operation.clamp(max=n - 1)).flatten()


class Step(NamedTuple):
    """What one step did in each environment; all [B]."""

    reward: Tensor
    done: Tensor  # bool, the schedule is complete
    operation: Tensor
    option: Tensor
    carbon_kg: Tensor
    tardiness_penalty: Tensor


def initial_state(shops: Shops, shop: Tensor) -> State:
    return State(shops, shop, shops.first[shop], shops.release[shop], shops.free[shop])


def advance(state: State, job: Tensor, machine: Tensor) -> tuple[State, Step]:
    """The transition. `job` and `machine` are [B] long, and must be a legal move."""
    shops, shop = state.shops, state.shop
    job_column, machine_column = job[:, None], machine[:, None]
    operation = state.next_operation.gather(1, job_column)[:, 0]
    option = (shops.machine[shop, operation] == machine_column).byte().argmax(1)
    minutes, cost, carbon = (table[shop, operation, option] for table in (shops.minutes, shops.cost, shops.carbon))
    ready = torch.maximum(state.job_ready.gather(1, job_column), state.machine_ready.gather(1, machine_column))[:, 0]
    start = shops.start_at(machine, minutes, ready, shop)
    end = start + minutes
    if shops.intensity:
        cost, carbon = shops.carbon_at(torch.stack([cost, carbon]), machine, minutes, start, shop)

    following = operation + 1
    late = (end - shops.due[shop, job]).relu() * shops.weight[shop, job] * (following == shops.stop[shop, job])
    longer = (end - state.machine_ready.amax(1)).relu()  # by how much the makespan grows
    reward = -cost.addcmul(shops.late_cost[shop], late).addcmul(shops.span_cost[shop], longer)

    end_column = end[:, None]
    state = State(
        shops,
        shop,
        state.next_operation.scatter(1, job_column, following[:, None]),
        state.job_ready.scatter(1, job_column, end_column),
        state.machine_ready.scatter(1, machine_column, end_column),
    )
    return state, Step(reward, ~state.open.any(1), operation, option, carbon, shops.tardiness_rate[shop] * late)


def reset_where(state: State, done: Tensor, shop: Tensor) -> State:
    """Start the environments that are `done` ([B] bool) afresh on `shop` ([B] long), and leave the others."""
    rows, fresh = done[:, None], initial_state(state.shops, shop)
    return State(
        state.shops,
        torch.where(done, shop, state.shop),
        torch.where(rows, fresh.next_operation, state.next_operation),
        torch.where(rows, fresh.job_ready, state.job_ready),
        torch.where(rows, fresh.machine_ready, state.machine_ready),
    )
