"""Dispatching rules. A rule gives each waiting job a priority index on each free machine, and the least starts first.

The textbook ones are compared by Rajendran and Holthaus (1999). Here they count weights and changeovers too.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from prolns.online.routing import INSTANT, Pairs
from prolns.online.state import Decision

NO_REGRET = 1e-6

# The constants of `composite`, fitted to generated shops.
WASTE = 3.3  # the weight of extra minutes, carbon and changeover, against the operation's least minutes
NEXT_QUEUE = 0.1  # of the work in the next queue
NEXT_MINUTES = 0.15  # of the next operation's minutes
SLACK = 0.8  # of the slack per minute of work left
LEAD = 0.2  # the share of the later work that is set aside for queueing

Rule = Callable[[Pairs], Tensor]  # its index broadcasts to [K, B, J]


def _per_weight(pairs: Pairs, minutes: Tensor) -> Tensor:
    return minutes / pairs.job.weight.clamp(min=1e-4)


def composite(pairs: Pairs) -> Tensor:
    """The strong rule joins CR+SPT to 2PT+WINQ+NPT, and counts what a pair wastes several times."""
    job = pairs.job
    minutes = (job.least + WASTE * pairs.waste).relu()
    spare = (pairs.slack - LEAD * (job.work_left - job.least)).relu() / (job.work_left + INSTANT)
    ahead = NEXT_QUEUE * pairs.next_queue + NEXT_MINUTES * job.next_least
    return _per_weight(pairs, minutes * (1 + SLACK * spare) + ahead)


def first_in_first_out(pairs: Pairs) -> Tensor:
    """The job that came into the shop first goes first."""
    return pairs.job.release


def shortest_processing_time(pairs: Pairs) -> Tensor:
    return _per_weight(pairs, pairs.minutes + pairs.delay)


def earliest_due_date(pairs: Pairs) -> Tensor:
    return pairs.job.due


def critical_ratio_and_spt(pairs: Pairs) -> Tensor:
    """CR+SPT (Anderson and Nyirenda, 1990)."""
    return shortest_processing_time(pairs) * (1 + pairs.slack.relu() / (pairs.job.work_left + INSTANT))


def apparent_tardiness_cost(pairs: Pairs) -> Tensor:
    """ATC (Vepsalainen and Morton, 1987), with a look-ahead of 3 operations and a lead time of twice the later work."""
    spare = (pairs.slack - (pairs.job.work_left - pairs.job.least)).relu() / (3 * pairs.unit)
    return shortest_processing_time(pairs).clamp(min=1e-9).log() + spare


def work_in_next_queue(pairs: Pairs) -> Tensor:
    """2PT+WINQ+NPT (Holthaus and Rajendran, 2000)."""
    return _per_weight(pairs, 2 * (pairs.minutes + pairs.delay) + pairs.next_queue + pairs.job.next_least)


TEXTBOOK_RULES: dict[str, Rule] = {
    "FIFO": first_in_first_out,
    "WSPT": shortest_processing_time,
    "EDD": earliest_due_date,
    "CR+SPT": critical_ratio_and_spt,
    "ATC": apparent_tardiness_cost,
    "2PT+WINQ+NPT": work_in_next_queue,
}
RULES = {"rule": composite, **TEXTBOOK_RULES}


def decide_by_rule(rule: Rule, pairs: Pairs) -> Decision:
    """Start the pair of least index among those without regret. If there is none, every job does better to wait."""
    index = rule(pairs).where(pairs.regret <= NO_REGRET, torch.inf)  # [K, B, J]
    by_job, option = index.min(0)
    least, slot = by_job.min(1, keepdim=True)
    return Decision(least < torch.inf, slot, option.gather(1, slot))
