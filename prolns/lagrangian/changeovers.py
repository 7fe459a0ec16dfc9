"""Changeovers in the Lagrangian heuristic. A job's subproblem knows no sequence, so each start is charged for them."""

from torch import Tensor
from torch.nn.functional import pad

from prolns.lagrangian.subproblems import JobSubproblems, Paths, sliding
from prolns.problem.shops import Shops
from prolns.support.tensors import indices_along, least_from_here, look_up, rows


def changeover_charges(shop: Shops, subproblems: JobSubproblems, found: Paths, per_minute: Tensor) -> Tensor:
    """Return the changeover that each start would add between its neighbours, [N, K, W], times `per_minute` ([M, T]).

    Jobs thus gather in runs of one family. An operation counts as standing at its middle.
    """
    changeover = shop.changeover
    assert changeover is not None
    _, n_buckets = per_minute.shape
    n_families = changeover.shape[-1]
    operation = indices_along(found.start)
    family = shop.family.take(subproblems.operation)
    machine = subproblems.machine[operation, found.option]
    to_middle = subproblems.length // 2  # [N, K] buckets
    middle = (found.start + to_middle[operation, found.option]).clamp(max=n_buckets - 1)

    # Each machine's families in time, [M, T + 2]. Column 0 holds its first one, t + 1 bucket t, and the last none.
    marks = pad(shop.set_up[:, None], (0, n_buckets + 1))
    marks.view(-1).scatter_reduce_(0, machine * (n_buckets + 2) + middle + 1, family, "amax")
    column = shop.arange(n_buckets + 2)
    earlier = column.where(marks > 0, 0).cummax(1).values  # the last marked column up to each
    later = least_from_here(column.where(marks > 0, n_buckets + 1))  # the first from it on

    def added(machine: Tensor, left: Tensor, right: Tensor) -> Tensor:
        """Return the minutes that each family, on a last axis, would add between these columns of these machines."""
        before, after = (look_up(marks, machine * (n_buckets + 2) + side) for side in (left, right))
        into = rows(changeover.flatten(0, 1), machine * n_families + before)
        out_of = rows(changeover.mT.flatten(0, 1), machine * n_families + after)
        return (into + out_of - into.gather(-1, after[..., None])).relu_()

    every = shop.machine_numbers[:, None]
    table = added(every, earlier[:, :-2], later[:, 1:-1]) * per_minute[..., None]  # [M, T, F]
    table[..., 0] = 0
    table = pad(table.mT, (0, n_buckets)).contiguous()  # [M, F, 2 T]
    first = subproblems.opens[:, None] + to_middle  # [N, K] the bucket of the earliest start's middle
    row = subproblems.machine * n_families + family[:, None]
    charges = rows(sliding(table, subproblems.width), row * 2 * n_buckets + first)

    # Between its own two neighbours an operation has met itself, and so was charged nothing.
    left = earlier[machine, middle]
    right = later[machine, middle + 2]
    own = added(machine, left, right)[operation, family] * per_minute[machine, middle]
    at = column[1 : subproblems.width + 1] + first[operation, found.option, None]  # [N, W] each start's column
    is_between = (at > left[:, None]) & (at <= right[:, None])
    charges[operation, found.option] = own[:, None].where(is_between, charges[operation, found.option])
    return charges
