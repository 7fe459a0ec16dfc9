"""This module reads the flags of the evaluate command into a `Command`, and refuses those that do not go together."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from prolns.cli.flags import FlagParser
from prolns.formats.options import ReadOptions
from prolns.online.settings import SimulationSettings
from prolns.report.published import SUITES
from prolns.solver.options import Options
from prolns.support.errors import InputError
from prolns.support.settings import Count, Settings, Share, as_flag, checked, flag
from prolns.support.user_code import load_object

# Flags that do not go together.
CONFLICTS = {
    "sweep": ("carbon_weight", "check", "simulate"),
    "simulate": ("check", "suite", "now", "actuals"),
    "suite": ("check", "draft"),
    "draft": ("check",),
}


@dataclass(frozen=True)
class Task(Settings):
    """What to do, and where its files go."""

    sweep: Annotated[list[Share] | None, as_flag(nargs="*", metavar="WEIGHT")] = None
    """Find the front of carbon and tardiness, from these carbon weights, or with none from the paper's seven."""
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
    simulation: SimulationSettings
    given: dict[str, Any]  # the flags that the user gave, or that a suite implies
    checkpoints: list[Path]  # all that were given; `options` has the last
    policies: list[str]  # likewise

    @property
    def reading(self) -> ReadOptions:
        return self.options.reading

    @property
    def named_files(self) -> list[Path]:
        values = vars(self.task) | vars(self.options) | vars(self.reading)
        return [value for value in (*self.instances, *values.values()) if isinstance(value, Path)]


def make_parser() -> FlagParser:
    parser = FlagParser("Schedule flexible job shops, trading carbon against tardiness.")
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
    given |= {name: given[name][-1] for name in given.keys() & {"checkpoint", "policy"}}
    if given.get("sweep") == [] or given.get("suite") == "weights":
        given["sweep"] = given.get("sweep") or SUITES["weights"].sweep
    if suite := SUITES.get(given.get("suite", "")):
        given["layout"] = suite.layout
        given = given | {"objective": "makespan"} if suite.makespans else {"baselines": "paper"} | given
    for name in given.keys() & {"destroy", "repair"}:
        given[name] = [load_object(word) if ":" in word else word for word in given[name]]
    if ":" in given.get("objective", ""):
        given["objective"] = load_object(given["objective"])
    _refuse_conflicts(given, instances)
    task = checked(Task, given)
    given["reading"] = checked(ReadOptions, given)
    options = checked(Options, given)
    return Command(instances, task, options, checked(SimulationSettings, given), given, checkpoints, policies)


def _refuse_conflicts(given: dict[str, Any], instances: list[Path]) -> None:
    for first, others in CONFLICTS.items():
        for second in others:
            if first in given and second in given:
                raise InputError(f"{flag(first)} does not go with {flag(second)}")
    if given.keys() & {"sweep", "simulate"} and given.get("objective", "weighted") != "weighted":
        raise InputError("--sweep and --simulate need the weighted objective")
    if given.keys() & {"spread", "breakdowns"} and "simulate" not in given:
        raise InputError("--spread and --breakdowns need --simulate")
    if ("suite" in given and instances) or ("check" in given and len(instances) != 1):
        raise InputError("--suite takes no INSTANCE, and --check exactly one")
    if "draft" in given and not instances:
        raise InputError("--draft needs the files to map")
