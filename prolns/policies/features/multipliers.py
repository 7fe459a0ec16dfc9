"""What Lagrange multipliers tell a policy: what each minute of a machine is worth, and each job's cost to go.

Both are curves over T time buckets. The multipliers only steer here, so a fixed number of subgradient steps finds them
roughly, for all shops of a pool at once. No feature depends on the clock.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lagrangian.bounds import relaxed_bound
from prolns.lagrangian.subgradient import SubgradientParameters, subgradient_steps
from prolns.lagrangian.subproblems import JobSubproblems
from prolns.problem.congestion import minutes_with_changeovers
from prolns.problem.padding import BY_OPTION
from prolns.problem.shops import Shops
from prolns.rl.ppo import Features
from prolns.support.clock import IterationLimit
from prolns.support.tensors import above_least, flat_indices, flatnonzero, least_from_here, look_up

BUCKETS = 160
PASSES = 120  # of the subgradient ascent
WIDTH = 8  # options of an operation in the ascent
MOST_OPERATION_LENGTHS = 200  # in the horizon; past this the buckets are too coarse, and a shop gets no prices
TOO_EARLY = 1e3  # typical costs of a start before the machine is free
MOST_REGRET = 10  # typical costs


def interpolate(table: Tensor, row: Tensor, position: Tensor) -> Tensor:
    """Read `table` ([..., T + 1]) at a `position` in buckets, linearly between its points and on past the last."""
    whole = position.clamp(0, table.shape[-1] - 2).long()
    place = row * table.shape[-1] + whole
    return look_up(table, place).lerp(look_up(table, place + 1), position - whole)


def multiplier_tables(shops: Shops, horizon: Tensor, priced: Tensor) -> Features:
    """Return the tables, from time 0 to each shop's `horizon` ([S] minutes). They are 0 unless `priced` ([S] bool)."""
    shops = _with_due_dates(shops)
    bucket = horizon / BUCKETS  # [S] minutes
    length = (bucket / shops.typical_minutes)[:, None]  # [S, 1] a bucket in typical operations
    priced = priced[:, None] & (length * BUCKETS < MOST_OPERATION_LENGTHS)
    paid = shops.due.new_zeros(*shops.free.shape, BUCKETS + 2)
    before, after = shops.due.new_zeros(2, *shops.job.shape, BUCKETS + 1)
    share, regret = shops.due.new_zeros(2, *shops.machine.shape)
    start = torch.zeros_like(shops.lag)

    jobs = flatnonzero(shops.is_job & priced)
    if len(jobs):
        # The pool is solved as one shop. The ascent allows for changeovers, and the costs to go do not.
        slowed = replace(shops, minutes=minutes_with_changeovers(shops))
        step = bucket / slowed.typical_minutes  # [S] the ascent's unit: a typical cost for each typical operation
        whole, rows = _in_units(slowed, bucket, slowed.typical_cost * step).as_one_shop().part(jobs)
        s, n = rows // shops.n_operations, rows % shops.n_operations
        price, start[s, n], share[s, n, :WIDTH] = _ascend(whole)
        paid = pad(price.view(len(step), -1, BUCKETS) * step[:, None, None], (1, 1)).cumsum(2)
        whole, _ = _in_units(shops, bucket, shops.typical_cost).as_one_shop().part(jobs)
        before[s, n], after[s, n], regret[s, n] = _costs_to_go(whole, paid, start[s, n])
    return {
        "priced": priced.to(length.dtype),  # [S, 1]
        "bucket": length,
        "paid": paid,  # [S, M, T + 2] for all of a machine's time from 0 on; flat at the end
        "to_go_before": before,  # [S, N, T + 1] of a job that is ready for this operation at that time
        "to_go_after": after,  # [S, N, T + 1] of one that ends it then
        "planned_start": start * length,  # [S, N] in the priced paths, on average
        "planned_share": share,  # [S, N, K] how often they take each option
        "planned_regret": regret,  # [S, N, K] its priced cost over the best option's, at that start
    }


def _with_due_dates(shops: Shops) -> Shops:
    """The relaxation has no makespan, so each job is made due at the makespan's lower bound."""
    due = shops.near_due
    for_makespan = shops.span_cost > 0
    for s in flatnonzero(for_makespan).tolist():
        due[s] = relaxed_bound(replace(shops, windows=None).unpadded(s))[0]
    late_cost = torch.where(for_makespan, shops.delay_cost, shops.late_cost)
    return replace(shops, due=due, late_cost=late_cost, span_cost=0 * shops.span_cost, custom_terms=())


def _ascend(shop: Shops) -> tuple[Tensor, Tensor, Tensor]:
    """Return [M, T] multipliers, [N] starts and [N, WIDTH] shares of a shop whose times are in buckets."""
    narrow = replace(shop, **shop.mapped(lambda table: table[:, :WIDTH], BY_OPTION))
    paths = JobSubproblems(narrow, 1.0, BUCKETS, exact=False)
    price = shop.due.new_zeros(shop.n_machines, BUCKETS)
    return subgradient_steps(paths, price, 1.0, IterationLimit(PASSES), SubgradientParameters(PASSES))


def _in_units(shops: Shops, time_unit: Tensor, cost_unit: Tensor) -> Shops:
    """Return what the relaxation needs of the shops, each in its own units ([S] each), so that they can be joined."""

    def in_buckets(table: Tensor) -> Tensor:
        return table / time_unit.view(-1, *[1] * (table.dim() - 1)) if table.is_floating_point() else table

    times = shops.mapped(in_buckets, ("minutes", "work_after", "lag", "due", "release", "free", "windows"))
    return replace(
        shops,
        **times,
        cost=shops.cost / cost_unit[:, None, None],
        weight=shops.weight * (shops.late_cost * time_unit / cost_unit)[:, None],
        late_cost=torch.ones_like(cost_unit),
        intensity=None,
        changeover=None,
    )


def _costs_to_go(shop: Shops, paid: Tensor, planned: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return "to_go_before", "to_go_after" and "planned_regret", by dynamic programming backwards through each job.

    The shop's times are in buckets. Unlike the subproblems of the ascent, this does not round them to whole ones.
    """
    time = torch.arange(BUCKETS + 1, dtype=paid.dtype, device=paid.device)
    after = (shop.weight[:, None] * (time - shop.due[:, None]).relu())[shop.job]  # [N, T + 1] tardiness, at first
    before = torch.zeros_like(after)
    regret = torch.zeros_like(shop.cost)
    for depth in range(shop.longest_job):
        row = shop.last[shop.job_length > depth] - depth  # [R] operations so far from their job's end
        if depth:
            after[row] = interpolate(before, row[:, None] + 1, time + shop.lag[row, None])
        machine, minutes, cost = (table[row, :, None] for table in (shop.machine, shop.minutes, shop.cost))  # [R, K, 1]
        charge = interpolate(paid, machine, time + minutes) - paid.flatten(0, 1)[machine[..., 0], :-1]
        total = cost + charge + interpolate(after, row[:, None, None], shop.end_at(machine, minutes, time))
        total += TOO_EARLY * (time < shop.free[machine].floor().clamp(max=BUCKETS))  # [R, K, T + 1]
        if shop.windows:  # an option that is closed is priced at the time when it opens
            option = flat_indices(machine)
            total = interpolate(total, option, shop.start_at(machine, minutes, time))
        before[row] = least_from_here(total.amin(1))  # the job may wait for a cheaper start
        regret[row] = total.take_along_dim(planned[row, None, None].long().clamp(max=BUCKETS), 2)[..., 0]
    return before, after, above_least(regret).clamp(max=MOST_REGRET)
