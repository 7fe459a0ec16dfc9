"""What a dispatcher knows: the operations of the jobs that have arrived, and where each job and machine stands now.

A job in the shop takes one of J slots, so the cost of a decision goes by the work in process and not by the length of
the stream of jobs. R numbers the rows of the table of operations. Row 0 stands for no operation.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from prolns.online.arrays import Array, columns
from prolns.problem.shops import Shops

FAR = 1e9  # minutes that rule an option out
SHARPNESS = 6.0  # an option that is slower by a sixth is expected to be taken e times less often
MOST_CARBON = 1e4  # minutes of tardiness that a minute's carbon counts for at most, as at carbon weight 1


class Operations(NamedTuple):
    """The static table of operations."""

    machine: Array  # [R, K] long
    minutes: Array  # [R, K] estimates
    extra_minutes: Array  # [R, K] over the fastest option's; FAR for padding
    carbon: Array  # [R, K] at the grid's mean, in the minutes of tardiness that would cost as much
    extra_carbon: Array  # [R, K] over the cleanest option's
    family: Array  # [R] long
    following: Array  # [R] long, the row of the job's next operation
    job: Array  # [R, 8]; see `JobColumns`
    queued: Array  # [R, 2 M] the operation's expected minutes on each machine, and its chance of going there
    to_come: Array  # [R, 2 M] those minutes again, and the same of all the job's later operations
    later_visits: Array  # [R, M] how often the job is expected to come to each machine after this operation


class JobColumns(NamedTuple):
    least: Array  # minutes of the fastest option
    next_least: Array  # the same of the job's next operation
    work_left: Array  # the least minutes to the job's end, this operation and lags included
    steps_left: Array
    weight: Array
    due: Array
    release: Array
    lag: Array  # after this operation


def job_columns(table: Operations, row: Array) -> JobColumns:
    """Look up rows of [B, X]. Each column is [B, X] too."""
    return JobColumns(*columns(table.job, row).swapaxes(0, 1))


class OnlineState(NamedTuple):
    """B shops at one moment. It holds nothing about jobs to come, true minutes, or breakdowns to come."""

    shop: Array  # [B, 1] long, which of the pool's calendars and changeovers hold
    now: Array  # [B, 1]
    unit: Array  # [B, 1] a typical operation's minutes, among the jobs so far
    mean_weight: Array  # [B, 1] of the jobs so far
    n_used: Array  # [B, 1] machines that the jobs so far can use; a mean over machines leaves the others out
    operation: Array  # [B, J] long, the row of each job's first operation that has not begun
    is_ready: Array  # [B, J] bool, False while the job's previous operation or its lag goes on
    is_busy: Array  # [B, M] bool
    busy_until: Array  # [B, M] an estimate
    is_down: Array  # [B, M] bool, for a breakdown
    down_since: Array  # [B, M]
    set_up: Array  # [B, M] long, the setup state


def operations_of(shops: Shops) -> Operations:
    """Make the table of a pool. Operation n of shop s has row `1 + s * N + n`."""
    n_shops, n = shops.job.shape
    number = torch.arange(n, device=shops.device)
    last = shops.stop.gather(1, shops.job) - 1  # [S, N] of its job
    has_next = number < last
    least = shops.minutes.amin(2)
    extra_minutes = (shops.minutes - least[..., None]).masked_fill(~shops.allowed, FAR)
    usual_cost = shops.cost.sum((1, 2)) / shops.minutes.sum((1, 2)).clamp(min=1e-9)  # [S] of a minute's carbon
    carbon = shops.cost / shops.late_cost.maximum(usual_cost / MOST_CARBON).clamp(min=1e-30)[:, None, None]

    share = (-SHARPNESS * extra_minutes / least[..., None].clamp(min=1e-9)).softmax(2) * shops.allowed
    nothing = share.new_zeros(n_shops, n, shops.n_machines)
    chance = nothing.scatter_add(2, shops.machine, share)  # [S, N, M]
    load = nothing.scatter_add(2, shops.machine, share * shops.minutes)

    def sum_of_later(table: Tensor) -> Tensor:
        so_far = table.cumsum(1)
        return (so_far.take_along_dim(last[..., None], 1) - so_far).relu()

    by_job = [column.gather(1, shops.job) for column in (shops.weight, shops.due, shops.release)]
    steps_left = (last + 1 - number).to(least.dtype)
    job = least, least.roll(-1, 1) * has_next, least + shops.work_after, steps_left, *by_job, shops.lag
    tables = Operations(
        machine=shops.machine,
        minutes=shops.minutes,
        extra_minutes=extra_minutes,
        carbon=carbon,
        extra_carbon=carbon - carbon.amin(2, keepdim=True),
        family=shops.family,
        following=(torch.arange(n_shops * n, device=shops.device).view(n_shops, n) + 2) * has_next,
        job=torch.stack(job, 2),
        queued=torch.cat([load, chance], 2),
        to_come=torch.cat([load, sum_of_later(load)], 2),
        later_visits=sum_of_later(chance),
    )
    return Operations(*(pad(table.flatten(0, 1), (0, 0) * (table.dim() - 2) + (1, 0)) for table in tables))
