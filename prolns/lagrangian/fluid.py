"""A fluid relaxation: multipliers for a shop of very many jobs, where queueing dwarfs a job's own work.

Time is cut into a few long periods, and a job runs wholly within one. Choices are a softmin, so that
thousands of alike jobs spread out smoothly where the exact subproblems would all rush to the same cheapest minute.
Carbon counts at the grid's mean.
"""

import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

from prolns.lagrangian.subgradient import Multipliers
from prolns.problem.congestion import cheapest_options, congested_costs
from prolns.problem.dispatch import jobs_by_urgency
from prolns.problem.shops import Shops
from prolns.support.clock import Limit, Stop
from prolns.support.tensors import rows

PERIODS = 20
WIDTH = 6  # options of an operation in view
BUCKETS = 32  # of a period, in the prices that are returned
SAMPLE = 8000  # operations that the iterations look at
HOT, COLD = 0.05, 0.002  # the softmin's first and last temperature, in what a whole horizon's wait costs
STEP, MOMENTUM = 0.2, 0.92
SHARE, PASSES = 0.9, 400  # the most of the time, and the most passes; the rest of the time gives each job its start
MOST_ENTRIES = 2_000_000  # options x periods that are worked on at once


def fluid_multipliers(shop: Shops, horizon: float, limit: Limit) -> Multipliers:
    """Move the price of a minute of each machine in each period, [M, T], until no machine is overbooked."""
    period = horizon / PERIODS
    sample, sampled = shop.part(jobs_by_urgency(shop)[:: 1 + shop.n_operations // SAMPLE])
    sample = sample.keep(cheapest_options(sample, congested_costs(shop[None])[0][0, sampled], WIDTH))
    capacity = _open_minutes(shop, period) * sample.n_jobs / shop.n_jobs
    unit = float(shop.delay_cost * horizon * shop.n_jobs / shop.n_operations + shop.typical_carbon) or 1.0
    temperature = unit * HOT
    price = direction = torch.zeros_like(capacity)
    limit = limit.share(SHARE).exactly(PASSES)
    done = 0
    while (progress := limit.progress(done)) < 1:
        temperature = unit * HOT * (COLD / HOT) ** progress
        share, when = _choices(sample, price, period, temperature)
        minutes = share.mul_(when[sample.job, None]).mul_(sample.minutes[..., None])
        load = torch.zeros_like(price).index_add_(0, sample.machine.flatten(), minutes.flatten(0, 1))
        excess = (load / capacity).log().clamp(-1, 1)
        direction = MOMENTUM * direction + excess
        price = (price + STEP * temperature / shop.typical_minutes * (MOMENTUM * direction + excess)).relu()
        direction *= price > 0
        done += 1

    # Each job of the whole shop enters when its mean period begins.
    batches = shop.job_numbers.chunk(1 + shop.machine.numel() * PERIODS // MOST_ENTRIES)
    when = torch.cat([_choices(shop.part(jobs)[0], price, period, temperature)[1] for jobs in batches])  # [J, T]
    entry = torch.maximum(when @ (period * shop.arange(PERIODS)), shop.release)
    start = (entry + shop.work)[shop.job] - shop.work_after - shop.least_minutes

    # The prices are joined by straight lines, which go on before the first period and fall to 0 after the last.
    edges = pad(torch.cat([2 * price[:, :1] - price[:, 1:2], price], 1), (0, 1)).relu()
    fine = interpolate(edges[None], scale_factor=BUCKETS, mode="linear")[0, :, BUCKETS:]
    return Multipliers(fine * period / BUCKETS, period / BUCKETS, start)


def _open_minutes(shop: Shops, period: float) -> Tensor:
    """Return the minutes of each period in which a typical operation can start on each machine, [M, T]."""
    probes = period / BUCKETS * (shop.arange(PERIODS * BUCKETS) + 0.5)
    machine = shop.machine_numbers[:, None]
    start = shop.start_at(machine, shop.typical_minutes / 2, torch.maximum(probes, shop.free[:, None]))
    return period * (start <= probes).view(-1, PERIODS, BUCKETS).float().mean(2).clamp(min=0.01)


def _choices(shop: Shops, price: Tensor, period: float, temperature: float) -> tuple[Tensor, Tensor]:
    """Return each option's share of its operation by period, [N, K, T], and each period's of a job, [J, T]."""
    begin = period * shop.arange(PERIODS)  # [T]
    carbon = shop.cost.masked_fill(~shop.allowed, torch.inf)[..., None]
    cost = torch.addcmul(carbon, rows(price, shop.machine), shop.minutes[..., None])
    least = cost.amin(1, keepdim=True)
    weight = cost.sub_(least).div_(-temperature).clamp_(min=-30).exp_()
    total = weight.sum(1, keepdim=True)
    late = (begin + ((period + shop.work) / 2 - shop.due)[:, None]).relu()
    job_cost = shop.late_cost_by_job[:, None] * late
    job_cost.index_add_(0, shop.job, (least - temperature * total.log())[:, 0])
    released = (1 + (begin - shop.release[:, None]) / period).clamp(1e-30, 1)
    steps = shop.job_length[:, None]
    return weight.div_(total), (job_cost / (-temperature * steps.sqrt()) + released.log()).softmax(1)


def fluid_bound(shop: Shops, multipliers: Multipliers, n_buckets: int, stop: Stop) -> float:
    """Return the Lagrangian bound for prices that never rise, on buckets that may be far longer than an operation.

    An operation of a job that ends at C has ended by C less the work after it, so it paid at least the price of that
    time for each of its minutes. Only C is left to choose. `shop` is the float64 form.
    """
    bucket = multipliers.horizon / n_buckets
    price = multipliers.exact().on_buckets(bucket, n_buckets).relu() / bucket
    price = pad(price.cummin(1).values, (0, 1))  # [M, T + 1] for a minute; the last bucket is endless
    number = shop.arange(n_buckets + 1)
    total = -bucket * float(price.sum())
    at_once = max(1, MOST_ENTRIES * shop.n_jobs // (shop.machine.numel() * n_buckets))
    doubt = 1e-15 * float(shop.work.sum())  # minutes that rounding may have added to a job's work
    for jobs in shop.job_numbers.split(at_once):
        if stop():
            return -torch.inf
        part = shop.part(jobs)[0]
        cost = part.least_cost(part.release[part.job])[..., None]
        paid = price[part.machine].mul_(part.minutes[..., None]).add_(cost).amin(1)  # [N, T + 1] by its end's bucket
        buckets_after = (part.work_after / bucket).long()[:, None]
        own_bucket = (number - buckets_after).clamp(min=0).where(number < n_buckets, n_buckets)
        earliest = (part.earliest_end * (1 - 1e-12) - doubt)[:, None]
        late = part.job_cost(part.job_numbers[:, None], torch.maximum(bucket * number.double(), earliest))
        whole = late.index_add_(0, part.job, paid.gather(1, own_bucket))
        total += float(whole.amin(1).sum())
    return total - 1e-11 * (abs(total) + bucket * float(price.sum()))  # what rounding may have added
