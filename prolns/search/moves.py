"""Destroy and repair: take out one or two stretches of consecutive operations, and choose where they go back in.

Tensors here are [S, R, P, C]: S stretches of up to R operations, in each of C candidates of each of P chains.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from prolns.search.chains import Layout, at
from prolns.search.timing import Changes

MENU = 64
import os
TUNE = dict(keep=0.5, clash=1.0, draws=2, mt=0.3, bonus=0.0)


class Kind(NamedTuple):
    swap: bool  # two jobs trade places; else one is shifted in time
    length: int  # operations in a stretch
    reach: float  # how far in time, in typical operation lengths


class Menu(NamedTuple):
    """What repair draws machines from."""

    cost: Tensor  # [N, K] of each option, with the delay that it causes others
    options: Tensor  # [N, MENU] each option as often as it should be drawn
    clash_cost: float  # of a tick of overlap with the operations already on a machine


def make_menu(layout: Layout, cost: Tensor) -> Menu:
    shop = layout.problem.shop
    unit = float(shop.typical_cost)
    regret = ((cost - cost.amin(1, keepdim=True)) / unit).masked_fill(~shop.allowed, torch.inf)
    chance = 0.7 * (-regret / TUNE["mt"]).softmax(1) + 0.3 * (-regret / (4 * TUNE["mt"])).softmax(1)
    quantiles = (torch.arange(MENU, device=shop.device) + 0.5) / MENU
    options = torch.searchsorted(chance.cumsum(1), quantiles.expand(len(cost), -1).contiguous())
    clash = TUNE["clash"] * float(shop.late_cost) * shop.n_jobs**0.5 * 0.5 * layout.problem.tick
    return Menu(cost.contiguous(), options.clamp(max=cost.shape[1] - 1), clash)


def propose(layout: Layout, menu: Menu, kind: Kind, n_candidates: int, rng: torch.Generator) -> tuple[Changes, Tensor]:
    """The candidates' changes, and which of them are real (a stretch may run past its job's end)."""
    problem, device = layout.problem, layout.start.device
    shape, n = (problem.n_chains, n_candidates), problem.shop.n_operations
    chain = torch.arange(shape[0], device=device)[:, None]
    anchor = torch.randint(n, shape, generator=rng, device=device) + chain * n
    shift = torch.randn(shape, generator=rng, device=device) * (kind.reach * problem.typical_ticks)
    anchors = torch.stack([anchor, _partner(layout, menu, anchor, shift, rng)]) if kind.swap else anchor[None]

    # Destroy. The stretches lie around their anchors, alike in both jobs.
    first, stop = at(problem.first, anchors), at(problem.stop, anchors)  # [S, P, C]
    behind = torch.randint(kind.length, shape, generator=rng, device=device)
    if kind.length >= problem.longest_job:
        behind = anchor - first[0]
    step = torch.arange(kind.length, device=device)[:, None, None]
    wanted = (anchors - behind)[:, None] + step
    operation = wanted.clamp(first[:, None], stop[:, None] - 1)
    real = wanted == operation
    if kind.swap:
        real[1] &= first[0] != first[1]

    # Repair: a time, then a gap that keeps the job in order, then a machine.
    start = at(layout.start, operation)
    target = start.flip(0) + (wanted - operation).flip(0).int() * -int(-problem.typical_ticks) if kind.swap else start + shift.int()
    level = at(layout.level, operation)
    gap = level.flip(0) + (wanted - operation).flip(0) if kind.swap else _gap_at(layout, target)
    head, tail = operation[:, 0], operation[:, -1]
    earliest = torch.where(head > first, at(layout.level, (head - 1).clamp(min=0)) + 1, 0)
    latest = torch.where(tail + 1 < stop, at(layout.level, torch.minimum(tail + 1, stop - 1)), layout.n_gaps - 1)
    offset = operation - head[:, None]
    gap = (gap - offset).clamp(earliest[:, None], (latest - (tail - head))[:, None])
    if kind.length > 1:
        gap = gap.masked_fill(~real, 0).cummax(1).values
    gap = (gap + offset).clamp(max=layout.n_gaps - 1)

    # The job's last operation before the gap is the stretch's predecessor, or one that is being taken out.
    passed = ((level[:, :, None] < gap[:, None]) & real[:, :, None]).sum(1, dtype=torch.uint8)
    before = head[:, None] + passed - 1
    job_before = torch.where(passed > 0, at(layout.rank, before.clamp(min=0)), at(layout.job_before, head)[:, None])

    gap_slot = (chain * layout.n_gaps + gap) * problem.shop.n_machines
    vacated = at(layout.machine, operation).flip(0)
    option = _choose_options(layout, menu, kind, operation, target, gap_slot, vacated, rng)
    slot = gap_slot + at(problem.machine, at(problem.row, operation) + option)
    return Changes(operation, option, gap, job_before, slot), real


def _gap_at(layout: Layout, time: Tensor) -> Tensor:
    n_chains, bins = layout.gap_at.shape
    offset = torch.arange(n_chains, device=time.device)[:, None] * bins
    return at(layout.gap_at, (time >> layout.bin_shift).clamp(0, bins - 1) + offset)


def _draw(layout: Layout, menu: Menu, operation: Tensor, rng: torch.Generator) -> Tensor:
    row = at(layout.problem.number % len(menu.cost) * MENU, operation)
    return at(menu.options, row + torch.randint(MENU, operation.shape, generator=rng, device=operation.device))


def _partner(layout: Layout, menu: Menu, anchor: Tensor, shift: Tensor, rng: torch.Generator) -> Tensor:
    """[P, C] an operation that holds a place which the anchor could use, about `shift` ticks away."""
    problem = layout.problem
    machine = at(problem.machine, at(problem.row, anchor) + _draw(layout, menu, anchor, rng))
    gap = (_gap_at(layout, at(layout.start, anchor) + shift.int()) + 1).clamp(max=layout.n_gaps - 1)
    slot = (at(problem.chain, anchor) * layout.n_gaps + gap) * problem.shop.n_machines + machine
    rank = at(layout.machine_before, slot) - layout.n_stand_ins
    return torch.where(rank >= 0, at(layout.by_level, rank.clamp(min=0)), anchor)


def _choose_options(layout, menu, kind, operation, target, gap_slot, vacated, rng):
    problem = layout.problem
    own = at(layout.option, operation)
    if problem.width == 1:
        return own
    D = TUNE["draws"]
    drawn = _draw(layout, menu, operation.expand(D, *operation.shape), rng)
    if TUNE["clash"] == 0:
        u = torch.rand(operation.shape, generator=rng)
        return torch.where(u < TUNE["keep"], own, drawn[0])
    option = torch.cat([own[None], drawn])
    place = at(problem.row, operation) + option
    machine = at(problem.machine, place)
    slot = gap_slot + machine
    zero = layout.end.new_zeros(layout.n_stand_ins)
    free = at(torch.cat([zero, at(layout.end, layout.by_level)]), layout.machine_before)
    nxt = torch.full_like(free, 2**30)
    nxt.view(-1).scatter_(0, layout.slot, layout.start)
    nxt = nxt.flip(1).cummin(1).values.flip(1).contiguous()
    ticks = at(problem.ticks, place)
    wait = (at(free, slot) - target).clamp_(min=0)
    clash = (wait + target + ticks - at(nxt, slot)).clamp_(min=0).add_(wait).minimum(ticks)
    clash *= machine != vacated
    cost = at(menu.cost, place).add_(clash, alpha=menu.clash_cost)
    u = torch.rand(operation.shape, generator=rng)
    cost[0] += (u - TUNE["keep"]) * (problem.typical_cost * TUNE.get("noise", 2) * (2 if kind.length == 1 else 1))
    return option.gather(0, cost.min(0, keepdim=True).indices)[0]
