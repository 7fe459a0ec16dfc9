"""The evaluate command."""

from collections.abc import Sequence

from prolns.cli.common import exit_status
from prolns.cli.flags import parse


def main(argv: Sequence[str] | None = None) -> int:
    def command() -> int:
        flags = parse(argv)
        from prolns.cli.solving import evaluate  # loads torch

        return evaluate(flags)

    return exit_status(command)
