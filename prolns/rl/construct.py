"""Build whole schedules with a trained policy."""

from collections.abc import Callable

import torch
from torch import Tensor

from prolns.problem.plan import Plan, plan_from_sequence
from prolns.problem.shops import Shops
from prolns.rl.env import advance, initial_state, reset_where
from prolns.rl.policy import Policy
from prolns.rl.ppo import masked_log_probs, sample


@torch.no_grad()
def construct(
    policy: Policy,
    shop: Shops,
    samples: int = 1,
    generator: torch.Generator | None = None,
    stop: Callable[[], bool] = lambda: False,
) -> Plan | None:
    """`samples` plans of one shop, or None if `stop` came true first. The first is greedy; the rest are drawn."""
    shops = shop[None]
    tables = policy.prepare(shops)
    state = initial_state(shops, torch.zeros(samples, dtype=torch.long, device=shop.device))
    operations, options = [], []
    for _ in range(shop.n_operations):
        if stop():
            return None
        seen = policy.observe(state, tables)
        logits = policy.logits(seen.features).nan_to_num(0).clamp(-1e8, 1e8)
        action = logits.masked_fill(~seen.mask, -torch.inf).argmax(1)
        if samples > 1:
            action[1:] = sample(masked_log_probs(logits, seen.mask)[1:], generator)
        state, step = advance(state, *seen.move(action))
        operations.append(step.operation)
        options.append(step.option)
    return plan_from_sequence(torch.stack(operations, 1), torch.stack(options, 1))


@torch.no_grad()
def greedy_objectives(policy: Policy, shops: Shops) -> Tensor:
    """[S] the objective of one greedy pass over each shop, all in one batch."""
    tables = policy.prepare(shops)
    index = torch.arange(len(shops.due), device=shops.device)
    state, size, total = initial_state(shops, index), shops.size, torch.zeros_like(shops.late_cost)
    for t in range(shops.n_operations):
        seen = policy.observe(state, tables)
        action = policy.logits(seen.features).masked_fill(~seen.mask, -torch.inf).argmax(1)
        state, step = advance(state, *seen.move(action))
        state = reset_where(state, step.done, index)  # a small shop plays on, uncounted
        total -= step.reward * (t < size)
    return total
