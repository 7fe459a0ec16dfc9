"""The default policy: one small network scores each (operation, machine) candidate with the same weights.

Times are measured in `typical_minutes` and costs in `typical_cost`, and nothing reads a job's or a machine's
number. So one network serves shops of any size and unit. The objective's weights enter through the costs.
"""

from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import softplus

from prolns.problem.congestion import bottleneck_weights, congested_costs, shortlist
from prolns.problem.shops import Shops
from prolns.rl.env import State
from prolns.rl.policy import Observation, Policy, mlp
from prolns.rl.ppo import Features

SHORTLIST = 8  # options of an operation that are ever considered
JOBS, OPTIONS = 16, 3  # the candidates of a step: the most pressing jobs, each on its best options
CANDIDATE_FEATURES, JOB_FEATURES = 29, 10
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
        "batch_size": 1024,
        "n_epochs": 1,
        "learning_rate": 2e-3,
        "gamma": 1.0,
        "gae_lambda": 0.9,
        "ent_coef": 0.002,
        "vf_coef": 0.05,
        "max_grad_norm": 1.0,
        "validate_every": 10,
    }

    def __init__(self) -> None:
        super().__init__()
        self.actor = mlp(CANDIDATE_FEATURES, 64, 32, 1, last_gain=0.1)
        self.critic = mlp(JOB_FEATURES, 24, 4, last_gain=0.1)

    def prepare(self, shops: Shops) -> Features:
        cost, share = congested_costs(shops)
        kept = shortlist(shops, cost, SHORTLIST)
        short, cost, share = shops.keep(kept), cost.gather(2, kept), share.gather(2, kept)  # [S, N, K]
        share = share / share.sum(2, keepdim=True).clamp(min=1e-20)
        time_unit, cost_unit = shops.typical_minutes[:, None], shops.typical_cost[:, None]  # [S, 1]
        minutes, carbon = short.minutes / time_unit[..., None], short.cost / cost_unit[..., None]
        cost = cost / cost_unit[..., None]
        stop = shops.stop.gather(1, shops.job)  # [S, N]
        number = torch.arange(shops.n_operations, device=shops.device)

        def to_job_end(x: Tensor) -> Tensor:
            return x.cumsum(1).gather(1, stop - 1) - x.cumsum(1) + x

        extra_carbon = carbon - (shops.cost.amin(2) / cost_unit)[..., None]
        likely = share[..., :3] / share[..., :3].sum(2, keepdim=True).clamp(min=1e-20)
        by_operation = [
            shops.work_after / time_unit,
            to_job_end((share * minutes).sum(2)),  # likely work left
            to_job_end((share * (cost - carbon)).sum(2)),  # what that work costs other jobs
            to_job_end((share * carbon).sum(2)),
            to_job_end((share * extra_carbon).sum(2)),
            (stop - number).to(cost.dtype),  # operations left
        ]
        by_option = [minutes, extra_carbon, cost - cost[..., :1], FAR * ~short.allowed]
        return {
            "machine": short.machine,
            "option": torch.stack(by_option, 2),  # [S, N, 4, K]
            "operation": torch.stack(by_operation, 2),  # [S, N, 6]
            "next_machine": short.machine[..., 0].roll(-1, 1),  # [S, N] the next operation's favourite
            "likely_machine": short.machine[..., :3].transpose(1, 2).flatten(1),  # [S, 3 * N]
            "likely_minutes": (likely * minutes[..., :3]).transpose(1, 2).contiguous(),  # [S, 3, N]
            "number": number.where(number < shops.size[:, None], -1),  # [S, N]
            "due": shops.due / time_unit,
            "time_unit": time_unit,
            "late_cost": shops.late_cost[:, None] * time_unit / cost_unit,
        }

    def observe(self, state: State, tables: Features) -> Observation:
        def own(table: Tensor) -> Tensor:
            return table.index_select(0, state.shop)

        is_open, closed = state.open, FAR * ~state.open  # [B, J]
        n_open = is_open.sum(1, keepdim=True)
        late_cost, due, unit = own(tables["late_cost"]), own(tables["due"]), own(tables["time_unit"])
        job_ready, machine_ready = state.job_ready / unit, state.machine_ready / unit
        work_after, work, burden, carbon_left, extra_left, steps_left = state.of_ready(tables["operation"]).unbind(2)
        machine = state.of_ready(tables["machine"])  # [B, J, K]
        minutes, extra_carbon, static_regret, padding = state.of_ready(tables["option"]).unbind(2)
        start = state.start_on(machine) / unit[..., None]
        now = (start[..., 0] + closed).amin(1, keepdim=True)  # [B, 1]

        # Machines: the work still to come, and from it a price for each minute.
        to_do = own(tables["number"]) >= state.next_operation.gather(1, own(state.shops.job))  # [B, N]
        to_come = (own(tables["likely_minutes"]) * to_do[:, None]).flatten(1)
        demand = torch.zeros_like(machine_ready).scatter_add_(1, own(tables["likely_machine"]), to_come)
        busy = (machine_ready - now).clamp(min=0) + demand  # [B, M]
        weight = bottleneck_weights(busy)
        horizon = (weight * busy).sum(1, keepdim=True) + 1
        slack = due - torch.maximum(job_ready, now) - work  # [B, J]
        risk = (1 - slack / horizon).clamp(0, 1) * is_open  # of being late
        price = 0.5 * risk.sum(1, keepdim=True) * weight  # [B, M], in late minutes

        # Candidates: rank options by a rough cost, and jobs by when they could start at little regret.
        haste = (late_cost * (0.05 + 0.7 * risk) + 1e-6)[..., None]  # what a minute's wait costs the job
        occupying = late_cost[..., None] * _at(price, machine) * minutes
        rough = extra_carbon + occupying + haste * (start + minutes - now[..., None]) + padding
        regret = rough - rough.amin(2, keepdim=True)  # [B, J, K]
        modified_due = torch.maximum(due, torch.maximum(job_ready, now) + work)
        pressing = (start + regret / haste).amin(2) + 0.1 * modified_due + closed * 1e6
        job = pressing.topk(min(JOBS, is_open.shape[1]), largest=False).indices  # [B, C]
        ranked, option = regret.gather(1, job[..., None].expand(-1, -1, regret.shape[2])).sort(dim=2, stable=True)
        flat = job[..., None] * regret.shape[2] + option[..., :OPTIONS]  # [B, C, 3]

        def of_job(x: Tensor) -> Tensor:
            return x.gather(1, job)[..., None]

        def over_mean(x: Tensor) -> Tensor:
            return x * n_open / (x * is_open).sum(1, keepdim=True).clamp(min=1e-6)

        machine, minutes, start = (_at(x, flat) for x in (machine, minutes, start))
        mask = of_job(is_open) & (_at(padding, flat) == 0)
        end, free = start + minutes, _at(machine_ready, machine)
        next_machine = of_job(state.of_ready(tables["next_machine"]))
        goes_on = of_job(steps_left) > 1
        margin = (of_job(due) - end - of_job(work_after)).clamp(-1e4, 1e4)
        machine_price, first_choice = _at(price, machine), (mask[..., 0] * 1.0)
        rivals = torch.zeros_like(price).scatter_add_(1, machine[..., 0], first_choice)
        first_end = torch.full_like(price, FAR).scatter_reduce_(
            1, machine[..., 0], end[..., 0] + FAR * ~mask[..., 0], "amin"
        )
        relative_work, relative_burden = over_mean(work), over_mean(burden)
        whole = [late_cost, risk.sum(1, keepdim=True) / n_open, n_open / 10]
        candidate = [
            _at(extra_carbon, flat) * 2,
            _at(static_regret, flat) * 2,
            ranked[..., :OPTIONS] * 2,  # regret
            ranked[..., :2].amax(2, keepdim=True).clamp(max=10) * 2,  # regret of the job's second choice
            _at(occupying, flat),
            minutes,
            start - now[..., None],
            (start - free).clamp(max=3),  # idle time made
            (start - torch.maximum(free, now[..., None])).clamp(min=0) * machine_price,
            start - of_job(job_ready),  # the job's wait
            (start - _at(first_end, machine)).clamp(min=-3),  # above 0, another job would fit in before
            margin,
            margin / horizon[..., None] * 3,
            of_job(risk),
            of_job(work_after) / 3,
            of_job(relative_work) * 3 - 3,
            of_job(relative_burden) * 3 - 3,
            of_job(steps_left) / 3,
            of_job(modified_due - (modified_due + closed).amin(1, keepdim=True)),
            machine_price,
            _at(busy, machine) / horizon[..., None] * 2,
            _at(demand, machine) / 5,
            _at(rivals, machine) / 2,
            (_at(machine_ready, next_machine) - end) * goes_on,  # the wait to come
            _at(busy, next_machine) / horizon[..., None] * 2 * goes_on,
            _at(rivals, next_machine) / 2 * goes_on,
            *(x[..., None] for x in whole),
        ]
        for_critic = [
            slack / horizon,
            relative_work - 1,
            relative_burden - 1,
            work / horizon,
            job_ready - now,
            steps_left / 3,
            horizon / 10,
            *whole,
        ]
        outlook = [slack, horizon, work, carbon_left, extra_left, late_cost, is_open * 1.0]
        features = {
            "candidate": _squash(_columns(candidate)).flatten(1, 2),  # [B, C * 3, 29]
            "job": _squash(_columns(for_critic)),  # [B, J, 10]
            "outlook": torch.stack(torch.broadcast_tensors(*outlook), 1),  # [B, 7, J]
        }
        return Observation(features, job[..., None].expand_as(machine).flatten(1), machine.flatten(1), mask.flatten(1))

    def logits(self, features: Features) -> Tensor:
        return 3 * self.actor(features["candidate"])[..., 0]

    def value(self, features: Features) -> Tensor:
        """Minus the cost to come: the network guesses each job's delay and extra carbon, and the rest is known."""
        slack, horizon, work, carbon_left, extra_left, late_cost, is_open = features["outlook"].unbind(1)
        queueing, stretch, extra, offset = self.critic(features["job"]).unbind(2)  # [B, J] each
        delay = (0.4 + queueing) * horizon + stretch * work
        cost = late_cost * softplus(delay - slack) + carbon_left + extra * extra_left + offset
        return -(cost * is_open).sum(1)


def _at(table: Tensor, index: Tensor) -> Tensor:
    """Look up `index` ([B, ...]) in each environment's flattened `table`."""
    return table.flatten(1).gather(1, index.flatten(1)).view_as(index)


def _columns(features: list[Tensor]) -> Tensor:
    return torch.stack(torch.broadcast_tensors(*features), -1)


def _squash(x: Tensor) -> Tensor:
    """Near x for small values, and logarithmic for large ones, so that big shops stay in range."""
    return x.abs().log1p().copysign(x)
