"""What Lagrange multipliers tell a policy: what each minute of a machine is worth, and each job's cost to go.

Both are curves over T time buckets. The multipliers only steer here, so a fixed number of subgradient steps finds them
roughly, for all shops of a pool at once. No feature depends on the clock.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.lagrangian.bounds import relaxed_bound
from prolns.lagrangian.subgradient import SubgradientParameters, subgradient_steps
from prolns.lagrangian.subproblems import JobSubproblems
from prolns.problem.congestion import usual_changeovers
from prolns.problem.shops import Shops
from prolns.rl.ppo import Features
from prolns.support.clock import IterationLimit
from prolns.support.tensors import look_up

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
    """Return the tables of the shops that `priced` ([S] bool) marks, from time 0 to their `horizon` ([S] minutes)."""
    shops = _with_due_dates(shops)
    slowed = replace(shops, minutes=shops.minutes + usual_changeovers(shops))
    priced = priced & (horizon < MOST_OPERATION_LENGTHS * shops.typical_minutes)
    bucket = horizon / BUCKETS  # [S] minutes

    price, start, share = _ascend(slowed, bucket, priced)
    paid = pad(pad(price, (0, 1)).cumsum(2), (1, 0))  # [S, M, T + 2] from time 0 on; flat at the end
    before, after, regret = _costs_to_go(shops, paid, bucket, start)
    return {
        "priced": priced[:, None].to(bucket.dtype),  # [S, 1]
        "buckets": (shops.typical_minutes / bucket)[:, None],  # [S, 1] in a typical operation
        "paid": paid,
        "to_go_before": before,  # [S, N, T + 1] of a job that is ready for this operation at that time
        "to_go_after": after,  # [S, N, T + 1] of one that ends it then
        "planned_start": start * (bucket / shops.typical_minutes)[:, None],  # [S, N] in the priced paths, on average
        "planned_share": share,  # [S, N, K] how often they take each option
        "planned_regret": regret,  # [S, N, K] its priced cost over the best option's, at that start
    }


def _with_due_dates(shops: Shops) -> Shops:
    """The relaxation has no makespan, so each job is made due at the makespan's lower bound."""
    due = shops.near_due
    for_makespan = shops.span_cost > 0
    for s in for_makespan.nonzero()[:, 0].tolist():
        shop = replace(shops[s], windows=None)
        due[s] = relaxed_bound(shop.part((shop.stop > shop.first).nonzero()[:, 0])[0])[0]
    late_cost = torch.where(for_makespan, shops.delay_cost, shops.late_cost)
    return replace(shops, due=due, late_cost=late_cost, span_cost=0 * shops.span_cost, custom_terms=())


def _ascend(shops: Shops, bucket: Tensor, priced: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return [S, M, T] multipliers, [S, N] starts in buckets and [S, N, K] shares, with the pool as one shop."""
    n_shops, n, width = shops.machine.shape
    device = shops.device
    price = shops.due.new_zeros(n_shops * shops.n_machines, BUCKETS)
    start = shops.due.new_zeros(n_shops * n)
    share = shops.due.new_zeros(n_shops * n, width)
    jobs = ((shops.stop > shops.first) & priced[:, None]).flatten().nonzero()[:, 0]
    step_unit = bucket / shops.typical_minutes  # a typical cost for each typical operation, in a bucket
    if len(jobs):
        whole, rows = _in_units(shops, bucket, shops.typical_cost * step_unit).as_one_shop().part(jobs)
        narrow = whole.keep(torch.arange(min(WIDTH, width), device=device).expand(len(rows), -1))
        paths = JobSubproblems(narrow, 1.0, BUCKETS, exact=False)
        limit = IterationLimit(PASSES)
        steps = SubgradientParameters(PASSES)
        price, start[rows], share[rows, :WIDTH] = subgradient_steps(paths, price, 1.0, limit, steps)
    price = price.view(n_shops, -1, BUCKETS) * step_unit[:, None, None]
    return price, start.view(n_shops, n), share.view(n_shops, n, -1)


def _in_units(shops: Shops, time_unit: Tensor, cost_unit: Tensor) -> Shops:
    """Return what the ascent needs of the shops, each in its own units ([S] each), so that they can be joined."""

    def in_buckets(table: Tensor) -> Tensor:
        return table / time_unit.view(-1, *[1] * (table.dim() - 1)) if table.is_floating_point() else table

    times: dict[str, Any] = {
        name: in_buckets(getattr(shops, name)) for name in ("minutes", "work_after", "lag", "due", "release", "free")
    }
    return replace(
        shops,
        **times,
        cost=shops.cost / cost_unit[:, None, None],
        weight=shops.weight * (shops.late_cost * time_unit / cost_unit)[:, None],
        late_cost=torch.ones_like(cost_unit),
        windows=shops.windows and shops.windows.map(in_buckets),
        intensity=None,
        changeover=None,
    )


def _costs_to_go(shops: Shops, paid: Tensor, bucket: Tensor, planned: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return "to_go_before", "to_go_after" and "planned_regret", by dynamic programming backwards through each job.

    Unlike the subproblems of the ascent, this takes exact lengths in place of whole buckets.
    """
    n_shops, n, width = shops.machine.shape
    grid = torch.arange(BUCKETS + 1, device=shops.device).to(bucket.dtype)
    unit = shops.typical_cost
    before, after, regret = (shops.due.new_zeros(n_shops * n, size) for size in (BUCKETS + 1, BUCKETS + 1, width))
    steps = shops.stop - shops.first
    for depth in range(int(steps.max())):
        s, job = (steps > depth).nonzero().unbind(1)  # the R operations that stand so far from their job's end
        operation = shops.stop[s, job] - 1 - depth
        row = s * n + operation  # [R]
        time = bucket[s, None] * grid  # [R, T + 1] minutes
        if depth:
            after[row] = interpolate(before, row[:, None] + 1, grid + (shops.lag[s, operation] / bucket[s])[:, None])
        else:
            late_cost = shops.late_cost[s] * shops.weight[s, job] / unit[s]
            after[row] = late_cost[:, None] * (time - shops.due[s, job, None]).relu()

        machine, minutes, cost = (x[s, operation, :, None] for x in (shops.machine, shops.minutes, shops.cost))
        shop = s[:, None, None]
        length = minutes / bucket[s, None, None]
        own = shop * shops.n_machines + machine
        charge = interpolate(paid, own, grid + length) - paid.flatten(0, 1)[own[..., 0], :-1]
        end = shops.end_at(machine, minutes, time[:, None].expand_as(charge), shop) / bucket[shop]
        total = cost / unit[shop] + charge + interpolate(after, row[:, None, None], end)  # [R, K, T + 1]
        total = total + TOO_EARLY * (grid < (shops.free.take(own) / bucket[shop]).floor().clamp(max=BUCKETS))
        if shops.windows:  # an option that is closed is priced at the time when it opens
            opens = shops.start_at(machine, minutes, time[:, None].expand_as(total), shop) / bucket[shop]
            total = interpolate(total, torch.arange(total[..., 0].numel(), device=s.device).view_as(machine), opens)
        before[row] = total.amin(1).flip(1).cummin(1).values.flip(1)  # the job may wait for a cheaper start
        then = total.gather(2, planned[s, operation].long().clamp(0, BUCKETS)[:, None, None].expand_as(machine))[..., 0]
        regret[row] = (then - then.amin(1, keepdim=True)).clamp(max=MOST_REGRET)
    return before.view(n_shops, n, -1), after.view(n_shops, n, -1), regret.view(n_shops, n, -1)
