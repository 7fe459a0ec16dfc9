"""What a move operator is given, and what it returns.

A move operator is a callable `(state, count, generator)` that proposes up to `count` candidates for each of the P
schedules of the search. It names operations and times, and the evaluator finds their places (`insertion.py`).
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.lns.population import Layout
from prolns.lns.ticks import TickShop
from prolns.support.tensors import look_up, randint

DRAWS = 64  # entries of an operation's proposal distribution
TEMPERATURE = 0.3  # an option that costs so many typical costs more is drawn e times less often
HOT_SHARE, HOTTER = 0.3, 4  # this share of the draws is made at so many times the temperature


class Moves(NamedTuple):
    """C candidates for each schedule. Each moves S segments: up to R consecutive operations of one job.

    A candidate that moves a single operation may leave out the axes S and R, so that all fields are [P, C].
    """

    operation: Tensor  # [S, P, C] long, the first of the segment
    time: Tensor  # [S, R, P, C] when each should start. It goes to the nearest place that keeps its job in order.
    option: Tensor | None = None  # [S, R, P, C] long. If None, a cheap machine with room at that time is chosen.
    length: Tensor | None = None  # [S, P, C] long, of each segment. If None it is R, or what is left of the job.


class RunMoves(NamedTuple):
    """Candidates that each move a run: operations that follow each other on a machine. All fields are [P, C]."""

    operation: Tensor  # the first of the run
    time: Tensor
    option: Tensor  # of the first operation. The others go to the same machine, as far as they can.
    length: Tensor


class OptionDistribution:
    """A proposal distribution over each operation's options, which favours the cheap ones."""

    def __init__(self, model: TickShop, cost: Tensor, generator: torch.Generator):
        self.cost = cost.contiguous()  # [N, K] of each option, with the delay that it causes others
        merit = (cost / (-TEMPERATURE * model.typical_cost)).masked_fill(~model.shop.allowed, -torch.inf)
        chance = merit.softmax(1).lerp((merit / HOTTER).softmax(1), HOT_SHARE)
        # [P * N, DRAWS] a sample of options, from which to draw is much faster
        self.draws = chance.multinomial(DRAWS, replacement=True, generator=generator).repeat(model.n_chains, 1)

    def draw(self, operation: Tensor, generator: torch.Generator) -> Tensor:
        entry = randint(generator, DRAWS, operation.shape)
        return look_up(self.draws, entry.add_(operation, alpha=DRAWS))


class SearchState:
    """The P current schedules of the search. In a large shop, `shop` is the time window that is being searched."""

    def __init__(self, layout: Layout, options: OptionDistribution):
        model = layout.model
        self._layout = layout
        self._model = model
        self._options = options
        self.shop = model.shop
        self.n_schedules = model.n_chains
        self.longest_job = model.longest_job
        self.typical_minutes = model.typical_ticks * model.tick
        self.resolution = (2 << layout.bin_shift) * model.tick  # minutes; times that are closer may be confused
        self.option = layout.chains.option  # [P, N]
        self.option_cost = options.cost  # [N, K] carbon, and the Lagrange multipliers of the machine's time

    @cached_property
    def start(self) -> Tensor:
        """[P, N] minutes."""
        return self._layout.chains.start * self._model.tick

    @cached_property
    def minutes(self) -> Tensor:
        """[P, N] that each operation takes."""
        return self._layout.ticks.view_as(self.option) * self._model.tick

    @property
    def machine(self) -> Tensor:
        """[P, N] long."""
        return self._layout.machine.view_as(self.option)

    def of(self, table: Tensor, operation: Tensor) -> Tensor:
        """Look operations ([..., P, C]) up in a table of each schedule ([P, N])."""
        return look_up(table, operation + self._model.offset)

    def job_of(self, operation: Tensor) -> tuple[Tensor, Tensor]:
        """Return the first operation of each one's job, and one past the last."""
        return look_up(self._model.first, operation), look_up(self._model.stop, operation)

    def draw_option(self, operation: Tensor, generator: torch.Generator) -> Tensor:
        """Draw an option for each of these operations, a cheap one more often."""
        return self._options.draw(operation, generator)

    def occupant(self, operation: Tensor, option: Tensor, time: Tensor) -> Tensor:
        """Return what runs on each option's machine at about that time, or else the operation. All are [P, C]."""
        layout = self._layout
        model = layout.model
        machine = look_up(model.machine, operation * model.width + option)
        gap = (layout.gap_at(model.wanted_ticks(time)) + 1).clamp(max=layout.n_gaps - 1)
        rank = look_up(layout.machine_before, layout.first_slot(gap) + machine)
        return layout.operation_at(rank, operation + model.offset) - model.offset

    def critical_pairs(self, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """Return [P, N] each: what is lost because an operation waits for its machine, and what it waits for."""
        loss, blocker = (x.view_as(self.option) for x in self._layout.critical_pairs(generator))
        itself = self.shop.operation_numbers
        return loss, (blocker - self._model.offset).where(loss > 0, itself)


MoveOperator = Callable[[SearchState, int, torch.Generator], Moves | RunMoves]
