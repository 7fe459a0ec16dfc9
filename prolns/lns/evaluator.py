"""The batched evaluator: time C changed copies of each chain exactly, in one pass over the levels of `population.py`.

The copies share nearly all of their order, so a level is a few operations on whole rows of C numbers.
Only the moved operations are handled one by one: taken out at their level, and put back in at their gap.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.lns.population import Layout
from prolns.support.tensors import look_up


class Changes(NamedTuple):
    """Moved operations; all fields have one shape."""

    operation: Tensor
    option: Tensor  # its new option
    gap: Tensor  # where it goes back in
    job_before: Tensor  # rank of its job's last operation before that gap
    slot: Tensor  # its (chain, gap, machine) as an index into `Layout.machine_before`
    hold: Tensor  # the time that it waits for on purpose
    turn: Tensor  # its place among those of one change that go into one slot

    def take(self, index: Tensor) -> "Changes":
        return Changes(*(look_up(field, index) for field in self))


class Timed(NamedTuple):
    added_cost: Tensor  # [P, C] what the copy adds to its chain's objective
    start: Tensor  # [ranks, C], of the operations that did not move
    moved_start: Tensor  # of the changes, as ordered by `by_gap`
    by_gap: Tensor


def evaluate_changes(layout: Layout, changes: Changes, column: Tensor, n_columns: int, n_turns: int = 1) -> Timed:
    """Time every copy. `changes` and `column` (the copy of each) are flat. No two in a copy may share a place."""
    model = layout.model
    n_levels = layout.n_gaps - 1
    top = layout.n_stand_ins
    n_ranks = top + len(layout.rank)
    n_planes = len(model.stand_ins)
    changeover = model.changeover
    # free[0, rank] is when the job is free after that operation, and free[1, rank] when the machine is.
    # With changeovers, free[2, rank] is the family that the machine is then set up for.
    free = layout.start.new_empty(n_planes, n_ranks, n_columns)
    free[:, :top] = model.stand_ins[..., None]
    start = layout.start.new_empty(n_ranks, n_columns)
    flat = free.view(-1)
    machine_before = look_up(layout.machine_before, layout.slot)
    job_free = free[0]
    machine_free = free[1]
    set_up = free[-1]

    # Taking an operation out passes on what it was given.
    by_level, out_sizes = _grouped(look_up(layout.level, changes.operation), n_levels)
    operation = look_up(changes.operation, by_level)
    out_column = look_up(column, by_level)[:, None]
    planes = torch.arange(0, n_planes * n_ranks, n_ranks, device=flat.device)
    given = (torch.stack([layout.job_before, machine_before, machine_before][:n_planes], 1) + planes) * n_columns
    passed = (layout.rank[:, None] + planes) * n_columns
    out_sizes = [n_planes * size for size in out_sizes]
    sources = (given.index_select(0, operation) + out_column).view(-1).split_with_sizes(out_sizes)
    targets = (passed.index_select(0, operation) + out_column).view(-1).split_with_sizes(out_sizes)

    # Putting one in delays the job and the machine from that gap on.
    by_gap, in_sizes = _grouped(changes.gap * n_turns + changes.turn, layout.n_gaps * n_turns)
    moved = look_up(changes.operation, by_gap)
    jobs = look_up(changes.job_before * n_columns + column, by_gap)
    machines = look_up((look_up(layout.machine_before, changes.slot) + n_ranks) * n_columns + column, by_gap)
    place = look_up(look_up(model.row, changes.operation) + changes.option, by_gap)
    moved_start = look_up(changes.hold, by_gap)

    def in_groups(table: Tensor) -> Iterator[Tensor]:
        return iter(table.split_with_sizes([size for size in in_sizes if size]))

    sizes = iter(in_sizes)
    insertions = zip(*map(in_groups, (jobs, machines, look_up(model.ticks, place), moved_start)), strict=True)
    if model.has_calendar:
        places = in_groups(place)
    if model.has_lags:
        lags = in_groups(look_up(model.lag, moved))
    if changeover is not None:
        own = look_up(model.machine, place)
        set_ups = machines + n_ranks * n_columns
        families = zip(
            *map(in_groups, (own, model.changeover_row(own, moved), look_up(model.family, moved), set_ups)), strict=True
        )

    def put_in() -> None:
        job, machine, length, time = next(insertions)
        job_ready = flat.index_select(0, job)
        ready = flat.index_select(0, machine)
        if changeover is not None:
            number, row, family, cell = next(families)
            before = flat.index_select(0, cell)
            ready = model.set_up_at(number, changeover.view(-1).index_select(0, row + before), ready)
            flat.scatter_(0, cell, family if model.all_have_families else family.where(family > 0, before))
        if model.has_calendar:
            option = next(places)
            time.copy_(model.start_at(option, torch.maximum(job_ready, ready).clamp_(min=time)))
            end = model.end_at(option, time) if model.pauses else time + length
        else:
            end = torch.maximum(job_ready, ready, out=time) + length
        flat.scatter_(0, job, end + next(lags) if model.has_lags else end).scatter_(0, machine, end)

    def fill_gap() -> None:
        for size in islice(sizes, n_turns):
            if size:
                put_in()

    def by_levels(table: Tensor) -> tuple[Tensor, ...]:
        return look_up(table, layout.by_level).split_with_sizes(layout.sizes)

    def columns_by_levels(*tables: Tensor) -> Iterator[tuple[Tensor, ...]]:
        return zip(
            *(look_up(table, layout.by_level)[:, None].split_with_sizes(layout.sizes) for table in tables), strict=True
        )

    ticks = layout.ticks * (not model.pauses)  # else `end_at` adds them
    lengths = torch.stack([ticks + model.lag, ticks])[:, layout.by_level, None].split_with_sizes(layout.sizes, 1)
    outputs = start[top:].split_with_sizes(layout.sizes), free[:2, top:].split_with_sizes(layout.sizes, 1)
    if model.has_calendar:
        calendar = columns_by_levels(layout.place, layout.hold)
    if changeover is not None:
        rows = model.changeover_row(layout.machine, model.number)
        level_families = columns_by_levels(layout.machine, rows, model.family)
        level_set_ups = iter(set_up[top:].split_with_sizes(layout.sizes))
    levels = zip(
        by_levels(layout.job_before), by_levels(machine_before), lengths, *outputs, sources, targets, strict=True
    )
    for job, machine, length, level_start, level_free, source, target in levels:
        fill_gap()
        ready = machine_free.index_select(0, machine)
        if changeover is not None:
            (number, row, family) = next(level_families)
            before = set_up.index_select(0, machine)
            ready = model.set_up_at(number, look_up(changeover, before + row), ready)
            next(level_set_ups).copy_(family if model.all_have_families else family.where(family > 0, before))
        torch.maximum(job_free.index_select(0, job), ready, out=level_start)
        if model.has_calendar:
            option, hold = next(calendar)
            level_start.copy_(model.start_at(option, level_start.clamp_(min=hold)))
        torch.add(model.end_at(option, level_start) if model.pauses else level_start, length, out=level_free)
        flat.scatter_(0, target, flat.index_select(0, source))
    fill_gap()

    moved_column = look_up(column, by_gap)
    added = _added_by_ends(layout, free)
    added.view(-1).index_add_(
        0,
        look_up(model.chain, moved) * n_columns + moved_column,
        model.cost_at(place, moved_start) - look_up(layout.cost, moved),
    )
    if model.shop.intensity:  # the operations that were pushed or pulled to another hour
        old_start = look_up(layout.start, layout.by_level)[:, None]
        shifted = (
            (start[top:] != old_start)
            .view(-1)
            .index_fill_(0, (look_up(layout.rank, moved) - top) * n_columns + moved_column, False)
        )
        index = shifted.nonzero()[:, 0]
        operation = look_up(layout.by_level, index // n_columns)
        change = model.cost_at(look_up(layout.place, operation), look_up(start[top:], index)) - look_up(
            layout.cost, operation
        )
        added.view(-1).index_add_(0, look_up(model.chain, operation) * n_columns + index % n_columns, change)
    return Timed(added, start, moved_start, by_gap)


def _added_by_ends(layout: Layout, free: Tensor) -> Tensor:
    """Return the change in tardiness and in the boundary cost, [P, C]."""
    model = layout.model
    shape = (layout.model.n_chains, -1, free.shape[2])
    job_ends = free[0].index_select(0, look_up(layout.rank, model.last))
    late = (job_ends - model.due[:, None]).clamp_(min=0).sub_(layout.tardiness.view(-1, 1))
    added = (model.late_cost[:, None] @ late.float().view(shape))[:, 0]
    if model.boundary:
        machine_ends = free[1].index_select(0, layout.machine_before[:, -1].flatten())
        ends = torch.cat([job_ends.view(shape), machine_ends.view(shape)], 1)
        added += model.boundary_cost(ends) - model.boundary_cost(layout.ends)
    return added


def _grouped(key: Tensor, n_keys: int) -> tuple[Tensor, list[int]]:
    """Return the order that groups equal keys, and the size of each group. Bytes sort fastest."""
    return (key.byte() if n_keys < 256 else key.int()).argsort(), key.bincount(minlength=n_keys).tolist()
