"""Networks on `GraphPolicy`, each trained alike with several seeds: size and design change the result."""

import argparse

from benchmarks.additions import final_validation
from benchmarks.common import print_row
from prolns import GraphNet


class NoMessages(GraphNet):
    """Each pair is scored from its own features, its job's and its machine's, and hears nothing of the others."""

    def __init__(self):
        super().__init__()
        for side in (*self.jobs, *self.machines):
            side.shop.requires_grad_(False).weight.zero_()
            side.own.requires_grad_(False).weight.zero_()


NETWORKS = {
    "width 4, one round": {"policy": "graph", "width": 4, "depth": 1},
    "width 48, no messages": {"policy": NoMessages},
    "width 48, two rounds": {"policy": "graph"},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=150_000)
    steps = parser.parse_args().steps
    settings = {"shops": "sd2:8x4", "objective": "makespan", "total_timesteps": steps, "anneal_timesteps": steps}
    settings |= {"n_steps": 32, "learning_rate": 4e-3, "validate_every": 1000, "seeds": [0, 1, 2], "compile": False}
    print_row("network", "validation", "standard deviation")
    for name, network in NETWORKS.items():
        print_row(name, *final_validation(**network, **settings))
