"""What the evaluate command does once its flags are read."""

import argparse
import math
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from threading import Event
from typing import Any

import torch

from prolns.cli.check import check_schedule
from prolns.cli.common import BAD_INPUT, INTERRUPTED, complain
from prolns.cli.flags import READING
from prolns.cli.outputs import Outputs
from prolns.cli.printing import report, show, tell_instance, tell_result
from prolns.cli.suites import compare, side_by_side, suite_files
from prolns.formats.hints import Hints
from prolns.formats.public import public_files
from prolns.formats.reader import find_instances, read
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.report.screen import progress_bar
from prolns.report.text import printable
from prolns.solver.options import Options
from prolns.solver.solve import as_solved, solve_with, with_baselines_fixed
from prolns.solver.sweep import share_schedules
from prolns.support import parallel
from prolns.support.errors import InputError, at
from prolns.support.files import make_writable_folder, shipped


def evaluate(flags: argparse.Namespace) -> int:
    given = {field.name: value for field in fields(Options) if (value := getattr(flags, field.name)) is not None}
    options = Options(**given)
    options.chosen_device()
    reading = {name: getattr(flags, name) for name in READING}
    if flags.check:
        instance = _read(flags.instances[0], options, reading)
        hints = Hints(**{name: reading[name] for name in ("column", "ignore", "date_order", "encoding")})
        result = check_schedule(instance, flags.check, options, given, hints)
        show({flags.check.name: result}, {})
        is_weighted = result.objective_kind == "weighted"
        scored = f"at carbon weight {result.carbon_weight:g}" if is_weighted else "by its makespan"
        print(f"The schedule is feasible, and is scored {scored}.")
        return 0
    if flags.suite == "compare" and len(flags.checkpoints) > 1:
        return compare(side_by_side(options, flags.checkpoints, flags.policies), flags.every)
    if options.method != "rule" or options.checkpoint:
        options.load_policy()
    if flags.suite == "compare":
        return compare([options], flags.every)
    paths, status = _instance_paths(flags)
    make_writable_folder(flags.out)
    others = [path for path in (flags.previous, flags.grid, flags.downtime, flags.shifts, flags.changeovers) if path]
    outputs = Outputs(flags.out, paths, flags.sweep, not flags.no_plots, others)

    results: dict[str, Result] = {}
    with _deferred_interrupt() as interrupt:
        for path in paths[parallel.rank() :: parallel.world_size()]:
            if interrupt.is_set():
                break
            try:
                results |= _solve_file(path, _read(path, options, reading), flags.sweep, options, outputs, interrupt)
            except (InputError, OSError) as error:
                complain(error)
                status = BAD_INPUT
    if not interrupt.is_set():
        with parallel.process_group(torch.device("cpu")):
            results = {label: result for part in parallel.from_every_rank(results) for label, result in part.items()}
    if results and parallel.rank() == 0:
        labels = [outputs.stems[path] + tag for path in paths for tag in outputs.tags]
        report({label: results[label] for label in labels if label in results}, flags.suite, outputs, len(labels))
    return INTERRUPTED if interrupt.is_set() else status


def _instance_paths(flags: argparse.Namespace) -> tuple[list[Path], int]:
    """Each file once, and the exit status so far."""
    if flags.suite:
        return public_files(suite_files(flags.suite)[:: flags.every]), 0
    found: dict[str, Path] = {}
    status = 0
    for given in flags.instances or [shipped("instances", "flow-shop.json")]:
        try:
            for path in find_instances(given, skip=flags.out):
                found.setdefault(os.path.abspath(path), path)
        except InputError as error:
            complain(error)
            status = BAD_INPUT
    return list(found.values()), status


@contextmanager
def _deferred_interrupt() -> Iterator[Event]:
    """The first Ctrl-C only sets the event, so that the best schedule so far is written. A second one stops at once."""
    event = Event()

    def handle(*_: object) -> None:
        if event.is_set():
            raise KeyboardInterrupt
        event.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield event
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _read(path: Path, options: Options, reading: dict[str, Any]) -> Instance:
    instance = read(path, options.instance_seed or 0, **reading)
    tell_instance(path, instance, options.objective)
    return instance


def _solve_file(
    path: Path, instance: Instance, sweep: list[float] | None, options: Options, outputs: Outputs, interrupt: Event
) -> dict[str, Result]:
    instance, stem = as_solved(instance, options), outputs.stems[path]
    if stem != path.stem:
        print(printable(f"{path}: its results are named {stem}, so that they overwrite nothing"), flush=True)
    results = {}
    with at(path):
        if sweep:
            instance, options = with_baselines_fixed(instance, options)
        for weight, tag in zip(sweep or [options.carbon_weight], outputs.tags, strict=True):
            at_weight = replace(options, carbon_weight=weight)
            results[stem + tag] = _solve_with_bar(instance, at_weight, stem + tag, interrupt)
            if interrupt.is_set():
                break
    if sweep:
        results = dict(zip(results, share_schedules(instance, list(results.values())), strict=True))
    for label, result in results.items():
        outputs.write(instance, label, result)
        tell_result(label, result)
    outputs.plot(instance, stem, results)
    return results


def _solve_with_bar(instance: Instance, options: Options, label: str, interrupt: Event) -> Result:
    seconds = options.seconds_for(len(instance.operations)) + options.bound if options.iterations is None else None
    with progress_bar(parallel.rank() == 0, timed=True) as bar:
        task = bar.add_task(printable(label), total=None if seconds == math.inf else seconds, status="")

        def listener(value: float, bound: float) -> None:
            bar.update(task, status=f"objective {value:.6f}, gap {max(0, 1 - bound / value) if value else 0:.2%}")

        return solve_with(instance, options, listener, interrupt.is_set)
