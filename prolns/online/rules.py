"""Dispatching rules. A rule gives each waiting job a priority index on each free machine, and the least starts first.

The textbook ones are compared by Rajendran and Holthaus (1999). Indices are logarithms, or as flat as those.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from prolns.online.routing import INSTANT, Pairs
from prolns.online.state import Decision

PASSED_OVER = 50.0  # is added to the index of a pair whose job does better to wait for another machine
NO_REGRET = 1e-6

# The constants of `composite`, fitted to generated shops.
WASTE = 3.3  # the weight of extra minutes, carbon and changeover, against the operation's least minutes
NEXT_QUEUE = 0.1  # of the work in the next queue
NEXT_MINUTES = 0.15  # of the next operation's minutes
SLACK = 0.8  # of the slack per minute of work left
LEAD = 0.2  # the share of the later work that is set aside for queueing

Rule = Callable[[Pairs], Tensor]  # its index broadcasts to [K, B, J]


def _log_ratio(pairs: Pairs, minutes: Tensor) -> Tensor:
    """Return the logarithm of minutes over weight, both against the shop's usual ones."""
    scale = pairs.state.mean_weight / pairs.state.unit / pairs.job.weight.clamp(min=1e-4)
    return (minutes * scale).clamp(min=1e-3).log()


def _length(pairs: Pairs) -> Tensor:
    return pairs.minutes + pairs.delay


def composite(pairs: Pairs) -> Tensor:
    """The strong rule joins CR+SPT to 2PT+WINQ+NPT, and counts what a pair wastes several times."""
    job = pairs.job
    minutes = (job.least + WASTE * pairs.waste).relu()
    spare = (pairs.slack - LEAD * (job.work_left - job.least)).relu() / (job.work_left + INSTANT)
    ahead = NEXT_QUEUE * pairs.next_queue + NEXT_MINUTES * job.next_least
    return _log_ratio(pairs, minutes * (1 + SLACK * spare) + ahead)


def first_in_first_out(pairs: Pairs) -> Tensor:
    """The job that came into the shop first goes first."""
    return ((pairs.job.release - pairs.state.now) / pairs.state.unit).asinh()


def shortest_processing_time(pairs: Pairs) -> Tensor:
    return _log_ratio(pairs, _length(pairs))


def earliest_due_date(pairs: Pairs) -> Tensor:
    return ((pairs.job.due - pairs.state.now) / pairs.state.unit).asinh()


def critical_ratio_and_spt(pairs: Pairs) -> Tensor:
    """CR+SPT (Anderson and Nyirenda, 1990)."""
    return _log_ratio(pairs, _length(pairs) * (1 + pairs.slack.relu() / (pairs.job.work_left + INSTANT)))


def apparent_tardiness_cost(pairs: Pairs) -> Tensor:
    """ATC (Vepsalainen and Morton, 1987), with a look-ahead of 3 operations and a lead time of twice the later work."""
    spare = (pairs.slack - (pairs.job.work_left - pairs.job.least)).relu() / (3 * pairs.state.unit)
    return (shortest_processing_time(pairs) + spare).asinh()


def work_in_next_queue(pairs: Pairs) -> Tensor:
    """2PT+WINQ+NPT (Holthaus and Rajendran, 2000)."""
    return _log_ratio(pairs, 2 * _length(pairs) + pairs.next_queue + pairs.job.next_least)


TEXTBOOK_RULES: dict[str, Rule] = {
    "FIFO": first_in_first_out,
    "WSPT": shortest_processing_time,
    "EDD": earliest_due_date,
    "CR+SPT": critical_ratio_and_spt,
    "ATC": apparent_tardiness_cost,
    "2PT+WINQ+NPT": work_in_next_queue,
}
RULES = {"rule": composite, **TEXTBOOK_RULES}


def ranked(pairs: Pairs, index: Tensor) -> Tensor:
    """Return each shop's scores, [B, K * J]. Pairs with regret come later, and those that are not offered last."""
    score = index + pairs.regret + PASSED_OVER * (pairs.regret > NO_REGRET)
    return score.where(pairs.offered, torch.inf).transpose(0, 1).flatten(1)


def decide_by_rule(rule: Rule, pairs: Pairs) -> Decision:
    """Start the pair that ranks first, unless every job does better to wait."""
    pair = ranked(pairs, rule(pairs)).argmin(1, keepdim=True)
    is_accepted = pairs.legal & ((pairs.regret <= NO_REGRET) | ~pairs.may_wait)
    n_slots = pairs.legal.shape[2]
    return Decision(is_accepted.any((0, 2))[:, None], pair % n_slots, pair // n_slots)
