"""`--suite online`: the textbook rules, the composite rule and any policies, on the same long streams of jobs.

The standard shop is that of Rajendran and Holthaus (1999): each job visits each of ten machines once, in a random
order, for 1 to 49 minutes. Its machines draw no power, so its objective is the tardiness alone.
"""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import product
from random import Random
from typing import Any, NamedTuple

import torch

from prolns.online.playout import Playout
from prolns.online.policy import OnlinePolicy, decide_by_policy
from prolns.online.rules import RULES, decide_by_rule
from prolns.online.settings import SimulationSettings
from prolns.online.simulator import Simulator
from prolns.online.streams import REPAIR, UPTIME, with_uncertainty
from prolns.problem.generators import with_changeovers
from prolns.problem.instance import Instance, Job, Machine, Option
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.problem.simulation import against, mean_and_margin
from prolns.support.devices import torch_defaults

MACHINES = 10
MEAN_MINUTES = 25
WARM_UP = 0.3  # of the scored jobs, that arrive before them
COOL_DOWN = 0.1  # and after them
LEGEND = "Times are minutes a job. The objective is compared with the rule's on the same streams, and +- is for 95%."


class DynamicShop(NamedTuple):
    name: str
    steps: int  # of a job
    options: int  # of an operation, at most
    families: int
    job_share: float  # of --stream-jobs
    slots: int
    cases: list[tuple[float, float, float]]  # the load without changeovers, the due factor and the spread


SHOPS = (
    DynamicShop("standard", 10, 1, 0, 1, 192, list(product((0.85, 0.95), (2, 4), (0,)))),
    DynamicShop("flexible", 6, 3, 0, 1 / 3, 64, [(0.9, 2, 0), (0.9, 2, 0.3)]),
    DynamicShop("changeovers", 6, 3, 4, 1 / 3, 64, [(0.65, 2, 0), (0.65, 2, 0.3)]),
)


def draw_jobs(shop: DynamicShop, n_jobs: int, load: float, due_factor: float, seed: int) -> Instance:
    """Jobs arrive in a Poisson process, and are due after so many times their work."""
    rng = Random(seed)

    def operation(machine: int) -> tuple[Option, ...]:
        minutes = rng.randint(1, 2 * MEAN_MINUTES - 1)
        others = rng.sample(range(1, MACHINES), rng.randrange(shop.options))
        return Option(machine, minutes), *(
            Option((machine + m) % MACHINES, minutes * rng.uniform(0.8, 1.3)) for m in others
        )

    machines = tuple(Machine(rng.uniform(10, 20) * (shop.options > 1), 1) for _ in range(MACHINES))
    now = 0.0
    jobs = []
    for _ in range(n_jobs):
        route = tuple(map(operation, rng.sample(range(MACHINES), shop.steps)))
        jobs.append(Job(now + due_factor * sum(options[0].minutes for options in route), route, release=now))
        now += rng.expovariate(load * MACHINES / (MEAN_MINUTES * shop.steps))
    instance = Instance(machines, tuple(jobs))
    return with_changeovers(instance, shop.families, seed) if shop.families else instance


def online_suite(
    policies: Mapping[str, OnlinePolicy],
    settings: SimulationSettings,
    seed: int = 0,
    device: torch.device | str = "cpu",
    on_progress: Callable[[float], None] = lambda share: None,
) -> list[dict[str, Any]]:
    """Return a row for each shop, case and method. All streams of a shop are played as one batch."""
    methods = [(name, partial(decide_by_rule, rule)) for name, rule in RULES.items()]
    methods += [(name, partial(decide_by_policy, policy)) for name, policy in policies.items()]
    rows = []
    for number, shop in enumerate(SHOPS):
        n_scored = round(shop.job_share * settings.stream_jobs)
        scored = slice(round(WARM_UP * n_scored), round(WARM_UP * n_scored) + n_scored)
        simulator = _simulator(shop, scored.stop + round(COOL_DOWN * n_scored), settings.streams, seed, device)
        results = []
        for name, decide in methods:
            on_progress((number + len(results) / len(methods)) / len(SHOPS))
            results.append((name, _means(Playout(simulator, decide), scored).unflatten(1, (-1, settings.streams))))
        for (case, (load, due_factor, spread)), (name, means) in product(enumerate(shop.cases), results):
            objective, tardiness, late, flow_time, carbon = means[:, case].numpy()
            row = {"Shop": shop.name, "Load": load, "Due factor": due_factor, "Spread": spread, "Method": name}
            row["Tardiness"], row["Tardiness +-"] = mean_and_margin(tardiness)
            row["Flow time"], row["Flow time +-"] = mean_and_margin(flow_time)
            row["Late (%)"] = float(100 * late.mean())
            row["Carbon (kg)"] = float(carbon.mean())
            row["Against the rule (%)"], row["Against the rule +-"] = against(objective, results[0][1][0, case].numpy())
            rows.append(row)
    return rows


def _simulator(shop: DynamicShop, n_jobs: int, n_streams: int, seed: int, device: torch.device | str) -> Simulator:
    """Every case has the same jobs. Machines fail only where times vary."""
    cases = list(product(shop.cases, range(seed * n_streams, (seed + 1) * n_streams)))
    instances = [draw_jobs(shop, n_jobs, load, due_factor, stream) for (load, due_factor, _), stream in cases]
    shops = Shops.build(instances, list(map(default_objective, instances))).on(device)
    spread = shops.due.new_tensor([case[2:] for case, _ in cases])
    breakdowns = UPTIME * MEAN_MINUTES, REPAIR * MEAN_MINUTES * spread.sign(), shops.release.max()
    return Simulator(with_uncertainty(shops, torch.Generator().manual_seed(seed), spread, *breakdowns), shop.slots)


def _means(playout: Playout, scored: slice) -> torch.Tensor:
    """Return the scored jobs' mean objective, tardiness, share of late ones, flow time and carbon: [5, S]."""
    with torch_defaults(one_thread=True):
        playout.run()
    shops = playout.simulator.shops
    steps = playout.steps
    reward, carbon, end = (x.unflatten(1, (shops.n_jobs, -1)) for x in (steps.reward, steps.carbon_kg, steps.end))
    tardiness = (end[..., -1] - shops.due).relu()  # [S, J]
    by_job = -reward.sum(2), tardiness, tardiness > 0, end[..., -1] - shops.release, carbon.sum(2)
    return torch.stack(by_job)[..., scored].mean(2).cpu()
