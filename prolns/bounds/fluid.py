"""Prices for a shop of very many jobs, where queueing dwarfs a job's own work.

Time is cut into a few long periods, and a job runs wholly within one. Choices are soft, so that thousands of
alike jobs spread out smoothly where the exact paths of `paths.py` would all rush to the same cheapest minute.
"""

import torch
from torch import Tensor

from prolns.bounds.prices import Prices
from prolns.clock import Budget
from prolns.problem.congestion import congested_costs, shortlist
from prolns.problem.dispatch import jobs_by_urgency
from prolns.problem.shops import Shops

PERIODS, WIDTH = 16, 6
CELLS = 32  # of a period, in the prices that are returned
SAMPLE, SAMPLE_A_SECOND = 8000, 7000  # operations that the iterations look at: at least, and for each second given
SOFTNESS = 0.1, 0.004  # first and last, as shares of what waiting the whole horizon costs an operation
STEP, MOMENTUM = 0.3, 0.85


def fluid_prices(shop: Shops, horizon: float, budget: Budget) -> Prices:
    """`horizon` may be generous: a first, short run finds how much of it is crowded."""
    shop = shop.keep(shortlist(shop, congested_costs(shop[None])[0][0], WIDTH))
    crowded = _clearing_prices(shop, horizon / PERIODS, budget.part(0.3, iterations=80).at_most(80))[0].any(0)
    period = horizon / PERIODS * min(1.0, (int(crowded.sum()) + 2) / PERIODS)
    price, softness = _clearing_prices(shop, period, budget.part(0.8, iterations=200).at_most(200))

    time = period * (torch.arange(PERIODS, device=shop.device) + 0.5)
    entry = _soft_choices(shop, price, time, 2 * softness)[1] @ time  # [J]
    before = shop.work[shop.job] - shop.work_after - shop.minutes.amin(1)
    edges = torch.cat([2 * price[:, :1] - price[:, 1:2], price, torch.zeros_like(price[:, :1])], 1).clamp(min=0)
    fine = torch.nn.functional.interpolate(edges[None], scale_factor=CELLS, mode="linear")[0, :, CELLS:]
    return Prices(fine * period / CELLS, period / CELLS, entry[shop.job] + before)


def _clearing_prices(shop: Shops, period: float, budget: Budget) -> tuple[Tensor, float]:
    """[M, PERIODS] the price of a minute at which no machine is overbooked, and the softness that was reached."""
    every = 1 + int(shop.n_operations / max(SAMPLE, SAMPLE_A_SECOND * budget.seconds))
    sample = shop.only(jobs_by_urgency(shop)[::every])
    horizon, time = period * PERIODS, period * (torch.arange(PERIODS, device=shop.device) + 0.5)
    stake = float(shop.late_cost * horizon * shop.n_jobs / shop.n_operations + shop.typical_cost)
    price = shop.due.new_zeros(shop.n_machines, PERIODS)  # of a minute
    direction, softness, done = torch.zeros_like(price), stake * SOFTNESS[0], 0
    while (progress := budget.progress(done)) < 1:
        softness = stake * SOFTNESS[0] * (SOFTNESS[1] / SOFTNESS[0]) ** progress
        share, when = _soft_choices(sample, price, time, softness)
        minutes = share.mul_(when[sample.job, None]).mul_(sample.minutes[..., None])
        load = torch.zeros_like(price).index_add_(0, sample.machine.flatten(), minutes.flatten(0, 1))
        excess = (load * (shop.n_jobs / sample.n_jobs / period)).log().clamp(-1, 1)
        direction.mul_(MOMENTUM).add_(excess)
        price.add_(MOMENTUM * direction + excess, alpha=STEP * softness / float(shop.typical_minutes)).clamp_(min=0)
        direction *= price > 0
        done += 1
    return price, softness


def _soft_choices(shop: Shops, price: Tensor, time: Tensor, softness: float) -> tuple[Tensor, Tensor]:
    """Each option's share of its operation in each period ([N, K, T]), and each period's share of a job ([J, T])."""
    base = shop.cost.masked_fill(~shop.allowed, torch.inf)[..., None]
    cost = torch.addcmul(
        base, price.index_select(0, shop.machine.flatten()).view(*base.shape[:2], -1), shop.minutes[..., None]
    )
    least = cost.amin(1, keepdim=True)
    weight = cost.sub_(least).div_(-softness).clamp_(min=-30).exp_()
    total = weight.sum(1, keepdim=True)
    job_cost = shop.late_cost * (time + (shop.work / 2 - shop.due)[:, None]).clamp(min=0)
    job_cost.index_add_(0, shop.job, (least - softness * total.log())[:, 0])
    steps = (shop.stop - shop.first)[:, None]
    return weight.div_(total), (job_cost / (-softness * steps.sqrt())).softmax(1)
