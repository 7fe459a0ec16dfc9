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
