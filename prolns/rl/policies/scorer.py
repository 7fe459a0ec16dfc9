"""The default policy: one small network scores each (operation, machine) candidate with the same weights.

Times are measured in `typical_minutes` and costs in `typical_cost`, and nothing reads a job's or a machine's
number. So one network serves shops of any size and unit. The objective's weights enter through the costs.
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
CANDIDATE_FEATURES, JOB_FEATURES = 31 + 3 * AHEAD, 11
FAR = 1e12  # added to what must never be chosen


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
        self.actor = mlp(CANDIDATE_FEATURES, 48, 32, 1, last_gain=0.1)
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
        return {
            "machine": short.machine,
            "option": torch.stack([minutes, extra_carbon, regret, FAR * ~short.allowed], 2),  # [S, N, 4, K]
            "operation": torch.stack(by_operation, 2),  # [S, N, 5]
            "machine_ahead": ahead(short.machine),  # [S, N, AHEAD] the later operations' favourites
            "minutes_ahead": ahead(minutes),
            "likely_machine": short.machine[..., :3].transpose(1, 2).flatten(1),  # [S, 3 * N]
            "likely_minutes": (share * minutes[..., :3]).transpose(1, 2).contiguous(),  # [S, 3, N]
            "number": number.where(number < shops.size[:, None], -1),  # [S, N]
            "due": shops.due / time_unit,
            "time_unit": time_unit,
            "late_cost": shops.late_cost[:, None] * time_unit / cost_unit,
        }

    def observe(self, state: State, tables: Features) -> Observation:
        view = _survey(state, tables)
        picks = _pick_candidates(view)
        features = {"candidate": _candidate_features(state, tables, view, picks)} | _critic_features(view)
        job = picks.job[:, None].expand_as(picks.machine)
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

    now: Tensor  # [B, 1] the earliest that any job could start on its favourite machine
    horizon: Tensor  # [B, 1] how long the bottlenecks stay busy
    late_cost: Tensor  # [B, 1]
    machine_ready: Tensor  # [B, M]
    busy: Tensor  # [B, M] work in hand and likely to come
    price: Tensor  # [B, M] late minutes that a minute of the machine costs other jobs
    is_open: Tensor  # [B, J]
    job_ready: Tensor  # [B, J]
    due: Tensor  # [B, J]
    slack: Tensor  # [B, J]
    risk: Tensor  # [B, J] of being late, 0 to 1
    work: Tensor  # [B, J] likely minutes left
    burden: Tensor  # [B, J] that work at the machines' prices
    work_after: Tensor  # [B, J] least minutes after the ready operation
    steps_left: Tensor  # [B, J]
    carbon_left: Tensor  # [B, J]
    extra_left: Tensor  # [B, J] the part of it above the cleanest options
    machine: Tensor  # [B, K, J] the ready operations' options
    start: Tensor  # [B, K, J]
    option: Tensor  # [4, B, K, J] minutes, extra carbon, regret before any scheduling, FAR for padding

    def over_mean(self, x: Tensor) -> Tensor:
        """[B, J] each job's figure relative to the open jobs' mean, less 1."""
        return x * self.is_open.sum(1, keepdim=True) / (x * self.is_open).sum(1, keepdim=True).clamp(min=1e-6) - 1

    def overall(self) -> list[Tensor]:
        n_open = self.is_open.sum(1, keepdim=True)
        return [self.late_cost, self.risk.sum(1, keepdim=True) / n_open, n_open / 10]


class _Picks(NamedTuple):
    """The candidates. All but `job` are [B, 3, C], each job's best option first."""

    job: Tensor  # [B, C]
    place: Tensor  # in a flattened [K, J] table
    machine: Tensor
    regret: Tensor  # rough cost over that of the job's best option
    mask: Tensor


def _survey(state: State, tables: Features) -> _View:
    def own(table: Tensor) -> Tensor:
        return table.index_select(0, state.shop)

    unit, due, job_of = own(tables["time_unit"]), own(tables["due"]), own(state.shops.job)
    job_ready, machine_ready = state.job_ready / unit, state.machine_ready / unit
    work_after, work, carbon_left, extra_left, steps_left = (
        state.of_ready(tables["operation"]).permute(2, 0, 1).contiguous()
    )
    machine = state.of_ready(tables["machine"]).transpose(1, 2).contiguous()
    start = torch.maximum(_at(machine_ready, machine), job_ready[:, None])
    now = (start[:, 0] + FAR * ~state.open).amin(1, keepdim=True)

    likely_machine, to_do = (
        own(tables["likely_machine"]),
        own(tables["number"]) >= state.next_operation.gather(1, job_of),
    )
    to_come = own(tables["likely_minutes"]) * to_do[:, None]  # [B, 3, N]
    busy = (machine_ready - now).clamp(min=0).scatter_add_(1, likely_machine, to_come.flatten(1))
    weight = bottleneck_weights(busy)
    horizon = (weight * busy).sum(1, keepdim=True) + 1
    slack = due - torch.maximum(job_ready, now) - work
    risk = (1 - slack / horizon).clamp(0, 1) * state.open
    price = 0.5 * risk.sum(1, keepdim=True) * weight
    burden = torch.zeros_like(due).scatter_add_(
        1, job_of, (weight.gather(1, likely_machine).view_as(to_come) * to_come).sum(1)
    )
    option = state.of_ready(tables["option"]).permute(2, 0, 3, 1).contiguous()
    return _View(
        *(now, horizon, own(tables["late_cost"]), machine_ready, busy, price, state.open, job_ready, due, slack, risk),
        *(work, burden, work_after, steps_left, carbon_left, extra_left, machine, start, option),
    )


def _pick_candidates(view: _View) -> _Picks:
    """Rank options by a rough cost, and jobs by when they could start at little regret."""
    minutes, extra_carbon, _, padding = view.option
    n_options, n_jobs = minutes.shape[1:]
    haste = (view.late_cost * (0.05 + 0.7 * view.risk) + 1e-6)[:, None]  # what a minute's wait costs the job
    occupying = view.late_cost[..., None] * _at(view.price, view.machine) * minutes
    rough = extra_carbon + occupying + haste * (view.start + minutes - view.now[..., None]) + padding
    regret = rough - rough.amin(1, keepdim=True)  # [B, K, J]
    modified_due = view.due - view.slack.clamp(max=0)
    pressing = ((view.start + regret / haste).amin(1) + 0.1 * modified_due).masked_fill(~view.is_open, torch.inf)
    job = pressing.topk(min(JOBS, n_jobs), largest=False).indices
    regret, option = regret.gather(2, job[:, None].expand(-1, n_options, -1)).topk(min(OPTIONS, n_options), 1, False)
    place = option * n_jobs + job[:, None]
    mask = view.is_open.gather(1, job)[:, None] & (_at(padding, place) == 0)
    return _Picks(job, place, _at(view.machine, place), regret.clamp(max=100), mask)


def _candidate_features(state: State, tables: Features, view: _View, picks: _Picks) -> Tensor:
    """[B, 3 * C, CANDIDATE_FEATURES]"""

    def of_job(x: Tensor) -> Tensor:
        return x.gather(1, picks.job)[:, None]

    now, horizon, late_cost = view.now[..., None], view.horizon[..., None], view.late_cost[..., None]
    minutes, extra_carbon, static_regret, start = (_at(x, picks.place) for x in (*view.option[:3], view.start))
    end, free, price = start + minutes, _at(view.machine_ready, picks.machine), _at(view.price, picks.machine)
    margin = (of_job(view.due - view.work_after) - end).clamp(-1e4, 1e4)
    modified_due = view.due - view.slack.clamp(max=0)
    shortness = of_job(1 / (view.over_mean(view.work) + view.over_mean(view.burden) + 2.5))

    # Rivals: the other jobs whose first choice is the same machine. Pairs are [B, rival, 3, C].
    def first_choice(x: Tensor) -> Tensor:
        return x[:, 0, :, None, None]

    other = 1 - torch.eye(picks.job.shape[1], device=start.device)[:, None]
    rival = (first_choice(picks.machine) == picks.machine[:, None]) * first_choice(picks.mask) * other
    caused = rival * (end[:, None] - first_choice(start)).clamp(min=0)  # if this candidate goes first
    suffered = rival * (first_choice(end) - start[:, None]).clamp(min=0)  # if the rival does
    urgency = of_job(view.risk) * shortness
    queue = torch.zeros_like(view.price).scatter_add_(1, picks.machine[:, 0], (minutes * picks.mask)[:, 0])

    columns = [
        *(extra_carbon * 2, static_regret * 2, picks.regret * 2, picks.regret[:, :2].amax(1, keepdim=True) * 2),
        *(minutes, late_cost * price * minutes, price, _at(view.busy, picks.machine) / horizon * 2),
        start - now,
        (start - free).clamp(max=3),  # idle time made
        (start - torch.maximum(free, now)).clamp(min=0) * price,  # and its price
        start - of_job(view.job_ready),  # the job's wait
        *(margin, margin / horizon * 3, of_job(view.risk), urgency * 2),
        *(of_job(view.work_after) / 3, of_job(view.steps_left) / 3, of_job(view.work) / horizon * 3),
        *(of_job(view.over_mean(view.work)) * 3, of_job(view.over_mean(view.burden)) * 3),
        of_job(modified_due - (modified_due + FAR * ~view.is_open).amin(1, keepdim=True)),
        *(rival.sum(1) / 2, caused.sum(1) / 2, (caused * first_choice(urgency)).amax(1) * 2),
        (rival * (start[:, None] - first_choice(end) + 1).clamp(min=0)).amax(1),  # above 1, a rival would fit before
        (caused * first_choice(urgency) - suffered * urgency[:, None]).amax(1) * 2,  # the case for yielding
        (rival * first_choice(urgency)).amax(1) * 2,
        *(x[..., None] for x in view.overall()),
    ]
    rows = picks.job[..., None].expand(-1, -1, AHEAD)
    machine, length = (state.of_ready(tables[name]).gather(1, rows).mT for name in ("machine_ahead", "minutes_ahead"))
    clear, dear = _at(view.machine_ready + 0.5 * queue, machine), _at(view.busy, machine) / horizon * 2  # [B, AHEAD, C]
    for step in range(AHEAD):
        exists, here = of_job(view.steps_left) > step + 1, slice(step, step + 1)
        columns += [(clear[:, here] - end) * exists, dear[:, here] * exists, length[:, here] * exists]
        end = torch.maximum(end, clear[:, here]) + length[:, here]
    return _squash(_stack(columns)).flatten(2).mT.contiguous()


def _critic_features(view: _View) -> Features:
    job = [
        *(view.slack / view.horizon, view.over_mean(view.work), view.over_mean(view.burden), view.work / view.horizon),
        *(view.job_ready - view.now, view.start[:, 0] - view.now, view.steps_left / 3, view.horizon / 10),
        *view.overall(),
    ]
    outlook = [
        view.slack,
        view.horizon,
        view.work,
        view.carbon_left,
        view.extra_left,
        view.late_cost,
        view.is_open * 1.0,
    ]
    return {"job": _squash(_stack(job)).mT, "outlook": _stack(outlook)}  # [B, J, JOB_FEATURES] and [B, 7, J]


def _at(table: Tensor, index: Tensor) -> Tensor:
    """Look up `index` ([B, ...]) in each environment's flattened `table`."""
    return table.flatten(1).gather(1, index.flatten(1)).view(index.shape)


def _stack(features: list[Tensor]) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*features), 1)


def _squash(x: Tensor) -> Tensor:
    """Near x for small values, and logarithmic for large ones, so that big shops stay in range."""
    return (x.abs() + 1).log_().copysign_(x)
