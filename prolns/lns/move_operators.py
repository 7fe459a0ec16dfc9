"""The move operators of `full`: shift a segment of a job, swap segments of two jobs, or shift a run on a machine."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from prolns.lns.moves import MoveOperator, Moves, RunMoves, SearchState
from prolns.problem.shops import Shops
from prolns.support.tensors import rand, randint, randn

STAYING = 0.6  # the chance that a run is moved on its own machine


@dataclass(frozen=True)
class Shift:
    """Move a segment of one job by a random time (an insertion move)."""

    length: int  # operations in the segment
    reach: float  # the standard deviation of the time, in typical operations
    critical: bool = False  # whether to move only where an operation of a critical path waits for its machine

    def __call__(self, state: SearchState, count: int, generator: torch.Generator) -> Moves:
        anchor, shift = _anchors(state, count, self.length, self.reach, self.critical, generator)  # [P, C]
        operation = _segments(state, anchor[None], self.length, generator)
        return Moves(operation[:, 0], state.of(state.start, operation) + shift)


@dataclass(frozen=True)
class Swap:
    """Let segments of two jobs trade their times. The second holds a place that the first could use."""

    length: int
    reach: float
    critical: bool = False

    def __call__(self, state: SearchState, count: int, generator: torch.Generator) -> Moves:
        anchor, shift = _anchors(state, count, 2 * self.length, self.reach, self.critical, generator)
        partner = state.occupant(anchor, state.draw_option(anchor, generator), state.of(state.start, anchor) + shift)
        operation = _segments(state, torch.stack([anchor, partner]), self.length, generator)
        return Moves(operation[:, 0], state.of(state.start, operation.flip(0)))


@dataclass(frozen=True)
class ShiftRun:
    """Move consecutive operations of a machine together, so that a run of one family needs no new changeover."""

    length: int  # at most
    reach: float

    def __call__(self, state: SearchState, count: int, generator: torch.Generator) -> RunMoves:
        anchor, shift = _anchors(state, count, self.length, self.reach, False, generator)
        length = 1 + randint(generator, self.length, anchor.shape)
        stays = rand(generator, anchor.shape) < STAYING
        option = state.of(state.option, anchor).where(stays, state.draw_option(anchor, generator))
        return RunMoves(anchor, state.of(state.start, anchor) + shift, option, length)


ANYWHERE = (
    *(Shift(1, 1.5), Shift(2, 1.5), Shift(4, 2), Shift(16, 2), Shift(16, 8)),
    *(Swap(1, 1.5), Swap(2, 2), Swap(3, 4), Swap(16, 2), Swap(16, 8)),
)
CRITICAL = Shift(1, 0.7, True), Shift(2, 0.7, True), Shift(4, 1, True), Shift(16, 1.5, True)
RUNS = ShiftRun(1, 8), ShiftRun(3, 4), ShiftRun(3, 20), ShiftRun(6, 12)


def default_operators(shop: Shops) -> list[MoveOperator]:
    """Return the operators that suit a shop, with no segment longer than its longest job."""
    offered: list[Shift | Swap]
    if shop.n_options > 1 or shop.intensity:
        offered = [*ANYWHERE, *CRITICAL, Swap(1, 1.5, True)]
    else:  # with one machine for each operation, a small move off the critical paths gains nothing
        offered = [*CRITICAL, Swap(16, 4), Shift(16, 4)]
    distinct = dict.fromkeys(replace(operator, length=min(operator.length, shop.longest_job)) for operator in offered)
    return [*distinct, *(RUNS if shop.changeover is not None else ())]


def _anchors(
    state: SearchState, count: int, n_moved: int, reach: float, critical: bool, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Draw an operation and a shift in minutes for each candidate, [P, C] each.

    A candidate that moves many operations takes longer to time, so a round has fewer than `count` of those.
    """
    shape = state.n_schedules, max(8, int(count / (1 + n_moved / 8)))
    shift = randn(generator, shape) * (reach * state.typical_minutes)
    if not critical:
        return randint(generator, state.shop.n_operations, shape), shift

    # An operation that waits goes before the one that it waits for, or that one goes after it.
    loss, blocker = state.critical_pairs(generator)
    chance = loss.sqrt()
    chance += 1e-3 * chance.mean(1, keepdim=True) + 1e-20
    waiter = chance.multinomial(shape[1], replacement=True, generator=generator)
    blocker = blocker.gather(1, waiter)
    apart = state.minutes.gather(1, blocker) + state.resolution
    return waiter.where(shift < 0, blocker), shift + apart.copysign(shift)


def _segments(state: SearchState, anchors: Tensor, length: int, generator: torch.Generator) -> Tensor:
    """Draw a segment around each anchor ([S, P, C]), as [S, R, P, C]. A job that is too short repeats its last step."""
    first, stop = state.job_of(anchors[:, None])
    behind = randint(generator, length, anchors.shape[1:])
    head = (anchors[:, None] - behind).minimum(stop - length).maximum(first)
    return (head + state.shop.arange(length)[:, None, None]).minimum(stop - 1)
