"""What the evaluate command does once its flags are read: check a schedule, compare policies, or solve files."""

import math
import os
import signal
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields, replace
from pathlib import Path
from threading import Event

import torch

from prolns.cli.check import check_schedule
from prolns.cli.common import BAD_INPUT, INTERRUPTED, complain, tell
from prolns.cli.outputs import Outputs
from prolns.cli.printing import report, tell_check, tell_instance, tell_result, tell_simulation
from prolns.cli.suites import best_known, compare, suite_files
from prolns.formats.public import public_files
from prolns.formats.reader import find_instances, read
from prolns.online.monte_carlo import Uncertainty, simulate
from prolns.online.policy import online_policy
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.report.screen import progress_bar
from prolns.report.text import printable
from prolns.solver.batch import can_batch, solve_all
from prolns.solver.options import Options
from prolns.solver.solve import as_solved, share_schedules, solve_with, with_baselines_fixed
from prolns.support import parallel
from prolns.support.errors import InputError, at
from prolns.support.files import make_writable_folder, shipped


def evaluate(flags: Namespace) -> int:
    """Return the exit status."""
    given = {field.name: value for field in fields(Options) if (value := getattr(flags, field.name)) is not None}
    options = Options(**given)
    options.chosen_device()  # refuses a missing device before any work
    if flags.check:
        instance = _read(flags.instances[0], flags, options)
        tell_check(flags.check.name, check_schedule(instance, flags, options))
    elif flags.suite == "compare":
        compare(flags, options)
    else:
        return Evaluation(flags, options).run()
    return 0


class Evaluation:
    """Solves each file, and writes its results. Under torchrun, the ranks share the files."""

    def __init__(self, flags: Namespace, options: Options):
        """Refuse bad flags and checkpoints before anything is written."""
        if flags.simulate is not None:  # the checkpoint is then the online policy's, and --bound is for hindsight
            spread = Uncertainty.spread if flags.spread is None else flags.spread
            self.uncertainty = Uncertainty(flags.simulate, spread, flags.breakdowns)
            self.online_policy = online_policy(options.checkpoint, options.policy, options.chosen_device())
            self.online_options = options
            options = replace(options, checkpoint=None, policy=None, bound=0.0)
        if options.method != "rule" or options.checkpoint:
            options.load_policy()
        self.flags = flags
        self.options = options
        self.status = 0
        self.interrupt = Event()
        self.results: dict[str, Result] = {}  # by label: a file's stem, and in a sweep its weight
        self.paths = self._find_files()
        self.best_known = best_known(flags, self.paths)
        make_writable_folder(flags.out)
        also_read = filter(None, [flags.previous, flags.grid, flags.downtime, flags.shifts, flags.changeovers])
        self.outputs = Outputs(flags.out, self.paths, flags.sweep, not flags.no_plots, also_read)

    def run(self) -> int:
        own = self.paths[parallel.rank() :: parallel.world_size()]
        is_batched = self.flags.suite and self.flags.sweep is None and can_batch(self.options)
        with _deferred_interrupt(self.interrupt):
            (self._solve_in_batches if is_batched else self._solve_in_turn)(own)
        if not self.interrupt.is_set():
            with parallel.process_group(torch.device("cpu")):
                for theirs in parallel.from_every_rank(self.results):
                    self.results |= theirs
        if self.results and parallel.rank() == 0:
            report(self.results, self.flags.suite, self.best_known, self.outputs)
        return INTERRUPTED if self.interrupt.is_set() else self.status

    @contextmanager
    def _surviving_bad_input(self) -> Iterator[None]:
        """One bad file does not stop the rest."""
        try:
            yield
        except BrokenPipeError:  # the reader of the output has left, which is no fault of the file
            raise
        except (InputError, OSError) as error:
            complain(error)
            self.status = BAD_INPUT

    def _find_files(self) -> list[Path]:
        if self.flags.suite:
            return public_files(suite_files(self.flags.suite)[:: self.flags.every])
        found: dict[str, Path] = {}  # each file once, however it is named
        for given in self.flags.instances or [shipped("instances", "flow-shop.json")]:
            with self._surviving_bad_input():
                for path in find_instances(given, skip=self.flags.out):
                    found.setdefault(os.path.abspath(path), path)
        return list(found.values())

    def _solve_in_turn(self, paths: list[Path]) -> None:
        for path in paths:
            with self._surviving_bad_input():
                instance, stem = self._shop_and_stem(path)
                with at(path):
                    results = self._solve_at_each_weight(instance, stem)
                self._write(instance, stem, results)
                if self.flags.simulate and not self.interrupt.is_set():
                    self._simulate(instance, stem)
            if self.interrupt.is_set():
                break

    def _solve_in_batches(self, paths: list[Path]) -> None:
        shops = [self._shop_and_stem(path) for path in paths]
        results = solve_all([instance for instance, _ in shops], self.options)
        for (instance, stem), result in zip(shops, results, strict=True):
            with self._surviving_bad_input():
                self._write(instance, stem, {stem: result})
            if self.interrupt.is_set():
                break

    def _shop_and_stem(self, path: Path) -> tuple[Instance, str]:
        instance = as_solved(_read(path, self.flags, self.options), self.options)
        stem = self.outputs.stems[path]
        if stem != path.stem:
            tell(f"{path}: its results are named {stem}, so that they overwrite nothing", flush=True)
        return instance, stem

    def _solve_at_each_weight(self, instance: Instance, stem: str) -> dict[str, Result]:
        if not self.flags.sweep:
            return {stem: self._solve(instance, self.options, stem)}
        instance, options = with_baselines_fixed(instance, self.options)
        results = {}
        for weight, tag in zip(self.flags.sweep, self.outputs.tags, strict=True):
            results[stem + tag] = self._solve(instance, replace(options, carbon_weight=weight), stem + tag)
            if self.interrupt.is_set():
                break
        return dict(zip(results, share_schedules(instance, list(results.values())), strict=True))

    def _solve(self, instance: Instance, options: Options, label: str) -> Result:
        seconds = options.seconds_for(len(instance.operations)) + options.bound
        is_timed = options.iterations is None and seconds < math.inf
        with progress_bar(parallel.rank() == 0, timed=True) as bar:
            task = bar.add_task(printable(label), total=seconds if is_timed else None, status="")

            def listener(value: float, bound: float) -> None:
                gap = max(0, 1 - bound / value) if value else 0
                bar.update(task, status=f"objective {value:.6f}, gap {gap:.2%}")

            return solve_with(instance, options, listener, self.interrupt.is_set)

    def _write(self, instance: Instance, stem: str, results: dict[str, Result]) -> None:
        for label, result in results.items():
            self.outputs.write(instance, label, result)
            tell_result(label, result)
        self.outputs.plot(instance, stem, results)
        self.results |= results

    def _simulate(self, instance: Instance, label: str) -> None:
        with progress_bar(parallel.rank() == 0) as bar:
            task = bar.add_task(printable(f"simulating {label}"), total=self.uncertainty.runs, status="")

            def on_run() -> bool:
                bar.advance(task)
                return self.interrupt.is_set()

            plan = self.results[label]
            simulation = simulate(instance, plan, self.online_policy, self.uncertainty, self.online_options, on_run)
        self.outputs.write_simulation(instance, label, simulation)
        tell_simulation(label, simulation)


def _read(path: Path, flags: Namespace, options: Options) -> Instance:
    instance = read(path, options.instance_seed or 0, **flags.reading)
    tell_instance(path, instance, options.objective)
    return instance


@contextmanager
def _deferred_interrupt(event: Event) -> Iterator[None]:
    """The first Ctrl-C only sets the event, so that the best schedule so far is written. A second one stops at once."""

    def handle(*_: object) -> None:
        if event.is_set():
            raise KeyboardInterrupt
        event.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
