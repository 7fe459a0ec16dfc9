"""The evaluate command. Torch loads after its flags are read, so that `--help` and a bad flag answer at once."""

from collections.abc import Sequence

from prolns.cli.command import Command, parse
from prolns.cli.status import exit_status


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _run(parse(argv)))


def _run(command: Command) -> int:
    from prolns.cli import files, solving, suites

    command.options.chosen_device()  # refuses a missing device before any work
    if command.task.draft:
        files.draft(command)
    elif command.task.check:
        files.check(command)
    elif command.task.suite == "compare":
        suites.compare(command)
    elif command.task.suite == "online":
        suites.score_online(command)
    else:
        return solving.solve_files(command)
    return 0
