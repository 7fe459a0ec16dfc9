"""The flags of the evaluate command."""

import argparse
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path

from prolns.cli.common import Parser
from prolns.errors import InputError, quoted
from prolns.problem.instance import check_number
from prolns.report.published import TABLE_3
from prolns.solver.full import SAMPLES
from prolns.solver.options import BASELINES, METHODS, Options


def make_parser() -> Parser:
    parser = Parser("Schedule flexible job shops, trading carbon against lateness.")
    add = parser.add_argument
    add("instances", nargs="*", type=Path, metavar="INSTANCE", help="files or folders (default: a shipped example)")
    add(
        "--method",
        choices=METHODS,
        help="full: the best there is; paper: the paper's Algorithm 1; policy: one pass of the policy; "
        "rule: the best dispatching rule (default: full)",
    )
    add("--carbon-weight", type=float, metavar="W", help="0 is tardiness alone, 1 is carbon alone (default: 0.5)")
    add(
        "--time-limit", type=float, metavar="SECONDS", help="for each schedule (default: 0.02 an operation, at least 1)"
    )
    add(
        "--iterations",
        type=int,
        metavar="N",
        help="search rounds in place of the clock; repeats exactly (default: off)",
    )
    add("--bound", type=float, metavar="SECONDS", help="more time for each lower bound (default: 0)")
    add(
        "--samples",
        type=int,
        metavar="N",
        help=f"schedules from the policy, the first greedy (default: 1; full: {SAMPLES})",
    )
    add("--checkpoint", type=Path, metavar="FILE", help="a trained policy (default: the method's shipped one)")
    add("--policy", metavar="FILE.py:CLASS", help="the code of a checkpoint of your own policy (default: built-in)")
    add("--baselines", choices=BASELINES, help="B1 and B2 (default: the instance's, else derived; suites: paper)")
    add("--instance-seed", type=int, metavar="N", help="draws power and due dates for files with none (default: 0)")
    add("--seed", type=int, metavar="N", help="of the search and the policy's samples (default: 0)")
    add("--device", help="auto, cpu, cuda, cuda:1, ... (default: auto, CUDA where there is one)")
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="for all output files (default: results)")
    add("--no-plots", action="store_true", help="write no pictures (default: write them)")
    add("--sweep", nargs="*", metavar="W", help="solve at each carbon weight (default: off; alone: the paper's seven)")
    add(
        "--suite",
        choices=("paper", "behnke", "weights"),
        help="public instances: the paper's Table 2, all 60 Behnke shops, or its Table 3 (default: none)",
    )
    add("--check", type=Path, metavar="RESULT", help="only verify and score this schedule, JSON or CSV (default: off)")
    return parser


def parse(argv: Sequence[str] | None) -> tuple[argparse.Namespace, Options]:
    """The flags, checked before any work, and those of them that are options of `solve`."""
    flags = make_parser().parse_intermixed_args(argv)
    if flags.suite == "weights" and flags.sweep is None:
        flags.sweep = []
    if flags.sweep is not None:
        flags.instances += [Path(word) for word in flags.sweep if not _is_weights(word) and Path(word).exists()]
        flags.sweep = _weights([word for word in flags.sweep if _is_weights(word) or not Path(word).exists()])
        if flags.carbon_weight is not None:
            raise InputError("a sweep has its own weights, so it cannot go with --carbon-weight")
    if flags.suite and flags.instances:
        raise InputError("--suite brings its own instances, so it cannot go with others")
    if flags.check and (len(flags.instances) != 1 or flags.sweep is not None):
        raise InputError("--check needs exactly one instance, and no --sweep")
    if flags.suite:
        flags.baselines = flags.baselines or "paper"
    given = {field.name: getattr(flags, field.name) for field in fields(Options)}
    return flags, Options(**{name: value for name, value in given.items() if value is not None})


def _is_weights(word: str) -> bool:
    return set(word) <= set("0123456789.,eE+-")


def _weights(words: list[str]) -> list[float]:
    weights = []
    for word in ",".join(words).split(",") if words else ():
        try:
            weights.append(float(word) + 0.0)
        except ValueError:
            raise InputError(f"--sweep takes weights from 0 to 1, not {quoted(word)}") from None
        check_number("a weight of --sweep", weights[-1], high=1)
    return list(dict.fromkeys(weights or TABLE_3))
