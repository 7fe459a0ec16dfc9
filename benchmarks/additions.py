"""What each addition of the default run is worth: `python train.py` with one of them taken away at a time.

A row is as many runs of about 4 minutes as there are seeds, but `no-shortlist` and `no-features` take far longer.
Name rows to run only those.
"""

import argparse
import csv
import io
import tempfile
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import prolns
from benchmarks.common import print_row
from prolns.policies.features import candidates
from prolns.policies.features.table import PRICED
from prolns.policies.shared_mlp import SharedMLP
from prolns.rl.policy import mlp


class NoPrices(SharedMLP):
    """With no feature that needs them, the multipliers also leave the shortlist's ranking and the critic's formula."""

    reads = SharedMLP.reads | {"candidate": [name for name in SharedMLP.reads["candidate"] if name not in PRICED]}


class LearnedCritic(SharedMLP):
    """The value is a sum over the open jobs of what an MLP makes of each."""

    def __init__(self):
        super().__init__()
        self.critic = mlp(self.sizes["job"], self.width, 1, last_gain=0.1)

    def value(self, features):
        is_open = features["job_baseline"][:, 0]  # [B, J]
        return (self.critic(features["job"])[..., 0] * is_open).sum(1)


class NoDiscountCorrection(SharedMLP):
    def known_cost(self, features):
        return 0.0


class SmallFirstLayer(SharedMLP):
    first_gain = 1.0


class RawFeatures(prolns.GraphNet):
    """The network of `--policy graph` on the default run's shops and settings."""

    hyperparameters = SharedMLP.hyperparameters


ROWS = {
    "default": {},
    "no-features": {"policy": RawFeatures},
    "no-shortlist": {},
    "no-prices": {"policy": NoPrices},
    "no-formula": {"policy": LearnedCritic},
    "no-discount-correction": {"policy": NoDiscountCorrection},
    "no-scaled-rewards": {"scale_rewards": False},
    "no-balanced-shops": {"balance_shops": False},
    "no-large-weights": {"policy": SmallFirstLayer},
    "no-new-shops": {"shops": "paper", "validation": "plain"},
}


def final_validation(**settings):
    """Train with `seeds`, and return the mean and the standard deviation of the last validation score, as text."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        prolns.train(out=folder, **settings)
        *_, mean, spread = csv.DictReader(Path(folder, "summary.csv").read_text().splitlines())
    return [f"{float(row['last_validation']):.3f}" for row in (mean, spread)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--config", help="a TOML file of other settings for every run")
    flags = parser.parse_args()
    print_row("run", "validation", "standard deviation")
    for name in flags.rows:
        with patch.multiple(candidates, JOBS=10**6, OPTIONS=10**6) if name == "no-shortlist" else nullcontext():
            print_row(name, *final_validation(seeds=flags.seeds, config=flags.config, **ROWS[name]))
