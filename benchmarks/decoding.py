"""What samples, a beam and non-delay moves buy for their time: mean % above the best known makespan."""

import argparse
import statistics

import torch

import prolns
from benchmarks.common import print_row
from prolns.solver.options import Options
from prolns.solver.solve import solve_with

DECODINGS = {
    "greedy": {},
    "greedy, non-delay moves": {"moves": "non-delay"},
    "16 samples": {"samples": 16},
    "beam of 16": {"beam": 16},
    "100 samples": {"samples": 100},
    "beam of 100": {"beam": 100},
}
SUITES = {"sd2": 2, "taillard": 20}  # and every how many of their shops

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", nargs="?")
    checkpoint = parser.parse_args().checkpoint
    torch.set_num_threads(1)
    suites = [prolns.suite(name)[::every] for name, every in SUITES.items()]
    print_row("decoding", *(title for name in SUITES for title in (name, "s")))
    for name, decoding in DECODINGS.items():
        cells = []
        for suite in suites:
            options = Options(method="policy", objective="makespan", checkpoint=checkpoint, **decoding)
            results = [solve_with(shop, options) for shop, _ in suite]
            above = [100 * (result.objective / best - 1) for result, (_, best) in zip(results, suite, strict=True)]
            cells += [statistics.mean(above), statistics.mean(result.seconds for result in results)]
        print_row(name, *cells)
