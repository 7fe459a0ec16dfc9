"""The move operators of `full`: shift a segment of a job, swap segments of two jobs, or shift a run on a machine."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from prolns.lns.moves import MoveOperator, Moves, RunMoves, SearchState
from prolns.problem.shops import Shops

STAYING = 0.6  # the chance that a run is moved on its own machine


@dataclass(frozen=True)
class Shift:
    """Move a segment of one job by a random time (an insertion move)."""

    length: int  # operations in the segment
    reach: float  # the standard deviation of the time, in typical operations
    critical: bool = False  # whether to move only where an operation of a critical path waits for its machine

    def __call__(self, state: SearchState, count: int, generator: torch.Generator) -> Moves:
        anchor, shift = _anchors(state, _fewer(count, self.length), self.reach, self.critical, generator)  # [P, C]
        if self.critical:  # what would stand in the anchor's way comes along
            behind = (self.length - 1) * (shift < 0)
        else:
            behind = _steps_behind(state, anchor, self.length, generator)
        operation, length = _segments(state, anchor[None], behind, self.length)
        return Moves(operation[:, 0], state.of(state.start, operation) + shift, length=length)


@dataclass(frozen=True)
class Swap:
    """Let segments of two jobs trade their times. The second holds a place that the first could use."""

    length: int
    reach: float
    critical: bool = False

    def __call__(self, state: SearchState, count: int, generator: torch.Generator) -> Moves:
        anchor, shift = _anchors(state, _fewer(count, 2 * self.length), self.reach, self.critical, generator)
        partner = state.occupant(anchor, state.draw_option(anchor, generator), state.of(state.start, anchor) + shift)
        anchors = torch.stack([anchor, partner])  # [2, P, C]
        operation, length = _segments(state, anchors, _steps_behind(state, anchor, self.length, generator), self.length)

        # Each operation takes the time of its counterpart. Past the other job's ends, a step is a typical operation.
        others = anchors.flip(0)[:, None]
        first, stop = state.job_of(others)
        wanted = operation + (others - anchors[:, None])
        counterpart = wanted.clamp(first, stop - 1)
        time = state.of(state.start, counterpart).add_(wanted - counterpart, alpha=state.typical_minutes)
        return Moves(operation[:, 0], time, length=length)


@dataclass(frozen=True)
class ShiftRun:
    """Move consecutive operations of a machine together, so that a run of one family needs no new changeover."""

    length: int  # at most
    reach: float

    def __call__(self, state: SearchState, count: int, generator: torch.Generator) -> RunMoves:
        anchor, shift = _anchors(state, _fewer(count, self.length), self.reach, False, generator)
        length = 1 + torch.randint(self.length, anchor.shape, generator=generator, device=anchor.device)
        stays = torch.rand(anchor.shape, generator=generator, device=anchor.device) < STAYING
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
    if shop.machine.shape[1] > 1 or not shop.is_regular:
        offered = [*ANYWHERE, *CRITICAL, Swap(1, 1.5, True)]
    else:  # with one machine for each operation, a small move off the critical paths gains nothing
        offered = [*CRITICAL, Swap(16, 4), Shift(16, 4)]
    distinct = dict.fromkeys(replace(operator, length=min(operator.length, shop.longest_job)) for operator in offered)
    return [*distinct, *(RUNS if shop.changeover is not None else ())]


def _fewer(count: int, n_moved: int) -> int:
    """A candidate that moves many operations takes longer to time, so a round has fewer."""
    return max(8, int(count / (1 + n_moved / 8)))


def _anchors(
    state: SearchState, count: int, reach: float, critical: bool, generator: torch.Generator
) -> tuple[Tensor, Tensor]:
    """Draw an operation and a shift in minutes for each candidate, [P, C] each."""
    shape = state.n_schedules, count
    device = state.shop.device
    shift = torch.randn(shape, generator=generator, device=device) * (reach * state.typical_minutes)
    if not critical:
        return torch.randint(state.shop.n_operations, shape, generator=generator, device=device), shift

    # An operation that waits goes before the one that it waits for, or that one goes after it.
    loss, blocker = state.critical_pairs(generator)
    chance = loss.sqrt()
    chance = (chance + 1e-3 * chance.mean(1, keepdim=True) + 1e-20).cumsum(1)
    drawn = torch.rand(shape, generator=generator, device=device) * chance[:, -1:]
    waiter = torch.searchsorted(chance, drawn).clamp_(max=chance.shape[1] - 1)
    blocker = blocker.gather(1, waiter)
    apart = state.minutes.gather(1, blocker) + state.resolution
    return waiter.where(shift < 0, blocker), shift + apart.copysign(shift)


def _steps_behind(state: SearchState, anchor: Tensor, length: int, generator: torch.Generator) -> Tensor:
    """Draw how many operations of a segment come before its anchor, [P, C]."""
    if length >= state.longest_job:
        return anchor - state.job_of(anchor)[0]
    return torch.randint(length, anchor.shape, generator=generator, device=anchor.device)


def _segments(state: SearchState, anchors: Tensor, behind: Tensor, length: int) -> tuple[Tensor, Tensor]:
    """Return the operations around the anchors ([S, P, C]) as [S, R, P, C], and how many lie within the job."""
    first, stop = state.job_of(anchors)
    wanted = anchors - behind
    head = wanted.maximum(first)
    operation = head[:, None] + torch.arange(length, device=head.device)[:, None, None]
    return operation.minimum(stop[:, None] - 1), (wanted + length).minimum(stop) - head
