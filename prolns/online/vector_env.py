"""The online shop as PPO sees it: a semi-Markov decision process, discounted by the shop's minutes and not by steps.

Discounting by steps would pay a policy for idling, which uses steps up. The reward charges extra carbon when an
operation starts, and tardiness as soon as it is certain (potential-based shaping).
"""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from prolns.online import features
from prolns.online.simulator import Simulator, World
from prolns.online.state import job_columns
from prolns.online.streams import Streams
from prolns.rl.ppo import Features
from prolns.rl.vector_env import EpisodeStatistics, draw_shops
from prolns.support.tensors import look_up

SLOTS = 64  # jobs in a shop at once, in training
HORIZON = 40.0  # typical operations in which the discount falls by e; wasted capacity is paid for that much later
ARRIVALS = 24  # the next jobs, which the critic may see


class OnlineEnv:
    def __init__(self, streams: Streams, n_envs: int, group_size: int = 1):
        self.shops = shops = streams.planned
        self.simulator = Simulator(streams, SLOTS)
        self.n_envs = n_envs
        self.group_size = group_size
        self.unit = shops.typical_minutes  # [S]
        delay_cost = shops.late_cost * shops.weight.sum(1) / shops.job_count * self.unit
        self.reward_unit = HORIZON * (delay_cost + shops.typical_carbon).clamp(min=1e-20)  # [S]
        self.least_cost = self.simulator.cost.amin(1)  # [R]
        self.world = World(*(x.clone() for x in self.simulator.begin(self._draw_shops())))
        self.statistics = EpisodeStatistics(("return",), n_envs, shops.device)

    def observe(self) -> tuple[Features, Tensor]:
        self.pairs = self.simulator.pairs(self.world)
        self.candidates = features.observe(self.pairs, self.simulator.table, self.shops)
        observed = self.candidates.features
        return observed | {"totals": self._totals(), "shop_number": self.world.shop[:, 0]}, observed["mask"]

    def step(self, action: Tensor) -> tuple[Tensor, Tensor]:
        before = self.world
        shop = self.world.shop
        after, outcome = self.simulator.step(before, self.pairs, self.candidates.decision(action))
        nothing = torch.zeros_like(outcome.tardiness)
        cost = self.shops.objective(outcome.carbon_cost, outcome.tardiness, nothing, shop)
        self.statistics.add([-cost[:, 0]], outcome.done[:, 0])

        least_carbon = look_up(self.least_cost, outcome.row) * look_up(self.simulator.factor, outcome.row)
        newly_certain = self._certain_tardiness(after) - self._certain_tardiness(before)
        reward = -(cost + self.shops.objective(-least_carbon, newly_certain, nothing, shop)) / self.reward_unit[shop]
        kept = ((before.now - after.now) / (HORIZON * self.unit[shop])).exp() * ~outcome.done
        fresh = self.simulator.begin(self._draw_shops())
        for own, new in zip(self.world, fresh.where(outcome.done, after), strict=True):
            own.copy_(new)
        return reward[:, 0], 1 - kept[:, 0]

    def _certain_tardiness(self, world: World) -> Tensor:
        """Return the weighted tardiness, [B, 1], of the jobs in the shop if none ever waited again."""
        job = job_columns(self.simulator.table, world.operation)
        return (job.weight * (world.job_ready.maximum(world.now) + job.work_left - job.due).relu()).sum(1, keepdim=True)

    def _totals(self) -> Tensor:
        """Return sums over the shop for the critic, [B, 16]. Unlike the actor, it may see true times and arrivals."""
        world = self.world
        simulator = self.simulator
        job = self.pairs.job
        unit = self.unit[world.shop]
        weight = job.weight[:, 0] * (self.shops.late_cost * self.unit * HORIZON / self.reward_unit)[world.shop]
        work = job.work_left[:, 0] / unit
        slack = (job.due[:, 0] - world.job_ready.maximum(world.now)) / unit - work
        by_job = [weight * torch.sigmoid(2 * (factor * work - slack) / (1 + factor)) for factor in (0, 0.5, 1.5, 4)]
        by_job += [weight, by_job[2] * work / 5, by_job[2] / (1 + work)]

        first, later = embedding_bag(world.operation, simulator.table.to_come, mode="sum").chunk(2, 1)
        in_hand = (world.machine_ready - world.now).relu() / unit
        load = in_hand + (first + later) / unit
        backlog = in_hand + self.pairs.queue / unit
        by_machine = [load / 10, (load / 20) ** 2, backlog / 10, (backlog / 10) ** 2, (-backlog).exp() * load.sign()]

        number = (world.n_arrived + torch.arange(ARRIVALS, device=unit.device)).clamp(max=self.shops.n_jobs)
        place = world.shop * simulator.release.shape[1] + number
        until = (look_up(simulator.release, place) - world.now).relu() / unit
        coming = look_up(simulator.table.job[:, 2], look_up(simulator.first_row, place)) / unit / 10
        by_arrival = [coming * (-until / scale).exp() for scale in (2, 6, 18)]
        sums = [torch.stack(group, 1).sum(2) for group in (by_job, by_machine, by_arrival)]
        return torch.cat([*sums, load.amax(1, keepdim=True) / 10], 1) / 4

    def synchronise_groups(self) -> None:
        """Give each group its first member's state, so that its members differ by their own actions alone."""
        for tensor in (*self.world, self.statistics.running):
            groups = tensor.view(-1, self.group_size, tensor.shape[1])
            groups.copy_(groups[:, :1].clone())

    def episode_means(self) -> dict[str, float]:
        return self.statistics.take_means()

    @property
    def longest_episode(self) -> int:
        return 2 * self.shops.n_operations  # an operation takes a step, and about every second one a wait too

    def state_dict(self) -> dict[str, Tensor]:
        return self.world._asdict() | {"running": self.statistics.running, "ended": self.statistics.ended}

    def pool_tensors(self) -> list[object]:
        return [vars(self.simulator), self.unit, self.reward_unit, self.least_cost]

    def _draw_shops(self) -> Tensor:
        return draw_shops(len(self.shops.due), self.n_envs, self.group_size, self.shops.device)
