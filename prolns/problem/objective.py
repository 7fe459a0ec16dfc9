"""The objective, Z = per_kg * carbon + per_penalty * tardiness penalty + per_minute * makespan, and its baselines.

The paper's is w * carbon / B1 + (1 - w) * penalty / B2. The makespan objective is the third term alone.
"""

import math
from dataclasses import dataclass

from prolns.problem.instance import Baselines, Instance

# The paper's Table 1, by number of machines.
PAPER_BASELINES = {
    20: Baselines(1869.3974, 4425.480),
    40: Baselines(2005.0144, 2878.902),
    60: Baselines(1820.9377, 2651.852),
}


@dataclass(frozen=True)
class Objective:
    carbon_weight: float
    baselines: Baselines
    kind: str = "weighted"  # or "makespan"

    @property
    def per_minute(self) -> float:
        return float(self.kind == "makespan")

    @property
    def per_kg(self) -> float:
        return (1 - self.per_minute) * self.carbon_weight / self.baselines.carbon

    @property
    def per_penalty(self) -> float:
        return (1 - self.per_minute) * (1 - self.carbon_weight) / self.baselines.tardiness

    def __call__(self, carbon_kg: float, tardiness_penalty: float, makespan: float = 0.0) -> float:
        return self.per_kg * carbon_kg + self.per_penalty * tardiness_penalty + self.per_minute * makespan


def usable_baselines(carbon: float, tardiness: float) -> Baselines:
    """A baseline that comes out 0 becomes 1."""
    return Baselines(carbon if carbon > 1e-30 else 1.0, tardiness if tardiness > 1e-30 else 1.0)


def derived_baselines(instance: Instance) -> Baselines:
    """Return the least carbon at the grid's mean, and the penalty if each job were late by its own shortest work."""
    intensity = instance.intensities
    carbon = []
    work = []
    for j, job in enumerate(instance.jobs):
        for o, options in enumerate(job.operations):
            pairs = zip(options, instance.powers(j, o), strict=True)
            carbon.append(min([minutes * (kw * intensity[m] / 60) for (m, minutes), kw in pairs]))
            work.append(job.weight * min([minutes for _, minutes in options]))
    return usable_baselines(math.fsum(carbon), instance.tardiness_rate * math.fsum(work))


def paper_baselines(instance: Instance) -> Baselines:
    return PAPER_BASELINES[min(PAPER_BASELINES, key=lambda count: abs(count - len(instance.machines)))]


def default_objective(instance: Instance, carbon_weight: float = 0.5, kind: str = "weighted") -> Objective:
    return Objective(carbon_weight, instance.baselines or derived_baselines(instance), kind)
