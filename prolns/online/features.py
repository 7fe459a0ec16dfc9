"""What an online policy sees: the C pairs of a waiting job and a free machine that the composite rule ranks first.

Times are in typical operations and weights are against the mean, so one network serves shops of any size and unit.
Action c starts pair c, and action C leaves the free machines idle until the next event.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from prolns.online.routing import WAITING, Pairs, add_up
from prolns.online.rules import NO_REGRET, composite
from prolns.online.state import Decision, columns
from prolns.rl.ppo import Features
from prolns.support.tensors import flat_indices, pick

CANDIDATES = 8
N_COLUMNS = 36  # of a candidate; checkpoints rely on their order
MOST_REGRET = 1.0  # of a pair that is offered
PASSED_OVER = 50.0  # is added to the logarithm of the index of a pair that has regret
NO_OTHER = 5.0  # typical operations by which the other machine of an operation that has only one counts as worse
FINE = 4.0  # a time that is magnified so much before its logarithm tells short operations apart


class CandidatePairs(NamedTuple):
    features: Features  # as `OnlinePolicy` describes them
    slot: Tensor  # [B, C] long
    option: Tensor  # [B, C] long

    def decision(self, action: Tensor) -> Decision:
        """Turn [B, A] actions into decisions."""
        candidate = action % CANDIDATES
        return Decision(action < CANDIDATES, self.slot.gather(1, candidate), self.option.gather(1, candidate))


def observe(pairs: Pairs) -> CandidatePairs:
    """The state must have at least C slots. Whatever has no shape beside it is [B, C]."""
    table = pairs.table
    unit = pairs.unit
    n_slots = pairs.machine.shape[2]

    # The rule ranks the pairs without regret first.
    rule_index = (composite(pairs) * (pairs.mean_weight / unit)).clamp(min=1e-3).log()  # [K, B, J]
    score = rule_index + pairs.regret + PASSED_OVER * (pairs.regret > NO_REGRET)
    offered = pairs.regret < MOST_REGRET
    pair = score.where(offered, torch.inf).transpose(0, 1).flatten(1).topk(CANDIDATES, largest=False).indices
    option = pair // n_slots
    slot = pair % n_slots
    # Places in the flattened tables of pairs: of all options of each candidate's job ([K, B, C]), and of its own.
    siblings = slot + n_slots * flat_indices(pairs.machine[..., :1])
    own = siblings.gather(0, option[None])[0]
    is_offered = offered.take(own)
    machine = pairs.machine.take(own)
    minutes = pairs.minutes.take(own)
    delay = pairs.delay.take(own)
    index = rule_index.take(own)
    index_over_least = index - index[:, :1]
    slack = pairs.slack.gather(1, slot)
    row = pairs.state.operation.gather(1, slot)
    job = table.jobs(row)

    # The best other machine for the same operation, by the routing rule.
    other_cost, other_option = pairs.cost.take(siblings).masked_fill(siblings == own, torch.inf).min(0, keepdim=True)
    no_other = NO_OTHER * unit
    other_regret = (other_cost[0] - pairs.waste.take(own)).minimum(no_other)
    has_other = other_regret < no_other
    other_wait = pairs.wait.take(siblings).gather(0, other_option)[0] * has_other

    # The L later operations of the job, and the backlogs that it will meet there.
    step = torch.arange(1, max(3, table.longest_job), device=slot.device).view(-1, 1, 1)
    is_later = step < job.steps_left  # [L, B, C]
    has_next = is_later[0]
    later = (row + step) * is_later
    later_machine = columns(table.machine, later)  # [K, L, B, C]
    later_backlog = pick(pairs.backlog, later_machine) * is_later
    queueing = (later_backlog * columns(table.chance, later)).sum((0, 1))
    next_machine = later_machine[:, 0].gather(0, later_backlog[:, 0].min(0, keepdim=True).indices)[0]

    # This machine, the least loaded one for the next operation, and the mean of all.
    machines = _machine_columns(pairs)  # [5, B, M]
    here = machines.gather(2, machine.expand(5, -1, -1))  # [5, B, C]
    there = machines.gather(2, next_machine.expand(5, -1, -1)) * has_next
    means = (machines[::4].sum(2, keepdim=True) / pairs.n_used).expand(-1, -1, CANDIDATES)  # of backlog and urgency

    times = [
        minutes,
        minutes - job.least,
        pairs.extra_carbon.take(own) / pairs.mean_weight,
        delay,
        job.next_least,
        job.work_left,
        slack,
        pairs.next_queue.gather(1, slot) - minutes - delay,  # the next queue, once the job arrives there
        later_backlog[:, 1].amin(0),  # the backlog two steps on
        slack - 0.5 * queueing,
        FINE * minutes,
        FINE * job.next_least,
        there[:2].sum(0) * unit - minutes * has_next,  # the next machine's work, once the job arrives there
        queueing / (job.steps_left - 1).clamp(min=1) - means[0] * unit * has_next,  # its route's, over the mean
        other_regret - WAITING * other_wait,  # the other machine's waste
        other_wait,
        other_regret,
        *_family_queues(pairs, machine, slot),
    ]
    slack_per_work = slack / (job.work_left + 0.1 * unit)
    ratios = [job.weight / pairs.mean_weight, job.steps_left, slack_per_work, index, index_over_least]
    values = torch.cat([torch.stack(times) / unit, torch.stack(ratios), here, there, means]) * is_offered  # [36, B, C]
    squashed = values.abs().clamp(max=1e3).log1p().copysign(values)
    rule_scores = torch.stack([-4 * index_over_least, (8 * other_regret / unit + 0.1).clamp(-6, 6)]) * is_offered

    # A job that could gain neither another machine nor a shorter changeover by waiting is not kept waiting.
    could_gain = (has_other | (delay > 0))[:, :1]
    features = {
        "candidate": squashed.movedim(0, 2).float().contiguous(),
        "rule": rule_scores.movedim(0, 2).float().contiguous(),
        "only sequencing": 1 - pairs.job.has_routing.amax(1).float(),
        "mask": torch.cat([is_offered, (pairs.may_wait & could_gain) | ~is_offered[:, :1]], 1),
    }
    return CandidatePairs(features, slot, option)


def _machine_columns(pairs: Pairs) -> Tensor:
    """Return each machine's backlog, work on its way, later work, length of the queue and its urgency: [5, B, M]."""
    queued = pairs.chance * pairs.is_ready  # [K, B, J]
    urgency = pairs.job.weight / pairs.mean_weight / (1 + pairs.spare**2)  # [B, J]
    next_work, *queue = pairs.by_machine(torch.stack([pairs.load, queued, queued * urgency]))
    work = torch.stack([pairs.backlog, next_work - pairs.queue, pairs.state.work_to_come - next_work]) / pairs.unit
    return torch.stack([*work, *queue])


def _family_queues(pairs: Pairs, machine: Tensor, slot: Tensor) -> Tensor:
    """Return the minutes that each candidate's machine could go on with, in its family and in the present one."""
    shops = pairs.table.shops
    state = pairs.state
    if shops.changeover is None:
        return pairs.unit.new_zeros(2, *slot.shape)
    family = torch.stack([pairs.family.gather(1, slot), state.set_up.gather(1, machine)])  # [2, B, C], like the result
    n_families = shops.changeover.shape[-1]
    minutes = pairs.job.least * (0.5 + 0.5 * pairs.is_ready)  # a job on its way counts half
    work = minutes * (1 - pairs.extra_minutes / pairs.unit).relu()  # and one that is slow here counts less
    queues = add_up(work, pairs.machine * n_families + pairs.family, shops.n_machines * n_families)
    is_slow_to_leave = shops.changeover[state.shop, machine, family].any(3)  # or else the family does not matter
    return pick(queues, machine * n_families + family) * is_slow_to_leave
