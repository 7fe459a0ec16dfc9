"""Build whole schedules with a trained policy, one operation for each pass of its network."""

import torch
from torch import Tensor

from prolns.policies.checking import illegal_move
from prolns.problem.plan import Plan, eager_plan
from prolns.problem.shops import Shops
from prolns.rl.env import State, advance, initial_state, reset_where
from prolns.rl.policy import Policy
from prolns.rl.ppo import Features, masked_log_probs, sample
from prolns.support.clock import Stop


@torch.no_grad()
def construct(
    policy: Policy, shop: Shops, samples: int = 1, generator: torch.Generator | None = None, stop: Stop = lambda: False
) -> Plan:
    """`samples` plans of one shop, unfinished if `stop` came true first. The first is greedy; the rest are drawn."""
    shops = shop[None]
    tables = policy.prepare(shops)
    state = initial_state(shops, torch.zeros(samples, dtype=torch.long, device=shop.device))
    order, legal = state.shop.new_empty(samples, shop.n_operations), torch.ones_like(state.shop, dtype=torch.bool)
    for t in range(shop.n_operations):
        if stop():
            order = order[:, :t]
            break
        seen = policy.observe(state, tables)
        log_probs = masked_log_probs(policy.logits(seen.features), seen.mask)
        action = log_probs.argmax(1)
        if samples > 1:
            action[1:] = sample(log_probs[1:], generator)
        state, step = advance(state, *seen.move(action))
        order[:, t], legal = step.operation, legal & step.legal
    if not legal.all():
        raise illegal_move(policy)
    return eager_plan(order, state.option)


@torch.no_grad()
def greedy_objectives(policy: Policy, shops: Shops, tables: Features | None = None) -> Tensor:
    """[S] the objective of one greedy pass over each shop, all in one batch. It owes nothing to the rewards."""
    tables = policy.prepare(shops) if tables is None else tables
    index, size = torch.arange(len(shops.due), device=shops.device), shops.size
    state, legal = initial_state(shops, index), torch.ones_like(index, dtype=torch.bool)
    option, start = state.option, state.start
    for t in range(int(size.max())):
        seen = policy.observe(state, tables)
        action = masked_log_probs(policy.logits(seen.features), seen.mask).argmax(1)
        state, step = advance(state, *seen.move(action))
        counts = (t < size)[:, None]  # a small shop plays on, uncounted
        option, start = state.option.where(counts, option), state.start.where(counts, start)
        state, legal = reset_where(state, step.done, index), legal & step.legal
    if not legal.all():
        raise illegal_move(policy)
    return _objectives(state, option, start)


def _objectives(state: State, option: Tensor, start: Tensor) -> Tensor:
    shops, shop = state.shops, state.shop[:, None]
    machine, minutes, cost = (
        x.gather(2, option[..., None])[..., 0] for x in (shops.machine, shops.minutes, shops.cost)
    )
    end = shops.end_at(machine, minutes, start, shop)  # [S, N]
    late = (end.gather(1, (shops.stop - 1).clamp(min=0)) - shops.due).relu() * shops.weight
    carbon = shops.carbon_at(cost, machine, minutes, start, shop).sum(1)
    return carbon + shops.late_cost * late.sum(1) + shops.span_cost * end.amax(1)
