"""The train command. Its flags come from the dataclasses of `training/config.py`."""

import argparse
import ast
import signal
from collections.abc import Sequence

from prolns.cli.common import Parser, exit_status
from prolns.rl.config import LoopConfig, PPOConfig
from prolns.support.errors import InputError, quoted
from prolns.training.config import NetworkConfig, RunConfig, SpeedConfig, TaskConfig


def make_parser() -> Parser:
    parser = Parser("Train a scheduling policy with PPO. `--policy mlp` is the paper's network and pool as printed.")
    for settings in (NetworkConfig, TaskConfig, PPOConfig, LoopConfig, SpeedConfig, RunConfig):
        parser.add_settings(settings)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _train(make_parser().parse_args(argv)))


def _train(flags: argparse.Namespace) -> int:
    from prolns.training.train import train  # loads torch

    for number in (signal.SIGINT, signal.SIGTERM):  # a cluster's stop saves too, and so does a background job's
        signal.signal(number, signal.default_int_handler)
    flags.policy_args = flags.policy_args and dict(map(_argument, flags.policy_args))
    train(**vars(flags))
    return 0


def _argument(pair: str) -> tuple[str, object]:
    """A value is read as Python would read it, or else as text."""
    name, equals, text = pair.partition("=")
    if not (equals and name.isidentifier()):
        raise InputError(f"--policy-arg takes NAME=VALUE, not {quoted(pair)}")
    try:
        return name, ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        return name, text
