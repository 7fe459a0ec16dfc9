"""Destroy and repair: take out one or two stretches of consecutive operations, and choose where they go back in.

Tensors here are [S, R, P, C]: S stretches of up to R operations, in each of C candidates of each of P chains.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from prolns.lns.evaluator import Changes
from prolns.lns.population import Layout
from prolns.lns.ticks import TickShop
from prolns.support.tensors import look_up, rows

MENU = 64  # entries in an operation's proposals
MENU_SPREAD = 0.3  # an option that costs this many typical costs more is drawn e times less often
BOLD_SHARE, BOLDNESS = 0.3, 4  # a share of the proposals goes by a spread that is so many times as wide
STAYING = 0.6  # the chance that a run is moved on its own machine
DRAWS = 2  # options that repair compares with the operation's own
NOISE = 2.0  # spread of the random favour shown to the operation's own option, in typical costs


class Kind(NamedTuple):
    swap: bool  # two jobs trade places; else one is shifted in time
    length: int  # operations in a stretch
    reach: float  # how far in time, in typical operation lengths
    critical: bool = False  # only where an operation of a critical path waits for its machine
    run: bool = False  # the stretch is of one machine's operations, as a run of one family is, and not of one job's

    @property
    def n_turns(self) -> int:
        return self.length if self.run else 1


class Proposals(NamedTuple):
    """What repair draws machines from."""

    cost: Tensor  # [N, K] of each option, with the delay that it causes others
    options: Tensor  # [P * N, MENU] each option as often as it should be drawn

    def draw(self, operation: Tensor, rng: torch.Generator) -> Tensor:
        entry = torch.randint(MENU, operation.shape, generator=rng, device=operation.device)
        return look_up(self.options, entry.add_(operation, alpha=MENU))


def make_proposals(model: TickShop, cost: Tensor, rng: torch.Generator) -> Proposals:
    """Each proposals starts at a random offset, so that of more options than it holds, every one gets its turn."""
    merit = (cost.amin(1, keepdim=True) - cost) / (MENU_SPREAD * model.typical_cost)
    merit = merit.masked_fill(~model.shop.allowed, -torch.inf)
    chance = (1 - BOLD_SHARE) * merit.softmax(1) + BOLD_SHARE * (merit / BOLDNESS).softmax(1)
    offset = torch.rand(len(cost), 1, generator=rng, device=cost.device)
    quantiles = (torch.arange(MENU, device=cost.device) + offset) / MENU
    options = torch.searchsorted(chance.cumsum(1), quantiles, right=True).clamp(max=cost.shape[1] - 1)
    return Proposals(cost.contiguous(), options.repeat(model.n_chains, 1))


def propose(
    layout: Layout, proposals: Proposals, kind: Kind, n_candidates: int, rng: torch.Generator
) -> tuple[Changes, Tensor]:
    """The candidates' changes, and which of them are real (a stretch may run past its job's end)."""
    model, device = layout.model, layout.start.device
    shape, n = (model.n_chains, n_candidates), model.shop.n_operations
    chain = torch.arange(shape[0], device=device)[:, None]
    shift = (torch.randn(shape, generator=rng, device=device) * (kind.reach * model.typical_ticks)).int()
    if kind.critical:
        anchor, shift = _on_critical_paths(layout, shift, rng)
    else:
        anchor = torch.randint(n, shape, generator=rng, device=device) + chain * n
    if kind.run:
        return _run_moved(layout, proposals, kind, anchor, shift, rng)
    anchors = torch.stack([anchor, _partner(layout, proposals, anchor, shift, rng)]) if kind.swap else anchor[None]

    # Destroy. The stretches lie around their anchors, alike in both jobs.
    first, stop = look_up(model.first, anchors), look_up(model.stop, anchors)  # [S, P, C]
    whole_job = kind.length >= model.longest_job
    behind = anchor - first[0] if whole_job else torch.randint(kind.length, shape, generator=rng, device=device)
    if kind.critical and not kind.swap:  # what would stand in the way comes along
        behind = (kind.length - 1) * (shift < 0)
    wanted = (anchors - behind)[:, None] + torch.arange(kind.length, device=device)[:, None, None]
    operation = wanted.clamp(first[:, None], stop[:, None] - 1)
    real = wanted == operation

    # Repair: a time, then a gap that keeps the job in order, then a machine.
    start, level = look_up(layout.start, operation), look_up(layout.level, operation)
    if kind.swap:
        real[1] &= first[0] != first[1]
        overhang = (wanted - operation).flip(0)  # steps past the end of the other job
        time, gap = start.flip(0) + overhang.int() * int(model.typical_ticks), level.flip(0) + overhang
    else:
        time = start + shift
        gap = layout.gap_at(time)
    gap = _in_job_order(layout, operation, real, gap, first, stop)
    gap_slot = (chain * layout.n_gaps + gap) * model.shop.n_machines
    option = _choose_options(layout, proposals, operation, time, gap_slot, rng)
    slot = gap_slot + look_up(model.machine, look_up(model.row, operation) + option)

    # The job's last operation before the gap is the stretch's predecessor, or one that is being taken out.
    head = operation[:, :1]
    passed = ((level[:, :, None] < gap[:, None]) & real[:, :, None]).sum(1, dtype=torch.uint8)
    last_passed = look_up(layout.rank, (head + passed - 1).clamp(min=0))
    job_before = last_passed.where(passed > 0, look_up(layout.job_before, head))
    hold = torch.zeros_like(time)
    if model.shop.intensity:  # half of the candidates wait for their time
        hold = time.clamp(min=0) * torch.randint(2, shape, generator=rng, device=device, dtype=time.dtype)
    return Changes(operation, option, gap, job_before, slot, hold, torch.zeros_like(gap)), real


def _run_moved(
    layout: Layout, proposals: Proposals, kind: Kind, anchor: Tensor, shift: Tensor, rng: torch.Generator
) -> tuple[Changes, Tensor]:
    """The anchor and some that follow it on its machine go into one gap, there or on another machine of theirs."""
    model, device, followers = layout.model, anchor.device, [anchor]
    for _ in range(kind.length - 1):
        followers.append(look_up(layout.machine_after, followers[-1]))
    operation = torch.stack(followers)  # [R, P, C]
    turn = torch.arange(kind.length, device=device)[:, None, None].expand_as(operation)
    real = (turn <= torch.randint(kind.length, anchor.shape, generator=rng, device=device)) & (
        (turn == 0) | (operation != operation.roll(1, 0))
    )

    # Every one of them must stay between its neighbours in its job; the run ends where one could not.
    has_before, has_after = operation > look_up(model.first, operation), operation + 1 < look_up(model.stop, operation)
    earliest = (look_up(layout.level, operation - 1 * has_before) + 1).where(has_before, 0).cummax(0).values
    latest = look_up(layout.level, operation + has_after).where(has_after, layout.n_gaps - 1).cummin(0).values
    stays = torch.rand(anchor.shape, generator=rng, device=device) < STAYING
    anchors_option = look_up(layout.option, anchor).where(stays, proposals.draw(anchor, rng))
    machine = look_up(model.machine, look_up(model.row, anchor) + anchors_option)
    can_run, option = (rows(model.machine, operation % model.shop.n_operations) == machine[..., None]).max(3)
    real = (real & can_run & (earliest <= latest)).cummin(0).values
    last = real.sum(0, keepdim=True) - 1
    wanted = layout.gap_at(look_up(layout.start, anchor) + shift)
    gap = wanted.clamp(earliest.gather(0, last), latest.gather(0, last)).expand_as(operation)

    slot = (look_up(model.chain, anchor) * layout.n_gaps + gap) * model.shop.n_machines + machine
    job_before = look_up(layout.rank, operation).where(
        look_up(layout.level, operation) < gap, look_up(layout.job_before, operation)
    )
    changes = operation, option, gap, job_before, slot, torch.zeros_like(operation, dtype=shift.dtype), turn
    return Changes(*(x[None].contiguous() for x in changes)), real[None]


def _on_critical_paths(layout: Layout, shift: Tensor, rng: torch.Generator) -> tuple[Tensor, Tensor]:
    """[P, C] anchors and shifts: one that waits goes before the one that it waits for, or that one goes after it."""
    loss, blocker = layout.critical_pairs(rng)
    chance = loss.view(len(shift), -1).sqrt_()
    chance = (chance + 1e-3 * chance.mean(1, keepdim=True) + 1e-20).cumsum(1)
    drawn = torch.rand(shift.shape, generator=rng, device=shift.device) * chance[:, -1:]
    offset = torch.arange(0, len(loss), chance.shape[1], device=shift.device)[:, None]
    waiter = torch.searchsorted(chance, drawn).clamp_(max=chance.shape[1] - 1) + offset
    blocker = look_up(blocker, waiter)
    blocker = blocker.where(blocker // chance.shape[1] == waiter // chance.shape[1], waiter)
    apart = look_up(layout.ticks, blocker) + (2 << layout.bin_shift)
    return waiter.where(shift < 0, blocker), shift + apart.where(shift >= 0, -apart)


def _partner(layout: Layout, proposals: Proposals, anchor: Tensor, shift: Tensor, rng: torch.Generator) -> Tensor:
    """[P, C] an operation that holds a place which the anchor could use, about `shift` ticks away."""
    model = layout.model
    machine = look_up(model.machine, look_up(model.row, anchor) + proposals.draw(anchor, rng))
    gap = (layout.gap_at(look_up(layout.start, anchor) + shift) + 1).clamp(max=layout.n_gaps - 1)
    slot = (look_up(model.chain, anchor) * layout.n_gaps + gap) * model.shop.n_machines + machine
    rank = look_up(layout.machine_before, slot) - layout.n_stand_ins
    return torch.where(rank >= 0, look_up(layout.by_level, rank.clamp(min=0)), anchor)


def _in_job_order(layout: Layout, operation: Tensor, real: Tensor, gap: Tensor, first: Tensor, stop: Tensor) -> Tensor:
    """The nearest gaps that rise along each stretch and lie between its neighbours in the job."""
    head, tail, last_gap = operation[:, 0], operation[:, -1], layout.n_gaps - 1
    earliest = torch.where(head > first, look_up(layout.level, (head - 1).clamp(min=0)) + 1, 0)
    latest = torch.where(tail + 1 < stop, look_up(layout.level, torch.minimum(tail + 1, stop - 1)), last_gap)
    offset = operation - head[:, None]
    gap = (gap - offset).clamp(earliest[:, None], (latest - (tail - head))[:, None])
    return gap.masked_fill(~real, 0).cummax(1).values + offset


def _choose_options(
    layout: Layout, proposals: Proposals, operation: Tensor, time: Tensor, gap_slot: Tensor, rng: torch.Generator
) -> Tensor:
    """The cheapest of the own option and a few drawn ones, counting overlap with what is on the machine."""
    model, own = layout.model, look_up(layout.option, operation)
    if model.width == 1:
        return own
    option = torch.cat([own[None], proposals.draw(operation.expand(DRAWS, *operation.shape), rng)])
    vacated = look_up(layout.machine, operation).flip(0)  # by the other stretch; with one stretch, by itself
    if len(operation) > 1:  # among many machines, a draw would seldom hit that one
        there = look_up(model.option_on, operation % model.shop.n_operations * model.shop.n_machines + vacated)
        option[1] = option[1].where(there < 0, there)
    place = look_up(model.row, operation) + option
    machine, ticks = look_up(model.machine, place), look_up(model.ticks, place)
    free_from, free_until = (look_up(table, gap_slot + machine) for table in layout.openings())
    wait = (free_from - time).clamp_(min=0)
    overlap = (wait + time + ticks - free_until).clamp_(min=0).add_(wait).minimum(ticks)
    overlap *= machine != vacated
    cost = look_up(proposals.cost, place).add_(overlap, alpha=model.overlap_cost)
    noise = NOISE * model.typical_cost * (2 if operation.shape[1] == 1 else 1)
    cost[0] += (torch.rand(operation.shape, generator=rng, device=operation.device) - 0.5) * noise
    return option.gather(0, cost.min(0, keepdim=True).indices)[0]
