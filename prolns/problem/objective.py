"""The objective Z of one shop, as a sum of terms, and the baselines of the paper's objective.

The paper's is w * carbon / B1 + (1 - w) * penalty / B2, which is called `weighted`.
"""

import math
from dataclasses import dataclass
from functools import cached_property

from prolns.problem.instance import Baselines, Instance
from prolns.problem.terms import NAMED, Carbon, Makespan, Tardiness, Term
from prolns.support.errors import InputError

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
    kind: str | Term = "weighted"  # only `weighted` goes by the weight and the baselines

    @cached_property
    def parts(self) -> tuple[tuple[float, Term], ...]:
        """The single terms, each with its factor."""
        if self.kind == "weighted":
            weight = self.carbon_weight
            return (weight / self.baselines.carbon, Carbon()), ((1 - weight) / self.baselines.tardiness, Tardiness())
        return (NAMED[self.kind] if isinstance(self.kind, str) else self.kind).parts

    def factor(self, kind: type[Term]) -> float:
        """Return what one unit of carbon, of tardiness or of the makespan adds to the objective."""
        total = sum(factor for factor, term in self.parts if isinstance(term, kind))
        if not 0 <= total < math.inf:
            raise InputError(f"the objective's factor on {kind.__name__}() must be 0 or more, not {total}")
        return total

    @property
    def is_makespan(self) -> bool:
        return self.parts == Makespan().parts

    @property
    def has_ties(self) -> bool:
        """Whether it leaves out carbon or tardiness. The equal sum of those two then breaks its ties."""
        return not (self.custom_terms or (self.factor(Carbon) and self.factor(Tardiness)))

    @property
    def name(self) -> str:
        return "makespan" if self.is_makespan else self.kind if isinstance(self.kind, str) else "custom"

    @property
    def custom_terms(self) -> tuple[tuple[float, Term], ...]:
        """The terms beyond carbon and tardiness, unless the makespan stands alone. Those three have faster paths."""
        return tuple(part for part in self.parts if not (self.is_makespan or isinstance(part[1], Carbon | Tardiness)))

    def __call__(self, carbon_kg: float, tardiness_penalty: float, makespan: float = 0.0) -> float:
        """Return the objective, less its `JobCost`s and `ScheduleCost`s."""
        weighted = self.factor(Carbon) * carbon_kg + self.factor(Tardiness) * tardiness_penalty
        return weighted + self.factor(Makespan) * makespan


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


def default_objective(instance: Instance, carbon_weight: float = 0.5, kind: str | Term = "weighted") -> Objective:
    return Objective(carbon_weight, instance.baselines or derived_baselines(instance), kind)
