"""Streams of jobs with all that chance has in store for them: arrivals, true processing times, and breakdowns."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.problem.congestion import usual_changeovers
from prolns.problem.padding import BY_OPTION
from prolns.problem.shops import Shops
from prolns.problem.tensor_calendar import Windows

# The ranges that training draws from. Times are in typical operations.
LOAD = 0.75, 1.0  # of the busiest machine, if work is spread at its best
DUE_FACTOR = 1.3, 4.5  # a job is due after so many times its own work
SPREAD = 0.1, 0.5  # of the logarithm of true minutes
UPTIME = 40.0, 100.0  # between a machine's breakdowns, on average
REPAIR = 1.0, 3.0
CERTAIN_SHARE = 0.35  # of the streams, whose times are exact and whose machines never fail
WEIGHTED_SHARE = 0.65  # of the streams whose jobs have equal weights, which get unequal ones
BURST = 2.5  # up to so many jobs for each machine arrive at the start, so that short streams see long queues too
JOBS_AN_OPERATION = 0.25  # a stream has at most so many jobs
BREAKDOWNS = 12  # of a machine


@dataclass(frozen=True)
class Streams:
    planned: Shops  # S shops with estimated minutes. A job is hidden until its release.
    factor: Tensor  # [S, N] each operation's true minutes over the estimate
    breakdowns: Tensor  # [S, M, 2 W] the times at which each machine fails and is mended, in turn

    def actual(self) -> Shops:
        """Return the shops with their breakdowns as downtime, for which any operation under way pauses."""
        fails, mended = self.breakdowns.double().unflatten(2, (-1, 2)).unbind(3)  # [S, M, W]
        if calendar := self.planned.windows:
            is_last = calendar.closes.isinf()
            fails = torch.cat([fails, torch.zeros_like(fails[..., :1]), calendar.closes.masked_fill(is_last, 0)], 2)
            mended = torch.cat([mended, calendar.opens[..., :1], calendar.opens.roll(-1, 2).masked_fill(is_last, 0)], 2)
        fails, order = fails.sort(2)
        opens = pad(mended.gather(2, order).cummax(2).values, (1, 0))
        closes = pad(fails, (0, 1), value=torch.inf).maximum(opens)  # where two spans overlap, a window is empty
        always = torch.full_like(opens[..., 0], torch.inf)
        windows = Windows(opens, closes, torch.zeros_like(opens, dtype=torch.long), always, 0, always > 0, None)
        return replace(self.planned, windows=windows)


def with_uncertainty(
    shops: Shops, spread: Tensor, uptime: Tensor, repair: Tensor, n_breakdowns: int, rng: torch.Generator
) -> Streams:
    """Draw lognormal times whose mean is the estimate, and exponential failures and repairs.

    `spread`, and the mean minutes of `uptime` and `repair`, are [S, 1]. Where `repair` is 0, nothing ever fails.
    """
    noise = torch.randn(shops.job.shape, generator=rng, device=shops.device, dtype=spread.dtype)
    spans = spread.new_empty(*shops.free.shape, n_breakdowns, 2).exponential_(generator=rng)
    breakdowns = (spans * torch.stack([uptime, repair], 2)[..., None, :]).flatten(2).cumsum(2)
    return Streams(shops, (spread * noise - spread**2 / 2).exp(), breakdowns * (repair > 0)[..., None])


def draw_streams(catalogues: Shops, n_operations: int, rng: torch.Generator, burst: float = BURST) -> Streams:
    """Draw a stream from each shop of a pool: its jobs keep arriving, in a Poisson process, with new due dates."""
    n_shops = len(catalogues.due)
    device = catalogues.device

    def uniform(low: float = 0.0, high: float = 1.0, size: int = 1) -> Tensor:
        return low + (high - low) * torch.rand(n_shops, size, generator=rng, device=device)

    n_jobs = round(JOBS_AN_OPERATION * n_operations)
    shops = resampled(catalogues, (uniform(size=n_jobs) * catalogues.job_count[:, None]).long(), n_operations)
    is_job = shops.stop > shops.first
    mean_gap = _busiest_load(shops) / shops.job_count[:, None] / uniform(*LOAD)
    n_machines = (shops.free.scatter_add(1, shops.machine.flatten(1), shops.minutes.flatten(1)) > 0).sum(
        1, keepdim=True
    )
    is_spaced = torch.arange(n_jobs, device=device) > uniform(-burst / 2, burst) * n_machines
    release = (-mean_gap * (1 - uniform(size=n_jobs)).log() * (0.2 + 0.8 * is_spaced)).cumsum(1) * is_job
    due = release + uniform(*DUE_FACTOR) * shops.work * (1 + uniform(-0.3, 0.3).relu() * uniform(-1, 1, n_jobs))
    is_plain = (shops.weight == is_job).all(1, keepdim=True) & (uniform() < WEIGHTED_SHARE)
    weight = (2 ** (uniform(size=n_jobs) * 5 / 3 + 2 / 3).floor() * is_job).where(is_plain, shops.weight)  # 1, 2 or 4
    late_cost = shops.late_cost * shops.weight.sum(1) / weight.sum(1).clamp(min=1e-9)
    shops = replace(shops, release=release, due=due * is_job, weight=weight, late_cost=late_cost)

    is_uncertain = uniform() > CERTAIN_SHARE
    unit = shops.typical_minutes[:, None]
    repair = uniform(*REPAIR) * unit * is_uncertain
    return with_uncertainty(shops, uniform(*SPREAD) * is_uncertain, uniform(*UPTIME) * unit, repair, BREAKDOWNS, rng)


def resampled(shops: Shops, jobs: Tensor, n_operations: int) -> Shops:
    """Return shops made of these jobs ([S, J] long), as many of them as fit into so many operations."""
    length = (shops.stop - shops.first).gather(1, jobs)
    length = length * (length.cumsum(1) <= n_operations)
    stop = length.cumsum(1)
    is_job = length > 0
    number = torch.arange(n_operations, device=shops.device).repeat(len(jobs), 1)
    is_real = number < stop[:, -1:]
    job = torch.searchsorted(stop, number, right=True) * is_real
    source = (shops.stop.gather(1, jobs) - stop).gather(1, job).add(number) * is_real
    tables = {
        name: getattr(shops, name).take_along_dim(source[..., None], 1) * is_real[..., None] for name in BY_OPTION
    }
    tables |= {name: getattr(shops, name).gather(1, source) * is_real for name in ("work_after", "lag", "family")}
    tables |= {name: getattr(shops, name).gather(1, jobs) * is_job for name in ("due", "release", "weight")}
    share = shops.size / stop[:, -1]  # keeps the objective near the catalogue's
    tables |= {"cost": tables["cost"] * share[:, None, None], "late_cost": shops.late_cost * share}
    return replace(shops, job=job, first=(stop - length) * is_job, stop=stop * is_job, **tables)


def _busiest_load(shops: Shops, rounds: int = 16) -> Tensor:
    """Return about the least minutes, [S, 1], that the busiest machine needs, by multiplicative weights."""
    minutes = shops.minutes + usual_changeovers(shops)
    price = torch.ones_like(shops.free)
    mean_load = torch.zeros_like(shops.free)
    for done in range(rounds):
        cost = (minutes * shops.of_options(price)).clamp(min=1e-9)
        share = (cost.amin(2, keepdim=True) / cost).pow(16) * shops.allowed
        share = share / share.sum(2, keepdim=True).clamp(min=1e-9)
        load = torch.zeros_like(price).scatter_add(1, shops.machine.flatten(1), (share * minutes).flatten(1))
        price = price * (0.25 * (load / load.amax(1, keepdim=True).clamp(min=1e-9) - 1)).exp()
        mean_load = mean_load.lerp(load, 3 / (done + 3))
    every = torch.arange(shops.n_machines, device=shops.device)
    shop = torch.arange(len(price), device=shops.device)[:, None]
    downtime = shops.windows.stops(shop * shops.n_machines + every, mean_load, shops.free)[0] if shops.windows else 0
    return (mean_load + downtime).amax(1, keepdim=True)
