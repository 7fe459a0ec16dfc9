"""Checkpoints of earlier formats. Format 1 did not list the features that its network reads."""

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


def migrated(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """Return the same weights as format 3. The validation shops differ, so a run's best score starts afresh."""
    if checkpoint["format"] == 3:
        return checkpoint
    changes = {"format": 3, "critic_only": [name for name in checkpoint["weights"] if str(name).startswith("critic.")]}
    if checkpoint["format"] == 1:
        changes["design"] = SCORER_1 if checkpoint["policy"] == "scorer" else {}
    if isinstance(checkpoint.get("resume"), dict) and checkpoint["settings"].get("shops") != "paper":
        changes["resume"] = checkpoint["resume"] | {"best_validation": math.inf}
    return checkpoint | changes
