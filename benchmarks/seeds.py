"""The spread of `full` over three seeds, on five public shops."""

import argparse

import prolns
from benchmarks.common import compare, public_shops

if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    seeds = {f"seed {seed}": lambda shop, seed=seed: prolns.solve(shop, seed=seed).objective for seed in range(3)}
    compare(public_shops(["five"])["five"], seeds)
