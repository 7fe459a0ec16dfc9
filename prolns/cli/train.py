"""The train command. Its flags come from the dataclasses of `training/config.py`."""

import signal
from collections.abc import Sequence

import prolns
from prolns.cli.flags import FlagParser
from prolns.cli.status import exit_status
from prolns.training.config import RunConfig, TrainConfig


def make_parser() -> FlagParser:
    parser = FlagParser(
        "Train a scheduling policy with PPO. `--policy mlp` is the paper's network and pool as printed."
    )
    parser.add_settings(RunConfig)
    parser.add_settings(TrainConfig)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    def train() -> None:
        settings = vars(make_parser().parse_args(argv))
        for number in (signal.SIGINT, signal.SIGTERM):  # a cluster's stop saves too, and so does a background job's
            signal.signal(number, signal.default_int_handler)
        prolns.train(**settings)

    return exit_status(train)
