"""What `--simulate` finds by playing one shop many times (Monte Carlo). `online` makes it, and `report` shows it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

METHODS = ("following the plan", "the rule", "the policy")
CONFIDENCE = 0.95


@dataclass(frozen=True)
class Simulation:
    objective: np.ndarray  # [runs, methods], like the next two
    carbon_kg: np.ndarray
    tardiness_penalty: np.ndarray
    on_time: np.ndarray  # [methods, jobs] the share of the runs in which each job meets its due date
    bound: np.ndarray  # [runs] the lower bound with hindsight; empty if it was skipped
    planned: float  # the objective if all went as planned
    spread: float  # of the logarithm of true minutes
    uptime: float  # mean minutes between a machine's breakdowns
    repair: float  # mean minutes of a repair; 0 if nothing fails

    @property
    def columns(self) -> dict[str, np.ndarray]:
        """Each method's objective in each run, and then any bound."""
        bound = {"the bound with hindsight": self.bound} if len(self.bound) else {}
        return dict(zip(METHODS, self.objective.T, strict=True)) | bound

    def summary(self) -> str:
        failing = f"each machine fails every {self.uptime:.4g} minutes, for {self.repair:.4g}, on average"
        assumed = f"times have a spread of {self.spread:g} and {failing if self.repair else 'no machine fails'}"
        planned = f"The plan's own objective is {self.planned:.6f}; +- is for 95%."
        return f"{len(self.objective)} runs, in which {assumed}. {planned}"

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
        if change + margin < -1e-6:
            return f"Dispatch by {METHODS[best]}: its objective is {-change:.1f}% +- {margin:.1f} below the plan's."
        verdict = "is worse" if change > margin + 1e-6 else "is not clearly better"
        return f"Follow the plan: the better dispatcher, {METHODS[best]}, {verdict} ({change:+.1f}% +- {margin:.1f})."


def mean_and_margin(values: np.ndarray) -> tuple[float, float]:
    """Return the mean, and half the width of its confidence interval by Student's t."""
    from scipy import stats  # slow to import

    error = values.std(ddof=1) / len(values) ** 0.5
    return float(values.mean()), float(error * stats.t.ppf((1 + CONFIDENCE) / 2, len(values) - 1))


def against(values: np.ndarray, reference: np.ndarray) -> tuple[float, float]:
    """Return the mean and the margin of the paired differences, in percent of the reference's mean."""
    return mean_and_margin(100 * (values - reference) / (reference.mean() or values.mean() or 1))
