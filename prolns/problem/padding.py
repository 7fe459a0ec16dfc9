"""This module turns instances into the tables of `Shops`, padded to one size so that they can share a batch."""

from collections.abc import Sequence
from itertools import chain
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
    **dict.fromkeys(BY_OPTION, ("operations", "options")),
    **dict.fromkeys(("job", "work_after", "lag", "family"), ("operations",)),
    **dict.fromkeys(("first", "stop", "due", "release", "weight"), ("jobs",)),
    **dict.fromkeys(("carbon_per_minute", "idle_kw", "free", "set_up"), ("machines",)),
    **dict.fromkeys(("carbon_cost", "late_cost", "tardiness_rate", "span_cost", "pressure"), ()),
    "changeover": ("machines", "families", "families"),
}
EXTRA_AXES = {"machine_extra": ("machines",), "job_extra": ("jobs",), "option_extra": ("operations", "options")}


def stacked_tables(
    instances: Sequence[Instance], objectives: Sequence[Objective], at_least: Sizes
) -> tuple[dict[str, Any], Sizes]:
    """Return the tables by name, and the sizes to which they are padded."""
    shops = [_tables(instance, objective) for instance, objective in zip(instances, objectives, strict=True)]
    sizes = at_least
    for shop in shops:
        n_operations, n_options = shop["machine"].shape
        n_machines, n_families, _ = shop["changeover"].shape
        sizes = sizes.covering(Sizes(len(shop["due"]), n_operations, n_machines, n_options, n_families))

    column = np.arange(sizes.options)
    for shop in shops:
        is_real = column < shop["machine"].shape[1]
        if not is_real.all():  # a padding option repeats the first; all else is padded with zeros
            shop.update({name: shop[name][:, column * is_real] for name in BY_OPTION})
            shop["option_extra"] = {key: table[:, column * is_real] for key, table in shop["option_extra"].items()}
            shop["allowed"] &= is_real
    shapes = {name: [getattr(sizes, axis) for axis in axes] for name, axes in AXES.items()}
    extras = {
        name: {
            key: _stack(
                [shop[name].get(key, np.zeros([0] * len(axes))) for shop in shops],
                [getattr(sizes, axis) for axis in axes],
            )
            for key in sorted({key for shop in shops for key in shop[name]})
        }
        for name, axes in EXTRA_AXES.items()
    }
    return {name: _stack([shop[name] for shop in shops], shape) for name, shape in shapes.items()} | extras, sizes


def _tables(instance: Instance, objective: Objective) -> dict[str, Any]:
    """Return one shop's tables, which `Shops` describes."""
    jobs = instance.jobs
    intensity = np.array(instance.intensities, float)
    power = np.array([machine.power_kw for machine in instance.machines], float)
    machine, minutes, kw, counts, fits = _options(instance, power)
    column = np.arange(counts.max())
    allowed = column < counts[:, None]  # [N, K]
    source = (counts.cumsum() - counts)[:, None] + column * allowed  # [N, K] places in the flat lists
    machine = machine[source]
    minutes = minutes[source]
    carbon = minutes * (kw[source] * intensity[machine] / 60)
    lengths = np.array([len(job.operations) for job in jobs])  # [J]
    stop = lengths.cumsum()
    job = np.arange(len(lengths)).repeat(lengths)
    lag = np.zeros(len(job))
    for first, one in zip(stop - lengths, jobs, strict=True):
        if one.lags:
            lag[first : first + len(one.operations)] = [one.lag_after(o) for o in range(len(one.operations))]
    work_so_far = (minutes.min(1) + lag).cumsum()
    weight = np.array([job.weight for job in jobs], float)
    cost = objective.factor(Carbon) * carbon
    late_cost = objective.factor(Tardiness) * instance.tardiness_rate
    if max(cost.max(), late_cost * max(1, weight.max()) * max(1, minutes.max())) > 1e30:  # float32 would overflow
        raise InputError("the baselines are too small for this shop's numbers: one operation would cost over 1e30")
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
        "due": np.array([job.due for job in jobs], float) * has_tardiness,
        "late_cost": np.array(late_cost, float),
        "carbon_per_minute": power * intensity / 60,
        "tardiness_rate": np.array(instance.tardiness_rate * has_tardiness, float),
        "carbon": carbon,
        "release": np.array([job.release for job in jobs], float).clip(min=0),
        "weight": weight if has_tardiness else np.ones_like(weight),
        "span_cost": np.array(float(objective.is_makespan)),
        "carbon_cost": np.array(objective.factor(Carbon), float),
        "idle_kw": np.array([machine.idle_kw for machine in instance.machines], float),
        "free": np.zeros(len(power)),
        "pressure": np.array(1.0),
        "machine_extra": _extra(instance.machines),
        "job_extra": _extra(jobs),
        "option_extra": {
            key: x[fits][source] for key, x in _extra([*chain.from_iterable(instance.operations)]).items()
        },
        **_changeovers(instance),
    }


def _options(instance: Instance, power: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the machine, minutes and kW of the options that can ever run, their number by operation, and a mask."""
    counts = np.array([len(options) for options in instance.operations])  # [N]
    pairs = np.fromiter(chain.from_iterable(chain.from_iterable(instance.operations)), float).reshape(-1, 2)
    machine = pairs[:, 0].astype(np.int64)
    minutes = pairs[:, 1]
    kw = power[machine]
    if any(job.power_kw for job in instance.jobs):
        own = (instance.powers(j, o) for j, job in enumerate(instance.jobs) for o in range(len(job.operations)))
        kw = np.fromiter(chain.from_iterable(own), float)
    fits = minutes <= np.array([one.hours.longest for one in instance.machines])[machine]
    for i in np.flatnonzero(~fits):  # too long for the windows that repeat, but maybe not for an early one
        fits[i] = instance.machines[machine[i]].run(0, minutes[i])[1] < np.inf
    return (
        machine[fits],
        minutes[fits],
        kw[fits],
        np.add.reduceat(fits.astype(np.int64), counts.cumsum() - counts),
        fits,
    )


def _extra(owners: Sequence[Machine | Job | Option]) -> dict[str, np.ndarray]:
    """Return the user's own numbers by name, with 0 for an owner that lacks one."""
    names = {name for owner in owners if owner.extra for name in owner.extra}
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
    families = [number[job.family_of(o)] for job in instance.jobs for o in range(len(job.operations))] if number else []
    set_up = [number.get(machine.family, 0) for machine in instance.machines]
    return {"changeover": minutes, "family": np.array(families, np.int64), "set_up": np.array(set_up, np.int64)}


def _stack(arrays: list[np.ndarray], shape: list[int]) -> Tensor | None:
    """Stack arrays of unequal shapes, padding with zeros. A table with no entries is None."""
    if 0 in shape:
        return None
    stacked = np.zeros([len(arrays), *shape], arrays[0].dtype)
    for i, array in enumerate(arrays):
        stacked[i, ...][tuple(slice(size) for size in array.shape)] = array
    return torch.from_numpy(stacked)
