"""What `--simulate` finds by playing one shop many times (Monte Carlo). `online` makes it, and `report` shows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

METHODS = ("following the plan", "the rule", "the policy")


@dataclass(frozen=True)
class Simulation:
    objective: np.ndarray  # [runs, methods], like the next two
    carbon_kg: np.ndarray
    tardiness_penalty: np.ndarray
    on_time: np.ndarray  # [methods, jobs] the share of the runs in which each job meets its due date
    bound: np.ndarray  # [runs] the lower bound with hindsight; empty if it was skipped
    planned: float  # the objective if all went as planned
    assumed: str  # the spread and the breakdowns, in words

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Each method's objective in each run, and then any bound."""
        bound = {"the bound with hindsight": self.bound} if len(self.bound) else {}
        return dict(zip(METHODS, self.objective.T, strict=True)) | bound

    def summary(self) -> str:
        return f"{len(self.objective)} runs, in which {self.assumed}. As planned: {self.planned:.6f}; +- is for 95%."

    def rows(self) -> list[dict[str, Any]]:
        """List each method's means, and its difference from following the plan."""
        titles = ["Method", "Objective", "Objective +-", "Against the plan (%)", "Against the plan +-"]
        titles += ["Carbon (kg)", "Tardiness penalty", "On time (%)"]
        means = np.stack([self.carbon_kg.mean(0), self.tardiness_penalty.mean(0), 100 * self.on_time.mean(1)], 1)
        rows = [
            (name, *mean_and_margin(values), *against(values, self.objective[:, 0]), *more)
            for (name, values), more in zip(self.columns.items(), [*means.tolist(), [""] * 3], strict=False)
        ]
        return [dict(zip(titles, row, strict=True)) for row in rows]

    def advice(self) -> str:
        """Recommend a dispatcher only if its gain over the plan is more than its margin."""
        best = 1 + self.objective[:, 1:].mean(0).argmin()
        change, margin = against(self.objective[:, best], self.objective[:, 0])
        advice = f"Dispatch by {METHODS[best]}" if change + margin < -1e-6 else "Follow the plan"
        return f"{advice}: against the plan, {METHODS[best]} changes the objective by {change:+.1f}% +- {margin:.1f}."


def mean_and_margin(values: np.ndarray) -> tuple[float, float]:
    """Return the mean, and half the width of its 95% confidence interval by Student's t."""
    from scipy import stats  # slow to import

    return float(values.mean()), float(stats.sem(values) * stats.t.ppf(0.975, len(values) - 1))


def against(values: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """Return the mean and the margin of the paired differences, in percent of the reference's mean."""
    return mean_and_margin(100 * (values - reference) / (reference.mean() or values.mean() or 1))
