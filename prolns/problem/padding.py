"""This module turns instances into the tables of `Shops`, padded to one size so that they can share a batch."""

from collections.abc import Sequence
from itertools import chain, starmap
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from prolns.problem.instance import Instance, Job, Machine, Option
from prolns.problem.objective import Objective
from prolns.problem.terms import Carbon, Tardiness
from prolns.support.errors import InputError


class Sizes(NamedTuple):
    """Pools of shops that are padded to equal sizes share one compiled step. A table whose size is 0 is left out."""

    jobs: int = 0
    operations: int = 0
    machines: int = 0
    options: int = 0  # of one operation
    families: int = 0  # "no family" included
    grid_steps: int = 0
    windows: int = 0  # of a machine
    hops: int = 0  # see `Windows`
    pauses: int = 0  # 1 if any machine does
    energy_states: int = 0  # 1 if more than processing counts

    def covering(self, other: "Sizes") -> "Sizes":
        return Sizes(*map(max, self, other))


BY_OPTION = ("machine", "minutes", "cost", "allowed", "carbon")
AXES = {  # of each table of one shop
    **dict.fromkeys((*BY_OPTION, "option_extra"), ("operations", "options")),
    **dict.fromkeys(("job", "work_after", "lag", "family"), ("operations",)),
    **dict.fromkeys(("first", "stop", "due", "release", "weight", "job_extra"), ("jobs",)),
    **dict.fromkeys(("carbon_per_minute", "idle_kw", "free", "set_up", "machine_extra"), ("machines",)),
    **dict.fromkeys(("carbon_cost", "late_cost", "tardiness_rate", "span_cost", "pressure"), ()),
    "changeover": ("machines", "families", "families"),
}


def stacked_tables(
    instances: Sequence[Instance], objectives: Sequence[Objective], at_least: Sizes
) -> tuple[dict[str, Any], Sizes]:
    """Return the tables by name, and the sizes to which they are padded with zeros."""
    shops = [_tables(instance, objective) for instance, objective in zip(instances, objectives, strict=True)]
    sizes = at_least
    for shop in shops:
        n_operations, n_options = shop["machine"].shape
        n_machines, n_families, _ = shop["changeover"].shape
        sizes = sizes.covering(Sizes(len(shop["due"]), n_operations, n_machines, n_options, n_families))
    shapes = {name: [getattr(sizes, axis) for axis in axes] for name, axes in AXES.items()}
    return {name: _stack([shop[name] for shop in shops], shape) for name, shape in shapes.items()}, sizes


def _tables(instance: Instance, objective: Objective) -> dict[str, Any]:
    """Return one shop's tables, which `Shops` describes."""
    jobs = instance.jobs
    intensity = np.array(instance.intensities, float)
    power = np.array([machine.power_kw for machine in instance.machines], float)

    # The options of all operations are first one flat list.
    pairs = np.fromiter(chain.from_iterable(chain.from_iterable(instance.operations)), float).reshape(-1, 2)
    source, allowed = _usable_options(instance, *pairs.T)  # [N, K]
    machine = pairs[source, 0].astype(np.int64)
    minutes = pairs[source, 1]
    steps = instance.steps
    kw = power[machine]
    if any(job.power_kw for job in jobs):
        kw = np.fromiter(chain.from_iterable(starmap(instance.powers, steps)), float)[source]
    carbon = minutes * (kw * intensity[machine] / 60)

    lengths = np.array([len(job.operations) for job in jobs])  # [J]
    stop = lengths.cumsum()
    job = np.arange(len(lengths)).repeat(lengths)
    lag = np.array([jobs[j].lag_after(o) for j, o in steps], float)
    work_so_far = (minutes.min(1) + lag).cumsum()
    weight = np.array([job.weight for job in jobs], float)
    cost = objective.factor(Carbon) * carbon
    late_cost = objective.factor(Tardiness) * instance.tardiness_rate
    if max(cost.max(), late_cost * max(1, weight.max()) * max(1, minutes.max())) > 1e30:  # float32 would overflow
        raise InputError("the baselines are too small for this shop's numbers: one operation would cost over 1e30")
    option_extra = _extra([*chain.from_iterable(instance.operations)])
    has_tardiness = not objective.is_makespan  # for the makespan, all jobs are equally pressing
    return {
        "machine": machine,
        "minutes": minutes,
        "cost": cost,
        "allowed": allowed,
        "job": job,
        "work_after": work_so_far[stop[job] - 1] - work_so_far + lag,
        "lag": lag,
        "first": stop - lengths,
        "stop": stop,
        "due": [job.due * has_tardiness for job in jobs],
        "late_cost": late_cost,
        "carbon_per_minute": power * intensity / 60,
        "tardiness_rate": instance.tardiness_rate * has_tardiness,
        "carbon": carbon,
        "release": [max(job.release, 0) for job in jobs],
        "weight": weight if has_tardiness else np.ones_like(weight),
        "span_cost": objective.is_makespan,
        "carbon_cost": objective.factor(Carbon),
        "idle_kw": [machine.idle_kw for machine in instance.machines],
        "free": np.zeros_like(power),
        "pressure": 1,
        "machine_extra": _extra(instance.machines),
        "job_extra": _extra(jobs),
        "option_extra": {name: table[source] for name, table in option_extra.items()},
        **_changeovers(instance),
    }


def _usable_options(instance: Instance, machine: np.ndarray, minutes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the places, [N, K], of the options in the flat list that can ever run, and which are no padding."""
    machine = machine.astype(np.int64)
    fits = minutes <= np.array([one.hours.longest for one in instance.machines])[machine]
    for i in np.flatnonzero(~fits):  # too long for the windows that repeat, but maybe not for an early one
        fits[i] = instance.machines[machine[i]].run(0, minutes[i])[1] < np.inf
    listed = np.array([len(options) for options in instance.operations])  # [N]
    counts = np.add.reduceat(fits, listed.cumsum() - listed)[:, None]
    column = np.arange(counts.max())
    allowed = column < counts
    return np.flatnonzero(fits)[counts.cumsum(0) - counts + column * allowed], allowed


def _extra(owners: Sequence[Machine | Job | Option]) -> dict[str, np.ndarray]:
    """Return the user's own numbers by name, with 0 for an owner that lacks one."""
    names = {name for owner in owners for name in getattr(owner, "extra", ())}  # an option may be a plain pair
    return {name: np.array([owner.extra.get(name, 0) for owner in owners], float) for name in names}


def _changeovers(instance: Instance) -> dict[str, np.ndarray]:
    """Families count from 1. A shop without changeovers has none, not even family 0."""
    number: dict[str | None, int] = {}
    if instance.has_changeovers and instance.families:
        number = {name: i for i, name in enumerate((None, *instance.families))}
    minutes = np.zeros((len(instance.machines), len(number), len(number)))
    for m, machine in enumerate(instance.machines):
        for before, row in (machine.changeovers or {}).items():
            if before in number:
                known = [after for after in row if after in number]
                minutes[m, number[before], [number[after] for after in known]] = [row[after] for after in known]
    families = [number[family] for job in instance.jobs for family in job.families] if number else []
    set_up = [number.get(machine.family, 0) for machine in instance.machines]
    return {"changeover": minutes, "family": np.array(families, np.int64), "set_up": np.array(set_up, np.int64)}


def _stack(arrays: list[Any], shape: list[int]) -> Tensor | dict[str, Any] | None:
    """Stack arrays of unequal shapes, or dicts of them, padding with zeros. A table with no entries is None."""
    if isinstance(arrays[0], dict):
        missing = np.zeros(shape)
        return {name: _stack([one.get(name, missing) for one in arrays], shape) for name in sorted({*chain(*arrays)})}
    if 0 in shape:
        return None
    dtype = getattr(arrays[0], "dtype", float)  # plain numbers and lists become float64
    stacked = np.zeros([len(arrays), *shape], dtype)
    for i, array in enumerate(arrays):
        stacked[i, ...][tuple(map(slice, np.shape(array)))] = array
    return torch.from_numpy(stacked)
