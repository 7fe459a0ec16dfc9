"""Build whole schedules with a policy, one operation for each pass of its network: greedily, by sampling, or by beam.

A `Decoder` is batched over a pool of S shops, which may differ in size, and `construct` uses one for a single shop.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import NamedTuple

import torch
from torch import Tensor
from torch.utils._pytree import tree_map

from prolns.problem.plan import Plan, eager_plan
from prolns.problem.shops import Shops
from prolns.rl.env import State, advance, initial_state
from prolns.rl.policy import Observation, Policy, illegal_move, observe
from prolns.rl.ppo import Features, log_prob_of, masked_log_probs, refuse_nan, sample
from prolns.support.clock import Stop, never
from prolns.support.tensors import indices_along

REPLAY_BATCH = 256  # states in one pass of the network; more would leave a CPU's cache


@dataclass(frozen=True)
class Decoding:
    """How schedules are drawn from a policy."""

    samples: int = 1  # schedules of each shop, of which the first is greedy
    beam: int | None = None  # the width of a stochastic beam search, in place of samples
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
        state = initial_state(shops, indices_along(shops.due).repeat(copies))
        zero = shops.due.new_zeros(len(state.shop))
        return cls(state, torch.zeros_like(state.option), zero, zero, zero == 0)

    def take(self, rows: Tensor) -> "Episodes":
        return Episodes(self.state.take(rows), *(x[rows] for x in self[1:]))

    def plan(self) -> Plan:
        return eager_plan(self.order, self.state.option)

    def where(self, keep: Tensor, other: "Episodes") -> "Episodes":
        """Keep the episodes that `keep` ([B] bool) marks, and take the rest from `other`."""
        return Episodes(
            self.state.where(keep, other.state),
            self.order.where(keep[:, None], other.order),
            *(own.where(keep, theirs) for own, theirs in zip(self[2:], other[2:], strict=True)),
        )


class Decoder:
    """A policy on a pool of shops. `run` repeats a step: `step`, or one made of `observe` and `extend`."""

    def __init__(self, policy: Policy, shops: Shops, moves: str = "all", tables: Features | None = None):
        self.policy = policy
        self.shops = shops
        self.moves = moves
        self.tables = policy.prepare(shops) if tables is None else tables
        self.n_steps = int(shops.size.max())
        self.has_short_shops = bool((shops.size < self.n_steps).any())

    def _shown(self, state: State) -> Observation:
        """Return what the policy sees. A finished shop is shown as it began, to be ignored."""
        if self.has_short_shops:
            state = state.where(state.is_running, initial_state(self.shops, state.shop))
        return observe(self.policy, state, self.tables, self.moves)

    def observe(self, episodes: Episodes) -> tuple[Observation, Tensor]:
        """Return the moves and their log-probabilities, [B, A]."""
        observation = self._shown(episodes.state)
        return observation, masked_log_probs(self.policy.logits(observation.features), observation.mask)

    def extend(self, episodes: Episodes, job: Tensor, machine: Tensor, log_prob: Tensor, t: Tensor) -> Episodes:
        """Make move number `t` ([1] long) in each episode that is not finished."""
        state, step = advance(episodes.state, job, machine)
        order = episodes.order.index_copy(1, t, step.operation[:, None])
        after = Episodes(
            state, order, episodes.objective - step.reward, episodes.log_prob + log_prob, episodes.legal & step.legal
        )
        return after.where(episodes.state.is_running, episodes) if self.has_short_shops else after

    def step(self, episodes: Episodes, t: Tensor, choose: Callable[[Tensor], Tensor]) -> Episodes:
        """Make the move that `choose` picks from the log-probabilities."""
        observation, log_probs = self.observe(episodes)
        action = choose(log_probs.detach())
        return self.extend(episodes, *observation.move(action), log_prob_of(action, log_probs), t)

    def play(self, copies: int, choose: Callable[[Tensor], Tensor], stop: Stop = never) -> Episodes:
        """Build so many schedules of each shop from nothing, with the moves that `choose` picks."""
        return self.run(Episodes.begin(self.shops, copies), partial(self.step, choose=choose), stop)

    def run(self, episodes: Episodes, step: Callable[[Episodes, Tensor], Episodes], stop: Stop = never) -> Episodes:
        """Step to the end, and raise if the policy gave NaN or an illegal move on the way.

        If `stop` comes true first, `order` is cut to what was placed.
        """
        n_placed = 0
        for t in self.shops.arange(self.n_steps)[:, None]:
            if stop():
                break
            episodes = step(episodes, t)
            n_placed += 1
        refuse_nan(self.policy, episodes.log_prob)
        if not episodes.legal.all():
            raise illegal_move(self.policy)
        return episodes._replace(order=episodes.order[:, :n_placed])

    def replay(self, actions: Tensor) -> Episodes:
        """Make these moves ([T, B]) again. As they are known, the network scores many steps in each pass."""
        seen: list[tuple[Features, Tensor, Tensor]] = []

        def step(episodes: Episodes, t: Tensor) -> Episodes:
            observation = self._shown(episodes.state)
            seen.append((observation.features, observation.mask, episodes.state.is_running))
            return self.extend(episodes, *observation.move(actions[t][0]), episodes.log_prob, t)

        episodes = self.run(Episodes.begin(self.shops, actions.shape[1] // len(self.shops.due)), step)
        features, mask, is_running = tree_map(lambda *steps: torch.cat(steps), *seen)  # [T * B, ...]
        batches = indices_along(mask).split(REPLAY_BATCH)
        logits = torch.cat([self.policy.logits({name: x[rows] for name, x in features.items()}) for rows in batches])
        log_prob = log_prob_of(actions.flatten(), masked_log_probs(logits, mask)) * is_running
        return episodes._replace(log_prob=log_prob.view_as(actions).sum(0))


class StochasticBeam:
    """Stochastic beam search (Kool, van Hoof and Welling, 2019) draws W sequences of moves without replacement.

    Each partial schedule has a score: its log-probability plus Gumbel noise, drawn so that its best continuation has
    the same score. The W best scores go on. The first schedule is the greedy one. All are of one shop.
    """

    def __init__(self, decoder: Decoder, width: int, generator: torch.Generator | None):
        self.decoder = decoder
        self.generator = generator
        self.score = decoder.shops.due.new_zeros(width)  # [W]
        self.score[1:] = -torch.inf  # the beam grows from one schedule

    def __call__(self, episodes: Episodes, t: Tensor) -> Episodes:
        observation, log_probs = self.decoder.observe(episodes)  # [W, A]
        width, n_actions = log_probs.shape

        # Perturb each move's log-probability, and shift the result so that the best move inherits its parent's score.
        noise = -torch.empty_like(log_probs).exponential_(generator=self.generator).log()
        noise[0, greedy(log_probs[:1])] = 1e3
        perturbed = episodes.log_prob[:, None] + log_probs + noise
        below_best = torch.log(-torch.expm1(perturbed - perturbed.amax(1, keepdim=True)))
        score = -torch.logaddexp(-self.score[:, None], below_best - perturbed)

        # Make the W best moves. Where there are fewer, the best stands in for the rest.
        self.score, pick = score.where(observation.mask, -torch.inf).flatten().topk(width)
        pick = pick.where(self.score != -torch.inf, pick[0])
        job, machine, log_prob = (x.take(pick) for x in (observation.job, observation.machine, log_probs))
        return self.decoder.extend(episodes.take(pick // n_actions), job, machine, log_prob, t)


def _beam_search(decoder: Decoder, width: int, generator: torch.Generator | None, stop: Stop) -> Episodes:
    """Draw a beam, keep the first half of its best schedule, and draw the rest again (Pirnay and Grimm, 2024)."""
    shop = decoder.shops[0]
    empty = Episodes.begin(decoder.shops, width)
    first = decoder.run(empty, StochasticBeam(decoder, width, generator), stop)
    best = first.take(first.objective.argmin().expand(width))
    beam = StochasticBeam(decoder, width, generator)

    def step(episodes: Episodes, t: Tensor) -> Episodes:
        if next(number) >= decoder.n_steps // 2:
            return beam(episodes, t)
        operation = best.order.index_select(1, t)[:, 0]
        machine = shop.machine[operation, best.state.option[0, operation]]
        return decoder.extend(episodes, shop.job[operation], machine, empty.log_prob, t)

    number = count()
    second = decoder.run(empty, step, stop)
    return first if stop() else first.where(first.objective < second.objective, second)


def greedy(log_probs: Tensor) -> Tensor:
    return log_probs.argmax(1)


@torch.no_grad()
def construct(
    policy: Policy,
    shop: Shops,
    decoding: Decoding = Decoding(),
    generator: torch.Generator | None = None,
    stop: Stop = never,
) -> Plan:
    """Build `samples` or `beam` plans of one shop. They are unfinished if `stop` came true first."""

    def choose(log_probs: Tensor) -> Tensor:
        if decoding.samples == 1:
            return greedy(log_probs)
        return torch.cat([greedy(log_probs[:1]), sample(log_probs[1:], generator)])

    decoder = Decoder(policy, shop[None], decoding.moves)
    if decoding.beam:
        return _beam_search(decoder, decoding.beam, generator, stop).plan()
    return decoder.play(decoding.samples, choose, stop).plan()
