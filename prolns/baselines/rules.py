"""Priority dispatching rules. They are the `rule` method, and give `full` its first schedules."""

from collections.abc import Sequence
from itertools import product

import torch
from torch import Tensor

from prolns.problem.congestion import congested_costs, shortlist, width_needed
from prolns.problem.dispatch import dispatch, jobs_by_urgency
from prolns.problem.plan import Plan, chosen, eager_plan, plan_from_times
from prolns.problem.shops import Shops
from prolns.support.clock import Stop, never
from prolns.support.tensors import evenly, rows, stable_order

FINISH_WEIGHTS = (0.25, 0.7, 1.5, 4.0)  # of the finish time in the choice of machine, in late minutes
DUE_WEIGHTS = (0.03, 0.15, 0.4, 1.0)  # of the modified due date in the choice of job
# Two rules take a share of the job's work off its due date. Above 1, the longer of two jobs with no slack goes first.
BY_SLACK = {(1.5, 1.0): 1.02, (4.0, 1.0): 0.7}
FINER_WEIGHTS = tuple(1.6**-power for power in range(16))
ALL_RULES_UP_TO = 3000  # operations; past so many, only every second rule for the makespan runs
REACH = 0.1  # typical operations by which its waves are then wider
WIDTH, WINDOW = 12, 128  # options of an operation, and jobs, that the rules weigh
JOBS_FOR_A_MACHINE, MOST_ENTRIES = (2, 12), 6000  # more jobs, by tardiness and by makespan, up to so many options


def rule_plans(shop: Shops, stop: Stop = never) -> Plan:
    """Return 16 plans. Each picks machines by carbon and finish time, and jobs by start and modified due date."""
    settings = list(product(FINISH_WEIGHTS, DUE_WEIGHTS))
    if shop.for_makespan or shop.n_options == 1:  # the weight of the finish time then decides nothing
        settings = [(1.0, weight) for weight in FINER_WEIGHTS]
    if shop.for_makespan and shop.n_operations > ALL_RULES_UP_TO:  # such a shop has many jobs in view
        return _plans(shop, settings[1::2], stop, reach=REACH * float(shop.typical_minutes))
    return _plans(shop, settings, stop, reach=0.0)


def quick_plan(shop: Shops, stop: Stop = never) -> Plan:
    """Dispatch by one middling rule, in wide waves. That finishes what a method that is cut short leaves."""
    return _plans(shop, [(FINISH_WEIGHTS[1], DUE_WEIGHTS[1])], stop, reach=float(shop.typical_minutes))


def _plans(shop: Shops, settings: Sequence[tuple[float, float]], stop: Stop, reach: float) -> Plan:
    weights = shop.due.new_tensor(settings)
    finish_cost = weights[:, 0, None, None] * shop.delay_cost
    due_weight = weights[:, 1, None]
    guess = shop.cost + 2 * shop.delay_cost * shop.minutes
    kept = shortlist(shop, guess, int(width_needed(shop, guess, WIDTH)))
    short = shop.keep(kept)
    due = shop.near_due[shop.job]
    lightness = 1 / shop.relative_weight[shop.job]
    for_makespan = shop.for_makespan
    by_slack = shop.due.new_tensor([BY_SLACK.get(setting, 0.0) for setting in settings])[:, None]

    def choose(operation: Tensor, starts: Tensor, ends: Tensor, changeover: Tensor) -> tuple[Tensor, Tensor]:
        cost = rows(short.cost, operation)
        if shop.intensity:
            cost = shop.carbon_at(cost, rows(short.machine, operation), rows(short.minutes, operation), starts)
        if shop.changeover is not None:  # it also keeps the machine from others, so it counts again
            starts = starts + changeover
            ends = ends + changeover
        option = torch.addcmul(cost, ends, finish_cost).argmin(2, keepdim=True)
        start = starts.gather(2, option)[..., 0]
        end = ends.gather(2, option)[..., 0]
        work_after = shop.work_after.take(operation)
        if for_makespan:  # most work remaining
            return option, start - due_weight * (work_after + end - start)
        time_left = torch.maximum(due.take(operation), end + work_after) - start - by_slack * (work_after + end - start)
        return option, start + due_weight * torch.addcmul(start, time_left, lightness.take(operation))

    wanted = min(JOBS_FOR_A_MACHINE[for_makespan] * shop.n_machines, MOST_ENTRIES // kept.shape[1])
    window = max(WINDOW, wanted, shop.n_machines)
    plan = dispatch(short, jobs_by_urgency(shop), window, len(weights), choose, stop, reach)
    return plan._replace(option=chosen(kept, plan.option))


def instant_plan(shop: Shops) -> Plan:
    """Return one plan with no pass over the operations, for when there is no time even for the quick rule.

    Operations are spread over machines by a guess at congestion, and jobs enter at a steady pace.
    """
    number = shop.operation_numbers
    share = congested_costs(shop[None])[1][0].cumsum(1)
    option = (share < evenly(number)[:, None] * share[:, -1:]).sum(1)[None]  # [1, N]
    minutes = chosen(shop.minutes, option)[0]
    machine = chosen(shop.machine, option)[0]
    pace = torch.zeros_like(shop.carbon_per_minute).index_add_(0, machine, minutes).max() / shop.n_jobs
    entry = torch.maximum(jobs_by_urgency(shop).argsort() * pace, shop.release)  # [J]
    lag = 2 * minutes.mean() + pace * shop.n_jobs**0.5  # between a job's operations, so that queues can even out
    return eager_plan(stable_order(entry[shop.job] + lag * (number - shop.first[shop.job]))[None], option)


def latest_start_plans(shop: Shops, option: Tensor) -> Plan:
    """Return list schedules for the makespan on given options ([1, N]), by about each operation's latest start.

    A dispatching rule fills a free machine with whatever is ready. These keep it free for an operation that is not
    ready yet, which matters where nearly every job is as long as the whole schedule.
    """
    minutes = chosen(shop.minutes, option)[0]
    so_far = (minutes + shop.lag).double().cumsum(0)
    tail = so_far[shop.last][shop.job] - so_far + minutes + shop.lag  # [N] from each start to the job's end
    head = (shop.release + tail[shop.first])[shop.job] - tail
    by_head, by_minutes = tail.new_tensor(list(product((0, 0.3, 0.6, 0.9), (0.35, 0.5, 0.65)))).T[..., None]
    turn = by_head * head - (1 - by_head) * tail + by_minutes * minutes
    return plan_from_times(shop, turn, option.expand(len(turn), -1))
