"""The online shop as PPO sees it: a semi-Markov decision process, discounted by the shop's minutes and not by steps.

Discounting by steps would pay a policy for idling, which uses steps up. The reward charges extra carbon when an
operation starts, and tardiness as soon as it is certain (potential-based shaping).
"""

import torch
from torch import Tensor

from prolns.online.features import observe
from prolns.online.policy import OnlinePolicy
from prolns.online.routing import Pairs
from prolns.online.simulator import OnlineStep, Simulator
from prolns.online.state import OnlineState
from prolns.online.streams import Streams
from prolns.rl.ppo import Features
from prolns.rl.vector_env import EpisodeStatistics, draw_shops

SLOTS = 64  # jobs in a shop at once
HORIZON = 40.0  # typical operations in which the discount falls by e; wasted capacity is paid for that much later
ARRIVALS = 24  # the next jobs, which the critic may see


class OnlineEnv:
    def __init__(self, policy: OnlinePolicy, streams: Streams, n_envs: int, group_size: int = 1):
        self.policy = policy
        self.shops = shops = streams.planned
        self.simulator = Simulator(streams)
        self.n_envs = n_envs
        self.group_size = group_size
        self.unit = shops.typical_minutes  # [S]
        delay_cost = shops.late_cost * shops.weight.sum(1) / shops.job_count * self.unit
        self.reward_unit = HORIZON * (delay_cost + shops.typical_carbon).clamp(min=1e-20)  # [S]
        self.state = self._begin()
        self.statistics = EpisodeStatistics(("return",), n_envs, shops.device)

    def observe(self) -> tuple[Features, Tensor]:
        self.pairs = Pairs(self.state, self.simulator.table)
        self.candidates = observe(self.pairs)
        features = self.candidates.features
        return features | {"totals": self._totals(), "shop_number": self.state.shop[:, 0]}, features["mask"]

    def step(self, action: Tensor) -> tuple[Tensor, Tensor]:
        simulator = self.simulator
        before = self.state
        after, step = simulator.step(self.pairs, self.candidates.decision(action[:, None]))
        done = simulator.is_done(after)
        newly_certain = simulator.lateness_cost(after, 1) - simulator.lateness_cost(before, 1)
        shaped = step._replace(reward=step.reward + step.least_cost - newly_certain)
        reward = self.policy.reward(before, after, OnlineStep(*(x[:, 0] for x in shaped)))
        self.statistics.add([reward], done[:, 0])

        kept = ((before.now - after.now) / (HORIZON * self.unit[before.shop])).exp() * ~done
        reward = reward / self.reward_unit[before.shop[:, 0]]
        for own, restarted, continued in zip(self.state, self._begin(), after, strict=True):
            own.copy_(restarted.where(done, continued))
        return reward, 1 - kept[:, 0]

    def _totals(self) -> Tensor:
        """Return sums over the shop for the critic, [B, 16]. Unlike the actor, it may see true times and arrivals."""
        state = self.state
        simulator = self.simulator
        job = self.pairs.job
        unit = self.unit[state.shop]
        weight = job.weight * (self.shops.late_cost * self.unit * HORIZON / self.reward_unit)[state.shop]
        work = job.work_left / unit
        slack = (job.due - state.job_ready.maximum(state.now)) / unit - work
        by_job = [weight * torch.sigmoid(2 * (factor * work - slack) / (1 + factor)) for factor in (0, 0.5, 1.5, 4)]
        by_job += [weight, by_job[2] * work / 5, by_job[2] / (1 + work)]

        in_hand = (state.machine_ready - state.now).relu() / unit
        load = in_hand + state.work_to_come.relu() / unit
        backlog = in_hand + self.pairs.queue / unit
        by_machine = [load / 10, (load / 20) ** 2, backlog / 10, (backlog / 10) ** 2, (-backlog).exp() * load.tanh()]

        number = (state.n_arrived + self.shops.arange(ARRIVALS)).clamp(max=self.shops.n_jobs)
        until = (simulator.release[state.shop, number] - state.now).relu() / unit
        coming = simulator.table.jobs(simulator.first_row[state.shop, number]).work_left / unit / 10
        by_arrival = [coming * (-until / scale).exp() for scale in (2, 6, 18)]
        sums = [torch.stack(group, 1).sum(2) for group in (by_job, by_machine, by_arrival)]
        return torch.cat([*sums, load.amax(1, keepdim=True) / 10], 1) / 4

    def begin_rollout(self) -> None:
        """Give each group its first member's state, so that its members differ by their own actions alone."""
        for tensor in (*self.state, self.statistics.running):
            tensor.copy_(tensor[:: self.group_size].repeat_interleave(self.group_size, 0))

    def episode_means(self) -> dict[str, float]:
        return self.statistics.take_means()

    @property
    def longest_episode(self) -> int:
        return 2 * self.shops.n_operations  # an operation takes a step, and about every second one a wait too

    def state_dict(self) -> dict[str, Tensor]:
        return self.state._asdict() | {"running": self.statistics.running, "ended": self.statistics.ended}

    def _begin(self) -> OnlineState:
        return OnlineState.empty(self.shops, draw_shops(self.shops, self.n_envs, self.group_size), SLOTS)
