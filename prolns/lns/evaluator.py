"""The batched evaluator: time C changed copies of each chain exactly, in one pass over the levels of `population.py`.

The copies share nearly all of their order, so a level is a few operations on whole rows of C numbers.
Only the moved operations are handled one by one: taken out at their level, and put back in at their gap.

The pass fills the table `free`, [2 or 3, ranks, C]. After the operation of each rank, its planes hold when the job is
free, when the machine is free, and with changeovers the family that the machine is set up for.

Where idling costs, a second pass may go back through the same table, and start each operation as late as it can.
"""

from collections.abc import Iterator
from itertools import repeat
from typing import Any, NamedTuple

import torch
from torch import Tensor

from prolns.lns.population import Layout
from prolns.lns.ticks import Gaps
from prolns.support.tensors import flatnonzero, look_up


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
    gap_cost: Tensor  # [P, C] of the copy's idle machines
    start: Tensor  # [ranks, C], of the operations that did not move
    moved_start: Tensor  # of the changes, as ordered by `by_gap`
    by_gap: Tensor


def evaluate_changes(layout: Layout, changes: Changes, column: Tensor, n_columns: int, n_turns: int = 1) -> Timed:
    """Time every copy. `changes` and `column` (the copy of each) are flat. No two in a copy may share a place."""
    model = layout.model
    top = model.n_sources
    start = layout.start.new_empty(top + len(layout.rank), n_columns)
    free = layout.start.new_empty(len(model.sources), *start.shape)
    free[:, :top] = model.sources[..., None]
    job_free, machine_free = free[:2]
    set_up = free[-1]
    flat = free.view(-1)
    removals = _removals(layout, changes.operation, column, free)
    insertions = _Insertions(layout, changes, column, n_turns, free)

    def in_order(table: Tensor) -> Tensor:
        return look_up(table, layout.by_level)

    # Each table is cut into the levels beforehand, because a level's time is mostly its number of tensor calls.
    predecessors = _groups(layout.sizes, in_order(layout.job_before), in_order(layout.machine_predecessor))
    ticks = layout.ticks * (not model.pauses)  # else `end_at` adds them
    lengths = torch.stack([ticks + model.lag, ticks])[:, layout.by_level, None].split_with_sizes(layout.sizes, 1)
    outputs = start[top:].split_with_sizes(layout.sizes), free[:2, top:].split_with_sizes(layout.sizes, 1)
    gaps: list[Gaps] = []  # before the operations of each level
    if model.waits:
        calendar = _groups(layout.sizes, in_order(layout.place)[:, None], in_order(layout.hold)[:, None])
    if model.has_changeovers:
        tables = model.changeover_tables(layout.machine, model.number)
        families = _groups(layout.sizes, *(in_order(table)[:, None] for table in tables), set_up[top:])

    levels = list(zip(predecessors, lengths, *outputs, removals, insertions.groups[1:], strict=True))
    insertions.put_in(insertions.groups[0])
    for (on_job, on_machine), length, level_start, level_free, (source, target), next_gap in levels:
        ready = machine_free.index_select(0, on_machine)  # [operations of the level, C]
        if model.gaps:
            gaps.append((ready, level_start))
        if model.has_changeovers:
            machine, row, family, level_set_up = next(families)
            ready, family = model.change_over(machine, row, family, set_up.index_select(0, on_machine), ready)
            level_set_up.copy_(family)
        torch.maximum(job_free.index_select(0, on_job), ready, out=level_start)
        if model.waits:
            place, hold = next(calendar)
            level_start.copy_(model.start_at(place, level_start.clamp_(min=hold)))
        torch.add(model.end_at(place, level_start) if model.pauses else level_start, length, out=level_free)
        flat.scatter_(0, target, flat.index_select(0, source))
        insertions.put_in(next_gap)

    added = _added_by_ends(layout, free)
    _add_carbon(added, layout, insertions.operation, insertions.column, insertions.place, insertions.start)
    if model.shop.intensity:
        _add_carbon(added, layout, *_pushed(layout, start[top:], insertions))
    gap_cost = old_gap_cost = layout.chains.gap_cost[:, None].expand_as(added)
    if model.gaps:
        gaps = _right_shifted_gaps(layout, levels, insertions, free) if model.shifts_right else gaps
        gap_cost = _gap_costs(layout, gaps, insertions)
        added += gap_cost - old_gap_cost
    return Timed(added, gap_cost, start, insertions.start, insertions.by_gap)


def _right_shifted_gaps(layout: Layout, levels: list[Any], moved: "_Insertions", free: Tensor) -> list[Gaps]:
    """Undo the pass step by step, as `plan.right_shifted` does for one plan, and return the gap after each operation.

    `free` then holds by when each job and machine must be free. Each machine's last end stays.
    """
    model = layout.model
    job_free, machine_free = free
    flat = free.view(-1)
    last = look_up(layout.rank, model.last)
    job_free[last] = job_free[last].clamp_(min=model.due[:, None])
    gaps: list[Gaps] = []
    moved.gaps.clear()
    for (on_job, on_machine), length, _, level_free, (source, target), next_gap in reversed(levels):
        moved.take_out(next_gap)
        latest = torch.minimum(*(level_free - length))  # [operations of the level, C] starts
        gaps.append((latest + length[1], level_free[1]))
        job_free.index_copy_(0, on_job, latest)
        machine_free.index_copy_(0, on_machine, latest)
        flat.scatter_(0, source, flat.index_select(0, target))
    moved.take_out(moved.groups[0])
    return gaps[::-1]


def _removals(layout: Layout, operation: Tensor, column: Tensor, free: Tensor) -> Iterator[tuple[Tensor, ...]]:
    """Return each level's sources and targets in the flat `free`: what is taken out passes on what it was given."""
    n_planes, n_ranks, n_columns = free.shape
    by_level, sizes = _sorted(look_up(layout.level, operation), layout.n_gaps - 1)
    operation = look_up(operation, by_level)
    column = look_up(column, by_level)[:, None]
    planes = torch.arange(0, n_planes * n_ranks, n_ranks, device=free.device)
    predecessors = [layout.job_before, layout.machine_predecessor, layout.machine_predecessor][:n_planes]

    def places(rank: Tensor) -> Tensor:
        return (((rank + planes) * n_columns).index_select(0, operation) + column).view(-1)

    sizes = [n_planes * size for size in sizes]
    return _groups(sizes, places(torch.stack(predecessors, 1)), places(layout.rank[:, None]))


class _Insertions:
    """The moved operations, in order of gap. Putting one in delays its job and its machine from that gap on."""

    def __init__(self, layout: Layout, changes: Changes, column: Tensor, n_turns: int, free: Tensor):
        model = layout.model
        _, n_ranks, n_columns = free.shape
        by_gap, sizes = _sorted(changes.gap * n_turns + changes.turn, layout.n_gaps * n_turns)
        self.model = model
        self.flat = free.view(-1)
        self.by_gap = by_gap
        self.operation = look_up(changes.operation, by_gap)
        self.column = look_up(column, by_gap)
        self.place = look_up(look_up(model.row, changes.operation) + changes.option, by_gap)
        self.start = look_up(changes.hold, by_gap)  # the holds, until each is raised to its start

        filled = [size for size in sizes if size]
        on_job = look_up(changes.job_before * n_columns + column, by_gap)  # in the flat `free`, like the next
        on_machine = look_up((look_up(layout.machine_before, changes.slot) + n_ranks) * n_columns + column, by_gap)
        self.gaps: list[Gaps] = []  # of their machines, group by group
        place = self.place if model.shop.has_calendar else None
        lag = look_up(model.lag, self.operation) if model.has_lags else None
        groups = _groups(filled, on_job, on_machine, look_up(model.ticks, self.place), self.start, place, lag)
        # For each gap, the operations that go in together, turn by turn.
        turns = (sizes[first : first + n_turns] for first in range(0, len(sizes), n_turns))
        self.groups = [[next(groups) for size in of_gap if size] for of_gap in turns]
        if model.has_changeovers:
            tables = model.changeover_tables(look_up(model.machine, self.place), self.operation)
            self.families = _groups(filled, *tables, on_machine + n_ranks * n_columns)

    def put_in(self, groups: list[Any]) -> None:
        """Time the operations that go into one gap."""
        model = self.model
        flat = self.flat
        for on_job, on_machine, length, start, place, lag in groups:
            job_ready = flat.index_select(0, on_job)
            ready = flat.index_select(0, on_machine)
            self.gaps.append((ready, start))
            if model.has_changeovers:
                machine, row, family, on_set_up = next(self.families)
                ready, family = model.change_over(machine, row, family, flat.index_select(0, on_set_up), ready)
                flat.scatter_(0, on_set_up, family)
            if model.waits:
                start.copy_(model.start_at(place, torch.maximum(job_ready, ready).clamp_(min=start)))
            else:
                torch.maximum(job_ready, ready, out=start)
            end = model.end_at(place, start) if model.pauses else start + length
            flat.scatter_(0, on_job, end if lag is None else end + lag).scatter_(0, on_machine, end)

    def take_out(self, groups: list[Any]) -> None:
        """Undo `put_in` in the pass backwards, in which the machine's gap after an operation counts."""
        for on_job, on_machine, length, _, _, lag in reversed(groups):
            job_limit, next_start = self.flat.index_select(0, on_job), self.flat.index_select(0, on_machine)
            end = torch.minimum(job_limit if lag is None else job_limit - lag, next_start)
            self.gaps.insert(0, (end, next_start))
            latest = end - length
            self.flat.scatter_(0, on_job, latest).scatter_(0, on_machine, latest)


def _old_entries(layout: Layout, moved: _Insertions, n_columns: int) -> Tensor:
    """Return where the moved operations were, in a flat table [P * N, C] that goes by level."""
    return (look_up(layout.rank, moved.operation) - layout.model.n_sources) * n_columns + moved.column


def _pushed(layout: Layout, start: Tensor, moved: _Insertions) -> tuple[Tensor, ...]:
    """Return the operations that start at another time but were not moved, with their columns, places and starts."""
    n_columns = start.shape[1]
    differs = (start != look_up(layout.start, layout.by_level)[:, None]).view(-1)
    index = flatnonzero(differs.index_fill_(0, _old_entries(layout, moved, n_columns), False))
    operation = look_up(layout.by_level, index // n_columns)
    return operation, index % n_columns, look_up(layout.place, operation), look_up(start, index)


def _gap_costs(layout: Layout, gaps: list[Gaps], moved: _Insertions) -> Tensor:
    """Return the cost of all gaps, [P, C]. `gaps` are those of the operations where they were, level by level."""
    model = layout.model
    assert model.gaps
    cost = model.gaps(look_up(layout.machine, layout.by_level)[:, None], gaps)
    n_columns = cost.shape[1]
    if moved.gaps:  # each moved operation's new gap takes the place of its old one
        new = model.gaps(look_up(model.machine, moved.place), moved.gaps)
        cost.view(-1).scatter_(0, _old_entries(layout, moved, n_columns), new)
    return cost.new_zeros(model.n_chains, n_columns).index_add_(0, look_up(model.chain, layout.by_level), cost)


def _add_carbon(added: Tensor, layout: Layout, operation: Tensor, column: Tensor, place: Tensor, start: Tensor) -> None:
    """Add to `added` ([P, C]) the change in the cost of these operations, at their new places and starts."""
    change = layout.model.cost_at(place, start) - look_up(layout.cost, operation)
    added.view(-1).index_add_(0, look_up(layout.model.chain, operation) * added.shape[1] + column, change)


def _added_by_ends(layout: Layout, free: Tensor) -> Tensor:
    """Return the change in the jobs' costs and in the boundary cost, [P, C]."""
    model = layout.model
    shape = (model.n_chains, -1, free.shape[2])
    job_ends = free[0].index_select(0, look_up(layout.rank, model.last))
    added = model.job_cost(job_ends).sub_(layout.job_cost).view(shape).sum(1)
    if model.boundary:
        machine_ends = free[1].index_select(0, layout.machine_before[:, -1].flatten())
        ends = torch.cat([job_ends.view(shape), machine_ends.view(shape)], 1)
        added += model.boundary_cost(ends) - model.boundary_cost(layout.ends)
    return added


def _sorted(key: Tensor, n_keys: int) -> tuple[Tensor, list[int]]:
    """Return the order that groups equal keys, and the size of each group. Bytes sort fastest."""
    return (key.byte() if n_keys < 256 else key.int()).argsort(), key.bincount(minlength=n_keys).tolist()


def _groups(sizes: list[int], *tables: Tensor | None) -> Iterator[tuple[Any, ...]]:
    """Cut the tables into views of these sizes, and return those side by side. A table that is None stays None."""
    return zip(*(repeat(None) if table is None else table.split_with_sizes(sizes) for table in tables), strict=False)
