"""What each feature earns: a trained network's objective when that input is made the same for all candidates."""

import argparse
from pathlib import Path

import torch

from benchmarks.common import print_row
from prolns.policies.checkpoint import load_policy
from prolns.policies.decoding import Decoder, greedy
from prolns.training.config import TrainConfig
from prolns.training.dataset import Dataset


@torch.no_grad()
def greedy_objectives(policy, shops, tables):
    decoder = Decoder(policy, shops, tables=tables)
    return decoder.play(1, greedy).objective


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("--pools", type=int, default=3, help="of 32 generated shops each")
    flags = parser.parse_args()
    policy, source = load_policy(flags.checkpoint), Dataset(TrainConfig(shops="plain", seed=10**6))
    pools = [source.pool(number, 0, torch.device("cpu")) for number in range(flags.pools)]
    tables, logits = [policy.prepare(pool) for pool in pools], policy.logits

    def objectives(column=None):
        def blinded(features):
            x, real = features["candidate"].clone(), features["mask"]
            if column is not None:
                x[..., column] = (x[..., column] * real).sum(1, keepdim=True) / real.sum(1, keepdim=True)
            return logits(features | {"candidate": x})

        policy.logits = blinded
        return torch.cat(
            [greedy_objectives(policy, *pair) + pair[0].typical_cost for pair in zip(pools, tables, strict=True)]
        )

    whole = objectives()
    print_row("feature", "% worse without it", "standard error")
    for column, name in enumerate(policy.names["candidate"]):
        worse = 100 * (objectives(column) / whole - 1)
        print_row(name, float(worse.mean()), float(worse.std() / len(worse) ** 0.5))
