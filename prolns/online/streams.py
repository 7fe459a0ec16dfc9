"""Streams of jobs with all that chance has in store for them: arrivals, true processing times, and breakdowns."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.online.settings import StreamSettings
from prolns.problem.congestion import machine_loads, minutes_with_changeovers
from prolns.problem.padding import BY_OPTION
from prolns.problem.shops import Shops
from prolns.problem.tensor_calendar import Windows
from prolns.support.errors import InputError
from prolns.support.tensors import flat_indices, indices_along, rand, randn, seeded

UPTIME = 60  # typical operations between a machine's breakdowns, unless the user says otherwise
REPAIR = 2  # and of a repair
WEIGHTED_SHARE = 0.65  # of the streams whose jobs have equal weights, which get unequal ones
JOBS_AN_OPERATION = 0.25  # a stream has at most so many jobs
MOST_BREAKDOWNS = 2**24  # in a pool of streams
BALANCING_ROUNDS = 16

ByShop = Tensor | float  # [S, 1], or one number for all


@dataclass(frozen=True)
class Streams:
    planned: Shops  # S shops with estimated minutes. A job is hidden until its release.
    factor: Tensor  # [S, N] each operation's true minutes over the estimate
    breakdowns: Tensor  # [S, M, 2 W] the times at which each machine fails and is mended, in turn; 0 if it never fails

    def actual(self) -> Shops:
        """Return the shops with their breakdowns as downtime, for which any operation under way pauses."""
        if not (self.planned.windows or self.breakdowns.any()):
            return self.planned
        fails, mended = self.breakdowns.double().unflatten(2, (-1, 2)).unbind(3)  # [S, M, W]
        if calendar := self.planned.windows:  # it is down from each window's close to the next one's opening
            fails = torch.cat([fails, pad(calendar.closes, (1, -1)).nan_to_num(posinf=0)], 2)
            mended = torch.cat([mended, calendar.opens], 2)
        fails, order = fails.sort(2)
        opens = pad(mended.gather(2, order).cummax(2).values, (1, 0))
        closes = pad(fails, (0, 1), value=torch.inf).maximum(opens)  # where two spans overlap, a window is empty
        always = torch.full_like(opens[..., 0], torch.inf)
        zeros = torch.zeros_like(opens)
        windows = Windows(opens, closes, zeros.long(), always, 0, always > 0, zeros)
        return replace(self.planned, windows=windows)


def with_uncertainty(
    shops: Shops, rng: torch.Generator, spread: ByShop, uptime: ByShop = 1, repair: ByShop = 0, minutes: ByShop = 0
) -> Streams:
    """Draw lognormal times whose mean is the estimate, and exponential failures and repairs with these mean minutes.

    Breakdowns go on for about twice these `minutes` from the first release, and more minutes only add to the same
    draws. Where `repair` is 0, nothing ever fails. All is drawn on the CPU, so that it is the same on every device.
    """
    noise = randn(rng, shops.job.shape).to(shops.due)
    begin = shops.release.amin(1, keepdim=True)  # [S, 1]
    means = torch.stack([uptime + 0 * begin, repair + 0 * begin])  # [2, S, 1]
    can_fail = means[1] > 0
    count = 2 ** math.ceil(math.log2(4 + 2 * (minutes * can_fail / means.sum(0)).max()))  # pools mostly share it
    if count * shops.free.numel() > MOST_BREAKDOWNS:
        raise InputError("machines fail too often for their breakdowns to fit in memory")
    spans = -means * rand(rng, count, 2, *shops.free.shape).neg().log1p().to(means)
    breakdowns = (begin + spans.flatten(0, 1).cumsum(0)) * can_fail  # [2 W, S, M]
    return Streams(shops, (spread * noise - spread**2 / 2).exp(), breakdowns.permute(1, 2, 0).contiguous())


def draw_streams(pool: Shops, settings: StreamSettings, seed: int) -> Streams:
    """Draw a stream from each shop of a pool: its jobs keep arriving, in a Poisson process, with new due dates."""
    rng = seeded(seed)

    def uniform(low: float = 0.0, high: float = 1.0, size: int = 1) -> Tensor:
        return low + (high - low) * rand(rng, len(pool.due), size).to(pool.device)

    n_jobs = round(JOBS_AN_OPERATION * settings.stream_length)
    shops = _resampled(pool, (uniform(size=n_jobs) * pool.job_count[:, None]).long(), settings.stream_length)
    is_job = shops.is_job
    load = _balanced_loads(shops)
    busiest = load.amax(1, keepdim=True)
    mean_gap = busiest / shops.job_count[:, None] / uniform(*settings.load)
    burst = uniform(-0.5, 1) * settings.burst * (load > 0).sum(1, keepdim=True)
    is_spaced = pool.arange(n_jobs) > burst
    release = (-mean_gap * (1 - uniform(size=n_jobs)).log() * (0.2 + 0.8 * is_spaced)).cumsum(1) * is_job
    scatter = 1 + uniform(-0.3, 0.3).relu() * uniform(-1, 1, n_jobs)
    due = release + uniform(*settings.due_factor) * shops.work * scatter
    is_plain = (shops.weight == is_job).all(1, keepdim=True) & (uniform() < WEIGHTED_SHARE)
    weight = (2 ** (uniform(size=n_jobs) * 5 / 3 + 2 / 3).floor() * is_job).where(is_plain, shops.weight)  # 1, 2 or 4
    late_cost = shops.late_cost * shops.weight.sum(1) / weight.sum(1).clamp(min=1e-9)
    shops = replace(shops, release=release, due=due, weight=weight, late_cost=late_cost)

    is_uncertain = uniform() >= settings.certain_share
    unit = shops.typical_minutes[:, None]
    spread = uniform(*settings.spread) * is_uncertain
    repair = uniform(*settings.repair_time) * unit * is_uncertain
    minutes = release.amax(1, keepdim=True).maximum(busiest)
    return with_uncertainty(shops, rng, spread, uniform(*settings.uptime) * unit, repair, minutes)


def _resampled(shops: Shops, jobs: Tensor, n_operations: int) -> Shops:
    """Return shops made of these jobs ([S, J] long), as many as fit into so many operations, all due at once."""
    length = shops.job_length.gather(1, jobs)
    length = length * (length.cumsum(1) <= n_operations)
    stop = length.cumsum(1)
    first = stop - length
    number = shops.arange(n_operations).repeat(len(jobs), 1)
    is_real = number < stop[:, -1:]
    job = torch.searchsorted(stop, number, right=True) * is_real
    source = ((shops.first.gather(1, jobs) - first).gather(1, job) + number) * is_real
    shop = indices_along(jobs)[:, None]
    tables = {name: getattr(shops, name)[shop, source] for name in (*BY_OPTION, "work_after", "lag", "family")}
    for table in tables.values():
        table[~is_real] = 0
    is_job = length > 0
    weight = shops.weight.gather(1, jobs) * is_job
    zero = 0 * weight
    return replace(
        shops, job=job, first=first * is_job, stop=stop * is_job, weight=weight, release=zero, due=zero, **tables
    )


def _balanced_loads(shops: Shops) -> Tensor:
    """Return each machine's minutes, [S, M], once multiplicative weights have spread the work as evenly as they can."""
    minutes = minutes_with_changeovers(shops) * shops.allowed
    price = torch.ones_like(shops.free)
    mean_load = 0 * price
    for done in range(BALANCING_ROUNDS):
        cost = (minutes * shops.of_options(price)).clamp(min=1e-9)
        share = (-16 * cost.log()).where(shops.allowed, -1e9).softmax(2)  # mostly the cheapest option
        load = shops.free + machine_loads(shops, share * minutes)
        price = price * (0.25 * (load / load.amax(1, keepdim=True).clamp(min=1e-9) - 1)).exp()
        mean_load = mean_load.lerp(load, 3 / (done + 3))
    row = flat_indices(price)
    downtime = shops.windows.stops(row, mean_load, shops.free)[0] if shops.windows else 0
    return mean_load + downtime
