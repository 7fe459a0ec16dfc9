"""A user's own terms on tensors: their values, and the tardiness that stands in for them where a stage needs one."""

import math
from dataclasses import replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from prolns.problem.schedule import Schedule
from prolns.problem.terms import JobCost, JobTable, ScheduleCost, Times, added
from prolns.support.errors import InputError
from prolns.support.tensors import look_up

if TYPE_CHECKING:
    from prolns.problem.shops import Shops

SAMPLES = 256  # ends at which each job's cost is looked at
REACH = 4  # they reach so many rough makespans past the job's earliest end
LEAST_DELAY = 0.01  # of a job's cost, that a delay of a whole makespan is taken to add if no term says


def job_terms(shops: "Shops", row: Tensor, end: Tensor) -> dict[str, Tensor]:
    """Return each term that goes by job, in the shape of `end`. `row` is shop * J + job."""
    due, weight, release, late_cost = (look_up(table, row) for table in shops.given.values())
    job = JobTable(due, weight, release, {name: look_up(table, row) for name, table in shops.job_extra.items()})
    return _evaluate(shops, JobCost, (job, end), end, tardiness=late_cost * (end - due).relu())


def schedule_terms(shop: "Shops", times: Times) -> dict[str, Tensor]:
    """Return each `ScheduleCost` of B whole schedules of one shop, [B]."""
    as_given = replace(shop, due=shop.given["due"], weight=shop.given["weight"])
    return _evaluate(shop, ScheduleCost, (as_given, times), times.end[:, 0])


def _evaluate(
    shops: "Shops", kind: type[JobCost | ScheduleCost], arguments: tuple[Any, Any], like: Tensor, **terms: Tensor
) -> dict[str, Tensor]:
    """Call the user's functions of one kind, which must return the shape of `like`. Add their values to `terms`."""
    for factor, term in shops.custom_terms:
        if isinstance(term, kind):
            value = term.function(*arguments)
            if not (isinstance(value, Tensor) and value.shape == like.shape):
                found = list(value.shape) if isinstance(value, Tensor) else type(value).__name__
                raise InputError(f"the term {term.name} must return a tensor of shape {list(like.shape)}, not {found}")
            terms[term.name] = terms.get(term.name, 0) + factor * value.to(like.dtype)
    return terms


def custom_parts(shop: "Shops", times: Times) -> dict[str, Tensor]:
    """Return the terms by job and by schedule of B whole schedules of one shop, [B] each. Tardiness is one."""
    by_job = job_terms(shop, shop.job_numbers, times.end[:, shop.last])
    return added({name: cost.sum(1) for name, cost in by_job.items()}, schedule_terms(shop, times))


def times_in(shop: "Shops", schedule: Schedule) -> Times:
    """Return the times, [1, N], of a schedule's entries. An operation that it lacks has zeros."""
    job, operation, machine, start, end = shop.due.new_tensor(schedule).T
    row = shop.first[job.long()] + operation.long()
    return Times(*(x.new_zeros(shop.n_operations).index_put((row,), x)[None] for x in (start, end, machine.long())))


def with_frozen_times(rest: "Shops", whole: "Shops", rows: Tensor, frozen: Times) -> "Shops":
    """Let the `ScheduleCost`s of what is left to plan see whole schedules. `rows` numbers its operations in `whole`."""

    def of_whole_schedules(shop: "Shops", times: Times) -> Tensor:
        own = rows.to(shop.device)
        pairs = zip(frozen, times, strict=True)
        joined = Times(*(old.to(new).repeat(len(new), 1).index_copy(1, own, new) for old, new in pairs))
        return reduce(torch.add, schedule_terms(whole.to(shop.device), joined).values())

    by_job = [part for part in rest.custom_terms if not isinstance(part[1], ScheduleCost)]
    return replace(rest, custom_terms=(*by_job, *ScheduleCost(of_whole_schedules, least_of_the_rest(whole)).parts))


def least_of_the_rest(shop: "Shops") -> float:
    """Return the least that the terms which no bound looks at can add. That is minus infinity if one does not say."""
    total = 0.0
    for factor, term in shop.custom_terms:
        if isinstance(term, ScheduleCost):
            total += -math.inf if term.least is None or factor <= 0 else factor * term.least
        elif isinstance(term, JobCost) and not term.rises:
            total = -math.inf
    return total


def with_fitted_tardiness(shops: "Shops") -> "Shops":
    """Fit a due date and a weight to each job's cost: where that begins to rise, and how steeply.

    The rules, the networks and the temperatures all go by tardiness, so they then serve any objective.
    """
    late_cost = shops.late_cost_by_job
    given = {"due": shops.due, "weight": shops.weight, "release": shops.release, "late_cost": late_cost}
    shops = replace(shops, given=given)
    is_job = shops.is_job  # [S, J], like what follows
    earliest = shops.earliest_end
    span = shops.work.amax(1, keepdim=True) + shops.work.sum(1, keepdim=True) / shops.n_machines + 1e-9
    row = shops.arange(is_job.numel()).view(*is_job.shape, 1)

    last = earliest + REACH * span
    samples = torch.linspace(0, 1, SAMPLES, device=shops.device) * last[..., None]
    end = torch.dstack([samples, shops.due.clamp(max=last)]).sort().values  # [S, J, samples]
    for factor, term in shops.custom_terms:
        if isinstance(term, JobCost):
            cost = job_terms(replace(shops, custom_terms=((factor, term),)), row, end)[term.name][is_job]
            if not cost.isfinite().all():
                raise InputError(f"the term {term.name} must be a finite number for every job and end")
            if term.rises and (cost.diff() < -1e-9 * cost.abs().max()).any():
                raise InputError(f"the term {term.name} falls as a job's end grows, so it needs rises=False")

    end = end.maximum(earliest[..., None])
    cost = shops.job_cost(row, end)
    least = cost.amin(2, keepdim=True)
    due = (end * (cost <= least)).amax(2)
    slope = (shops.job_cost(row, (due + span / 2)[..., None]) - least)[..., 0].relu() / (span / 2)
    has_slope = (slope * is_job).any(1, keepdim=True)
    n_jobs = shops.job_count[:, None]
    usual = LEAST_DELAY * (shops.cleanest_cost.sum(1, keepdim=True) / n_jobs) / span
    slope = slope.where(has_slope, usual.where(usual > 0, 1 / n_jobs)) * is_job
    mean = slope.sum(1) / shops.job_count
    due = due.where(has_slope, shops.due) * is_job
    return replace(shops, due=due, weight=slope / mean[:, None], late_cost=mean, tardiness_rate=0 * mean)
