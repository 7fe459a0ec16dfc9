"""Build whole schedules with a policy, one operation for each pass of its network: greedily, by sampling, or by beam.

All of it is batched over a pool of S shops, which may differ in size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from prolns.problem.plan import Plan, eager_plan
from prolns.problem.shops import Shops
from prolns.rl.env import State, advance, initial_state
from prolns.rl.policy import Observation, Policy, illegal_move, observe
from prolns.rl.ppo import Features, masked_log_probs, refuse_nan, sample
from prolns.support.clock import Stop

HASH_FACTOR = 6364136223846793005  # Knuth's multiplier for 64 bits


@dataclass(frozen=True)
class Decoding:
    """How schedules are drawn from a policy."""

    samples: int = 1  # schedules of each shop, of which the first is greedy
    beam: int | None = None  # the width of a beam search, in place of samples
    moves: str = "all"  # or "non-delay"

    def __str__(self) -> str:
        how = f"beam of {self.beam}" if self.beam else "greedy" if self.samples == 1 else f"{self.samples} samples"
        return f"{how}, {self.moves} moves"


class Episodes(NamedTuple):
    """B schedules, as far as they are built."""

    state: State
    order: Tensor  # [B, N] long, the operations in the order in which they were placed
    objective: Tensor  # [B]
    log_prob: Tensor  # [B] summed over the steps
    legal: Tensor  # [B] bool, whether every move was

    @classmethod
    def begin(cls, shops: Shops, copies: int) -> "Episodes":
        """Begin so many episodes on each shop. Row `copy * S + s` is of shop s."""
        state = initial_state(shops, torch.arange(len(shops.due), device=shops.device).repeat(copies))
        objective, log_prob = (shops.due.new_zeros(len(state.shop)) for _ in range(2))
        return cls(state, torch.zeros_like(state.option), objective, log_prob, objective == 0)

    def take(self, rows: Tensor) -> "Episodes":
        return Episodes(self.state.take(rows), *(x[rows] for x in self[1:]))

    def tensors(self) -> list[Tensor]:
        return [*self.state.tensors().values(), *self[1:]]

    def check(self, policy: Policy) -> None:
        """Raise if the policy gave NaN or an illegal move at any step."""
        refuse_nan(policy, self.log_prob)
        if not self.legal.all():
            raise illegal_move(policy)


class Decoder:
    """A policy on a pool of shops. `run` repeats a step: `step`, `beam_step`, or one made of `observe` and `extend`."""

    def __init__(self, policy: Policy, shops: Shops, moves: str = "all", tables: Features | None = None):
        self.policy = policy
        self.shops = shops
        self.moves = moves
        self.tables = policy.prepare(shops) if tables is None else tables
        self.n_steps = int(shops.size.max())
        self.has_short_shops = bool((shops.size < self.n_steps).any())

    def observe(self, episodes: Episodes) -> tuple[Observation, Tensor]:
        """Return the moves and their log-probabilities, [B, A]. A finished shop is shown as it began, to be ignored."""
        state = episodes.state
        if self.has_short_shops:
            state = state.where(state.open.any(1), initial_state(self.shops, state.shop))
        observation = observe(self.policy, state, self.tables, self.moves)
        return observation, masked_log_probs(self.policy.logits(observation.features), observation.mask)

    def extend(self, episodes: Episodes, job: Tensor, machine: Tensor, log_prob: Tensor, t: Tensor) -> Episodes:
        """Make move number `t` ([1] long) in each episode that is not finished."""
        before = episodes.state
        state, step = advance(before, job, machine)
        order = episodes.order.index_copy(1, t, step.operation[:, None])
        reward = step.reward
        legal = step.legal
        if self.has_short_shops:
            is_running = before.open.any(1)
            state = state.where(is_running, before)
            reward, log_prob = (x.where(is_running, 0) for x in (reward, log_prob))
            legal = legal | ~is_running
        return Episodes(state, order, episodes.objective - reward, episodes.log_prob + log_prob, episodes.legal & legal)

    def step(self, episodes: Episodes, t: Tensor, choose: Callable[[Tensor], Tensor]) -> Episodes:
        """Make the move that `choose` picks from the log-probabilities."""
        observation, log_probs = self.observe(episodes)
        action = choose(log_probs.detach())
        return self.extend(episodes, *observation.move(action), log_probs.gather(1, action[:, None])[:, 0], t)

    def beam_step(self, episodes: Episodes, t: Tensor) -> Episodes:
        """Keep the W likeliest partial schedules of each shop. Orders that lead to one schedule pool their chances."""
        n_shops = len(self.shops.due)
        width = len(episodes.order) // n_shops
        shop = torch.arange(n_shops, device=t.device)
        observation, log_probs = self.observe(episodes)
        n_actions = log_probs.shape[1]

        # Make the C = 3 * W likeliest moves of each shop's beam.
        total = (episodes.log_prob[:, None] + log_probs).masked_fill(~observation.mask, -torch.inf)
        total = total.view(width, n_shops, n_actions).transpose(1, 2).flatten(0, 1)  # [W * A, S]
        total, pick = total.nan_to_num(torch.inf, neginf=-torch.inf).topk(min(3 * width, len(total)), 0)  # [C, S]
        pick = pick.where(total > -torch.inf, pick[:1])  # where there are fewer moves, the best stands in
        parent = (pick // n_actions * n_shops + shop).flatten()
        action = (pick % n_actions).flatten()
        job, machine, log_prob = (x[parent, action] for x in (observation.job, observation.machine, log_probs))
        children = self.extend(episodes.take(parent), job, machine, log_prob, t)

        # The first of each group of equal schedules gets the probability of them all, and the W likeliest go on.
        key, by_key = _fingerprint(children.state).view(-1, n_shops).sort(dim=0, stable=True)
        is_first = torch.cat([torch.ones_like(key[:1], dtype=torch.bool), key[1:] != key[:-1]])
        group = is_first.cumsum(0) - 1
        chance = (total - total[:1]).exp().gather(0, by_key)
        pooled = torch.zeros_like(chance).scatter_add(0, group, chance).gather(0, group) * is_first
        pooled, kept = pooled.topk(width, 0)
        kept = by_key.gather(0, kept) * n_shops + shop
        return children.take(kept.flatten())._replace(log_prob=pooled.log().flatten())

    def run(
        self, episodes: Episodes, step: Callable[[Episodes, Tensor], Episodes], stop: Stop = lambda: False
    ) -> Episodes:
        """Step to the end. If `stop` comes true first, `order` is cut to what was placed."""
        n_placed = 0
        for t in torch.arange(self.n_steps, device=self.shops.device)[:, None]:
            if stop():
                break
            episodes = step(episodes, t)
            n_placed += 1
        episodes.check(self.policy)
        return episodes._replace(order=episodes.order[:, :n_placed])


def _fingerprint(state: State) -> Tensor:
    """Return [B] numbers that are equal for equal partial schedules, and hardly ever for others."""
    operation = torch.arange(state.option.shape[1], device=state.option.device)
    mixed = state.start.view(torch.int32).long()
    for part in (state.option, operation + 1):
        mixed = mixed * HASH_FACTOR + part
    mixed = mixed * HASH_FACTOR
    return ((mixed ^ (mixed >> 29)) * HASH_FACTOR * state.placed).sum(1)


def greedy(log_probs: Tensor) -> Tensor:
    return log_probs.argmax(1)


@torch.no_grad()
def decode_pool(
    policy: Policy,
    shops: Shops,
    decoding: Decoding,
    generator: torch.Generator | None = None,
    stop: Stop = lambda: False,
) -> Episodes:
    """Build `samples` or `beam` schedules of each shop. Row `copy * S + s` is of shop s."""
    decoder = Decoder(policy, shops, decoding.moves)
    n_shops = len(shops.due)
    episodes = Episodes.begin(shops, decoding.beam or decoding.samples)
    if decoding.beam:
        episodes.log_prob[n_shops:] = -torch.inf  # a beam grows from one empty schedule
        return decoder.run(episodes, decoder.beam_step, stop)

    def choose(log_probs: Tensor) -> Tensor:
        if decoding.samples == 1:
            return greedy(log_probs)
        return torch.cat([greedy(log_probs[:n_shops]), sample(log_probs[n_shops:], generator)])

    return decoder.run(episodes, partial(decoder.step, choose=choose), stop)


def construct(
    policy: Policy,
    shop: Shops,
    decoding: Decoding = Decoding(),
    generator: torch.Generator | None = None,
    stop: Stop = lambda: False,
) -> Plan:
    """Build plans of one shop. They are unfinished if `stop` came true first."""
    episodes = decode_pool(policy, shop[None], decoding, generator, stop)
    return eager_plan(episodes.order, episodes.state.option)
