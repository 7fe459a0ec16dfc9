"""This module solves and simulates the files of the evaluate command. Under torchrun, the ranks share them."""

import os
from dataclasses import replace
from pathlib import Path
from threading import Event

import torch

from prolns.cli.command import Command
from prolns.cli.files import checked_result, read_shop
from prolns.cli.outputs import Outputs
from prolns.cli.printing import sum_up, tell_results
from prolns.cli.status import BAD_INPUT, INTERRUPTED, deferred_interrupt, reporting_bad_input
from prolns.cli.suites import best_known_values
from prolns.formats.public import public_files
from prolns.formats.reader import find_instances
from prolns.online.monte_carlo import simulate_plan
from prolns.online.policy import OnlinePolicy, online_policy
from prolns.problem.instance import Instance
from prolns.problem.result import Result
from prolns.problem.simulation import Simulation
from prolns.report.published import SUITES
from prolns.report.screen import tell, working
from prolns.report.tables import Listing, show
from prolns.solver.front import Front, front_with
from prolns.solver.options import Options
from prolns.solver.solve import as_solved, solve_with
from prolns.support import parallel
from prolns.support.errors import at
from prolns.support.files import shipped


def solve_files(command: Command) -> int:
    """Return the exit status. Bad flags are refused before anything is written, and a bad file stops no other."""
    task = command.task
    options = command.options
    online = None
    if command.simulation.simulate:  # the checkpoint is then the online policy's, and --bound is for hindsight
        online = online_policy(options.checkpoint, options.policy, options.chosen_device())
        options = replace(options, checkpoint=None, policy=None, bound=0.0)
    if options.method != "rule" or options.checkpoint:
        options.load_policy()
    failed = Event()
    paths = _find_files(command, failed)
    best_known = best_known_values(command, paths)
    outputs = Outputs(command, paths)

    own = paths[parallel.rank() :: parallel.world_size()]
    results: dict[str, Result] = {}  # by label
    with deferred_interrupt() as interrupt:
        for path in own:
            with reporting_bad_input(failed):
                instance = as_solved(read_shop(path, command, outputs), options)
                stem = outputs.stems[path]
                plan = None
                if online and options.previous:  # this plan is played, and nothing is solved
                    plan = checked_result(instance, command.given["previous"], command)
                found = {}
                with at(path), working(instance.name):
                    if task.sweep:
                        front = _sweep(instance, task.sweep, options, interrupt)
                        found = {f"{stem}-w{result.carbon_weight}": result for result in front.by_weight}
                    elif not plan:
                        found[stem] = solve_with(instance, options, interrupt.is_set)
                outputs.write_results(instance, stem, found)
                if task.sweep:
                    outputs.write_front(stem, front)
                tell_results(found)
                results |= found
                if online and not interrupt.is_set():
                    simulation = _simulate(instance, plan or found[stem], online, command, interrupt)
                    outputs.write_simulation(instance, stem, simulation)
            if interrupt.is_set():
                break

    if not interrupt.is_set():
        with parallel.process_group(torch.device("cpu")):
            for theirs in parallel.from_every_rank(results):
                results |= theirs
    if results and parallel.rank() == 0:
        sum_up(results, best_known, outputs)
    return INTERRUPTED if interrupt.is_set() else BAD_INPUT * failed.is_set()


def _find_files(command: Command, failed: Event) -> list[Path]:
    if command.task.suite:
        return public_files(SUITES[command.task.suite].files[:: command.task.every])
    found: dict[str, Path] = {}  # each file once, however it is named
    for given in command.instances or [shipped("instances", "flow-shop.json")]:
        with reporting_bad_input(failed):
            for path in find_instances(given, skip=command.task.out):
                found.setdefault(os.path.abspath(path), path)
    return list(found.values())


def _sweep(instance: Instance, weights: list[float], options: Options, interrupt: Event) -> Front:
    """`--time-limit` is for each weight."""
    seconds = options.time_limit and options.time_limit * len(weights)
    front = front_with(instance, weights, replace(options, time_limit=seconds), interrupt.is_set)
    area = f"its hypervolume is {front.hypervolume:.4f}, and the bounds allow at most {front.hypervolume_bound:.4f}"
    tell(f"{instance.name}: points on the front: {len(front.results)}; {area}")
    return front


def _simulate(instance: Instance, plan: Result, policy: OnlinePolicy, command: Command, interrupt: Event) -> Simulation:
    options = command.options
    bound = command.given.get("bound")
    device = options.chosen_device()
    with working("simulating"):
        settings = command.simulation
        simulation = simulate_plan(instance, plan, policy, settings, bound, options.seed, device, interrupt.is_set)
    tell(f"{instance.name}: {simulation.summary()}")
    show(Listing.of(simulation.rows()))
    tell(simulation.advice())
    return simulation
