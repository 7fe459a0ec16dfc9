"""Changeovers in the Lagrangian heuristic. A job's subproblem knows no sequence, so each start is charged for them."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lagrangian.subproblems import JobSubproblems, Paths, sliding
from prolns.problem.shops import Shops
from prolns.support.tensors import look_up, rows


def changeover_charges(shop: Shops, subproblems: JobSubproblems, found: Paths, per_minute: Tensor) -> Tensor:
    """Return the changeover that each start would add between its neighbours, [N, K, W], times `per_minute` ([M, T]).

    Jobs thus gather in runs of one family. An operation counts as standing at its middle.
    """
    assert shop.changeover is not None
    n_machines, n_buckets = per_minute.shape
    n_families = shop.changeover.shape[-1]
    width = subproblems.width
    buckets = torch.arange(n_buckets, device=shop.device)
    every = torch.arange(n_machines, device=shop.device)[:, None]
    family = shop.family.take(subproblems.operation)
    option = found.option[:, None]
    machine = subproblems.machine.gather(1, option)[:, 0]
    half = subproblems.length.gather(1, option)[:, 0] // 2
    middle = (found.start + half).clamp(max=n_buckets - 1)

    # Each machine's families in time: bucket 0 holds its first one, and bucket T + 1 none.
    marked = machine * (n_buckets + 2) + middle + 1
    marks = family.new_zeros(n_machines * (n_buckets + 2)).scatter_reduce_(0, marked, family, "amax")
    marks = marks.view(n_machines, -1)
    marks[:, 0] = shop.set_up
    is_marked = marks[:, 1:-1] > 0
    earlier = pad(((buckets + 1) * is_marked).cummax(1).values, (1, -1))  # [M, T] the last mark before each bucket
    later = torch.where(is_marked, buckets + 1, n_buckets + 1).flip(1).cummin(1).values.flip(1)  # the first from it on
    before = marks.gather(1, earlier)
    after = marks.gather(1, later)

    into = rows(shop.changeover.flatten(0, 1), every * n_families + before)  # [M, T, F]
    out_of = rows(shop.changeover.mT.flatten(0, 1), every * n_families + after)
    added = (into + out_of - into.gather(2, after[..., None])).clamp_(min=0) * per_minute[..., None]
    added[..., 0] = 0
    table = pad(added.mT, (0, n_buckets)).contiguous()  # [M, F, 2 T]
    row = subproblems.machine * n_families + family[:, None]  # [N, K]
    first = row * 2 * n_buckets + subproblems.opens[:, None] + subproblems.length // 2
    charges = rows(sliding(table, width), first)

    # Between its own two neighbours an operation has met itself, and so was charged nothing.
    place = machine * n_buckets + middle
    left = look_up(earlier, place)
    right = look_up(pad(later, (-1, 1), value=n_buckets + 1), place)
    previous, following = (look_up(marks, machine * (n_buckets + 2) + side) for side in (left, right))
    own = shop.changeover_minutes(machine, previous, family) + shop.changeover_minutes(machine, family, following)
    own = (own - shop.changeover_minutes(machine, previous, following)).clamp_(min=0) * look_up(per_minute, place)
    at = buckets[:width] + (subproblems.opens + half + 1)[:, None]  # [N, W] the mark that each start would make
    is_between = (at > left[:, None]) & (at <= right[:, None])
    chosen = torch.arange(len(own), device=shop.device) * subproblems.length.shape[1] + found.option
    flat = charges.view(-1, width)
    flat[chosen] = torch.where(is_between, own[:, None], flat[chosen])
    return charges
