"""What the evaluate command does once its flags are read."""

import argparse
import math
import os
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from itertools import takewhile
from pathlib import Path
from threading import Event
from typing import Any

import torch

from prolns.cli.check import check_schedule
from prolns.cli.common import BAD_INPUT, INTERRUPTED, complain
from prolns.cli.evaluate import READING
from prolns.cli.outputs import Outputs
from prolns.cli.printing import report, show, tell_instance, tell_result, tell_simulation
from prolns.cli.suites import compare, read_best_known, suite_files, with_own_code
from prolns.formats.hints import Hints
from prolns.formats.public import public_files
from prolns.formats.reader import find_instances, read
from prolns.online.monte_carlo import Uncertainty, simulate
from prolns.online.policy import online_policy
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.report.published import MAKESPAN_SETS, SOURCES
from prolns.report.screen import progress_bar
from prolns.report.tables import results_list
from prolns.report.text import printable
from prolns.solver.batch import can_batch, solve_all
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
    if flags.check:
        return _check(flags, options, given)
    if flags.suite == "compare":
        return _compare(flags, options)
    simulator = None
    if flags.simulate is not None:  # the checkpoint is then the online policy's, and --bound is for hindsight
        simulator = _simulator(flags, options)
        options = replace(options, checkpoint=None, policy=None, bound=0.0)
    if options.method != "rule" or options.checkpoint:
        options.load_policy()
    paths, status = _instance_paths(flags)
    best_known = _best_known(flags, paths)
    make_writable_folder(flags.out)
    others = [path for path in (flags.previous, flags.grid, flags.downtime, flags.shifts, flags.changeovers) if path]
    outputs = Outputs(flags.out, paths, flags.sweep, not flags.no_plots, others)

    own = paths[parallel.rank() :: parallel.world_size()]
    decoded = {}
    if flags.suite and flags.sweep is None and can_batch(options):
        shops = [read(path, options.instance_seed or 0, **_reading(flags)) for path in own]
        decoded = dict(zip(own, solve_all(shops, options), strict=True))
    results: dict[str, Result] = {}
    with _deferred_interrupt() as interrupt:
        for path in takewhile(lambda _: not interrupt.is_set(), own):
            try:
                instance = as_solved(_read(path, options, flags), options)
                stem = outputs.stems[path]
                if stem != path.stem:
                    print(
                        printable(f"{path}: its results are named {stem}, so that they overwrite nothing"), flush=True
                    )
                with at(path):
                    found = (
                        {stem: decoded[path]} if decoded else _solve(instance, stem, flags, options, outputs, interrupt)
                    )
                results |= _written(instance, stem, found, outputs)
                if simulator and not interrupt.is_set():
                    simulator(instance, stem, found[stem], outputs, interrupt)
            except (InputError, OSError) as error:
                complain(error)
                status = BAD_INPUT
    if not interrupt.is_set():
        with parallel.process_group(torch.device("cpu")):
            results = {label: result for part in parallel.from_every_rank(results) for label, result in part.items()}
    if results and parallel.rank() == 0:
        labels = [outputs.stems[path] + tag for path in paths for tag in outputs.tags]
        known = {outputs.stems[path]: value for path, value in best_known.items()}
        report(
            {label: results[label] for label in labels if label in results}, flags.suite, known, outputs, len(labels)
        )
    return INTERRUPTED if interrupt.is_set() else status


def _check(flags: argparse.Namespace, options: Options, given: dict[str, Any]) -> int:
    instance = _read(flags.instances[0], options, flags)
    hints = Hints(**{name: getattr(flags, name) for name in ("column", "ignore", "date_order", "encoding")})
    result = check_schedule(instance, flags.check, options, given, hints)
    show(results_list({flags.check.name: result}, {}, {}))
    is_weighted = result.objective_kind == "weighted"
    scored = f"at carbon weight {result.carbon_weight:g}" if is_weighted else "by its makespan"
    print(f"The schedule is feasible, and is scored {scored}.")
    return 0


def _compare(flags: argparse.Namespace, options: Options) -> int:
    policies = with_own_code(options, flags.checkpoints, flags.policies) if len(flags.checkpoints) > 1 else [options]
    policies[0].load_policy()
    make_writable_folder(flags.out)
    listing = compare(policies, flags.every)
    show(listing)
    Outputs(flags.out, [], None, plots=False).write_table("compare", listing)
    print(f"These are means over each set, and times are for an instance. {SOURCES}")
    print(printable(f"The table is in {flags.out}, as CSV and as LaTeX"))
    return 0


def _simulator(flags: argparse.Namespace, options: Options) -> Callable[[Instance, str, Result, Outputs, Event], None]:
    """Check the flags of `--simulate`, and return the function that simulates one shop and reports on it."""
    spread = Uncertainty.spread if flags.spread is None else flags.spread
    uncertainty = Uncertainty(flags.simulate, spread, flags.breakdowns)
    policy = online_policy(options.checkpoint, options.policy, options.chosen_device())

    def run(instance: Instance, label: str, plan: Result, outputs: Outputs, interrupt: Event) -> None:
        with progress_bar(parallel.rank() == 0) as bar:
            task = bar.add_task(printable(f"simulating {label}"), total=uncertainty.runs, status="")

            def on_run() -> bool:
                bar.advance(task)
                return interrupt.is_set()

            simulation = simulate(instance, plan, policy, uncertainty, options, on_run)
        outputs.write_simulation(instance, label, simulation)
        tell_simulation(label, simulation)

    return run


def _best_known(flags: argparse.Namespace, paths: list[Path]) -> dict[Path, float]:
    """Return the best known objectives: the user's, else those of a folder's own table, else the suite's."""
    tables = [folder / "best-known.csv" for folder in flags.instances if (folder / "best-known.csv").is_file()]
    suite = MAKESPAN_SETS[flags.suite].targets() if flags.suite in MAKESPAN_SETS else {}
    known: dict[str, float] = {Path(file).name: value for file, value in suite.items()}
    for table in [flags.best_known] if flags.best_known else tables:
        values = read_best_known(table)
        if not any(path.name in values or path.stem in values for path in paths):
            raise InputError(f"{table}: names none of the instances' files")
        known |= values
    return {path: value for path in paths if (value := known.get(path.name, known.get(path.stem)))}


def _instance_paths(flags: argparse.Namespace) -> tuple[list[Path], int]:
    """Return each file once, and the exit status so far."""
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


def _reading(flags: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in READING}


def _read(path: Path, options: Options, flags: argparse.Namespace) -> Instance:
    instance = read(path, options.instance_seed or 0, **_reading(flags))
    tell_instance(path, instance, options.objective)
    return instance


def _solve(
    instance: Instance, stem: str, flags: argparse.Namespace, options: Options, outputs: Outputs, interrupt: Event
) -> dict[str, Result]:
    """Solve one shop, at each weight of a sweep."""
    if not flags.sweep:
        return {stem: _solve_with_bar(instance, options, stem, interrupt)}
    instance, options = with_baselines_fixed(instance, options)
    results = {}
    for weight, tag in zip(flags.sweep, outputs.tags, strict=True):
        results[stem + tag] = _solve_with_bar(instance, replace(options, carbon_weight=weight), stem + tag, interrupt)
        if interrupt.is_set():
            break
    return dict(zip(results, share_schedules(instance, list(results.values())), strict=True))


def _written(instance: Instance, stem: str, results: dict[str, Result], outputs: Outputs) -> dict[str, Result]:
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
