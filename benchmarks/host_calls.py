"""How much of a whole training run a GPU would replay from CUDA graphs, counted and timed on this machine's CPU.

The run takes the same path as on CUDA, but each replay is a plain call of its step. A host call is one operator.
"""

import argparse
import time
from collections import Counter
from contextlib import nullcontext
from unittest.mock import patch

import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.common import print_row
from prolns.policies.graph import GraphNet
from prolns.training import cuda_graphs
from prolns.training.building import Request, fresh_trainer

GPU_SETTINGS = GraphNet.gpu_hyperparameters | {"policy": "graph"}
RUNS = {  # and the iterations to measure, which hold a validation and a new pool
    "default": ({}, 2),
    "graph, 1,024 environments": (GPU_SETTINGS | {"shops": "sd2:8x4", "objective": "makespan", "n_envs": 1024}, 10),
}


class Meter(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.place = "outside"
        self.calls = Counter()
        self.seconds_inside = 0.0

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        self.calls[self.place] += not operator.is_view
        return operator(*args, **kwargs or {})

    def replay(self, step):
        began = time.perf_counter()
        self.place = "inside"
        step.eager()
        self.place = "outside"
        self.calls["replays"] += 1
        self.seconds_inside += time.perf_counter() - began


def measure(settings, n_iterations):
    """Return a whole run's calls, and the share of its time inside the steps. The first iteration warms up."""
    meter = Meter()
    with (
        patch.object(cuda_graphs, "are_supported", lambda device: True),
        patch.object(cuda_graphs.CudaGraphs, "run", lambda graphs, step: meter.replay(step)),
    ):
        trainer = fresh_trainer(Request(settings | {"compile": False}, torch.device("cpu")))
        iterations = trainer.iterations()
        next(iterations)
        for counts in (False, True):  # counting slows the run, so it is timed apart
            meter.calls.clear()
            meter.seconds_inside, began = 0.0, time.perf_counter()
            with meter if counts else nullcontext():
                for _ in range(n_iterations):
                    next(iterations)
                    trainer.snapshot()
            if not counts:
                share = meter.seconds_inside / (time.perf_counter() - began)
    config = trainer.config
    scale = config.total_timesteps / (config.n_envs * config.n_steps * n_iterations)
    return {name: round(count * scale) for name, count in meter.calls.items()}, meter.calls["outside"], share


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    print_row("run", "replays", "calls inside them", "calls outside", "outside, an iteration", "% of the time inside")
    for name, (settings, n_iterations) in RUNS.items():
        calls, outside, share = measure(settings, n_iterations)
        print_row(name, calls["replays"], calls["inside"], calls["outside"], outside // n_iterations, 100 * share)
