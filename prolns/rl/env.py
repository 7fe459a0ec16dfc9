"""The scheduling MDP, for B shops at once.

An action takes one job's ready operation and starts it on one machine as early as both allow.
The reward is minus what that adds to the objective Z, so an episode's rewards sum to -Z.

Letters in shapes: S shops in the pool, B environments, J jobs, M machines, N operations (numbered job after job),
K options (eligible machines) of an operation, A actions.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.problem.custom_terms import schedule_terms
from prolns.problem.plan import times_of
from prolns.problem.ready import Ready
from prolns.problem.shops import Shops
from prolns.support.tensors import look_up, one_of_each, rows


@dataclass(frozen=True)
class State:
    """B partial schedules. This is all that a policy may look at."""

    shops: Shops  # the pool of S shops
    shop: Tensor  # [B] long, the shop that each environment is scheduling
    next_operation: Tensor  # [B, J] long; equals `shops.stop` once the job is finished
    job_ready: Tensor  # [B, J] when the job's last placed operation ends, and its lag has passed
    machine_ready: Tensor  # [B, M] when each machine's last placed operation ends
    set_up: Tensor  # [B, M] long, the setup state: the family that each machine is set up for
    option: Tensor  # [B, N] long, of each operation that is placed; meaningless for the others
    start: Tensor  # [B, N] likewise

    @property
    def ready(self) -> Ready:
        return Ready(self.job_ready, self.machine_ready, self.set_up)

    @property
    def open(self) -> Tensor:
        """[B, J] bool, True for a job that has operations left."""
        return self.next_operation < rows(self.shops.stop, self.shop)

    @property
    def is_running(self) -> Tensor:
        """[B] bool, True for a schedule that is not complete."""
        return self.open.any(1)

    @property
    def placed(self) -> Tensor:
        """[B, N] bool, True for an operation that is scheduled."""
        operation = self.shops.operation_numbers
        return operation < self.next_operation.gather(1, rows(self.shops.job, self.shop))

    @property
    def machine(self) -> Tensor:
        """[B, N] long, of each operation that is placed."""
        return one_of_each(rows(self.shops.machine, self.shop), self.option)

    def of_ready(self, table: Tensor) -> Tensor:
        """Pick each job's ready operation, [S, N, ...] -> [B, J, ...]. That is meaningless for a finished job."""
        n = self.shops.n_operations
        return rows(table.flatten(0, 1), self.shop[:, None] * n + self.next_operation.clamp(max=n - 1))

    def changeover_on(self, machine: Tensor) -> Tensor:
        """Return the minutes that these machines ([B, J, K]) need to change over for each job's ready operation."""
        family = self.of_ready(self.shops.family)
        return self.ready.changeover(self.shops, machine, family, self.shop[:, None, None]).expand_as(machine)

    def times_on(self, machine: Tensor, minutes: Tensor) -> tuple[Tensor, Tensor]:
        """Return when each job's ready operation would start and end on these machines. All are [B, J, K]."""
        job = self.shops.job_numbers.expand_as(self.job_ready)
        changeover = self.changeover_on(machine)
        return self.ready.earliest(self.shops, job, machine, minutes, changeover, self.shop[:, None, None])

    def start_on(self, machine: Tensor, minutes: Tensor | None = None) -> Tensor:
        """Return only the start. With no `minutes`, the operation need not keep clear of downtime."""
        return self.times_on(machine, self.job_ready.new_zeros(machine.shape) if minutes is None else minutes)[0]

    def tensors(self) -> dict[str, Tensor]:
        """Return the fields that have a row for each environment, by name."""
        return {name: getattr(self, name) for name in PER_ENVIRONMENT}

    def take(self, environments: Tensor) -> "State":
        return State(self.shops, **{name: x[environments] for name, x in self.tensors().items()})

    def where(self, keep: Tensor, other: "State") -> "State":
        """Keep the environments that `keep` ([B] bool) marks, and take the rest from `other`."""
        mixed = {
            name: own.where(keep if own.dim() == 1 else keep[:, None], getattr(other, name))
            for name, own in self.tensors().items()
        }
        return State(self.shops, **mixed)

    def copy_(self, other: "State") -> None:
        for name, own in self.tensors().items():
            own.copy_(getattr(other, name))


PER_ENVIRONMENT = tuple(field.name for field in fields(State) if field.name != "shops")


class Placement(NamedTuple):
    """What would come of A moves in each environment; all [B, A]."""

    legal: Tensor  # bool; where it is False, the others are in range but mean nothing
    job: Tensor
    machine: Tensor
    operation: Tensor
    option: Tensor
    start: Tensor
    end: Tensor
    lag: Tensor  # until the job's next operation
    family: Tensor


class Step(NamedTuple):
    """What one step did in each environment; all [B]."""

    reward: Tensor
    done: Tensor  # bool, the schedule is complete
    operation: Tensor
    option: Tensor
    carbon_kg: Tensor
    tardiness_penalty: Tensor
    legal: Tensor  # bool; the caller must check it, but may do so later, and need not wait for a GPU at each step


def initial_state(shops: Shops, shop: Tensor) -> State:
    """Return an empty schedule of each of these shops ([B] long)."""
    first, release, free, set_up = (rows(x, shop) for x in (shops.first, shops.release, shops.free, shops.set_up))
    option = shop.new_zeros(len(shop), shops.n_operations)
    return State(shops, shop, first, release, free, set_up, option, option.to(release.dtype))


def advance(state: State, job: Tensor, machine: Tensor) -> tuple[State, Step]:
    """Make the transition, and work out its reward. `job` and `machine` are [B] long."""
    moves = time_moves(state, job[:, None], machine[:, None])  # each [B, 1]
    after = apply_moves(state, moves)

    shops = state.shops
    shop = state.shop
    move = Placement(*(x[:, 0] for x in moves))  # each [B], like all below
    chosen = shop, move.operation, move.option
    grid_factor = shops.carbon_at(torch.ones_like(move.start), move.machine, shops.minutes[chosen], move.start, shop)
    is_last = move.operation + 1 == shops.stop[shop, move.job]
    tardiness = (move.end - shops.due[shop, move.job]).relu() * shops.weight[shop, move.job] * is_last
    span_before = state.machine_ready.amax(1)
    span = span_before.maximum(move.end)
    carbon_kg = shops.carbon[chosen] * grid_factor  # the factor is 1 without a grid
    if shops.energy_states:
        carbon_kg = carbon_kg + _gap_carbon(state, move) + shops.building_carbon(span, shop)
        carbon_kg = carbon_kg - shops.building_carbon(span_before, shop)
    done = ~after.is_running
    cost = shops.carbon_cost[shop] * carbon_kg + shops.job_cost(move.job, move.end, shop) * is_last
    cost = cost + shops.makespan_cost[shop] * (span - span_before)
    return after, Step(
        reward=-(cost + _schedule_cost(after, done) if shops.has_schedule_cost else cost),
        done=done,
        operation=move.operation,
        option=move.option,
        carbon_kg=carbon_kg,
        tardiness_penalty=shops.tardiness_rate[shop] * tardiness,
        legal=move.legal,
    )


def _gap_carbon(state: State, move: Placement) -> Tensor:
    """Return the kg, [B], of the gap that the move leaves on its machine. There is none before a machine's first."""
    is_on = ((state.machine == move.machine[:, None]) & state.placed).any(1)
    begin = one_of_each(state.machine_ready, move.machine)
    return state.shops.gap_carbon(move.machine, begin, move.start, state.shop) * is_on


def _schedule_cost(state: State, done: Tensor) -> Tensor:
    """Return the `ScheduleCost`s, [B], which a schedule pays once it is complete. Their functions see one shop."""
    cost = torch.zeros_like(state.start[:, 0])
    for number in state.shop[done].unique().tolist():
        own = done & (state.shop == number)
        shop = state.shops.unpadded(number)
        option, start = (table[own, : shop.n_operations] for table in (state.option, state.start))
        cost[own] = sum(schedule_terms(shop, times_of(shop, option, start)).values(), cost[own])
    return cost


def time_moves(state: State, wanted_job: Tensor, wanted_machine: Tensor) -> Placement:
    """Work out when each job's ready operation would run on its machine. Both arguments are [B, A] long."""
    shops = state.shops
    shop = state.shop[:, None]

    # An illegal move is clamped into range and marked, because raising here would have to wait for the device.
    job = wanted_job.clamp(0, shops.n_jobs - 1)
    machine = wanted_machine.clamp(0, shops.n_machines - 1)
    operation = state.next_operation.gather(1, job)
    is_open = (job == wanted_job) & (operation < look_up(shops.stop, shop * shops.n_jobs + job))
    operation = operation.clamp(max=shops.n_operations - 1)
    row = shop * shops.n_operations + operation  # in the flattened [S, N] tables
    is_eligible, option = (rows(shops.machine.flatten(0, 1), row) == wanted_machine[..., None]).float().max(2)

    minutes = look_up(shops.minutes, row * shops.n_options + option)
    family = look_up(shops.family, row)
    changeover = state.ready.changeover(shops, machine[..., None], family, shop[..., None])
    start, end = state.ready.earliest(shops, job, machine[..., None], minutes[..., None], changeover, shop[..., None])
    legal = is_open & (is_eligible > 0)
    times = start[..., 0], end[..., 0]
    return Placement(legal, job, machine, operation, option, *times, look_up(shops.lag, row), family)


def apply_moves(state: State, moves: Placement) -> State:
    """Return the state after these moves, [B, A] each. In one environment, no two may share a job or a machine."""
    return State(
        state.shops,
        state.shop,
        state.next_operation.scatter(1, moves.job, moves.operation + 1),
        *state.ready.commit(state.shops, moves.job, moves.machine, moves.end, moves.lag, moves.family),
        state.option.scatter(1, moves.operation, moves.option),
        state.start.scatter(1, moves.operation, moves.start),
    )
