"""The critic of a `FeaturePolicy`: a formula for the cost to come, in which a small network fills in four guesses."""

import torch
from torch import Tensor
from torch.nn.functional import softplus

from prolns.policies.features.multipliers import on_curve
from prolns.policies.features.state import StateFeatures
from prolns.rl.ppo import Features

USUAL_QUEUEING = 0.4  # of the horizon: how long a job waits before the network has learned better
UNPRICED_DELAY = 0.3  # the share of a guessed delay that counts beside the prices' bound, which has the rest
BOUNDS_SHARE = 0.2  # of that bound, which is of lateness, in a makespan; the network adds to it


def cost_to_come(features: Features, guesses: Tensor) -> Tensor:
    """[B], given the critic's four guesses for each job ([B, J, 4])."""
    is_open, lateness_cost, overdue, finish, work, carbon_left, extra_left = features["job_baseline"].unbind(1)
    horizon, span_cost, longest_load, so_far, priced, bound = features["shop_baseline"].unbind(1)  # each [B, 1]
    queueing, stretch, extra, offset = guesses.unbind(2)  # each [B, J]
    delay = queueing * horizon + stretch * work

    def over_jobs(figure: Tensor) -> Tensor:
        return (figure * is_open).sum(1, keepdim=True)

    # With prices, the known part is their bound. Without, it is each job's carbon and its lateness if delayed.
    by_prices = bound + over_jobs(UNPRICED_DELAY * lateness_cost * delay)
    by_jobs = over_jobs(carbon_left + extra * extra_left + lateness_cost * softplus(overdue + delay))
    weighted = torch.where(priced > 0, by_prices, by_jobs)
    # The makespan is a soft maximum of the jobs and the loads.
    end = torch.cat([(finish + delay) * is_open, longest_load, so_far], 1).logsumexp(1, keepdim=True)
    makespan = span_cost * (end - so_far) + bound * (BOUNDS_SHARE + over_jobs(extra) / over_jobs(is_open))
    return (torch.where(span_cost > 0, makespan, weighted) + over_jobs(offset)).squeeze(1)


def baseline_inputs(f: StateFeatures) -> Features:
    """What the critic's formula needs, unsquashed. Times count from now."""
    overdue = USUAL_QUEUEING * f.horizon - f.slack
    lateness_cost = f.late_cost * f.weight * ~f.for_makespan
    carbon_left, extra_left = f.of_ready("carbon_left"), f.of_ready("extra_carbon_left")
    by_job = f.is_open, lateness_cost, overdue, f.finish, f.work, carbon_left, extra_left
    by_shop = f.horizon, f.span_cost, f.longest_load, f.machine_ready.amax(2, keepdim=True) - f.now
    by_prices = _bound(f) if "priced" in f.tables else (torch.zeros_like(f.now),) * 2
    return {"job_baseline": torch.cat(by_job, 1), "shop_baseline": torch.cat([*by_shop, *by_prices], 1)}


def _bound(f: StateFeatures) -> tuple[Tensor, Tensor]:
    """Whether the shop has prices, and their bound on the cost to come: the jobs' paths, less the time for sale."""
    priced, cells, paid = f.of_shop("priced"), f.of_shop("cells"), f.tables["paid"]
    paths = on_curve(f.tables["to_go_before"], f.row, f.job_ready * cells) * f.is_open
    machine = f.shop * paid.shape[1] + torch.arange(paid.shape[1], device=paid.device)
    for_sale = paid[..., -1].index_select(0, f.state.shop)[:, None] - on_curve(paid, machine, f.machine_ready * cells)
    return priced, priced * (paths.sum(2, keepdim=True) - for_sale.sum(2, keepdim=True))
