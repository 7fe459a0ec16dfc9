"""The scheduling MDP, for B shops at once.

A step takes one job's ready operation and starts it on one machine as early as both allow.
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

    def start_on(self, machine: Tensor) -> Tensor:
        """[B, J, K] -> [B, J, K]: when each job's ready operation could start on these machines."""
        free = self.machine_ready.gather(1, machine.flatten(1)).view_as(machine)
        return torch.maximum(free, self.job_ready[..., None])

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
    zeros = torch.zeros_like
    return State(shops, shop, shops.first[shop], zeros(shops.due[shop]), zeros(shops.carbon_per_minute[shop]))


def advance(state: State, job: Tensor, machine: Tensor) -> tuple[State, Step]:
    """The transition. `job` and `machine` are [B] long, and must be a legal move."""
    shops, shop = state.shops, state.shop
    job_column, machine_column = job[:, None], machine[:, None]
    operation = state.next_operation.gather(1, job_column)[:, 0]
    option = (shops.machine[shop, operation] == machine_column).byte().argmax(1)
    minutes = shops.minutes[shop, operation, option]
    start = torch.maximum(state.job_ready.gather(1, job_column), state.machine_ready.gather(1, machine_column))
    end = start[:, 0] + minutes

    job_finished = operation + 1 == shops.stop[shop, job]
    late = (end - shops.due[shop, job]).clamp(min=0) * job_finished
    reward = -(shops.cost[shop, operation, option] + shops.late_cost[shop] * late)

    state = State(
        shops,
        shop,
        state.next_operation.scatter(1, job_column, operation[:, None] + 1),
        state.job_ready.scatter(1, job_column, end[:, None]),
        state.machine_ready.scatter(1, machine_column, end[:, None]),
    )
    carbon = minutes * shops.carbon_per_minute[shop, machine]
    return state, Step(reward, ~state.open.any(1), operation, option, carbon, shops.tardiness_rate[shop] * late)


def reset_where(state: State, done: Tensor, shop: Tensor) -> State:
    """Start the environments that are `done` ([B] bool) afresh on `shop` ([B] long), and leave the others."""
    rows = done[:, None]
    return State(
        state.shops,
        torch.where(done, shop, state.shop),
        torch.where(rows, state.shops.first[shop], state.next_operation),
        state.job_ready.masked_fill(rows, 0),
        state.machine_ready.masked_fill(rows, 0),
    )
