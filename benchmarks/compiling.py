"""Training as it runs by default on this device, against plain eager training: speed, and whether both learn alike.

With a GPU, this is the check to run first: python -m benchmarks.compiling --device cuda
"""

import argparse
import time
import warnings

from benchmarks.common import print_row
from prolns.support.devices import on_device, pick_device
from prolns.support.errors import InputWarning
from prolns.training.building import Request, fresh_trainer

VARIANTS = {
    "eager": {"compile": False, "cuda_graphs": False},
    "CUDA graphs": {"compile": False},
    "compiled": {"compile": True},
}


def timed(settings, device, n_iterations):
    """Return the first iteration's seconds, the steps a second after it, and the last metrics."""
    trainer = fresh_trainer(Request(settings, device))
    iterations, began = trainer.iterations(), time.perf_counter()
    next(iterations)
    first, steps, began = time.perf_counter() - began, trainer.progress.steps, time.perf_counter()
    metrics = [next(iterations) for _ in range(n_iterations)][-1]
    speed = (trainer.progress.steps - steps) / (time.perf_counter() - began)
    trainer.graphs.discard()
    return first, speed, metrics


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=["shared", "graph"])
    parser.add_argument("--device", default="auto")
    parser.add_argument("--iterations", type=int, default=3)
    flags = parser.parse_args()
    warnings.simplefilter("error", InputWarning)  # a step that could not be compiled or recorded fails the check
    device = pick_device(flags.device)
    print_row("policy", "variant", "first iteration, s", "steps a second", "entropy")
    for policy in flags.policies:
        entropies = []
        for name, settings in VARIANTS.items():
            if name != "CUDA graphs" or device.type == "cuda":
                with on_device(device):
                    first, speed, metrics = timed(settings | {"policy": policy}, device, flags.iterations)
                entropies.append(metrics["train/entropy"])
                print_row(policy, name, first, round(speed), entropies[-1])
        assert max(entropies) < 1.2 * min(entropies), "the variants do not learn alike"
