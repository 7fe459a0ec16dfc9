"""`--suite online`: the textbook rules, the composite rule and any policies, on the same long streams of jobs.

The standard shop is that of Rajendran and Holthaus (1999): each job visits each of ten machines once, in a random
order, for 1 to 49 minutes. Its machines draw no power, so its objective is the tardiness alone.
"""

from collections.abc import Callable, Mapping
from functools import partial
from random import Random
from typing import Any, NamedTuple

import torch
from torch import Tensor

from prolns.online.playout import Decide, play_out
from prolns.online.policy import OnlinePolicy, decide_by_policy
from prolns.online.routing import Pairs
from prolns.online.rules import RULES, decide_by_rule
from prolns.online.settings import SimulationSettings
from prolns.online.simulator import OnlineStep, Simulator
from prolns.online.streams import REPAIR, UPTIME, Streams, with_uncertainty
from prolns.problem.generators import with_changeovers
from prolns.problem.instance import Instance, Job, Machine, Option
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.problem.simulation import against, mean_and_margin
from prolns.support.devices import torch_defaults
from prolns.support.tensors import seeded

MACHINES = 10
MEAN_MINUTES = 25
TITLES = (
    *("Shop", "Load", "Due factor", "Spread", "Method", "Against the rule (%)", "Against the rule +-"),
    *("Tardiness", "Tardiness +-", "Flow time", "Late (%)", "Carbon (kg)"),
)
LEGEND = (
    "Figures are means for a job, and times are minutes. Objectives are compared on the same streams; +- is for 95%."
)


class DynamicShop(NamedTuple):
    name: str
    load: float  # without changeovers
    due_factor: float
    spread: float = 0
    steps: int = MACHINES  # of a job
    options: int = 1  # of an operation, at most
    families: int = 0

    def draw(self, n_jobs: int, seed: int) -> Instance:
        """Jobs arrive in a Poisson process, and are due after so many times their work."""
        rng = Random(seed)

        def operation(machine: int) -> tuple[Option, ...]:
            minutes = rng.randint(1, 2 * MEAN_MINUTES - 1)
            others = [(machine + m) % MACHINES for m in rng.sample(range(1, MACHINES), rng.randrange(self.options))]
            return Option(machine, minutes), *(Option(other, minutes * rng.uniform(0.8, 1.3)) for other in others)

        machines = tuple(Machine(rng.uniform(10, 20) * (self.options > 1), 1) for _ in range(MACHINES))
        now = 0.0
        jobs = []
        for _ in range(n_jobs):
            route = tuple(map(operation, rng.sample(range(MACHINES), self.steps)))
            jobs.append(Job(now + self.due_factor * sum(options[0].minutes for options in route), route, release=now))
            now += rng.expovariate(self.load * MACHINES / (MEAN_MINUTES * self.steps))
        instance = Instance(machines, tuple(jobs))
        return with_changeovers(instance, self.families, seed) if self.families else instance


STANDARD = [DynamicShop("standard", load, due_factor) for load in (0.85, 0.95) for due_factor in (2, 4)]
FLEXIBLE = [
    DynamicShop(name, load, 2, spread, 6, 3, families)
    for name, load, families in (("flexible", 0.9, 0), ("changeovers", 0.65, 4))
    for spread in (0, 0.3)
]
BATCHES = (STANDARD, 1), (FLEXIBLE, 0.4)  # the shops that are played together, and their share of --stream-jobs


def online_suite(
    policies: Mapping[str, OnlinePolicy],
    settings: SimulationSettings,
    seed: int = 0,
    device: torch.device | str = "cpu",
    on_progress: Callable[[float], None] = lambda share: None,
) -> list[dict[str, Any]]:
    """Return a row for each shop and method."""
    rows = []
    for number, (shops, job_share) in enumerate(BATCHES):
        n_scored = round(job_share * settings.stream_jobs)
        scored = slice(n_scored // 2, n_scored // 2 + n_scored)  # the others warm the shop up, and keep it full
        simulator = Simulator(_draw(shops, scored.stop + n_scored // 6, settings.streams, seed, device))
        played = [_figures(simulator, partial(decide_by_rule, _all_rules), len(RULES))]
        for policy in policies.values():
            on_progress((number + len(played) / (1 + len(policies))) / len(BATCHES))
            played.append(_figures(simulator, partial(decide_by_policy, policy)))
        means = torch.cat(played)[..., scored].mean(3)
        results = means.unflatten(2, (len(shops), -1)).cpu().numpy()  # [methods, 5, shops, streams]
        for case, shop in enumerate(shops):
            for name, (objective, tardiness, *others) in zip([*RULES, *policies], results[:, :, case], strict=True):
                margins = *against(objective, results[0, 0, case]), *mean_and_margin(tardiness)
                cells = *shop[:4], name, *margins, *(float(x.mean()) for x in others)
                rows.append(dict(zip(TITLES, cells, strict=True)))
    return rows


def _all_rules(pairs: Pairs) -> Tensor:
    """Each rule decides in its own part of the batch, which is far quicker than a playout for each."""
    indices = [rule(pairs).expand_as(pairs.legal) for rule in RULES.values()]
    return torch.cat([index.chunk(len(RULES), 1)[number] for number, index in enumerate(indices)], 1)


def _draw(shops: list[DynamicShop], n_jobs: int, n_streams: int, seed: int, device: torch.device | str) -> Streams:
    """Shops of one kind get the same jobs. Machines fail only where times vary."""
    instances = [shop.draw(n_jobs, seed * n_streams + stream) for shop in shops for stream in range(n_streams)]
    pool = Shops.build(instances, list(map(default_objective, instances))).on(device)
    spread = pool.due.new_tensor([[shop.spread] for shop in shops]).repeat_interleave(n_streams, 0)
    breakdowns = UPTIME * MEAN_MINUTES, REPAIR * MEAN_MINUTES * spread.sign(), pool.release.max()
    return with_uncertainty(pool, seeded(seed), spread, *breakdowns)


def _figures(simulator: Simulator, decide: Decide, repeats: int = 1) -> Tensor:
    """Play. Return each job's objective, tardiness, flow time, 100 if it is late, and carbon: [repeats, 5, S, J]."""
    shops = simulator.shops
    with torch_defaults(one_thread=True), torch.inference_mode():
        steps = OnlineStep(*(x.view(repeats, *shops.due.shape, -1) for x in play_out(simulator, decide, repeats)))
    end = steps.end[..., -1]
    tardiness = (end - shops.due).relu()
    figures = -steps.reward.sum(3), tardiness, end - shops.release, 100 * tardiness.sign(), steps.carbon_kg.sum(3)
    return torch.stack(figures, 1)
