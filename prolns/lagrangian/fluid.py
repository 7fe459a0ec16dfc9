"""A fluid relaxation: multipliers for a shop of very many jobs, where queueing dwarfs a job's own work.

Time is cut into a few long periods, and a job runs wholly within one. Choices are a softmin, so that
thousands of alike jobs spread out smoothly where the exact subproblems would all rush to the same cheapest minute.
Carbon counts at the grid's mean.
"""

import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

from prolns.lagrangian.subgradient import Multipliers, cheapest_options
from prolns.problem.congestion import congested_costs
from prolns.problem.dispatch import jobs_by_urgency
from prolns.problem.shops import Shops
from prolns.support.clock import Limit, Stop
from prolns.support.tensors import evenly, rows

PERIODS = 16
FIRST_WIDTH, WIDTH = 10, 6  # options of an operation in the short run, and in the main one
BUCKETS = 32  # of a period, in the prices that are returned
SAMPLE = 8000  # operations that the iterations look at
# The softmin's first and last temperature in the short run and in the main one, in what a whole horizon's wait costs.
FIRST_TEMPERATURES, TEMPERATURES = (0.1, 0.009), (0.015, 0.003)
STEP, MOMENTUM = 0.3, 0.85
FIRST_SHARE, FIRST_PASSES = 0.3, 80  # of the short run: its share of the time, and its most passes
SHARE, PASSES = 0.9, 350  # of the main run, which leaves the rest of the time to spread the jobs out
CROWDED = 0.002  # of the highest price: a period with less is not
EARLIER = 0.8  # options are judged at this share of their first starts, as the main run packs the jobs closer
MOST_ENTRIES = 2_000_000  # options x periods that are worked on at once


def fluid_multipliers(shop: Shops, horizon: float, limit: Limit) -> Multipliers:
    """`horizon` may be generous: a first, short run finds how much of it is crowded, and which options are good."""
    jobs = jobs_by_urgency(shop)[:: 1 + shop.n_operations // SAMPLE]
    sample, sampled = shop.part(jobs)
    scale = shop.n_jobs / sample.n_jobs
    guess = congested_costs(shop[None])[0][0, sampled]
    first = _FluidRelaxation(sample.keep(cheapest_options(sample, guess, FIRST_WIDTH)), scale, horizon / PERIODS)
    first.ascend(limit.share(FIRST_SHARE).exactly(FIRST_PASSES), *FIRST_TEMPERATURES)
    crowded = first.price.amax(0) > CROWDED * first.price.max()
    period = first.period * min(1.0, (int((crowded * shop.arange(PERIODS)).max()) + 2) / PERIODS)

    rough = first.multipliers(sample)
    cost = rough.option_costs(sample, EARLIER * rough.start)
    fine = _FluidRelaxation(sample.keep(cheapest_options(sample, cost, WIDTH)), scale, period)
    fine.price = rough.on_buckets(period, PERIODS) / period
    fine.ascend(limit.share(SHARE).exactly(PASSES), *TEMPERATURES)
    return fine.multipliers(shop)


class _FluidRelaxation:
    """The price of a minute of each machine in each period, [M, PERIODS]. Each job stands for `scale` alike ones."""

    def __init__(self, shop: Shops, scale: float, period: float):
        self.shop = shop
        self.scale = scale
        self.period = period
        self.time = period * (shop.arange(PERIODS) + 0.5)
        self.price = shop.due.new_zeros(shop.n_machines, PERIODS)
        whole_wait = shop.delay_cost * period * PERIODS * shop.n_jobs / shop.n_operations
        self.unit = float(whole_wait + shop.typical_carbon) or 1.0
        self.temperature = self.unit

        # The share of each period in which a typical operation can start on each machine.
        probes = period * (shop.arange(PERIODS * BUCKETS) + 0.5) / BUCKETS
        machine = shop.machine_numbers[:, None]
        start = shop.start_at(machine, shop.typical_minutes / 2, torch.maximum(probes, shop.free[:, None]))
        self.capacity = period * (start <= probes).view(-1, PERIODS, BUCKETS).float().mean(2).clamp(min=0.01)

    def ascend(self, limit: Limit, first_temperature: float, last_temperature: float) -> None:
        """Move the prices until no machine is overbooked."""
        shop = self.shop
        direction = torch.zeros_like(self.price)
        done = 0
        while (progress := limit.progress(done)) < 1:
            self.temperature = self.unit * first_temperature * (last_temperature / first_temperature) ** progress
            share, when = self._choices(shop, self.temperature)
            minutes = share.mul_(when[shop.job, None]).mul_(shop.minutes[..., None])
            load = torch.zeros_like(self.price).index_add_(0, shop.machine.flatten(), minutes.flatten(0, 1))
            excess = (load * self.scale / self.capacity).log().clamp(-1, 1)
            direction.mul_(MOMENTUM).add_(excess)
            step = STEP * self.temperature / float(shop.typical_minutes)
            self.price.add_(MOMENTUM * direction + excess, alpha=step).clamp_(min=0)
            direction *= self.price > 0
            done += 1

    def multipliers(self, shop: Shops) -> Multipliers:
        """Return the prices on finer buckets, with the time at which each operation of `shop` would start."""
        batches = shop.job_numbers.chunk(1 + shop.machine.numel() * PERIODS // MOST_ENTRIES)
        when = torch.cat([self._choices(shop.part(jobs)[0], self.temperature)[1] for jobs in batches])  # [J, T]
        # Alike jobs share their periods out evenly, so that each period gets the mix that the prices expect.
        quantile = evenly((when @ self.time).argsort(stable=True).argsort())[:, None]
        entry = self.period * ((quantile - when.cumsum(1) + when) / when.clamp(min=1e-9)).clamp(0, 1).sum(1)
        before = shop.work[shop.job] - shop.work_after - shop.minutes.amin(1)
        price = self.price
        edges = torch.cat([2 * price[:, :1] - price[:, 1:2], price, torch.zeros_like(price[:, :1])], 1).relu()
        fine = interpolate(edges[None], scale_factor=BUCKETS, mode="linear")[0, :, BUCKETS:]
        start = torch.maximum(entry, shop.release)[shop.job] + before
        return Multipliers(fine * self.period / BUCKETS, self.period / BUCKETS, start)

    def _choices(self, shop: Shops, temperature: float) -> tuple[Tensor, Tensor]:
        """Return each option's share of its operation by period, [N, K, T], and each period's of a job, [J, T]."""
        minutes = shop.minutes[..., None]
        base = shop.cost.masked_fill(~shop.allowed, torch.inf)[..., None]
        cost = torch.addcmul(base, rows(self.price, shop.machine), minutes)
        least = cost.amin(1, keepdim=True)
        weight = cost.sub_(least).div_(-temperature).clamp_(min=-30).exp_()
        total = weight.sum(1, keepdim=True)
        late = (self.time + (shop.work / 2 - shop.due)[:, None]).relu()
        job_cost = shop.late_cost_by_job[:, None] * late
        job_cost.index_add_(0, shop.job, (least - temperature * total.log())[:, 0])
        released = ((self.time + self.period / 2 - shop.release[:, None]) / self.period).clamp(1e-30, 1)
        steps = shop.job_length[:, None]
        return weight.div_(total), (job_cost / (-temperature * steps.sqrt()) + released.log()).softmax(1)


def fluid_bound(shop: Shops, multipliers: Multipliers, n_buckets: int, stop: Stop) -> float:
    """Return the Lagrangian bound for prices that never rise, on buckets that may be far longer than an operation.

    An operation of a job that ends at C has ended by C less the work after it, so it paid at least the price of that
    time for each of its minutes. Only C is left to choose. `shop` is the float64 form.
    """
    bucket = multipliers.horizon / n_buckets
    price = multipliers.exact().on_buckets(bucket, n_buckets) / bucket
    price = pad(price.cummin(1).values, (0, 1))  # [M, T + 1] for a minute; the last bucket is endless
    number = shop.arange(n_buckets + 1)
    total = -bucket * float(price.sum())
    at_once = max(1, MOST_ENTRIES * shop.n_jobs // (shop.machine.numel() * n_buckets))
    doubt = 1e-15 * float(shop.work.sum())  # minutes that rounding may have added to a job's work
    for jobs in shop.job_numbers.split(at_once):
        if stop():
            return 0.0
        part = shop.part(jobs)[0]
        cost = part.least_cost(part.release[part.job])[..., None]
        paid = price[part.machine].mul_(part.minutes[..., None]).add_(cost).amin(1)  # [N, T + 1] by its end's bucket
        buckets_after = (part.work_after / bucket).long()[:, None]
        own_bucket = (number - buckets_after).clamp(min=0).where(number < n_buckets, n_buckets)
        earliest = ((part.release + part.work) * (1 - 1e-12) - doubt)[:, None]
        late = (torch.maximum(bucket * number.double(), earliest) - part.due[:, None]).relu()
        whole = (part.late_cost_by_job[:, None] * late).index_add_(0, part.job, paid.gather(1, own_bucket))
        total += float(whole.amin(1).sum())
    return total - 1e-11 * (abs(total) + bucket * float(price.sum()))  # what rounding may have added
