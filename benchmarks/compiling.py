"""Whole runs of `prolns.train`, eager, on CUDA graphs and compiled: their speed, and whether they learn alike.

Each run validates, and is then resumed for one more iteration. The column "pools" shows whether its shops were renewed.
With a GPU, this is the check to run first: python -m benchmarks.compiling --device cuda
"""

import argparse
import io
import statistics
import tempfile
import time
import warnings
from contextlib import redirect_stdout

import prolns
from benchmarks.common import print_row
from prolns.policies.checkpoint import load
from prolns.support.devices import pick_device
from prolns.support.errors import InputWarning

VARIANTS = {
    "eager": {"compile": False, "cuda_graphs": False},
    "CUDA graphs": {"compile": False},
    "compiled": {"compile": True},
}


def timed(settings, n_iterations):
    """Return the seconds to the first iteration's end, the median steps a second after it, and the last entropy."""
    history = []
    began = time.perf_counter()

    def note(metrics, policy):
        history.append(metrics | {"seconds": time.perf_counter() - began})
        return len(history) >= n_iterations

    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        last = prolns.train(out=folder, callback=note, **settings)
        n_pools = load(last)["resume"]["ranks"][0]["pool_number"] + 1
        prolns.train(resume=folder, callback=note, device=settings["device"])
    speed = statistics.median(metrics["time/steps_per_second"] for metrics in history[1:-1])
    return history[0]["seconds"], round(speed), n_pools, history[-1]["train/entropy"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=["shared", "graph", "online"])
    parser.add_argument("--device", default="auto")
    parser.add_argument("--iterations", type=int, default=10, help="at least 2")
    parser.add_argument("--config", help="a TOML file of other settings for every run")
    flags = parser.parse_args()
    warnings.simplefilter("error", InputWarning)  # a step that could not be compiled or recorded fails the check
    device = pick_device(flags.device)
    print_row("policy", "variant", "first iteration, s", "steps a second", "pools", "entropy")
    for policy in flags.policies:
        entropies = []
        for name, settings in VARIANTS.items():
            if name != "CUDA graphs" or device.type == "cuda":
                row = timed(settings | {"policy": policy, "device": device, "config": flags.config}, flags.iterations)
                entropies.append(row[-1])
                print_row(policy, name, *row)
        assert max(entropies) < 1.2 * min(entropies), "the variants do not learn alike"
