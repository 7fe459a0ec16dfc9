"""This module extends a shop of bare processing times with power draws and due dates, drawn by the paper's rule."""

import math
from collections.abc import Sequence
from dataclasses import replace
from random import Random
from typing import Any

from prolns.problem.generators import Routes, paper_settings
from prolns.problem.instance import NO_DUE_DATE, Instance, Job, Machine

Draft = dict[str, Any]  # the arguments of an Instance, before the reader adds what the flags give


def times_only(n_machines: int, routes: Routes, seed: int) -> Draft:
    """The draw depends on the shop and the seed alone, so every dialect of one shop gives one instance."""
    total = math.fsum(minutes for route in routes for options in route for _, minutes in options)
    machines, jobs = paper_settings(n_machines, routes, Random(f"{seed}:{len(routes)}:{n_machines}:{round(total)}"))
    return {"machines": machines, "jobs": jobs, "instance_seed": seed}


def with_draws(machines: Sequence[Machine], jobs: Sequence[Job], seed: int) -> Draft:
    """Give machines and jobs the draws of `times_only`, and keep all else that they have."""
    drawn = times_only(len(machines), [job.operations for job in jobs], seed)
    powered = (
        replace(old, power_kw=new.power_kw, idle_kw=new.idle_kw, carbon_intensity=new.carbon_intensity)
        for old, new in zip(machines, drawn["machines"], strict=True)
    )
    dated = (replace(old, due=new.due) for old, new in zip(jobs, drawn["jobs"], strict=True))
    return {"machines": tuple(powered), "jobs": tuple(dated), "instance_seed": seed}


def redraw(instance: Instance, seed: int) -> Instance:
    """Give an extended instance another seed's draws. One that came with its own values is left alone."""
    if instance.instance_seed in (None, seed):
        return instance
    drawn = with_draws(instance.machines, instance.jobs, seed)
    if instance.grid:
        drawn["machines"] = tuple(replace(machine, carbon_intensity=None) for machine in drawn["machines"])
    return replace(instance, **drawn)


def without_draws(instance: Instance) -> Instance:
    """Take the drawn power and due dates off an extended instance, since the makespan needs neither."""
    if instance.instance_seed is None:
        return instance
    machines = tuple(replace(machine, power_kw=0, idle_kw=0) for machine in instance.machines)
    jobs = tuple(replace(job, due=NO_DUE_DATE) for job in instance.jobs)
    return replace(instance, machines=machines, jobs=jobs, instance_seed=None)
