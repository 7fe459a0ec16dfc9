"""`--simulate`: play one shop many times with uncertain times and breakdowns, and compare ways of running it.

All methods meet the same draws (common random numbers). Their schedules are measured in plain Python, on
the shop as it turned out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from prolns.online.playout import Decide, Playout, by_policy, by_rule
from prolns.online.policy import OnlinePolicy
from prolns.online.simulator import Simulator
from prolns.online.streams import Streams, with_uncertainty
from prolns.problem.calendar import Downtime
from prolns.problem.instance import Instance, Option
from prolns.problem.metrics import measure, tardiness_of
from prolns.problem.objective import Objective
from prolns.problem.result import Result
from prolns.problem.schedule import Entry, Schedule
from prolns.problem.shops import Shops
from prolns.problem.simulation import Simulation
from prolns.solver.options import Options
from prolns.solver.solve import solve_with
from prolns.support.checks import check_number, check_whole
from prolns.support.devices import torch_defaults

UPTIME, REPAIR = 60, 2  # the defaults: typical operations between a machine's breakdowns, and of a repair
MOST_BREAKDOWNS = 2000  # of one machine
MOST_ENTRIES = 2_000_000  # runs x operations x machines in one batch
BOUND_SECONDS = 0.25  # for the bound of each run, unless --bound says otherwise


@dataclass(frozen=True)
class Uncertainty:
    runs: int
    spread: float = 0.3  # the standard deviation of the logarithm of true minutes
    breakdowns: tuple[float, float] | None = None  # the mean minutes between them, and of a repair

    def __post_init__(self) -> None:
        check_whole("simulate", self.runs, low=2, high=100_000)
        check_number("spread", self.spread, high=3)
        if self.breakdowns:
            check_number("the minutes between breakdowns", self.breakdowns[0], low=1e-6)
            check_number("the minutes of a repair", self.breakdowns[1])


def simulate(
    instance: Instance,
    plan: Result,
    policy: OnlinePolicy,
    uncertainty: Uncertainty,
    options: Options,
    on_run: Callable[[], bool] = lambda: False,
) -> Simulation:
    """Compare following the `plan`, the rule and the policy. `on_run` hears of each run, and stops it with True."""
    objective = Objective(plan.carbon_weight, plan.baselines)
    device = options.chosen_device()
    shop = Shops.build([instance], [objective])
    typical = float(shop.typical_minutes)
    uptime, repair = uncertainty.breakdowns or (UPTIME * typical, REPAIR * typical * (uncertainty.spread > 0))
    n_breakdowns = min(MOST_BREAKDOWNS, 5 + math.ceil(3 * plan.makespan / uptime))
    generator = torch.Generator(device).manual_seed(options.seed)
    values = []
    on_time = []
    bounds: list[float] = []
    batch = max(1, MOST_ENTRIES // (shop.n_operations * shop.n_machines))
    while len(bounds) < uncertainty.runs:
        copies = shop[torch.zeros(min(batch, uncertainty.runs - len(bounds)), dtype=torch.long)].to(device)
        one = torch.ones_like(copies.due[:, :1])
        streams = with_uncertainty(
            copies, uncertainty.spread * one, uptime * one, repair * one, n_breakdowns, generator
        )
        with torch_defaults(one_thread=True):
            played = [
                follow(streams, plan.schedule),
                play(streams, by_rule()),
                play(streams, by_policy(policy), policy),
            ]
        for run, schedules in enumerate(zip(*played, strict=True)):
            actual = as_it_turned_out(instance, streams.factor[run], streams.breakdowns[run])
            metrics = [measure(actual, schedule) for schedule in schedules]
            values.append([objective(one.carbon_kg, one.tardiness_penalty) for one in metrics])
            on_time.append([np.array(tardiness_of(actual, schedule)) == 0 for schedule in schedules])
            bounds.append(_hindsight_bound(instance, actual, objective, options.bound or BOUND_SECONDS))
            if on_run() and len(bounds) > 1:
                uncertainty = replace(uncertainty, runs=len(bounds))
                break
    assumed = uncertainty.spread, uptime, repair
    return Simulation(np.array(values), np.mean(on_time, 0), np.array(bounds), plan.objective, *assumed)


@torch.no_grad()
def play(streams: Streams, decide: Decide, policy: OnlinePolicy | None = None) -> list[Schedule]:
    """Return the schedule that a dispatcher makes of each stream."""
    playout = Playout(Simulator(streams, max(8, streams.planned.n_jobs)), decide, policy)
    playout.run()
    tables = playout.machine, playout.start, playout.end
    return _schedules(streams.planned, *(table[1:].view_as(streams.factor) for table in tables))


def follow(streams: Streams, plan: Schedule) -> list[Schedule]:
    """Keep the plan's machines and its order on each, and start each operation as soon as it can (right-shifting).

    With a grid, an operation also waits for its planned start.
    """
    shops = streams.planned
    actual = streams.actual()
    shop = torch.arange(len(shops.due), device=shops.device)
    job_ready, machine_ready, set_up = (table.clone() for table in (shops.release, shops.free, shops.set_up))
    machines = torch.zeros_like(shops.job)
    start = torch.zeros_like(streams.factor)
    end = torch.zeros_like(streams.factor)
    first = shops.first[0].tolist()
    for entry in sorted(plan, key=lambda entry: (entry.start, entry.end, entry.operation)):
        operation = first[entry.job] + entry.operation
        machine = torch.full_like(shop, entry.machine)
        minutes = shops.minutes[:, operation, (shops.machine[0, operation] == entry.machine).byte().argmax()]
        family = shops.family[:, operation]
        changeover = shops.changeover_minutes(machine, set_up[:, entry.machine], family, shop)
        ready = job_ready[:, entry.job].clamp(min=entry.start if shops.intensity else 0)
        free = machine_ready[:, entry.machine]
        expected = shops.place(machine, minutes, changeover, ready, free, shop)[0]
        times = actual.place(machine, minutes * streams.factor[:, operation], changeover, expected, free, shop)
        start[:, operation], end[:, operation] = times
        machines[:, operation] = machine
        job_ready[:, entry.job] = end[:, operation] + shops.lag[:, operation]
        machine_ready[:, entry.machine] = end[:, operation]
        set_up[:, entry.machine] = family.where(family > 0, set_up[:, entry.machine])
    return _schedules(shops, machines, start, end)


def _schedules(shops: Shops, machine: Tensor, start: Tensor, end: Tensor) -> list[Schedule]:
    job = shops.job[0]
    step = torch.arange(shops.n_operations, device=shops.device) - shops.first[0, job]
    runs = zip(machine.tolist(), start.tolist(), end.tolist(), strict=True)
    return [tuple(map(Entry, job.tolist(), step.tolist(), *columns)) for columns in runs]


def as_it_turned_out(instance: Instance, factor: Tensor, breakdowns: Tensor) -> Instance:
    """Return the shop with its true minutes, and with its breakdowns as downtime. An operation under way pauses."""
    factors = iter(factor.tolist())

    def scaled(options: tuple[Option, ...]) -> tuple[Option, ...]:
        own = next(factors)
        return tuple(Option(machine, minutes * own) for machine, minutes in options)

    jobs = tuple(replace(job, operations=tuple(map(scaled, job.operations))) for job in instance.jobs)
    machines = tuple(
        replace(machine, pauses=True, downtime=(*machine.downtime, *(Downtime(a, b) for a, b in spans if b > a)))
        for machine, spans in zip(instance.machines, breakdowns.unflatten(1, (-1, 2)).tolist(), strict=True)
    )
    return replace(instance, jobs=jobs, machines=machines)


def _hindsight_bound(instance: Instance, actual: Instance, objective: Objective, seconds: float) -> float:
    """Return a bound for a planner who knew all true times in advance, which no dispatcher can beat.

    Without a grid a breakdown can only do harm, so the bound may leave them out, which makes it much quicker.
    """
    if not instance.grid:
        machines = tuple(replace(machine, pauses=True) for machine in instance.machines)
        actual = replace(actual, machines=machines)
    options = Options(method="rule", carbon_weight=objective.carbon_weight, bound=seconds, device="cpu")
    return solve_with(replace(actual, baselines=objective.baselines), options).lower_bound
