"""This module reads the files of the evaluate command: to solve them, to check them, or to draft a mapping."""

from pathlib import Path

from prolns.cli.command import Command
from prolns.cli.outputs import Outputs
from prolns.cli.printing import tell_parts
from prolns.formats.options import NeedsMapping
from prolns.formats.reader import draft_mapping, read, read_schedule
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.report.description import describe
from prolns.report.lists import results_list
from prolns.report.screen import tell
from prolns.report.tables import show
from prolns.solver.check import check_schedule
from prolns.support.errors import InputError, at
from prolns.support.files import write_text


def read_shop(path: Path, command: Command, outputs: Outputs | None = None) -> Instance:
    """Read an instance, and say what was assumed. A table that needs a mapping leaves a draft of one."""
    try:
        instance = read(path, **vars(command.reading))
    except NeedsMapping as error:
        raise InputError(f"{error}; {_write_draft(error.draft, path, outputs or Outputs(command))}") from None
    lines = list(instance.notes)
    if instance.jobs[0].operation_names:  # as in every table
        lines.append(describe(instance))
    if instance.instance_seed is not None and command.options.objective != "makespan":
        drawn = f"was extended with the paper's power draws and due dates (--instance-seed {instance.instance_seed})"
        lines.append(f"has processing times only, and {drawn}")
    for line in lines:
        tell(f"{path}: {line}")
    return instance


def draft(command: Command) -> None:
    """Write a draft of one mapping for all the files."""
    mapping = draft_mapping(command.instances, **vars(command.reading))
    tell(f"The draft is written: {_write_draft(mapping, command.instances[0], Outputs(command))}")


def _write_draft(mapping: str, table: Path, outputs: Outputs) -> str:
    """Return what the user does next."""
    path = outputs.claim(f"{table.stem}-mapping", r"\.toml") + ".toml"
    write_text(Path(path), mapping)
    return f"answer the questions in {path}, and solve that file"


def check(command: Command) -> None:
    """Verify and score anyone's schedule."""
    path = command.given["check"]
    result = checked_result(read_shop(command.instances[0], command), path, command)
    show(results_list({path: result}, {}, {}))
    tell_parts(path, result)
    tell(f"The schedule is feasible. Its objective is {result.objective_kind}; carbon weight {result.carbon_weight:g}.")


def checked_result(instance: Instance, path: str, command: Command) -> Result:
    """Return a stored schedule as a result for this shop, which it must fit."""
    with at(path):
        result = check_schedule(instance, *read_schedule(instance, Path(path), command.reading), command.given)
    if result.assumed:
        tell(f"{path}: {result.assumed}")
    return result
