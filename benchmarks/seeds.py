"""The spread over three seeds: of a short training on the validation set, or of `full` on five public shops."""

import argparse

import torch

import prolns
from benchmarks.common import compare, print_row, public_shops
from prolns.training.data import Validation
from prolns.training.settings import settings_for
from prolns.training.trainer import Trainer


def validation_after(policy, steps, seed):
    settings = settings_for(policy, {"seed": seed, "total_timesteps": steps, "anneal_timesteps": steps})
    trainer = Trainer(settings, torch.device("cpu"))
    while trainer.steps < steps:
        trainer.iterate()
    return Validation(trainer.source, trainer.device)(trainer.policy)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["training", "search"])
    parser.add_argument("--policy", default="scorer")
    parser.add_argument("--steps", type=int, default=500_000)
    flags = parser.parse_args()
    if flags.what == "training":
        print_row("seed", "objective over the rule's")
        for seed in range(3):
            print_row(seed, f"{validation_after(flags.policy, flags.steps, seed):.4f}")
    else:
        for shops in public_shops(["five"]).values():
            compare(shops, {f"seed {i}": lambda shop, i=i: prolns.solve(shop, seed=i).objective for i in range(3)})
