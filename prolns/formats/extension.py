"""The rule that gives a file of bare processing times its power draws and due dates."""

from dataclasses import replace
from random import Random

from prolns.problem.generator import Routes, with_paper_settings
from prolns.problem.instance import Instance


def extend(name: str, n_machines: int, routes: Routes, seed: int) -> Instance:
    """The draw depends on the shop and the seed alone, so every dialect of one shop gives one instance."""
    total = sum(minutes for route in routes for options in route for _, minutes in options)
    rng = Random(f"{seed}:{len(routes)}:{n_machines}:{round(total)}")
    return replace(with_paper_settings(name, n_machines, routes, rng), instance_seed=seed)


def redraw(instance: Instance, seed: int) -> Instance:
    """An extended instance with another seed's draws. One that came with its own figures is left alone."""
    if instance.instance_seed in (None, seed):
        return instance
    drawn = extend(instance.name, len(instance.machines), [job.operations for job in instance.jobs], seed)
    machines = tuple(replace(new, name=old.name) for new, old in zip(drawn.machines, instance.machines, strict=True))
    jobs = tuple(replace(old, due=new.due) for new, old in zip(drawn.jobs, instance.jobs, strict=True))
    return replace(instance, machines=machines, jobs=jobs, instance_seed=seed)
