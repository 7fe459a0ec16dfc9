"""This module brings the checkpoints of earlier releases to the present format, one format at a time."""

import math
from typing import Any

from prolns.policies.registry import BUILT_IN, SIZES

SCORER_1 = {  # the scorer's design in format 1, which stored none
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
RENAMED_IN_4 = {
    "later than the first": "start delay",
    "modified due": "modified due date",
    "case for yielding": "interchange gain",
    "priced loss": "reduced cost",
    "priced harm to rivals": "external delay cost",
    "planned share": "fractional assignment",
}


def migrated(saved: dict[str, Any]) -> dict[str, Any]:
    """Bring a checkpoint that was just read to format 4, and return it. The weights stay as they are."""
    settings = saved["settings"]
    if saved["format"] < 2 and saved["policy"] == "scorer":
        saved["design"] = dict(SCORER_1)
    if saved["format"] < 3:
        saved["critic_only"] = [name for name in saved["weights"] if name.startswith("critic.")]
    if saved["format"] < 4:
        if isinstance(saved.get("resume"), dict) and settings.get("shops") != "paper":
            saved["resume"]["best_validation"] = math.inf  # the validation shops are others now
        design = saved["design"]
        given = settings | design if saved["policy"] in BUILT_IN else settings
        if sizes := {name: given[name] for name in SIZES if given.get(name)}:
            settings["policy_args"] = sizes | (settings.get("policy_args") or {})
        if reads := design.get("reads"):
            design["reads"] = {kind: [RENAMED_IN_4.get(name, name) for name in names] for kind, names in reads.items()}
    return saved | {"format": 4}
