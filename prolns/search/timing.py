"""Time C changed copies of each chain exactly, in one pass over the levels.

The copies share nearly all of their order, so a level is a few operations on whole rows of C numbers.
Only the moved operations are handled one by one: taken out at their level, and put back in at their gap.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from prolns.search.chains import Layout
from prolns.search.ticks import at


class Changes(NamedTuple):
    """Moved operations; all fields have one shape."""

    operation: Tensor
    option: Tensor  # its new option
    gap: Tensor  # where it goes back in
    job_before: Tensor  # rank of its job's last operation before that gap
    slot: Tensor  # its (chain, gap, machine) as an index into `Layout.machine_before`
    hold: Tensor  # the time that it waits for on purpose

    def take(self, index: Tensor) -> "Changes":
        return Changes(*(at(field, index) for field in self))


class Timed(NamedTuple):
    added_cost: Tensor  # [P, C] what the copy adds to its chain's objective
    start: Tensor  # [ranks, C], of the operations that did not move
    moved_start: Tensor  # of the changes, as ordered by `by_gap`
    by_gap: Tensor


def time_changes(layout: Layout, changes: Changes, column: Tensor, n_columns: int) -> Timed:
    """`changes` and `column` (the copy that each belongs to) are flat. No two of a copy may share a slot."""
    problem, n_levels, top = layout.problem, layout.n_gaps - 1, layout.n_stand_ins
    n_ranks = top + len(layout.rank)
    # free[0, rank] is when the job is free after that operation, and free[1, rank] when the machine is.
    free = layout.start.new_empty(2, n_ranks, n_columns)
    free[:, :top] = problem.stand_ins[..., None]
    start, flat = layout.start.new_empty(n_ranks, n_columns), free.view(-1)
    machine_before = at(layout.machine_before, layout.slot)
    job_free, machine_free = free

    # Taking an operation out passes on the two times that it was given.
    by_level, out_sizes = _grouped(at(layout.level, changes.operation), n_levels)
    operation, out_column = at(changes.operation, by_level), at(column, by_level)[:, None]
    given = torch.stack([layout.job_before, machine_before + n_ranks], 1) * n_columns
    passed = torch.stack([layout.rank, layout.rank + n_ranks], 1) * n_columns
    out_sizes = [2 * size for size in out_sizes]
    sources = (given.index_select(0, operation) + out_column).view(-1).split_with_sizes(out_sizes)
    targets = (passed.index_select(0, operation) + out_column).view(-1).split_with_sizes(out_sizes)

    # Putting one in delays the job and the machine from that gap on.
    by_gap, in_sizes = _grouped(changes.gap, layout.n_gaps)
    jobs = at(changes.job_before * n_columns + column, by_gap)
    machines = at((at(layout.machine_before, changes.slot) + n_ranks) * n_columns + column, by_gap)
    place = at(at(problem.row, changes.operation) + changes.option, by_gap)
    ticks, moved_start = at(problem.ticks, place), at(changes.hold, by_gap)
    columns = jobs, machines, place, ticks, moved_start
    insertions = zip(in_sizes, *(x.split_with_sizes(in_sizes) for x in columns), strict=True)
    has_calendar = problem.shop.windows or problem.shop.intensity

    def put_in(size: int, job: Tensor, machine: Tensor, option: Tensor, length: Tensor, time: Tensor) -> None:
        if size:
            ready = flat.index_select(0, job).clamp_(min=time) if has_calendar else flat.index_select(0, job)
            torch.maximum(ready, flat.index_select(0, machine), out=time)
            end = (time.copy_(problem.start_at(option, time)) if has_calendar else time) + length
            flat.scatter_(0, job, end).scatter_(0, machine, end)

    def by_levels(table: Tensor) -> tuple[Tensor, ...]:
        return at(table, layout.by_level).split_with_sizes(layout.sizes)

    lengths = at(layout.ticks, layout.by_level)[None, :, None].expand(2, -1, -1).split_with_sizes(layout.sizes, 1)
    outputs = start[top:].split_with_sizes(layout.sizes), free[:, top:].split_with_sizes(layout.sizes, 1)
    calendar = zip(by_levels(layout.place), by_levels(layout.hold), strict=True) if has_calendar else None
    before = by_levels(layout.job_before), by_levels(machine_before)
    levels = zip(*before, lengths, *outputs, sources, targets, strict=True)
    for job, machine, length, level_start, level_free, source, target in levels:
        put_in(*next(insertions))
        torch.maximum(job_free.index_select(0, job), machine_free.index_select(0, machine), out=level_start)
        if calendar:
            option, hold = next(calendar)
            level_start.copy_(problem.start_at(option[:, None], level_start.clamp_(min=hold[:, None])))
        torch.add(level_start, length, out=level_free)
        flat.scatter_(0, target, flat.index_select(0, source))
    put_in(*next(insertions))

    moved, moved_column = at(changes.operation, by_gap), at(column, by_gap)
    added = _added_by_ends(layout, free)
    added.view(-1).index_add_(
        0,
        at(problem.chain, moved) * n_columns + moved_column,
        problem.cost_at(place, moved_start) - at(layout.cost, moved),
    )
    if problem.shop.intensity:  # the operations that were pushed or pulled to another hour
        old_start = at(layout.start, layout.by_level)[:, None]
        shifted = (
            (start[top:] != old_start)
            .view(-1)
            .index_fill_(0, (at(layout.rank, moved) - top) * n_columns + moved_column, False)
        )
        index = shifted.nonzero()[:, 0]
        operation = at(layout.by_level, index // n_columns)
        change = problem.cost_at(at(layout.place, operation), at(start[top:], index)) - at(layout.cost, operation)
        added.view(-1).index_add_(0, at(problem.chain, operation) * n_columns + index % n_columns, change)
    return Timed(added, start, moved_start, by_gap)


def _added_by_ends(layout: Layout, free: Tensor) -> Tensor:
    """[P, C] the change in lateness, and in the cost of the ending."""
    problem, shape = layout.problem, (layout.problem.n_chains, -1, free.shape[2])
    job_ends = free[0].index_select(0, at(layout.rank, problem.last))
    late = (job_ends - problem.due[:, None]).clamp_(min=0).sub_(layout.lateness.view(-1, 1))
    added = (problem.late_cost[:, None] @ late.float().view(shape))[:, 0]
    if problem.ending:
        machine_ends = free[1].index_select(0, layout.machine_before[:, -1].flatten())
        ends = torch.cat([job_ends.view(shape), machine_ends.view(shape)], 1)
        added += problem.ending_cost(ends) - problem.ending_cost(layout.ends)
    return added


def _grouped(key: Tensor, n_keys: int) -> tuple[Tensor, list[int]]:
    """The order that groups equal keys, and the size of each group. Bytes sort fastest."""
    return (key.byte() if n_keys < 256 else key.int()).argsort(), key.bincount(minlength=n_keys).tolist()
