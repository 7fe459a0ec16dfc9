"""This module reads the flags of the evaluate command into a `Command`, and refuses those that do not go together."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from prolns.cli.flags import Parser
from prolns.formats.options import ReadOptions
from prolns.online.settings import SimulationSettings
from prolns.report.published import SUITES
from prolns.solver.options import Options
from prolns.support.errors import InputError
from prolns.support.settings import Count, Settings, Share, as_flag, checked, flag
from prolns.support.user_code import load_object

CONFLICTS = {
    "sweep": "carbon_weight check simulate",
    "simulate": "check suite now actuals",
    "suite": "check draft",
    "draft": "check simulate sweep",
}


@dataclass(frozen=True)
class Task(Settings):
    """What to do, and where its files go."""

    sweep: Annotated[list[Share] | None, as_flag(nargs="*", type=None, metavar="WEIGHT")] = None
    """Solve at each of these carbon weights, or with none at the paper's seven."""
    check: Path | None = None
    """Only verify and score this schedule: JSON, CSV or a workbook."""
    draft: bool = False
    """Only write a draft of one mapping for all the files."""
    suite: Literal[*SUITES, "compare", "online"] | None = None  # type: ignore[valid-type]
    """Solve public instances. compare sets policies beside their peers, and online scores them on arriving jobs; those
    two take --checkpoint several times."""
    every: Count = 1
    """Take only every Nth instance of a suite."""
    best_known: Path | None = None
    """A CSV of file names and best known objectives. Without it, a folder's own best-known.csv."""
    out: Path = Path("results")
    """The folder for all files. What they would replace moves to its folder earlier."""
    plots: bool = True
    """Draw the charts."""


class Command(NamedTuple):
    instances: list[Path]
    task: Task
    options: Options
    reading: ReadOptions
    simulation: SimulationSettings
    given: dict[str, Any]  # the flags that the user gave, or that a suite implies
    checkpoints: list[Path]  # all that were given; `options` has the last
    policies: list[str]  # likewise


def make_parser() -> Parser:
    parser = Parser("Schedule flexible job shops, trading carbon against tardiness.")
    meaning = "Files or folders. Without any, a shipped example."
    parser.add_argument("instances", nargs="*", type=Path, default=[], metavar="INSTANCE", help=meaning)
    for settings in (Task, Options, ReadOptions, SimulationSettings):
        parser.add_settings(settings, repeated=("checkpoint", "policy", "ignore"))
    return parser


def parse(argv: Sequence[str] | None) -> Command:
    given = vars(make_parser().parse_intermixed_args(argv))
    instances = given.pop("instances")
    checkpoints = [Path(path) for path in given.get("checkpoint", [])]
    policies = given.get("policy", [])
    if checkpoints and given.get("suite") in ("compare", "online"):  # what follows a --checkpoint is more of them
        checkpoints += instances
        instances = []
    given |= {name: values[-1] for name, values in (("checkpoint", checkpoints), ("policy", policies)) if values}
    if "sweep" in given:  # the instances may follow the weights
        files = [word for word in given["sweep"] if word.strip("0123456789.,eE+-") and Path(word).exists()]
        instances += map(Path, files)
        given["sweep"] = _weights([word for word in given["sweep"] if word not in files])
    if suite := SUITES.get(given.get("suite", "")):
        given["layout"] = suite.layout
        given = given | {"objective": "makespan"} if suite.makespans else {"baselines": "paper"} | given
        if suite.sweep:
            given.setdefault("sweep", suite.sweep)
    for name in given.keys() & {"destroy", "repair"}:
        given[name] = [load_object(word) if ":" in word else word for word in given[name]]
    _refuse_conflicts(given, instances)
    task = checked(Task, given)
    options = checked(Options, given)
    reading = checked(ReadOptions, given)
    return Command(instances, task, options, reading, checked(SimulationSettings, given), given, checkpoints, policies)


def _weights(words: list[str]) -> Sequence[float]:
    try:
        weights = [float(part) + 0.0 for word in words for part in word.split(",")]  # -0.0 would show in a file's name
    except ValueError as error:
        raise InputError(f"--sweep: {error}") from None
    return list(dict.fromkeys(weights)) or SUITES["weights"].sweep


def _refuse_conflicts(given: dict[str, Any], instances: list[Path]) -> None:
    for name in given.keys() & CONFLICTS:
        if others := given.keys() & CONFLICTS[name].split():
            raise InputError(f"{flag(name)} does not go with {flag(min(others))}")
    if given.keys() & {"sweep", "simulate"} and given.get("objective", "weighted") != "weighted":
        raise InputError("--sweep and --simulate need the weighted objective")
    if given.keys() & {"spread", "breakdowns"} and "simulate" not in given:
        raise InputError("--spread and --breakdowns need --simulate")
    if "suite" in given and instances:
        raise InputError("--suite brings its own instances, so it cannot go with others")
    if ("check" in given and len(instances) != 1) or ("draft" in given and not instances):
        raise InputError("--check needs exactly one instance, and --draft at least one file")
