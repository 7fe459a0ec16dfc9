"""The default policy: one small network scores each (operation, machine) candidate with the same weights.

Times are measured in `typical_minutes` and costs in `typical_cost`, and nothing reads a job's or a machine's
number. So one network serves shops of any size and unit. The objective's weights enter through the costs.
A step's time goes by the number of tensor calls, so figures are stacked and looked up together.
"""

from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import softplus

from prolns.problem.congestion import bottleneck_weights, congested_costs, shortlist
from prolns.problem.shops import Shops
from prolns.rl.env import State
from prolns.rl.policy import Observation, Policy, mlp
from prolns.rl.ppo import Features

SHORTLIST = 6  # options of an operation that are ever considered
JOBS, OPTIONS = 12, 3  # the candidates of a step: the C most pressing jobs, each on its best options
AHEAD = 3  # later operations of a job that the features look at
JOB_FEATURES = 11
FAR = 1e12  # added to what must never be chosen

# The features of a candidate, in order, each with the factor that brings it to about 1.
SCALES = {
    **{"extra carbon": 2, "regret at the outset": 2, "regret": 2, "second choice's regret": 2, "minutes": 1},
    **{"cost of occupying": 1, "price": 1, "machine's load": 2, "start": 1, "idle made": 1, "price of idling": 1},
    **{"job's wait": 1, "margin": 1, "margin over horizon": 3, "risk": 1, "urgency": 2, "work after": 1 / 3},
    **{"steps left": 1 / 3, "work over horizon": 3, "relative work": 3, "relative burden": 3, "modified due": 1},
    **{"rivals": 1 / 2, "delay to rivals": 1 / 2, "worst delay": 2, "room for a rival": 1, "case for yielding": 2},
    **{"rivals' urgency": 2, "cost of lateness": 1, "share at risk": 1, "open jobs": 1},
    **{f"{name} {i}": scale for i in range(AHEAD) for name, scale in (("wait", 1), ("load", 2), ("minutes", 1))},
}


class Scorer(Policy):
    hyperparameters: ClassVar[dict[str, Any]] = {
        "shops": "varied",
        "scale_rewards": True,
        "total_timesteps": 12_000_000,
        "anneal_timesteps": 12_000_000,
        "n_envs": 64,
        "group_size": 4,
        "n_steps": 512,
        "batch_size": 512,
        "n_epochs": 1,
        "learning_rate": 1e-3,
        "gamma": 1.0,
        "gae_lambda": 0.97,
        "ent_coef": 0.002,
        "vf_coef": 0.05,
        "max_grad_norm": 1.0,
        "validate_every": 10,
    }

    def __init__(self) -> None:
        super().__init__()
        self.actor = mlp(len(SCALES), 48, 32, 1, last_gain=0.1)
        self.critic = mlp(JOB_FEATURES, 16, 4, last_gain=0.1)

    def prepare(self, shops: Shops) -> Features:
        cost, share = congested_costs(shops, rounds=24)
        kept = shortlist(shops, cost, SHORTLIST)
        short, cost, share = shops.keep(kept), cost.gather(2, kept), share.gather(2, kept)  # [S, N, K]
        time_unit, cost_unit = shops.typical_minutes[:, None], shops.typical_cost[:, None]  # [S, 1]
        minutes, carbon = short.minutes / time_unit[..., None], short.cost / cost_unit[..., None]
        extra_carbon = carbon - (shops.cost.amin(2) / cost_unit)[..., None]
        regret = (cost - cost[..., :1]) / cost_unit[..., None]
        share = share[..., :3] / share[..., :3].sum(2, keepdim=True).clamp(min=1e-20)  # of the likeliest options
        number, stop = torch.arange(shops.n_operations, device=shops.device), shops.stop.gather(1, shops.job)

        def to_job_end(x: Tensor) -> Tensor:
            likely = (share * x[..., :3]).sum(2)
            return likely.cumsum(1).gather(1, stop - 1) - likely.cumsum(1) + likely

        def ahead(x: Tensor) -> Tensor:
            return torch.stack([x[..., 0].roll(-steps, 1) for steps in range(1, AHEAD + 1)], 2)

        by_operation = shops.work_after / time_unit, *map(to_job_end, (minutes, carbon, extra_carbon)), stop - number
        by_option = minutes, extra_carbon, regret, FAR * ~short.allowed
        return {
            # [S, N, ...] each operation's options, and the favourites of the operations ahead of it
            "machines": torch.cat([ahead(short.machine), short.machine], 2),
            "figures": torch.cat([torch.stack(by_operation, 2), ahead(minutes), *by_option], 2),
            "likely_machine": short.machine[..., :3].transpose(1, 2).flatten(1),  # [S, 3 * N]
            "likely_minutes": (share * minutes[..., :3]).transpose(1, 2).contiguous(),  # [S, 3, N]
            "number": number.where(number < shops.size[:, None], -1),  # [S, N]
            "due": shops.due / time_unit,
            "time_unit": time_unit,
            "late_cost": shops.late_cost[:, None] * time_unit / cost_unit,
            "scales": minutes.new_tensor(list(SCALES.values()))[:, None, None],
            "others": 1 - torch.eye(min(JOBS, shops.n_jobs), device=shops.device)[:, None],
        }

    def observe(self, state: State, tables: Features) -> Observation:
        view = _survey(state, tables)
        picks = _pick_candidates(view)
        features = {"candidate": _candidate_features(view, picks, tables)}
        if self.training:
            features |= _critic_features(view)
        job = picks.job.expand_as(picks.machine)
        return Observation(features, job.flatten(1), picks.machine.flatten(1), picks.mask.flatten(1))

    def logits(self, features: Features) -> Tensor:
        return 3 * self.actor(features["candidate"])[..., 0]

    def value(self, features: Features) -> Tensor:
        """Minus the cost to come: the network guesses each job's delay and extra carbon, and the rest is known."""
        slack, horizon, work, carbon_left, extra_left, late_cost, is_open = features["outlook"].unbind(1)
        queueing, stretch, extra, offset = self.critic(features["job"]).unbind(2)  # [B, J] each
        delay = (0.4 + queueing) * horizon + stretch * work
        cost = late_cost * softplus(delay - slack) + carbon_left + extra * extra_left + offset
        return -(cost * is_open).sum(1)


class _View(NamedTuple):
    """The shop floor at this step, free of units."""

    now: Tensor  # [B, 1, 1] the earliest that any job could start on its favourite machine
    horizon: Tensor  # [B, 1, 1] how long the bottlenecks stay busy
    overall: tuple[Tensor, Tensor, Tensor]  # [B, 1, 1] cost of a late minute, share of jobs at risk, open jobs
    machine_ready: Tensor  # [B, 1, M]
    load: Tensor  # [B, 1, M] work in hand and likely to come, over the horizon
    price: Tensor  # [B, 1, M] late minutes that a minute of the machine costs other jobs
    closed: Tensor  # [B, 1, J] bool
    job_ready: Tensor  # [B, 1, J]
    due: Tensor  # [B, 1, J]
    slack: Tensor  # [B, 1, J]
    modified_due: Tensor  # [B, 1, J] the due date, or the likely completion if that is later
    risk: Tensor  # [B, 1, J] of being late, 0 to 1
    relative: Tensor  # [B, 2, J] work left, and that work at the bottlenecks, each against the open jobs' mean
    left: Tensor  # [B, 5 + AHEAD, J] least work after, then likely work, carbon, extra carbon, steps; minutes ahead
    machine_ahead: Tensor  # [B, AHEAD, J]
    machine: Tensor  # [B, K, J] the ready operations' options
    start: Tensor  # [B, K, J]
    option: Tensor  # [B, 4, K, J] minutes, extra carbon, regret at the outset, FAR for padding


class _Picks(NamedTuple):
    """The candidates: [B, 3, C], each job's best option first."""

    job: Tensor  # [B, 1, C]
    machine: Tensor
    mask: Tensor
    regret: Tensor  # rough cost over that of the job's best option
    figures: tuple[Tensor, ...]  # minutes, extra carbon, regret at the outset, padding, start


def _survey(state: State, tables: Features) -> _View:
    def own(table: Tensor) -> Tensor:
        return table.index_select(0, state.shop).unsqueeze(1)

    unit, due, job_of, is_open = own(tables["time_unit"]), own(tables["due"]), own(state.shops.job), state.open[:, None]
    job_ready, machine_ready, closed = state.job_ready[:, None] / unit, state.machine_ready[:, None] / unit, ~is_open
    machines, figures = (state.of_ready(tables[name]).mT.contiguous() for name in ("machines", "figures"))
    machine, left, work = machines[:, AHEAD:], figures[:, : 5 + AHEAD], figures[:, 1:2]
    start = torch.maximum(_at(machine_ready, machine), job_ready)
    now = start[:, :1].masked_fill(closed, FAR).amin(2, keepdim=True)

    likely_machine = own(tables["likely_machine"])
    to_do = own(tables["number"]) >= state.next_operation[:, None].gather(2, job_of)
    to_come = tables["likely_minutes"].index_select(0, state.shop) * to_do  # [B, 3, N]
    busy = (machine_ready - now).relu_().scatter_add_(2, likely_machine, to_come.view_as(likely_machine))
    weight = bottleneck_weights(busy)
    horizon = (weight * busy).sum(2, keepdim=True) + 1
    slack = due - torch.maximum(job_ready, now) - work
    risk = (1 - slack / horizon).clamp_(0, 1) * is_open
    n_open, at_risk = is_open.sum(2, keepdim=True, dtype=risk.dtype), risk.sum(2, keepdim=True)
    at_bottlenecks = (weight.gather(2, likely_machine).view_as(to_come) * to_come).sum(1, keepdim=True)
    both = torch.cat([work, torch.zeros_like(due).scatter_add_(2, job_of, at_bottlenecks)], 1)
    relative = both * n_open / (both * is_open).sum(2, keepdim=True).clamp_(min=1e-6) - 1
    return _View(
        *(now, horizon, (own(tables["late_cost"]), at_risk / n_open, n_open / 10)),
        *(machine_ready, busy / horizon, 0.5 * at_risk * weight),
        *(closed, job_ready, due, slack, due - slack.clamp(max=0), risk, relative, left, machines[:, :AHEAD]),
        *(machine, start, figures[:, 5 + AHEAD :].unflatten(1, (4, -1))),
    )


def _pick_candidates(view: _View) -> _Picks:
    """Rank options by a rough cost, and jobs by when they could start at little regret."""
    minutes, extra_carbon, _, padding = view.option.unbind(1)
    late_cost, (_, n_options, n_jobs) = view.overall[0], minutes.shape
    haste = late_cost * (0.05 + 0.7 * view.risk) + 1e-6  # what a minute's wait costs the job
    rough = (extra_carbon + padding).addcmul_(late_cost * _at(view.price, view.machine), minutes)
    rough.addcmul_(haste, view.start + minutes - view.now)
    regret = rough - rough.amin(1, keepdim=True)  # [B, K, J]
    pressing = view.start.addcdiv(regret, haste).amin(1, keepdim=True).add_(view.modified_due, alpha=0.1)
    job = pressing.masked_fill_(view.closed, torch.inf).topk(min(JOBS, n_jobs), largest=False).indices
    regret, option = _of_jobs(regret, job).topk(min(OPTIONS, n_options), 1, largest=False)
    place = job.add(option, alpha=n_jobs)  # in a flattened [K, J] table
    figures = _each_at(torch.cat([view.option, view.start[:, None]], 1).flatten(2), place)
    mask = ~(view.closed.gather(2, job) | figures[3].bool())
    return _Picks(job, _of_jobs(view.machine, job).gather(1, option), mask, regret.clamp_(max=100), figures)


def _candidate_features(view: _View, picks: _Picks, tables: Features) -> Tensor:
    """[B, 3 * C, features], in the order of SCALES."""
    minutes, extra_carbon, first_regret, _, start = picks.figures
    free, load, price = _each_at(torch.cat([view.machine_ready, view.load, view.price], 1), picks.machine)
    by_job = torch.cat([view.job_ready, view.due, view.modified_due, view.risk, view.relative, view.left], 1)
    job_ready, due, modified_due, risk, relative_work, relative_burden, *left = _of_jobs(by_job, picks.job).split(1, 1)
    work_after, work, _, _, steps_left, *minutes_ahead = left
    end, urgency = start + minutes, risk / (relative_work + relative_burden + 2.5)
    margin = (due - work_after - end).clamp_(-1e4, 1e4)
    first_due = view.modified_due.masked_fill(view.closed, FAR).amin(2, keepdim=True)

    # Rivals: the other jobs whose first choice is the same machine. Pairs are [B, rival, 3, C].
    first = (x[:, 0, :, None, None] for x in (picks.machine, picks.mask, start, end, urgency))
    their_machine, their_mask, their_start, their_end, their_urgency = first
    rival = ((their_machine == picks.machine[:, None]) & their_mask) * tables["others"]
    lead = their_end - start[:, None]
    caused = rival * (end[:, None] - their_start).relu_()  # if this candidate goes first
    harm, suffered = caused * their_urgency, rival * lead.relu() * urgency[:, None]  # and if the rival does
    worst = torch.stack([harm, rival * (1 - lead).relu_(), harm - suffered, rival * their_urgency]).amax(2).unbind()

    columns = [
        *(extra_carbon, first_regret, picks.regret, picks.regret[:, :2].amax(1, keepdim=True), minutes),
        *(view.overall[0] * price * minutes, price, load, start - view.now, (start - free).clamp_(max=3)),
        *((start - torch.maximum(free, view.now)).relu_() * price, start - job_ready, margin, margin / view.horizon),
        *(risk, urgency, work_after, steps_left, work / view.horizon, relative_work, relative_burden),
        *(modified_due - first_due, rival.sum(1), caused.sum(1), *worst, *view.overall),
    ]
    queued = view.machine_ready.scatter_add(2, picks.machine[:, :1], (0.5 * minutes * picks.mask)[:, :1])
    ahead = _each_at(torch.cat([queued, view.load], 1), _of_jobs(view.machine_ahead, picks.job))  # [B, AHEAD, C]
    for i, (clear, busy, length) in enumerate(zip(*(x.split(1, 1) for x in ahead), minutes_ahead, strict=True)):
        exists = (steps_left - (i + 1)).clamp_(0, 1)
        columns += [(clear - end) * exists, busy * exists, length * exists]
        end = torch.maximum(end, clear) + length
    return _squash(torch.stack(torch.broadcast_tensors(*columns), 1) * tables["scales"]).flatten(2).mT.contiguous()


def _critic_features(view: _View) -> Features:
    _, work, carbon_left, extra_left, steps_left = view.left[:, :5].split(1, 1)
    job = [
        *(view.slack / view.horizon, *view.relative.split(1, 1), work / view.horizon, view.job_ready - view.now),
        *(view.start[:, :1] - view.now, steps_left / 3, view.horizon / 10, *view.overall),
    ]
    outlook = [view.slack, view.horizon, work, carbon_left, extra_left, view.overall[0], 1.0 * ~view.closed]
    job_table, outlook_table = (torch.cat(torch.broadcast_tensors(*x), 1) for x in (job, outlook))
    return {"job": _squash(job_table).mT, "outlook": outlook_table}  # [B, J, JOB_FEATURES] and [B, 7, J]


def _at(table: Tensor, index: Tensor) -> Tensor:
    """[B, 1, M] looked up at [B, K, J]."""
    return table.expand(-1, index.shape[1], -1).gather(2, index)


def _of_jobs(table: Tensor, job: Tensor) -> Tensor:
    """[B, F, J] -> [B, F, C]"""
    return table.gather(2, job.expand(-1, table.shape[1], -1))


def _each_at(tables: Tensor, index: Tensor) -> tuple[Tensor, ...]:
    """Each row of [B, F, X] looked up at [B, 3, C]."""
    return _of_jobs(tables, index.view(len(index), 1, -1)).unflatten(2, index.shape[1:]).unbind(1)


def _squash(x: Tensor) -> Tensor:
    """Near x for small values, and logarithmic for large ones, so that big shops stay in range."""
    return (x.abs() + 1).log_().copysign_(x)
