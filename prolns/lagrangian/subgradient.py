"""Subgradient ascent on the Lagrangian dual of the machines' capacity (Luh and Hoitomt, 1993), and the bound it gives.

A Lagrange multiplier is the price of one machine in one time bucket. Any prices that are not negative give a valid
bound, so the ascent may cut corners: float32, long buckets, and a shortlist of options. `lagrangian_bound` cuts none.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from prolns.lagrangian.bounds import makespan_bound
from prolns.lagrangian.commitment import Commitment
from prolns.lagrangian.kinds import OptionKinds
from prolns.lagrangian.subproblems import JobSubproblems
from prolns.problem.congestion import cheapest_options, congested_costs
from prolns.problem.shops import Shops
from prolns.support.clock import Limit, Stop
from prolns.support.settings import Amount, Count, Settings, Whole
from prolns.support.tensors import indices_along

WIDTH = 6  # options of an operation in the iterations; the bound itself is taken over all of them
MOMENTUM = 0.93
PRICE_MEMORY, PATH_MEMORY = 15, 5  # the means that are returned are of about the last one in so many passes
MOST_ENTRIES = 1_500_000  # operations x options x buckets that the bound works on at once

BucketCount = Annotated[Whole, Field(le=20_000)]


@dataclass(frozen=True)
class SubgradientParameters(Settings):
    passes: Count = 150
    """The most iterations, each of which solves every job's subproblem."""
    first_step: Amount = 0.15
    """The first step size, in typical costs of a bucket."""
    last_step: Amount = 0.005
    """The last."""
    buckets: BucketCount = 200
    """The most time buckets in the ascent."""
    bound_buckets: BucketCount = 200
    """The most time buckets in the one exact pass that gives the bound."""


@dataclass(frozen=True)
class Multipliers:
    per_bucket: Tensor  # [M, T]
    bucket: float  # minutes
    start: Tensor  # [N] minutes: when each operation starts on average in the subproblems' solutions

    @property
    def horizon(self) -> float:
        return self.per_bucket.shape[1] * self.bucket

    def paid_by(self, machine: Tensor, time: Tensor) -> Tensor:
        """Return what `machine` charges for all the time from 0 to `time`. Both have one shape."""
        n_buckets = self.per_bucket.shape[1]
        position = (time / self.bucket).clamp(0, n_buckets)
        whole = position.long().clamp(max=n_buckets - 1)
        place = machine * n_buckets + whole
        return self.per_bucket.cumsum(1).take(place) - (whole + 1 - position) * self.per_bucket.take(place)

    def on_buckets(self, bucket: float, n_buckets: int) -> Tensor:
        """Return the same prices on other buckets, [M, n_buckets]."""
        machine = indices_along(self.per_bucket)[:, None]
        edges = bucket * torch.arange(n_buckets + 1, device=machine.device).to(self.per_bucket)
        return self.paid_by(machine, edges).diff(dim=1)

    def exact(self) -> "Multipliers":
        """Return the same prices in float64 on the CPU, for a bound."""
        return replace(self, per_bucket=self.per_bucket.cpu().double())

    def option_costs(self, shop: Shops, start: Tensor) -> Tensor:
        """Return each option's cost, [N, K], from `start` ([N]) on: carbon, its machine's charge, and its delay."""
        start = start[:, None].expand_as(shop.minutes)
        charge = self.paid_by(shop.machine, start + shop.minutes) - self.paid_by(shop.machine, start)
        return shop.carbon_at(shop.cost, shop.machine, shop.minutes, start) + charge + shop.delay_cost * shop.minutes


def subgradient_ascent(
    shop: Shops,
    bucket: float,
    horizon: float,
    limit: Limit,
    parameters: SubgradientParameters,
    known: Multipliers | None,
    exact: bool,
) -> Multipliers:
    """Return multipliers on buckets of this length, starting from the `known` ones if there are any."""
    n_buckets = math.ceil(horizon / bucket)
    if known is None:
        cost = congested_costs(shop[None])[0][0]
        price = shop.due.new_zeros(shop.n_machines, n_buckets)
        start = None
    else:
        cost = known.option_costs(shop, known.start)
        price = known.on_buckets(bucket, n_buckets)
        start = known.start / bucket
    # Jobs would flee past the horizon from the prices of idling and of the building, so those wall it off.
    window = (torch.zeros_like(shop.first), n_buckets) if shop.has_gap_cost or shop.minute_cost > 0 else None
    subproblems = JobSubproblems(shop.keep(cheapest_options(shop, cost, WIDTH)), bucket, n_buckets, exact, window)
    unit = bucket * float(shop.typical_cost / shop.typical_minutes)
    machines = Commitment(shop, bucket, n_buckets)
    price, start, _ = subgradient_steps(subproblems, price, unit, limit, parameters, start, machines)
    return Multipliers(price, bucket, start * bucket)


def subgradient_steps(
    subproblems: JobSubproblems,
    price: Tensor,
    unit: float,
    limit: Limit,
    parameters: SubgradientParameters,
    start: Tensor | None = None,
    machines: Commitment | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """Raise the price where jobs collide and lower it where none goes, with momentum and a shrinking step in `unit`s.

    Return recent means, which are steadier than the last pass: of the prices ([M, T]), of each operation's start
    ([N] buckets), and of how often it took each option ([N, K]).
    """
    limit = limit.at_most(parameters.passes)
    least_price = machines.least_price if machines else 0
    direction = torch.zeros_like(price)
    mean_price = price.clone()
    share = price.new_zeros(subproblems.length.shape)
    mean_start = price.new_zeros(len(subproblems.row)) if start is None else start[subproblems.operation]
    done = 0
    while (progress := limit.progress(done)) < 1:
        _, start, option, use = subproblems.solve(price)
        excess = use - (machines.solve(price)[1] if machines else 1)  # the subgradient
        direction.lerp_(excess, 1 - MOMENTUM)
        step = unit * parameters.first_step ** (1 - progress) * parameters.last_step**progress
        price = price.add(direction.lerp(excess, 1 - MOMENTUM), alpha=step).clamp_(min=least_price)
        done += 1
        mean_price.lerp_(price, min(1.0, PRICE_MEMORY / done))
        mean_start.lerp_(start.to(mean_start.dtype), min(1.0, PATH_MEMORY / done))
        share.lerp_(torch.zeros_like(share).scatter_(1, option[:, None], 1), min(1.0, PATH_MEMORY / done))
    return mean_price, mean_start[subproblems.row], share[subproblems.row]


def lagrangian_bound(shop: Shops, multipliers: Multipliers, bucket: float, stop: Stop) -> float:
    """Return the lower bound that the multipliers prove, over all options. `shop` is the float64 form."""
    n_buckets = math.ceil(multipliers.horizon / bucket)
    if shop.has_gap_cost:
        shop = _on_whole_buckets(shop, bucket)
    earliest_end = makespan_bound(shop)[0] // bucket * bucket if shop.has_further_terms else 0.0
    machines = Commitment(shop, bucket, n_buckets, earliest_end)
    price = multipliers.exact().on_buckets(bucket, n_buckets).clamp(min=machines.least_price)
    total = -float(machines.solve(price, most_restarts=math.inf)[0])
    size = all_prices = float(price.abs().sum())
    # Each minute past the horizon costs at least so much by the last end, and the machines may charge that in all.
    rate = shop.minute_cost * (1 + shop.intensity.excess.min() if shop.intensity else 1)
    share = price.sum(1).relu() + 1e-300
    beyond = rate * share / share.sum() if rate > 0 else None
    per_job = shop.longest_job * shop.n_options * n_buckets
    jobs_at_once = max(1, max(MOST_ENTRIES, 4 * price.numel()) // per_job)  # each batch also reads all prices
    kinds = OptionKinds(shop, bucket, n_buckets, exact=True, longest=n_buckets)
    shared = kinds if len(kinds.key) * n_buckets <= MOST_ENTRIES else None  # else each batch makes its own tables
    for jobs in shop.job_numbers.split(jobs_at_once):
        if stop():
            return -math.inf
        part, _ = shop.part(jobs)
        subproblems = JobSubproblems(part, bucket, n_buckets, exact=True, kinds=shared, price_beyond=beyond)
        cost = float(subproblems.solve(price).value)
        total += cost
        size += abs(cost) + all_prices
    return total - 1e-12 * size  # what rounding may have added


def _on_whole_buckets(shop: Shops, bucket: float) -> Shops:
    """Relax a shop with idling so that some best schedule has all its starts at the edges of buckets.

    That holds if its processing times and due dates are whole buckets: rounding all starts at one random threshold
    keeps each gap's length and each job's tardiness on average. Any other shop loses its idling.
    """
    assert shop.energy_states
    length = shop.minutes / bucket
    is_whole = ((length - length.round()).abs() < 1e-9).all()
    if is_whole and not (shop.has_calendar or shop.custom_terms):
        return replace(shop, due=(shop.due / bucket).ceil() * bucket)
    return replace(shop, energy_states=replace(shop.energy_states, idle=0 * shop.energy_states.idle))
