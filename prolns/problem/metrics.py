"""This module measures a schedule: carbon, energy, weighted tardiness and makespan, in plain Python and float64."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from prolns.problem.instance import Instance, Machine
from prolns.problem.schedule import Entry, by_machine, worked_spans


@dataclass(frozen=True)
class Metrics:
    carbon_kg: float
    energy_kwh: float
    idle_energy_kwh: float  # of machines waiting between their first and last operation; no part of the objective
    tardiness_penalty: float
    makespan: float


def tardiness_of(instance: Instance, schedule: Iterable[Entry]) -> list[float]:
    """Return the minutes by which each job misses its due date; 0 if it is unfinished, or only by rounding."""
    tardiness = [0.0] * len(instance.jobs)
    for j, step, _, _, end in schedule:
        job = instance.jobs[j]
        if step == len(job.operations) - 1 and end - job.due > 1e-14 * end:
            tardiness[j] = end - job.due
    return tardiness


def measure(instance: Instance, schedule: Sequence[Entry]) -> Metrics:
    """Measure a feasible schedule, or its beginning."""
    carbon: list[float] = []
    energy: list[float] = []
    idle: list[float] = []
    for m, entries in by_machine(schedule).items():
        machine = instance.machines[m]
        grid = instance.grid if machine.carbon_intensity is None else None
        busy = []
        for entry in entries:
            job = instance.jobs[entry.job]
            options = job.operations[entry.operation]
            index = [option[0] for option in options].index(m)
            minutes = options[index][1]
            kw = instance.powers(entry.job, entry.operation)[index] if job.power_kw else machine.power_kw
            if grid and machine.pauses:
                carbon += [kw / 60 * grid.integral(start, end - start) for start, end in worked_spans(instance, entry)]
            elif grid:
                carbon.append(kw / 60 * grid.integral(entry.start, minutes))
            else:
                carbon.append(kw / 60 * (minutes * instance.intensities[m]))
            energy.append(kw / 60 * minutes)
            busy.append(minutes)
        idle.append(_idle_minutes(machine, entries[0].start, entries[-1].end, busy) * machine.idle_kw / 60)
    weighted = (job.weight * late for job, late in zip(instance.jobs, tardiness_of(instance, schedule), strict=True))
    makespan = max((entry.end for entry in schedule), default=0.0)
    penalty = instance.tardiness_rate * math.fsum(weighted)
    return Metrics(math.fsum(carbon), math.fsum(energy), math.fsum(idle), penalty, makespan)


def _idle_minutes(machine: Machine, first: float, last: float, busy: list[float]) -> float:
    """A machine idles between its first start and its last end, unless it is busy or down."""
    spans = machine.hours.spans(first, last) if machine.idle_kw and machine.hours.can_list(last - first) else []
    down = [min(end, last) - max(start, first) for start, end in spans]
    return max(0.0, last - first - math.fsum(busy + down))
