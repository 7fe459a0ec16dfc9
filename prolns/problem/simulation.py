"""What `--simulate` finds by playing one shop many times (Monte Carlo). `online` makes it, and `report` shows it."""

from dataclasses import dataclass

import numpy as np

METHODS = ("following the plan", "the rule", "the policy")
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Simulation:
    objective: np.ndarray  # [runs, methods]
    on_time: np.ndarray  # [methods, jobs] the share of the runs in which each job meets its due date
    bound: np.ndarray  # [runs] the lower bound with hindsight
    planned: float  # the objective if all went as planned
    spread: float  # of the logarithm of true minutes
    uptime: float  # mean minutes between a machine's breakdowns
    repair: float  # mean minutes of a repair; 0 if nothing fails

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Each method's objective in each run, and then the bound."""
        return dict(zip(METHODS, self.objective.T, strict=True)) | {"the bound with hindsight": self.bound}


def mean_and_margin(values: np.ndarray) -> tuple[float, float]:
    """Return the mean, and half the width of its confidence interval by Student's t."""
    from scipy import stats  # slow to import

    error = values.std(ddof=1) / len(values) ** 0.5
    return float(values.mean()), float(error * stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1))
