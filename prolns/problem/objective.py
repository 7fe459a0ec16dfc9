"""The objective, Z = w * carbon / B1 + (1 - w) * tardiness penalty / B2, and its baselines."""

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

    @property
    def per_kg(self) -> float:
        return self.carbon_weight / self.baselines.carbon

    @property
    def per_penalty(self) -> float:
        return (1 - self.carbon_weight) / self.baselines.tardiness

    def __call__(self, carbon_kg: float, tardiness_penalty: float) -> float:
        return self.per_kg * carbon_kg + self.per_penalty * tardiness_penalty


def usable_baselines(carbon: float, tardiness: float) -> Baselines:
    """A baseline that comes out 0 becomes 1."""
    return Baselines(carbon if carbon > 1e-30 else 1.0, tardiness if tardiness > 1e-30 else 1.0)


def derived_baselines(instance: Instance) -> Baselines:
    """The least carbon possible, and the penalty if each job were late by its own shortest work."""
    per_minute = [machine.carbon_per_minute for machine in instance.machines]
    carbon = sum(min([minutes * per_minute[m] for m, minutes in options]) for options in instance.operations)
    work = sum(min([minutes for _, minutes in options]) for options in instance.operations)
    return usable_baselines(carbon, instance.tardiness_rate * work)


def paper_baselines(instance: Instance) -> Baselines:
    return PAPER_BASELINES[min(PAPER_BASELINES, key=lambda count: abs(count - len(instance.machines)))]


def default_objective(instance: Instance, carbon_weight: float = 0.5) -> Objective:
    return Objective(carbon_weight, instance.baselines or derived_baselines(instance))
