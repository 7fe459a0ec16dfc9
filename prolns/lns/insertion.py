"""Turn an operator's moves into the evaluator's changes: find each moved operation a gap and a machine.

Tensors here are [S, R, P, C]: S segments of up to R operations, in each of C candidates of each of P chains.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from prolns.lns.evaluator import Changes
from prolns.lns.moves import Moves, OptionDistribution, RunMoves
from prolns.lns.population import Layout
from prolns.support.tensors import indices_along, look_up, rand, rows

COMPARED = 2  # options that are compared with the operation's own
NOISE = 1.5  # the greatest random favour for or against the operation's own option, in typical costs


class Proposal(NamedTuple):
    changes: Changes
    is_real: Tensor  # False where a segment is shorter than R
    n_turns: int = 1  # the most operations of a candidate that go into one gap of one machine, in turn


def insert_segments(layout: Layout, options: OptionDistribution, moves: Moves, generator: torch.Generator) -> Proposal:
    model = layout.model
    shape = moves.operation.shape[-2:]  # [P, C]
    head = moves.operation.reshape(-1, *shape).clamp(0, model.shop.n_operations - 1) + model.offset
    time = model.wanted_ticks(moves.time.reshape(len(head), -1, *shape))
    job = look_up(model.job, head)  # [S, P, C], like `head` and `end`
    length = time.shape[1] if moves.length is None else moves.length.reshape(head.shape).clamp(1, time.shape[1])
    end = look_up(model.stop, head).minimum(head + length)
    wanted = head[:, None] + indices_along(time, 1)[:, None, None]
    operation = wanted.minimum(end[:, None] - 1)
    is_real = wanted == operation
    for segment in range(1, len(head)):  # a job moves only once
        is_real[segment] &= (job[:segment] != job[segment]).all(0)

    # The nearest gaps that rise along each segment, and lie between its neighbours in the job.
    earliest, latest = _room(layout, operation[:, :1], operation[:, -1:])
    step = operation - head[:, None]
    gap = (layout.gap_at(time) - step).clamp(earliest, latest - step[:, -1:])
    gap = gap.masked_fill(~is_real, 0).cummax(1).values + step
    first_slot = layout.first_slot(gap)
    if moves.option is None:
        option = _cheap_options(layout, options, operation, time, first_slot, generator)
    else:
        option = moves.option.reshape(time.shape).clamp(0, model.width - 1)
    slot = first_slot + look_up(model.machine, look_up(model.row, operation) + option)

    # The job's last operation before the gap is the segment's predecessor, or one that is being taken out.
    level = look_up(layout.level, operation)
    n_passed = ((level[:, :, None] < gap[:, None]) & is_real[:, :, None]).sum(1, dtype=torch.int16)
    last_passed = look_up(layout.rank, (head[:, None] + n_passed - 1).clamp(min=0))
    job_before = last_passed.where(n_passed > 0, look_up(layout.job_before, head[:, None]))
    hold = torch.zeros_like(time)
    if not model.is_regular:  # some candidates wait for their time, which seldom gains beside a right shift
        waits = rand(generator, shape) < (0.1 if model.shifts_right else 0.5)
        hold = time.clamp(min=0) * waits
    return Proposal(Changes(operation, option, gap, job_before, slot, hold, torch.zeros_like(gap)), is_real)


def insert_runs(layout: Layout, moves: RunMoves) -> Proposal:
    """A run ends early where an operation has no option on the new machine, or could not keep its job in order."""
    model = layout.model
    anchor = moves.operation.clamp(0, model.shop.n_operations - 1) + model.offset  # [P, C]
    followers = [anchor]
    for _ in range(int(moves.length.max()) - 1):
        followers.append(look_up(layout.machine_after, followers[-1]))
    operation = torch.stack(followers)  # [R, P, C]
    turn = indices_along(operation)[:, None, None].expand_as(operation)
    is_real = (turn == 0) | ((turn < moves.length) & (operation != operation.roll(1, 0)))

    earliest, latest = _room(layout, operation, operation)
    earliest = earliest.cummax(0).values
    latest = latest.cummin(0).values
    machine = look_up(model.machine, look_up(model.row, anchor) + moves.option.clamp(0, model.width - 1))
    can_run, option = (rows(model.machine, operation - model.offset) == machine[..., None]).max(3)
    is_real = (is_real & can_run & (earliest <= latest)).cummin(0).values
    last = is_real.sum(0, keepdim=True) - 1
    wanted = layout.gap_at(model.wanted_ticks(moves.time))
    gap = wanted.clamp(earliest.gather(0, last), latest.gather(0, last)).expand_as(operation)

    is_passed = look_up(layout.level, operation) < gap
    job_before = look_up(layout.rank, operation).where(is_passed, look_up(layout.job_before, operation))
    hold = torch.zeros_like(operation, dtype=torch.int32)
    changes = operation, option, gap, job_before, layout.first_slot(gap) + machine, hold, turn
    return Proposal(Changes(*(x[None].contiguous() for x in changes)), is_real[None], n_turns=len(operation))


def _room(layout: Layout, head: Tensor, tail: Tensor) -> tuple[Tensor, Tensor]:
    """Return the first gap after the job's step before `head`, and the last one before its step after `tail`."""
    is_first = layout.model.number == layout.model.first
    earliest = (layout.level.roll(1) + 1) * ~is_first
    latest = layout.level.masked_fill(is_first, layout.n_gaps - 1).roll(-1)
    return look_up(earliest, head), look_up(latest, tail)


def _cheap_options(
    layout: Layout,
    options: OptionDistribution,
    operation: Tensor,
    time: Tensor,
    first_slot: Tensor,
    generator: torch.Generator,
) -> Tensor:
    """Return the cheapest of the own option and a few drawn ones, counting overlap with what is on the machine."""
    model = layout.model
    own = look_up(layout.option, operation)
    if model.width == 1:
        return own
    option = torch.cat([own[None], options.draw(operation.expand(COMPARED, *operation.shape), generator)])
    vacated = look_up(layout.machine, operation).flip(0)  # by the other segment; with one segment, by itself
    place = look_up(model.row, operation) + option
    machine = look_up(model.machine, place)
    ticks = look_up(model.ticks, place)
    free_from, free_until = (look_up(table, first_slot + machine) for table in layout.openings())
    wait = (free_from - time).clamp_(min=0)
    overlap = (wait + time + ticks - free_until).clamp_(min=0).add_(wait).minimum(ticks)
    overlap *= machine != vacated
    cost = look_up(options.cost, place).add_(overlap, alpha=model.overlap_cost)
    favour = NOISE * model.typical_cost
    cost[0] += torch.empty_like(cost[0]).uniform_(-favour, favour, generator=generator)
    return option.gather(0, cost.min(0, keepdim=True).indices)[0]
