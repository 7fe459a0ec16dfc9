"""Shops that are derived from a shop: a part with everything before it fixed, or the whole from a later minute on."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from prolns.problem.plan import Plan, decode
from prolns.problem.shops import Shops
from prolns.support.tensors import flatnonzero

FEW_MACHINES = 64  # a shop keeps this many unused machines, as they cost no time
LEAST_SHIFT = 5  # typical operations; a shop that begins sooner keeps its minute 0


def after(shop: Shops, done: Tensor, option: Tensor, start: Tensor) -> Shops:
    """Return the shop with its jobs and machines taken until `done`, a plan's first operations, end.

    `option` and `start` are [N].
    """
    taken = done, option[done]
    machine = shop.machine[taken]
    end = shop.end_at(machine, shop.minutes[taken], start[done])
    release = shop.release.scatter_reduce(0, shop.job[done], end + shop.lag[done], "amax")
    family = shop.family[done]
    place = shop.arange(len(done)) + 1
    last = torch.zeros_like(shop.set_up).scatter_reduce(0, machine, place * (family > 0), "amax")  # with a family
    set_up = torch.nn.functional.pad(family, (1, 0)).take(last).where(last > 0, shop.set_up)
    return replace(shop, release=release, free=shop.free.scatter_reduce(0, machine, end, "amax"), set_up=set_up)


def part_of(shop: Shops, operations: Tensor) -> tuple[Shops, Tensor]:
    """Return the shop of these operations, which are consecutive in each job, and their numbers in `shop`."""
    job = shop.job[operations]
    first = shop.stop.scatter_reduce(0, job, operations, "amin")
    stop = shop.first.scatter_reduce(0, job, operations + 1, "amax")
    jobs = flatnonzero(stop > first)
    return shop.part(jobs, first[jobs], stop[jobs])


def rest_of(shop: Shops, begun: Plan) -> tuple[Shops, Tensor]:
    """Return what one unfinished plan leaves to do, and those operations' numbers in `shop`."""
    done = begun.order[0]
    left = flatnonzero(torch.ones_like(shop.job).index_fill_(0, done, 0))
    return part_of(after(shop, done, begun.option[0], decode(shop, begun)[0]), left)


def spliced(whole: Plan, position: int, part: Plan, rows: Tensor) -> Plan:
    """Put a part's plan into the order of `whole` from `position` on. `rows` numbers the part's operations."""
    order = torch.cat([whole.order[:, :position], rows[part.order], whole.order[:, position + len(rows) :]], 1)
    return Plan(order, whole.option.index_copy(1, rows, part.option), whole.hold.index_copy(1, rows, part.hold))


def origin_of(shop: Shops) -> float:
    """Return a minute before which nothing need happen, not even a changeover. `shop` is the float64 form.

    Horizons, time buckets and float32 all count from minute 0, so a shop that begins late is solved from here on.
    """
    first_release = float(shop.release.min())
    origin = first_release
    if shop.changeover is not None:  # step back, twice as far each time, until every first changeover would be in time
        machine = shop.machine_numbers
        longest = shop.changeover[machine, shop.set_up].amax(1)  # [M] of the first changeover
        lead = float(longest.max())
        while origin > 0:
            is_in_time = shop.set_up_at(machine, longest, shop.free.clamp(min=origin)) <= first_release
            if (is_in_time | (shop.free >= origin) | (longest == 0)).all():
                break
            origin = first_release - lead
            lead *= 2
    return rounded_origin(shop, origin) if origin > LEAST_SHIFT * shop.typical_minutes else 0.0


def rounded_origin(shop: Shops, minute: float) -> float:
    """Round down to an origin that `shifted` can take: the edge of a step of the grid, or else a whole minute."""
    step = float(shop.intensity.step) if shop.intensity else 1.0
    return step * math.floor(minute / step)


def shifted(shop: Shops, origin: float) -> Shops:
    """Return the same shop with its minute 0 at `origin`. `Plan.delayed` takes its plans back."""
    if origin == 0:
        return shop
    return replace(
        shop,
        release=shop.release - origin,
        due=shop.due if shop.for_makespan else shop.due - origin,
        free=(shop.free - origin).relu(),
        windows=shop.windows and shop.windows.shifted(origin),
        intensity=shop.intensity and shop.intensity.shifted(origin),
    )


def without_idle_machines(shop: Shops) -> Shops:
    """Leave out the machines that no operation can use, if those are most. Plans name options, so they stay valid."""
    used, machine = shop.machine.unique(return_inverse=True)
    idle_one_ends_last = shop.for_makespan and shop.free.max() > shop.free[used].max()
    if 2 * len(used) + FEW_MACHINES > shop.n_machines or idle_one_ends_last:
        return shop
    tables = shop.mapped(lambda table: table[used], ("carbon_per_minute", "free", "set_up", "changeover", "windows"))
    intensity = shop.intensity and replace(shop.intensity, follows=shop.intensity.follows[used])
    return replace(shop, machine=machine, intensity=intensity, **tables)
