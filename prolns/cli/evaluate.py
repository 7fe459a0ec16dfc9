"""The evaluate command and its flags. Torch loads after those are read, so `--help` and a bad flag answer at once."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from prolns.cli.common import Parser, exit_status
from prolns.report.published import MAKESPAN_SETS, TABLE_3, layout_of
from prolns.support import choices
from prolns.support.checks import check_number, check_whole
from prolns.support.errors import InputError, quoted

# The flags that are keywords of `read`.
READING = (
    *("grid", "grid_column", "start", "downtime", "shifts", "pauses", "changeovers"),
    *("column", "ignore", "per_piece", "date_order", "encoding", "layout", "as_written"),
)

FILE = {"type": Path, "metavar": "FILE"}
NUMBER = {"type": int, "metavar": "N"}
SECONDS = {"type": float, "metavar": "SECONDS"}
SWITCH = {"action": "store_true"}
MANY: dict[str, Any] = {"action": "append", "default": []}

# group: {flag: (meaning, default, argparse's keywords)}
FLAGS: dict[str, dict[str, tuple[str, str, dict[str, Any]]]] = {
    "what to minimise": {
        "--carbon-weight": ("0 is tardiness alone, 1 is carbon alone", "0.5", {"type": float, "metavar": "W"}),
        "--sweep": ("solve at each of these weights, or else the paper's seven", "off", {"nargs": "*", "metavar": "W"}),
        "--objective": ("carbon and tardiness, or the makespan", "weighted", {"choices": choices.OBJECTIVES}),
        "--baselines": ("B1 and B2", "the instance's, else derived; suites: paper", {"choices": choices.BASELINES}),
    },
    "how to solve": {
        "--method": ("the best there is, Algorithm 1, one pass, or an open LNS", "full", {"choices": choices.METHODS}),
        "--time-limit": ("for each schedule", "0.02 an operation, at least 1; policy: none", SECONDS),
        "--iterations": ("search rounds in place of the clock; repeats exactly", "off", NUMBER),
        "--bound": ("more time for each lower bound", "0", SECONDS),
        "--seed": ("of the search and the policy's samples", "0", NUMBER),
        "--device": ("auto, cpu, cuda, cuda:1, ...", "auto, a GPU only for many samples", {}),
        "--destroy": ("operators of --method lns", "all", {"nargs": "+", "choices": choices.DESTROYS}),
        "--repair": ("operators of --method lns", "greedy and shift", {"nargs": "+", "choices": choices.REPAIRS}),
        "--set": ("a parameter, as in annealing.hot=0.1", "by the shop", {"metavar": "NAME=VALUE"} | MANY),
    },
    "the policy": {
        "--checkpoint": ("a trained policy; repeat it for --suite compare", "the method's shipped one", FILE | MANY),
        "--policy": ("the code of a checkpoint of your own policy", "built-in", {"metavar": "FILE.py:CLASS"} | MANY),
        "--samples": ("schedules from the policy, the first greedy", "1; full: 4; compare: 100", NUMBER),
        "--beam": ("the width of a beam search, in place of samples", "off", NUMBER),
        "--moves": ("the policy's action space", "as it was trained", {"choices": choices.MOVES}),
    },
    "the calendar, and planning again": {
        "--start": ("the date and time of minute 0", "the instance's, else the grid's first row", {"metavar": "DATE"}),
        "--grid": ("a table of times and carbon intensities, for all machines", "none", FILE),
        "--grid-column": ("which of its columns", "life-cycle and actual", {"metavar": "TITLE"}),
        "--downtime": ("a table of machine, start, end and perhaps every", "none", FILE),
        "--shifts": ("a table of machine, start, end and perhaps days, in which machines are open", "always", FILE),
        "--pauses": ("operations stop for downtime and go on after it", "as each machine says", SWITCH),
        "--changeovers": ("a table of from, to and minutes, or a matrix", "none", FILE),
        "--previous": ("a result to go on from", "none", FILE),
        "--now": ("what started before this stays as it was", "0", {"metavar": "MINUTES|DATE"}),
    },
    "an uncertain shop": {
        "--simulate": ("play the shop so many times: by its plan, a rule, and the online policy", "off", NUMBER),
        "--spread": ("the deviation of the logarithm of true minutes", "0.3", {"type": float, "metavar": "S"}),
        "--breakdowns": (
            "mean minutes between a machine's breakdowns, and of a repair",
            "60 and 2 typical operations; none with --spread 0",
            {"type": float, "nargs": 2, "metavar": ("UP", "REPAIR")},
        ),
    },
    "reading a file": {
        "--column": ("say what a title means, as in 'Zeit=duration (h)'", "guessed", {"metavar": "TITLE=NAME"} | MANY),
        "--ignore": ("leave out a column or a sheet", "none", {"metavar": "TITLE"} | MANY),
        "--per-piece": ("minutes are for one piece, and the quantity multiplies them", "as the title says", SWITCH),
        "--date-order": ("of dates such as 02/03/2026", "as the file shows", {"choices": choices.DATE_ORDERS}),
        "--encoding": ("of a file that is not Unicode", "cp1252", {"metavar": "NAME"}),
        "--layout": ("of a file that could be two", "as the file shows", {"choices": choices.LAYOUTS}),
        "--as-written": ("0 and 9999 are real minutes, and no machine's name is a list", "off", SWITCH),
        "--instance-seed": ("draws power and due dates for files of times only", "0", NUMBER),
    },
    "checking and comparing": {
        "--check": ("only verify and score this schedule: JSON, CSV or a workbook", "off", FILE),
        "--suite": ("public instances; compare puts a policy beside its peers", "none", {"choices": choices.SUITES}),
        "--best-known": ("a CSV of file names and best known objectives", "a folder's best-known.csv", FILE),
        "--every": ("take only every Nth instance of a suite", "1", NUMBER),
    },
    "files out": {
        "--out": ("the folder for all of them", "results", {"type": Path, "metavar": "DIR"}),
        "--no-plots": ("write no pictures", "write them", SWITCH),
    },
}


def make_parser() -> Parser:
    parser = Parser("Schedule flexible job shops, trading carbon against tardiness.")
    meaning = "files or folders (default: a shipped example)"
    parser.add_argument("instances", nargs="*", type=Path, metavar="INSTANCE", help=meaning)
    for title, flags in FLAGS.items():
        group = parser.add_argument_group(title)
        for flag, (meaning, default, keywords) in flags.items():
            group.add_argument(flag, help=f"{meaning} (default: {default})", **keywords)
    parser.set_defaults(every=1, out=Path("results"), operators=None)  # only Python can give operators
    return parser


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Return the flags, checked, and in the forms that `read` and `Options` take."""
    flags = make_parser().parse_intermixed_args(argv)
    check_number("carbon-weight", flags.carbon_weight or 0, high=1)
    check_whole("every", flags.every, low=1)
    flags.column = dict(map(_title, flags.column))
    flags.parameters = dict(map(_parameter, flags.set))
    flags.checkpoints = flags.checkpoint  # only `--suite compare` takes several; otherwise the last one wins
    flags.policies = flags.policy
    if flags.suite:
        _apply_suite(flags)
    flags.checkpoint = flags.checkpoints[-1] if flags.checkpoints else None
    flags.policy = flags.policies[-1] if flags.policies else None
    if flags.sweep is not None:  # the instances may follow the weights
        files = [word for word in flags.sweep if not set(word) <= set("0123456789.,eE+-") and Path(word).exists()]
        flags.instances += map(Path, files)
        weights = [_weight(part) for word in flags.sweep if word not in files for part in word.split(",")]
        flags.sweep = list(dict.fromkeys(weights or TABLE_3))
    flags.reading = {name: getattr(flags, name) for name in READING}
    _refuse_conflicts(flags)
    return flags


def _apply_suite(flags: argparse.Namespace) -> None:
    """Set the flags that a suite implies."""
    flags.layout = layout_of(flags.suite)
    if flags.suite in MAKESPAN_SETS:
        flags.objective = "makespan"
    elif flags.suite != "compare":
        flags.baselines = flags.baselines or "paper"
    elif flags.checkpoints:  # what follows a --checkpoint is more of them
        flags.checkpoints = flags.checkpoints + flags.instances
        flags.instances = []
    if flags.suite == "weights" and flags.sweep is None:
        flags.sweep = []


def _refuse_conflicts(flags: argparse.Namespace) -> None:
    if flags.sweep and (flags.carbon_weight is not None or flags.objective == "makespan"):
        raise InputError("a sweep has its own weights, so it cannot go with --carbon-weight or the makespan")
    if flags.suite and flags.instances:
        raise InputError("--suite brings its own instances, so it cannot go with others")
    if flags.simulate is None and (flags.spread is not None or flags.breakdowns):
        raise InputError("--spread and --breakdowns need --simulate")
    others = flags.sweep or flags.objective == "makespan" or flags.previous or flags.check or flags.suite
    if flags.simulate is not None and others:
        raise InputError("--simulate does not go with --sweep, --previous, --check, --suite or the makespan")
    if flags.check and (len(flags.instances) != 1 or flags.sweep):
        raise InputError("--check needs exactly one instance, and no --sweep")


def _title(pair: str) -> tuple[str, str]:
    title, equals, name = pair.rpartition("=")
    if not equals:
        raise InputError(f"--column takes TITLE=NAME, not {quoted(pair)}")
    return title, name


def _parameter(pair: str) -> tuple[str, float]:
    name, _, text = pair.partition("=")
    try:
        return name, int(text) if text.isdecimal() else float(text)
    except ValueError:
        raise InputError(f"--set takes NAME=NUMBER, not {quoted(pair)}") from None


def _weight(word: str) -> float:
    try:
        weight = float(word) + 0.0  # turns -0.0 into 0.0, for the files' names
    except ValueError:
        raise InputError(f"--sweep takes weights from 0 to 1, not {quoted(word)}") from None
    check_number("a weight of --sweep", weight, high=1)
    return weight


def main(argv: Sequence[str] | None = None) -> int:
    def command() -> int:
        flags = parse(argv)
        from prolns.cli.solving import evaluate  # loads torch

        return evaluate(flags)

    return exit_status(command)
