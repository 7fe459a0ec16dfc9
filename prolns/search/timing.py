"""Time C changed copies of each chain exactly, in one pass over the levels.

The copies share nearly all of their order, so a level is a few operations on whole rows of C numbers.
Only the moved operations are handled one by one: taken out at their level, and put back in at their gap.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from prolns.search.chains import Layout, at


class Changes(NamedTuple):
    """Moved operations; all fields have one shape."""

    operation: Tensor
    option: Tensor  # its new option
    gap: Tensor  # where it goes back in
    job_before: Tensor  # rank of its job's last operation before that gap
    slot: Tensor  # its (chain, gap, machine) as an index into `Layout.machine_before`

    def take(self, index: Tensor) -> "Changes":
        return Changes(*(at(field, index) for field in self))


class Timed(NamedTuple):
    added_lateness: Tensor  # [P, C] ticks
    start: Tensor  # [ranks, C], of the operations that did not move
    moved_start: Tensor  # of the changes, as ordered by `by_gap`
    by_gap: Tensor


def time_changes(layout: Layout, changes: Changes, column: Tensor, n_columns: int) -> Timed:
    """`changes` and `column` (the copy that each belongs to) are flat. No two of a copy may share a slot."""
    problem, n_levels, top = layout.problem, layout.n_gaps - 1, layout.n_stand_ins
    n_ranks = top + len(layout.rank)
    # free[0, rank] is when the job is free after that operation, and free[1, rank] when the machine is.
    free = layout.start.new_empty(2, n_ranks, n_columns)
    free[:, :top] = 0
    start, flat = layout.start.new_empty(n_ranks, n_columns), free.view(-1)
    machine_before = at(layout.machine_before, layout.slot)
    job_free, machine_free = free

    # Taking an operation out passes on the two times that it was given.
    by_level, out_sizes = _grouped(at(layout.level, changes.operation), n_levels)
    operation, out_column = at(changes.operation, by_level), at(column, by_level)[:, None]
    given = torch.stack([layout.job_before, machine_before + n_ranks], 1) * n_columns
    passed = torch.stack([layout.rank, layout.rank + n_ranks], 1) * n_columns
    out_sizes = [2 * size for size in out_sizes]
    sources, targets = (
        (x.index_select(0, operation) + out_column).view(-1).split_with_sizes(out_sizes) for x in (given, passed)
    )

    # Putting one in delays the job and the machine from that gap on.
    by_gap, in_sizes = _grouped(changes.gap, layout.n_gaps)
    jobs = at(changes.job_before * n_columns + column, by_gap)
    machines = at((at(layout.machine_before, changes.slot) + n_ranks) * n_columns + column, by_gap)
    ticks = at(problem.ticks, at(at(problem.row, changes.operation) + changes.option, by_gap))
    moved_end = ticks.clone()
    insertions = zip(in_sizes, *(x.split_with_sizes(in_sizes) for x in (jobs, machines, moved_end)), strict=True)

    def put_in(size: int, job: Tensor, machine: Tensor, end: Tensor) -> None:
        if size:
            end.add_(torch.maximum(flat.index_select(0, job), flat.index_select(0, machine)))
            flat.scatter_(0, job, end).scatter_(0, machine, end)

    in_order = (at(x, layout.by_level).split_with_sizes(layout.sizes) for x in (layout.job_before, machine_before))
    lengths = at(layout.ticks, layout.by_level)[None, :, None].expand(2, -1, -1).split_with_sizes(layout.sizes, 1)
    outputs = start[top:].split_with_sizes(layout.sizes), free[:, top:].split_with_sizes(layout.sizes, 1)
    levels = zip(*in_order, lengths, *outputs, sources, targets, strict=True)
    for job, machine, length, level_start, level_free, source, target in levels:
        put_in(*next(insertions))
        torch.maximum(job_free.index_select(0, job), machine_free.index_select(0, machine), out=level_start)
        torch.add(level_start, length, out=level_free)
        flat.scatter_(0, target, flat.index_select(0, source))
    put_in(*next(insertions))

    late = job_free.index_select(0, at(layout.rank, problem.last)).sub_(problem.due[:, None]).clamp_(min=0)
    added = late.sub_(layout.lateness.view(-1, 1)).float().view(problem.n_chains, -1, n_columns).sum(1)
    return Timed(added, start, moved_end - ticks, by_gap)


def _grouped(key: Tensor, n_keys: int) -> tuple[Tensor, list[int]]:
    """The order that groups equal keys, and the size of each group. Bytes sort fastest."""
    return (key.byte() if n_keys < 256 else key.int()).argsort(), key.bincount(minlength=n_keys).tolist()
