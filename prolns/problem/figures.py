"""A schedule's carbon, energy, tardiness and makespan, in plain Python and float64."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from prolns.problem.calendar import MAX_SPANS
from prolns.problem.instance import Instance
from prolns.problem.schedule import Entry, by_machine, worked_spans


@dataclass(frozen=True)
class Figures:
    carbon_kg: float
    energy_kwh: float
    idle_energy_kwh: float  # of machines waiting between their first and last operation; no part of the objective
    tardiness_penalty: float
    makespan: float


def minutes_late(instance: Instance, schedule: Iterable[Entry]) -> list[float]:
    """For each job; 0 if it is unfinished. What adding up minutes can round away is no lateness."""
    late = [0.0] * len(instance.jobs)
    for job, step, _, _, end in schedule:
        one = instance.jobs[job]
        if step == len(one.operations) - 1 and end - one.due > 1e-14 * end:
            late[job] = end - one.due
    return late


def measure(instance: Instance, schedule: Sequence[Entry]) -> Figures:
    """The figures of a feasible schedule, or of its beginning."""
    carbon, energy, idle = [], [], []
    for m, entries in by_machine(schedule).items():
        machine, busy = instance.machines[m], []
        grid = instance.grid if machine.carbon_intensity is None else None
        for entry in entries:
            j, o = entry[:2]
            options = instance.jobs[j].operations[o]
            k = [option[0] for option in options].index(m)
            minutes, kw = options[k][1], instance.powers(j, o)[k] if instance.jobs[j].power_kw else machine.power_kw
            if grid and machine.pauses:
                carbon += [kw / 60 * grid.integral(start, end - start) for start, end in worked_spans(instance, entry)]
            else:
                carbon.append(
                    kw / 60 * (grid.integral(entry.start, minutes) if grid else minutes * instance.intensities[m])
                )
            energy.append(kw / 60 * minutes)
            busy.append(minutes)
        first, last = entries[0].start, entries[-1].end
        is_countable = (last - first) * machine.hours.density < 10 * MAX_SPANS
        spans = machine.hours.spans(first, last) if machine.idle_kw and is_countable else []
        down = [min(end, last) - max(start, first) for start, end in spans]  # a machine that is down does not idle
        idle.append(max(0.0, last - first - math.fsum(busy + down)) * machine.idle_kw / 60)
    late = (job.weight * minutes for job, minutes in zip(instance.jobs, minutes_late(instance, schedule), strict=True))
    makespan = max((entry.end for entry in schedule), default=0.0)
    penalty = instance.tardiness_rate * math.fsum(late)
    return Figures(math.fsum(carbon), math.fsum(energy), math.fsum(idle), penalty, makespan)
