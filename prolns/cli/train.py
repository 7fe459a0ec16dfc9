"""The train command. Its flags are plain data, so that `--help` answers without torch."""

import argparse
import signal
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from prolns.cli.common import Parser, exit_status

# group: {setting: (type, default as the help shows it, meaning)}
FLAGS: dict[str, dict[str, tuple[type, object, str]]] = {
    "the network": {
        "policy": (str, "shared", "shared, mlp (the paper's), scorer, attention, or FILE.py:CLASS"),
        "width": (int, "the policy's", "of the hidden layers"),
        "depth": (int, "the policy's", "hidden layers, or attention blocks"),
    },
    "what it learns on": {
        "shops": (str, "varied", "varied (drawn afresh), paper (its pool of 20), or a folder of instances"),
        "objective": (str, "weighted", "weighted (carbon and lateness), makespan, or both"),
        "carbon_weight": (float, "0.5 on the paper's pool, else all", "train at this one weight, 0 to 1"),
        "scale_rewards": (bool, True, "divide rewards by each shop's typical cost of a step"),
    },
    "PPO (the defaults are the paper's; scorer, attention and your own policy may bring theirs)": {
        "total_timesteps": (int, 500_000, "environment steps over all ranks, rounded up to whole rollouts"),
        "n_envs": (int, 8, "parallel environments of each rank"),
        "n_steps": (int, 2048, "steps of each environment in a rollout"),
        "batch_size": (int, 64, "steps in a minibatch"),
        "n_epochs": (int, 10, "passes over each rollout"),
        "learning_rate": (float, 5e-5, "Adam's step size"),
        "anneal_timesteps": (int, 0, "steps over which the learning rate falls linearly to 3%%; 0 keeps it constant"),
        "gamma": (float, 0.99, "discount per step"),
        "gae_lambda": (float, 0.95, "GAE's lambda: 0 trusts the critic, 1 the rewards"),
        "clip_range": (float, 0.2, "how far the probability ratio may move from 1"),
        "ent_coef": (float, 0.001, "weight of the entropy bonus"),
        "vf_coef": (float, 0.5, "weight of the value loss"),
        "max_grad_norm": (float, 0.5, "gradients are scaled down to this norm"),
        "group_size": (int, 1, "environments that schedule the same shop and are each other's baseline"),
    },
    "the run": {
        "seed": (int, 0, "of the weights, the shops and the actions"),
        "validate_every": (int, 2, "rollouts between validations"),
        "device": (str, "auto", "auto (CUDA where there is one), cpu, cuda, cuda:1, ..."),
        "out": (Path, "a new one under runs/", "an empty or new folder for the run"),
        "resume": (Path, "off", "go on in this folder with its settings; --total-timesteps may rise"),
        "checkpoint": (Path, "random weights", "fine-tune: start from this file's policy and weights"),
        "export": (Path, "off", "only write the actor of --checkpoint to this file"),
    },
}


def make_parser() -> Parser:
    parser = Parser("Train a scheduling policy with PPO. `--policy mlp` is the paper's network and pool as printed.")
    for title, flags in FLAGS.items():
        group = parser.add_argument_group(title)
        for name, (kind, default, text) in flags.items():
            metavar = {int: "N", float: "X", str: "NAME"}.get(kind, "PATH")
            how: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
            if kind is not bool:
                how = {"type": kind, "metavar": metavar}
            group.add_argument("--" + name.replace("_", "-"), help=f"{text} (default: {default})", **how)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _train(make_parser().parse_args(argv)))


def _train(flags: argparse.Namespace) -> int:
    from prolns.training.train import train  # loads torch

    for number in (signal.SIGINT, signal.SIGTERM):  # a cluster's stop saves too, and so does a background job's
        signal.signal(number, signal.default_int_handler)
    train(**{name: value for name, value in vars(flags).items() if value is not None})
    return 0
