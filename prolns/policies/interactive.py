"""The public pieces for a learner of your own.

`rollout` draws schedules, `log_likelihood` says how likely given ones are, and `Env` is stepped by hand.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import Annotated, Any, Literal

import torch
from pydantic import Field, InstanceOf
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from prolns.policies.checkpoint import Place, chosen_network
from prolns.policies.decoding import Decoder, Episodes, greedy
from prolns.policies.feature_policy import FeaturePolicy
from prolns.policies.graph_policy import COLUMNS, GraphPolicy
from prolns.policies.registry import PolicyChoice, evaluation_mode
from prolns.problem.instance import Instance
from prolns.problem.objective import default_objective
from prolns.problem.plan import terms_at
from prolns.problem.schedule import Schedule, schedule_of
from prolns.problem.shops import Shops
from prolns.problem.terms import ObjectiveName, Term
from prolns.rl.env import State, Step, advance, initial_state, time_moves
from prolns.rl.policy import Observation, Policy
from prolns.rl.ppo import masked_log_probs, sample
from prolns.support.devices import pick_device
from prolns.support.errors import InputError, quoted
from prolns.support.files import shipped
from prolns.support.settings import Share, Whole, checked_value
from prolns.support.tensors import indices_along, one_of_each, stable_order

Numbers = int | Sequence[int] | Tensor
Weights = float | Sequence[float] | Tensor  # one carbon weight, or one for each shop
Samples = Annotated[int, Field(strict=True, ge=1, le=10**6)]


@dataclass(frozen=True)
class Rollout:
    objective: Tensor  # [shops, samples]
    log_prob: Tensor  # [shops, samples] summed over the steps, with gradients
    state: State  # the finished schedules; row `sample * shops + s` is of shop s

    @cached_property
    def terms(self) -> dict[str, Tensor]:
        """The parts of the objective by name, [shops, samples] each. They add up to it."""
        state = self.state
        by_shop = []
        for number in range(len(self.objective)):
            shop = state.shops.unpadded(number)
            option, start = (x[state.shop == number, : shop.n_operations] for x in (state.option, state.start))
            by_shop.append(terms_at(shop, option, start))
        return {name: torch.stack([terms[name] for terms in by_shop]) for name in by_shop[0]}


def rollout(
    network: Policy,
    shops: Instance | Sequence[Instance],
    samples: int = 1,
    objective: str | Term = "weighted",
    *,
    carbon_weight: Weights = 0.5,
    moves: str = "all",
    greedily: bool = False,
    best: int | None = None,
    worst: int = 0,
) -> Rollout:
    """Draw so many schedules of each shop, in one batch on the network's device. The shops may differ in size.

    With `best`, only so many of each shop's samples are returned, the best first, and only those cost gradients.
    Beside `best`, `worst` adds so many of the worst samples, for a loss that compares the two.
    """
    samples = checked_value("samples", Samples, samples)
    decoder = _decoder(network, shops, objective, carbon_weight, moves)
    n_shops = len(decoder.shops.due)
    actions: list[Tensor] = []  # [samples * shops] for each step

    def draw(log_probs: Tensor) -> Tensor:
        actions.append(greedy(log_probs) if greedily else sample(log_probs))
        return actions[-1]

    with torch.set_grad_enabled(torch.is_grad_enabled() and best is None):
        episodes = decoder.play(samples, draw)
    if best is not None:
        best = checked_value("best", Samples, best)
        first_worst = max(best, samples - checked_value("worst", Whole, worst))
        ranking = episodes.objective.view(-1, n_shops).argsort(dim=0)  # [samples, shops]
        kept = torch.cat([ranking[:best], ranking[first_worst:]])
        by_sample = torch.stack(actions).unflatten(1, (samples, n_shops))  # [steps, samples, shops]
        episodes = decoder.replay(by_sample.take_along_dim(kept[None], 1).flatten(1))
    return Rollout(episodes.objective.view(-1, n_shops).T, episodes.log_prob.view(-1, n_shops).T, episodes.state)


def log_likelihood(
    network: Policy,
    shops: Instance | Sequence[Instance],
    machine: Sequence[Numbers] | Tensor,
    start: Sequence[Sequence[float] | Tensor] | Tensor,
    objective: str | Term = "weighted",
    *,
    carbon_weight: Weights = 0.5,
) -> Tensor:
    """Return the log-probability, [shops] with gradients, that the network builds one given schedule of each shop.

    `machine` and `start` have a row for each shop, with its operations job after job. Many orders of moves build one
    schedule, so each step counts every move that agrees with it, and goes on with the likeliest of those.
    """
    decoder = _decoder(network, shops, objective, carbon_weight, "all")
    pool = decoder.shops
    machine = _by_operation("machine", machine, pool).long()  # [S, N]
    number = pool.operation_numbers
    turn = stable_order(_by_operation("start", start, pool)).argsort()  # [S, N] ranks by start

    def step(episodes: Episodes, t: Tensor) -> Episodes:
        state = episodes.state
        is_left = ~state.placed & (number < pool.size[:, None])
        turn_left = turn.masked_fill(~is_left, len(number))
        next_turn = torch.full_like(state.set_up, len(number)).scatter_reduce(1, machine, turn_left, "amin")  # [S, M]
        observation, log_probs = decoder.observe(episodes)
        operation = state.next_operation.gather(1, observation.job).clamp(max=len(number) - 1)  # [S, A]
        agrees = observation.mask & (turn.gather(1, operation) == next_turn.gather(1, observation.machine))
        agreeing = log_probs.masked_fill(~agrees, -1e9)

        # A shortlist may hold no move that agrees. Then the first operation that is left is placed, and not counted.
        is_offered = agrees.any(1)
        placed = one_of_each(operation, agreeing.argmax(1)).where(is_offered, turn_left.argmin(1))
        job = one_of_each(pool.job, placed)
        return decoder.extend(episodes, job, one_of_each(machine, placed), agreeing.logsumexp(1) * is_offered, t)

    return decoder.run(Episodes.begin(pool, 1), step).log_prob


def _decoder(
    network: Policy, shops: Instance | Sequence[Instance], objective: str | Term, carbon_weight: Weights, moves: str
) -> Decoder:
    device = next(network.parameters(), torch.empty(0)).device
    pool = _pool(_listed(shops), carbon_weight, objective, device)
    with evaluation_mode(network), torch.no_grad():
        return Decoder(network, pool, checked_value("moves", Literal["all", "non-delay"], moves))


def _by_operation(name: str, rows: Any, pool: Shops) -> Tensor:
    """Return the user's rows as one table, [S, N], padded with 0."""
    if len(rows) != len(pool.size) or any(len(row) < size for row, size in zip(rows, pool.size, strict=True)):
        raise InputError(f"{name} must have a row for each shop, with a number for each of its operations")
    table = pad_sequence([torch.as_tensor(row, device=pool.device).double() for row in rows], batch_first=True)
    return table[:, : pool.n_operations]


def _listed(shops: Instance | Sequence[Instance]) -> list[Instance]:
    instances = list(shops) if isinstance(shops, Sequence) else [shops]
    if not (instances and all(isinstance(shop, Instance) for shop in instances)):
        raise InputError(f"shops must be an Instance or a list of them, not {quoted(shops)}")
    return instances


def _pool(instances: list[Instance], carbon_weight: Weights, objective: str | Term, device: torch.device) -> Shops:
    given = carbon_weight.tolist() if hasattr(carbon_weight, "tolist") else carbon_weight
    weights = checked_value(
        "carbon_weight", list[Share], given if isinstance(given, list | tuple) else [given] * len(instances)
    )
    if len(weights) != len(instances):
        raise InputError(f"carbon_weight must be one number, or one for each shop, not {quoted(given)}")
    objective = checked_value("objective", ObjectiveName | InstanceOf[Term], objective)
    return Shops.build(instances, list(map(default_objective, instances, weights, repeat(objective)))).on(device)


class Env:
    """One environment for each shop. A move is a job and a machine: the job's next operation goes there."""

    def __init__(
        self,
        shops: Instance | Sequence[Instance],
        carbon_weight: Weights = 0.5,
        objective: str | Term = "weighted",
        device: str = "cpu",
    ):
        self.instances = _listed(shops)
        pool = _pool(self.instances, carbon_weight, objective, pick_device(device, auto="cpu"))
        self.state = Episodes.begin(pool, 1).state
        self.reset()

    def reset(self) -> State:
        self.state = initial_state(self.state.shops, self.state.shop)
        self._order = self.state.option[:, :0]  # [B, steps] the operations placed; -1 once a shop is finished
        return self.state

    def select(self, rows: Numbers | slice) -> "Env":
        """Return a new `Env` with these rows as they stand. A row may come several times, as in a beam search."""
        try:
            index = indices_along(self.state.shop)[rows].flatten()
        except IndexError as error:
            raise InputError(f"rows: {error}") from None
        chosen = copy.copy(self)
        chosen.instances = [self.instances[row] for row in index.tolist()]
        chosen.state = self.state.take(index)
        chosen._order = self._order[index]
        return chosen

    @property
    def done(self) -> bool:
        """Whether every shop is scheduled."""
        return not self.state.open.any()

    @property
    def mask(self) -> Tensor:
        """[B, J, M] bool, True for the legal moves."""
        machine = self.state.of_ready(self.state.shops.machine)  # [B, J, K]
        is_open = self.state.open[..., None].expand_as(machine)
        return is_open.new_zeros(*machine.shape[:2], self.state.shops.n_machines).scatter(2, machine, is_open)

    def legal_moves(self, shop: int = 0) -> list[tuple[int, int]]:
        return list(map(tuple, self.mask[shop].nonzero().tolist()))

    def step(self, job: Numbers, machine: Numbers) -> Step:
        """Make one move in each shop. A shop that is finished ignores its move, while others go on."""
        jobs, machines = (self._for_each_shop(given) for given in (job, machine))
        is_running = self.state.is_running
        after, step = advance(self.state, jobs, machines)
        if self.done or (is_running & ~step.legal).any():
            raise InputError(
                f"job {quoted(job)} on machine {quoted(machine)} is illegal; `legal_moves` lists what is not"
            )
        self.state = after.where(is_running, self.state)
        self._order = torch.cat([self._order, step.operation.where(is_running, -1)[:, None]], 1)
        counted = {name: getattr(step, name) * is_running for name in ("reward", "carbon_kg", "tardiness_penalty")}
        return step._replace(**counted, done=~self.state.is_running, legal=torch.ones_like(is_running))

    def schedule(self, shop: int = 0) -> Schedule:
        """Return what is placed so far, with exact times."""
        own = self.state.shops[int(self.state.shop[shop])]
        operation = self._order[shop][self._order[shop] >= 0]
        job = own.job[operation]
        columns = job, operation - own.first[job], own.machine[operation, self.state.option[shop, operation]]
        return schedule_of(self.instances[shop], [(j, o, m, 0.0) for j, o, m in torch.stack(columns, 1).tolist()])

    @torch.no_grad()
    def explain(
        self, checkpoint: Place | None = None, policy: PolicyChoice | Policy | None = None, shop: int = 0
    ) -> list[dict[str, Any]]:
        """Return a row for each move that a policy weighs now, the likeliest first: times, probability and features.

        The policy is a checkpoint's (by default the shipped scorer), or a network that you built.
        """
        network = chosen_network(checkpoint, policy, shipped("checkpoints", "scorer.pt"), self.state.shops.device)
        state = self.select(shop).state
        if not state.open.any():
            return []
        observation = network.observe(state, network.prepare(state.shops))
        probability = masked_log_probs(network.logits(observation.features), observation.mask).exp()
        moves = time_moves(state, observation.job, observation.machine)
        columns = {"job": observation.job, "machine": observation.machine, "probability": probability}
        columns |= {"starts_at": moves.start, "ends_at": moves.end} | _named_features(network, observation)
        values = zip(*(column[observation.mask].tolist() for column in columns.values()), strict=True)
        return sorted((dict(zip(columns, row, strict=True)) for row in values), key=lambda row: -row["probability"])

    def _for_each_shop(self, given: Numbers) -> Tensor:
        numbers = torch.as_tensor(given, device=self.state.shops.device)
        if numbers.is_floating_point() or numbers.shape not in ((), (1,), self.state.shop.shape):
            raise InputError(f"a job or a machine must be a whole number, or one for each shop, not {quoted(given)}")
        return numbers.long().expand_as(self.state.shop)


def _named_features(policy: Policy, observation: Observation) -> dict[str, Tensor]:
    """Return each move's features, where they have names, as the network is given them, [B, A] each."""
    features = observation.features
    if isinstance(policy, FeaturePolicy) and "candidate" in features:
        return dict(zip(policy.names["candidate"], features["candidate"].unbind(2), strict=True))
    if isinstance(policy, GraphPolicy):
        return dict(zip(COLUMNS["move"], features["move"].flatten(1, 2).unbind(2), strict=True))
    return {}
