"""Checkpoints of format 1, which did not list the features that their network reads."""

import math
from typing import Any

SCORER_1 = {
    "width": 48,
    "depth": 2,
    "spread": 3,
    "reads": {
        "candidate": [
            *("extra carbon", "regret at the outset", "regret", "second choice's regret", "minutes"),
            *("cost of occupying", "price", "machine's load", "start", "idle made", "price of idling", "job's wait"),
            *("margin", "margin over horizon", "risk", "urgency", "work after", "steps left", "work over horizon"),
            *("relative work", "relative burden", "modified due", "rivals", "delay to rivals", "worst delay"),
            *("room for a rival", "case for yielding", "rivals' urgency", "cost of lateness", "share at risk"),
            *("open jobs", "wait 0", "load 0", "minutes 0", "wait 1", "load 1", "minutes 1", "wait 2", "load 2"),
            "minutes 2",
        ],
        "job": [
            *("slack", "job's relative work", "job's relative burden", "job's work", "ready in", "could start in"),
            *("job's steps left", "horizon", "cost of lateness", "share at risk", "open jobs"),
        ],
    },
}


def from_format_1(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """The same weights as format 2. The generated validation shops differ, so a run's best score starts afresh."""
    migrated = checkpoint | {"format": 2, "design": SCORER_1 if checkpoint["policy"] == "scorer" else {}}
    if isinstance(checkpoint.get("resume"), dict) and checkpoint["settings"].get("shops") == "varied":
        migrated["resume"] = checkpoint["resume"] | {"best_validation": math.inf}
    return migrated
