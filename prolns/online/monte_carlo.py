"""`--simulate`: play one shop many times with uncertain times and breakdowns, and compare ways of running it.

All methods meet the same draws (common random numbers). Their schedules are measured in plain Python, like any
result, on the shop as it turned out.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import torch
from torch import Tensor

from prolns.online.playout import Decide, play_out
from prolns.online.policy import OnlinePolicy, decide_by_policy
from prolns.online.rules import composite, decide_by_rule
from prolns.online.settings import SimulationSettings
from prolns.online.simulator import Simulator
from prolns.online.state import Decision
from prolns.online.streams import REPAIR, UPTIME, Streams, with_uncertainty
from prolns.problem.calendar import Downtime
from prolns.problem.instance import Instance, Option
from prolns.problem.metrics import measure, tardiness_of
from prolns.problem.objective import Objective
from prolns.problem.result import Result
from prolns.problem.schedule import Entry, Schedule, in_turn
from prolns.problem.shops import Shops
from prolns.problem.simulation import Simulation
from prolns.solver.solve import solve
from prolns.support.devices import torch_defaults
from prolns.support.settings import LARGEST
from prolns.support.tensors import indices_along, seeded

MOST_ENTRIES = 2_000_000  # runs x machines x operations and breakdowns, in one batch
BOUND_SECONDS = 0.25  # for the bound of each run, unless --bound says otherwise


def simulate_plan(
    instance: Instance,
    plan: Result,
    policy: OnlinePolicy,
    settings: SimulationSettings,
    bound: float | None = None,
    seed: int = 0,
    device: torch.device | str = "cpu",
    on_run: Callable[[], bool] = lambda: False,
) -> Simulation:
    """Compare following the `plan`, the rule and the policy. `on_run` hears of each run, and stops it with True."""
    objective = Objective(plan.carbon_weight, plan.baselines)
    shop = Shops.build([instance], [objective]).to(device)
    typical = float(shop.typical_minutes)
    uptime, repair = settings.breakdowns or (UPTIME * typical, REPAIR * typical * (settings.spread > 0))
    costs = []  # [runs, methods, 2]
    tardiness = []  # [runs, methods, jobs]
    bounds = []
    for factor, breakdowns, *schedules in _runs(
        shop, plan, policy, settings.simulate or 2, seed, settings.spread, uptime, repair
    ):
        actual = as_it_turned_out(instance, factor, breakdowns)
        costs.append([(one.carbon_kg, one.tardiness_penalty) for one in map(partial(measure, actual), schedules)])
        tardiness.append([tardiness_of(actual, schedule) for schedule in schedules])
        if bound != 0:
            bounds.append(_hindsight_bound(instance, actual, objective, bound or BOUND_SECONDS))
        if on_run() and len(costs) > 1:
            break
    carbon, penalty = np.transpose(costs, (2, 0, 1))
    values: Any = objective(carbon, penalty)  # [runs, methods]
    chances = np.equal(tardiness, 0).mean(0)
    assumed = (
        f"the spread is {settings.spread:g}, and a machine is down for {repair:.4g} minutes after each {uptime:.4g}"
    )
    planned = objective(plan.carbon_kg, plan.tardiness_penalty)  # the plan may have been made for another objective
    return Simulation(values, carbon, penalty, chances, np.array(bounds), planned, assumed)


def _runs(
    shop: Shops, plan: Result, policy: OnlinePolicy, n_runs: int, seed: int, spread: float, uptime: float, repair: float
) -> Iterator[tuple]:
    """Yield each run's factors of true minutes, its breakdowns, and the schedules of the three methods."""
    unhindered = follow(with_uncertainty(shop, torch.Generator(), 0), plan.schedule, waits=False)[0]
    waits = not np.allclose(unhindered, sorted(plan.schedule), rtol=1e-12, atol=1e-6)  # as for a cleaner hour
    minutes = plan.makespan - float(shop.release.min()) + 1
    batch = int(1 + MOST_ENTRIES / shop.n_machines / (shop.n_operations + minutes / uptime))
    for done in range(0, n_runs, batch):
        copies = shop[shop.job.new_zeros(min(batch, n_runs - done))]
        while True:
            streams = with_uncertainty(copies, seeded(seed + done), spread, uptime, repair, minutes)
            with torch_defaults(one_thread=True):
                played = [
                    follow(streams, plan.schedule, waits),
                    play(streams, partial(decide_by_rule, composite)),
                    play(streams, partial(decide_by_policy, policy)),
                ]
            last_end = max(entry.end for schedule in chain(*played) for entry in schedule)
            if not repair or last_end <= streams.breakdowns[..., -1].min():
                break
            minutes *= 2  # the work outlasted the breakdowns, so the same draws are played again with more
        yield from zip(streams.factor, streams.breakdowns, *played, strict=True)


def play(streams: Streams, decide: Decide) -> list[Schedule]:
    """Return the schedule that a dispatcher makes of each stream. All are of the same shop."""
    shops = streams.planned
    steps = play_out(Simulator(streams), decide)
    job = shops.job[0]
    number = indices_along(job) - shops.first[0, job]
    runs = zip(steps.machine.long().tolist(), steps.start.tolist(), steps.end.tolist(), strict=True)
    return [tuple(map(Entry, job.tolist(), number.tolist(), *columns)) for columns in runs]


def follow(streams: Streams, plan: Schedule, waits: bool = True) -> list[Schedule]:
    """Keep the plan's machines and its order on each, and start each operation as soon as it can (right-shifting).

    With `waits`, none starts before its planned time.
    """
    simulator = Simulator(streams)
    state = simulator.begin()
    state = state._replace(operation=simulator.table.first_row, job_ready=streams.planned.release.clone())
    one = torch.ones_like(state.shop)
    entries = []  # of each operation, in each stream
    for entry in sorted(plan, key=in_turn):
        state.job_ready[:, entry.job].clamp_(min=entry.start * waits)
        option = (simulator.table.machine[:, state.operation[0, entry.job]] == entry.machine).byte().argmax()
        state, step = simulator.start(state, Decision(one > 0, entry.job * one, option * one))
        entries.append([Entry(*entry[:3], *times) for times in torch.cat([step.start, step.end], 1).tolist()])
    return list(zip(*sorted(entries), strict=True))


def as_it_turned_out(instance: Instance, factor: Tensor, breakdowns: Tensor) -> Instance:
    """Return the shop with its true minutes, and with its breakdowns as downtime. An operation under way pauses."""
    factors = iter(factor.tolist())

    def scaled(options: tuple[Option, ...]) -> tuple[Option, ...]:
        own = next(factors)
        return tuple(option._replace(minutes=option.minutes * own) for option in options)

    jobs = tuple(replace(job, operations=tuple(map(scaled, job.operations))) for job in instance.jobs)
    failures = breakdowns.clamp(max=LARGEST).unflatten(1, (-1, 2)).tolist()
    machines = tuple(
        replace(machine, pauses=True, downtime=(*machine.downtime, *(Downtime(a, b) for a, b in spans if b > a)))
        for machine, spans in zip(instance.machines, failures, strict=True)
    )
    return replace(instance, jobs=jobs, machines=machines)


def _hindsight_bound(instance: Instance, actual: Instance, objective: Objective, seconds: float) -> float:
    """Return a bound for a planner who knew all true times in advance, which no dispatcher can beat.

    A breakdown may move work to a cleaner hour, and a machine that is down does not idle. Otherwise it only does harm,
    so the bound may leave breakdowns out, which makes it much quicker.
    """
    if not (instance.grid or instance.has_energy_states):
        actual = replace(actual, machines=tuple(replace(machine, pauses=True) for machine in instance.machines))
    actual = replace(actual, baselines=objective.baselines)
    return (
        solve(actual, method="rule", carbon_weight=objective.carbon_weight, bound=seconds, device="cpu").lower_bound
        or 0.0
    )
