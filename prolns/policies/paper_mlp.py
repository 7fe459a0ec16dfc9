"""The paper's policy: two 256 x 256 MLPs on one padded state vector, and an action for each (job, machine)."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.problem.congestion import machine_loads
from prolns.problem.shops import Shops
from prolns.rl.env import State
from prolns.rl.policy import Observation, Policy, mlp
from prolns.rl.ppo import Features
from prolns.support.errors import InputError

JOBS = 110  # of the largest shop in the paper's training pool
MACHINES = 66
STATE_SIZE = JOBS + MACHINES + JOBS * MACHINES + 2 * JOBS


class PaperMLP(Policy):
    def __init__(self) -> None:
        super().__init__()
        self.actor = mlp(STATE_SIZE, 256, 256, JOBS * MACHINES, last_gain=0.01)
        self.critic = mlp(STATE_SIZE, 256, 256, 1, last_gain=1.0)

    def prepare(self, shops: Shops) -> Features:
        if shops.n_jobs > JOBS or shops.n_machines > MACHINES:
            raise InputError(
                f"the paper's MLP takes at most {JOBS} jobs and {MACHINES} machines, "
                f"not {shops.n_jobs} jobs and {shops.n_machines} machines; the default policy has no such limit"
            )
        in_use = machine_loads(shops, shops.allowed.to(shops.free))
        return {"in_use": in_use > 0, "work": shops.work_left}

    def observe(self, state: State, tables: Features) -> Observation:
        shops = state.shops
        batch = len(state.shop)
        machine = state.of_ready(shops.machine)  # [B, J, K]
        is_open = state.open[..., None]
        end = (state.start_on(machine) + state.of_ready(shops.minutes)) * is_open
        completion = end.new_zeros(batch, JOBS, MACHINES).scatter_(2, machine, end)
        mask = is_open.new_zeros(batch, JOBS, MACHINES).scatter_(2, machine, is_open.expand_as(machine))

        now = state.machine_ready.masked_fill(~tables["in_use"][state.shop], torch.inf).amin(1, keepdim=True)
        work = state.of_ready(tables["work"])  # [B, J]
        slack = (shops.due[state.shop] - now - work).relu()
        is_open, work, slack = (
            pad(x * state.open, (0, JOBS - shops.n_jobs)) for x in (torch.ones_like(work), work, slack)
        )
        free = pad(state.machine_ready, (0, MACHINES - shops.n_machines))
        horizon = shops.size[state.shop, None]  # the paper's H: the number of operations
        vector = torch.cat([is_open, torch.cat([free, completion.flatten(1), work, slack], 1) / horizon], 1)

        action = shops.arange(JOBS * MACHINES)
        job = (action // MACHINES).expand(batch, -1)
        machine = (action % MACHINES).expand(batch, -1)
        return Observation({"state": vector}, job, machine, mask.flatten(1))

    def logits(self, features: Features) -> Tensor:
        return self.actor(features["state"])

    def value(self, features: Features) -> Tensor:
        return self.critic(features["state"])[:, 0]
