"""This module extends a shop of bare processing times with power draws and due dates, drawn by the paper's rule."""

import math
from dataclasses import replace
from random import Random
from typing import Any

from prolns.problem.generators import Routes, paper_settings
from prolns.problem.instance import NO_DUE_DATE, Instance, Option, check_operation, check_size
from prolns.support.errors import at

Draft = dict[str, Any]  # the arguments of an Instance, before the reader adds what the flags give


def checked_routes(routes: list[Any], n_machines: int, first: int = 0) -> Routes:
    """Check a file's routes, in which an operation is pairs of a machine and minutes, and count machines from 0."""
    check_size(sum(map(len, routes)), n_machines)
    for job, route in enumerate(routes):
        for operation, pairs in enumerate(route):
            with at(f"job {job}, operation {operation}"):
                check_operation(pairs, n_machines, first)
            route[operation] = tuple(Option(machine - first, minutes) for machine, minutes in pairs)
    return routes


def times_only(n_machines: int, routes: Routes, seed: int) -> Draft:
    """The draw depends on the shop and the seed alone, so every dialect of one shop gives one instance."""
    total = math.fsum(minutes for route in routes for options in route for _, minutes in options)
    machines, jobs = paper_settings(n_machines, routes, Random(f"{seed}:{len(routes)}:{n_machines}:{round(total)}"))
    return {"machines": machines, "jobs": jobs, "instance_seed": seed, "energy": "processing"}


def redraw(instance: Instance, seed: int) -> Instance:
    """Give an extended instance another seed's draws. One that came with its own values is left alone."""
    if instance.instance_seed in (None, seed):
        return instance
    drawn = times_only(len(instance.machines), [job.operations for job in instance.jobs], seed)
    pairs = zip(instance.machines, drawn["machines"], strict=True)
    machines = tuple(replace(old, power_kw=new.power_kw, idle_kw=new.idle_kw) for old, new in pairs)
    jobs = tuple(replace(old, due=new.due) for old, new in zip(instance.jobs, drawn["jobs"], strict=True))
    return replace(instance, machines=machines, jobs=jobs, instance_seed=seed)


def without_draws(instance: Instance) -> Instance:
    """Take the drawn power and due dates off an extended instance, since the makespan needs neither."""
    if instance.instance_seed is None:
        return instance
    machines = tuple(replace(machine, power_kw=0, idle_kw=0) for machine in instance.machines)
    jobs = tuple(replace(job, due=NO_DUE_DATE) for job in instance.jobs)
    return replace(instance, machines=machines, jobs=jobs, instance_seed=None)
