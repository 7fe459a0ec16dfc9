"""This module guesses, before anything is scheduled, which machines will be busy and when the work will end.

The guess is a logit traffic assignment, solved by successive averages. Rules, policies and bounds use it to keep only
a shortlist of each operation's options.
"""

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.support.tensors import as_shares, flat_indices, indices_along, one_of_each, stable_order

WIDEST = 64  # a shortlist of equally good options is cut only if it is longer than this
MOST_ENTRIES = 200_000  # and if N x K passes this too
CHANGEOVER_SHARE = 0.65  # of a random order's changeovers, what a good schedule still has
AS_GOOD = 0.02  # typical costs within which two options count as equally good
SOFTNESS = 0.1  # typical costs by which a dearer option is taken e times less often
OWN_DELAY = 0.3  # the share of an operation's own minutes that ends as tardiness
BEHIND = 0.5  # the share of the late jobs that wait behind an operation, on average
STRETCHES = 1.1, 0.6  # a schedule ends after the longest load and the longest job, the greater first, times these
DOWNTIME_SHARE = 0.7  # and after this share of the downtime until then


def bottleneck_weights(busy: Tensor) -> Tensor:
    """Return shares that sum to 1 over the last axis and favour the busiest machines: a soft maximum."""
    return as_shares((busy / busy.amax(-1, keepdim=True).clamp(min=1e-20)) ** 3)


def machine_loads(shops: Shops, minutes: Tensor) -> Tensor:
    """Add up the minutes of each machine's options: [..., N, K] -> [..., M]."""
    return torch.zeros_like(shops.free).scatter_add(-1, shops.machine.flatten(-2), minutes.flatten(-2))


def congested_costs(shops: Shops, rounds: int = 12) -> tuple[Tensor, Tensor]:
    """Return each option's cost with the delay that it causes, and its likely share of its operation, [S, N, K].

    Operations favour their cheap options, the machines that they crowd get dearer, and so on in turn.
    """
    delay_cost = shops.delay_cost[:, None]
    temperature = SOFTNESS * shops.typical_cost[:, None, None]
    begin = torch.maximum(shops.release, shops.free.amin(1, keepdim=True))
    slack = shops.due - begin - shops.work  # [S, J]
    is_job = shops.is_job
    price = torch.zeros_like(shops.carbon_per_minute)  # [S, M] cost of one minute
    share = torch.zeros_like(shops.cost)
    for done in range(rounds):
        cost = shops.cost + shops.minutes * shops.of_options(price + OWN_DELAY * delay_cost)
        logit_share = (-cost / temperature).masked_fill(~shops.allowed, -torch.inf).softmax(-1).nan_to_num()
        share = share.lerp(logit_share, 2 / (done + 2))
        load = machine_loads(shops, share * shops.minutes)  # [S, M]
        longest = load.amax(1, keepdim=True).clamp(min=1e-20)
        late_jobs = (is_job * (1 - slack / longest).clamp(0, 1)).sum(1, keepdim=True)
        price = price.lerp(BEHIND * delay_cost * late_jobs * bottleneck_weights(load), 2 / (done + 3))
    return cost, share


def shortlist(shops: Shops, cost: Tensor, width: int) -> Tensor:
    """Return each operation's `width` cheapest options by `cost` ([..., N, K]), best first and padding last.

    Each job deals equal options in another order, so that a bank of equal machines is used whole.
    """
    column = indices_along(cost, -1)
    turn = (column - shops.job[..., None]) % shops.allowed.sum(-1, keepdim=True).clamp(min=1)
    dealt = stable_order(turn)
    ranking = stable_order(cost.masked_fill(~shops.allowed, torch.inf).gather(-1, dealt))
    return dealt.gather(-1, ranking[..., :width])


def width_needed(shops: Shops, cost: Tensor, usual: int) -> Tensor:
    """Return how long a shortlist should be, [S]: `usual`, or longer where many options are as good."""
    close = cost <= cost.amin(-1, keepdim=True) + AS_GOOD * shops.typical_cost[..., None, None]
    count = (close & shops.allowed).sum(-1).sort(dim=-1, descending=True).values  # [S, N]
    enough = one_of_each(count, shops.size // 20)  # for 19 operations in 20
    return enough.clamp(usual, max(usual, WIDEST, MOST_ENTRIES // shops.n_operations))


def cheapest_options(shop: Shops, cost: Tensor, width: int) -> Tensor:
    """Return a shortlist of each operation's options, [N, k]: `width` of them, or more where many are as good."""
    return shortlist(shop, cost, int(width_needed(shop, cost, width)))


def minutes_with_changeovers(shops: Shops) -> Tensor:
    """Return each option's minutes, with a guess at its changeover in a good schedule, [..., N, K]."""
    if shops.changeover is None:
        return shops.minutes
    is_real = shops.minutes[..., 0].sign()
    count = torch.zeros_like(shops.changeover[..., 0, 0, :]).scatter_add_(-1, shops.family, is_real)
    mix = as_shares(count)  # [..., F] each family's share of the operations
    into = (mix[..., None, :, None] * shops.changeover).sum(-2).flatten(-2)  # [..., M * F] after a random operation
    place = shops.machine * mix.shape[-1] + shops.family[..., None]
    return shops.minutes + CHANGEOVER_SHARE * into.gather(-1, place.flatten(-2)).view_as(place)


def rough_horizon(shops: Shops, share: Tensor | None = None) -> Tensor:
    """Guess generously when a good schedule ends, [S]. `share` is that of `congested_costs`."""
    share = congested_costs(shops)[1] if share is None else share
    minutes = share * minutes_with_changeovers(shops)
    load = (shops.free + machine_loads(shops, minutes)).amax(1)
    longest = shops.earliest_end.amax(1)
    horizon = STRETCHES[0] * load.maximum(longest) + STRETCHES[1] * load.minimum(longest) + shops.typical_minutes
    if shops.windows:  # stretched as the machines' mean downtime until then would
        row = flat_indices(shops.free)
        down = shops.windows.stops(row, horizon[:, None], 0 * shops.free)[0]
        horizon = horizon + DOWNTIME_SHARE * down.sum(1) / (shops.carbon_per_minute > 0).sum(1).clamp(min=1)
    return horizon
