"""The critic of a `FeaturePolicy`: an analytic value baseline, in which a small network fills in four estimates."""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from prolns.policies.features.state import StateFeatures
from prolns.rl.ppo import Features

USUAL_QUEUEING = 0.4  # of the horizon: how long a job waits before the network has learned better
UNPRICED_DELAY = 0.3  # the share of a guessed delay that counts beside the Lagrangian bound, which has the rest
BOUNDS_SHARE = 0.2  # of the Lagrangian bound on tardiness that counts towards a makespan; the network adds to it


def cost_to_go(features: Features, estimates: Tensor) -> Tensor:
    """Return the expected cost of the rest of the episode, [B], given the critic's estimates ([B, J, 4])."""
    is_open, tardiness_cost, overdue, finish, work, carbon_left, extra_left = features["job_baseline"].unbind(1)
    horizon, span_cost, longest_load, so_far, priced, bound = features["shop_baseline"].unbind(1)  # each [B, 1]
    # The estimates are a job's wait, in horizons and in its own work, a share of its extra carbon, and a free term.
    queueing, stretch, extra, offset = estimates.unbind(2)  # each [B, J]
    delay = queueing * horizon + stretch * work

    def over_jobs(feature: Tensor) -> Tensor:
        return (feature * is_open).sum(1, keepdim=True)

    # With multipliers, the known part is their bound. Without, it is each job's carbon and its tardiness if delayed.
    by_prices = bound + over_jobs(UNPRICED_DELAY * tardiness_cost * delay)
    by_jobs = over_jobs(carbon_left + extra * extra_left + tardiness_cost * softplus(overdue + delay))
    weighted = torch.where(priced > 0, by_prices, by_jobs)
    # The makespan is a soft maximum of the jobs and the loads.
    end = torch.cat([(finish + delay) * is_open, longest_load, so_far], 1).logsumexp(1, keepdim=True)
    makespan = span_cost * (end - so_far) + bound * (BOUNDS_SHARE + over_jobs(extra) / over_jobs(is_open).clamp(min=1))
    return (torch.where(span_cost > 0, makespan, weighted) + over_jobs(offset)).squeeze(1)


def baseline_inputs(s: StateFeatures) -> Features:
    """Return what `cost_to_go` needs, unsquashed. Times count from now."""
    overdue = USUAL_QUEUEING * s.horizon - s.slack
    tardiness_cost = s.delay_cost * s.weight * ~s.for_makespan
    carbon_left = s.of_ready("carbon_left")
    extra_left = s.of_ready("extra_carbon_left")
    by_job = s.is_open, tardiness_cost, overdue, s.finish, s.work, carbon_left, extra_left
    by_shop = s.horizon, s.span_cost, s.longest_load, s.machine_ready.amax(2, keepdim=True) - s.now
    by_prices = _bound(s) if "priced" in s.tables else (torch.zeros_like(s.now),) * 2
    return {"job_baseline": torch.cat(by_job, 1), "shop_baseline": torch.cat([*by_shop, *by_prices], 1)}


def _bound(s: StateFeatures) -> tuple[Tensor, Tensor]:
    """Return whether the shop has multipliers, and their Lagrangian bound on the cost to go."""
    paths = s.curve("to_go_before", s.row, s.job_ready) * s.is_open
    machine = s.shops.machine_numbers
    capacity_left = s.tables["paid"][s.state.shop, None, :, -1] - s.paid(machine, s.machine_ready)
    return s.of_shop("priced"), paths.sum(2, keepdim=True) - capacity_left.sum(2, keepdim=True)
