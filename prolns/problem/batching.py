"""Campaigns: merge jobs of one family and one route into batches, which makes a much smaller shop.

Small moves seldom join two long runs of a family. In the shop of batches, one move does.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from prolns.problem.plan import Plan, chosen, plan_from_times
from prolns.problem.shops import Shops
from prolns.support.tensors import stable_order

LEAST_SIZE = 3  # jobs in a batch, on average
LATE_SHARE = 0.5  # of a late batch's jobs, that count as late


@dataclass(frozen=True)
class Batches:
    """A shop of batches, and the way back to the whole shop."""

    shop: Shops  # each of its jobs is a batch
    whole: Shops
    operation: Tensor  # [N] the batch's operation that each of the whole shop's is a part of
    options: Tensor  # [N, K] the whole shop's options, in the order of the batch's

    def expanded(self, plans: Plan) -> Plan:
        """Return the plans of the whole shop, in which each batch's jobs run in order of due date."""
        whole = self.whole
        within = stable_order(whole.due).argsort()[whole.job]
        turn = plans.order.argsort(1)[:, self.operation] * whole.n_jobs + within
        return plan_from_times(whole, turn, chosen(self.options, plans.option[:, self.operation]))


def batch_numbers(shop: Shops) -> Tensor | None:
    """Return each job's batch, [J], or None if too few jobs are alike.

    Jobs are alike if their operations have the same families and machines. Of those, a batch holds the jobs that are
    released and due within one period, and the periods are as short as they can be.
    """
    if shop.changeover is None or not shop.changeover.any():
        return None
    machines = shop.machine.masked_fill(~shop.allowed, -1).sort(1).values
    kind = torch.cat([shop.family[:, None], machines], 1).unique(dim=0, return_inverse=True)[1]  # [N]
    routes = pad_sequence(list(kind.tensor_split(shop.stop[:-1].cpu())), batch_first=True, padding_value=-1)
    distinct, route = routes.unique(dim=0, return_inverse=True)
    if LEAST_SIZE * len(distinct) > shop.n_jobs:
        return None
    times = torch.stack([shop.release, shop.near_due], 1)
    times = times - times.amin(0)
    period = float(shop.changeover.max())
    while True:
        keys, batch = torch.cat([route[:, None], (times / period).long()], 1).unique(dim=0, return_inverse=True)
        if LEAST_SIZE * len(keys) <= shop.n_jobs:
            return batch
        period *= 1.5


def batched(shop: Shops, batch: Tensor) -> Batches:
    """Merge the jobs of each batch. A batch is no single operation, so it pauses for downtime and ignores the grid."""
    n_batches = int(batch.max()) + 1

    def by_batch(values: Tensor, how: str) -> Tensor:
        return values.new_zeros(n_batches).scatter_reduce(0, batch, values, how, include_self=False)

    # With its options sorted by machine, the first job of a batch stands for them all, and takes their sums.
    options = stable_order(shop.machine.masked_fill(~shop.allowed, shop.n_machines))
    is_real = shop.allowed.gather(1, options)
    options = options.where(is_real, options[:, :1])
    alike = replace(shop.keep(options), allowed=is_real)
    merged = alike.part(by_batch(shop.job_numbers, "amin"))[0]
    operation = shop.operation_numbers + (merged.first[batch] - shop.first)[shop.job]
    tables = {
        name: torch.zeros_like(merged.minutes).index_add_(0, operation, getattr(alike, name))
        for name in ("minutes", "cost", "carbon")
    }
    so_far = (tables["minutes"].amin(1) + merged.lag).cumsum(0)
    windows = shop.windows and replace(
        shop.windows,
        pauses=torch.ones_like(shop.free, dtype=torch.bool),
        longest=torch.full_like(shop.free, torch.inf),
        skipped=None,
    )
    merged = replace(
        merged,
        **tables,
        work_after=so_far[merged.last[merged.job]] - so_far + merged.lag,
        release=by_batch(shop.release, "amax"),
        due=by_batch(shop.near_due, "mean"),
        weight=by_batch(shop.weight, "mean") if shop.for_makespan else by_batch(shop.weight, "sum") * LATE_SHARE,
        windows=windows,
        intensity=None,
    )
    return Batches(merged, shop, operation, options)
