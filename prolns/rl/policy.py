"""What a policy is: the features that it reads, the moves that it weighs, and its network."""

from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor, nn

from prolns.problem.shops import Shops
from prolns.rl.arguments import record_arguments
from prolns.rl.env import State, Step, time_moves
from prolns.rl.ppo import Agent, Features
from prolns.support.errors import InputError
from prolns.support.tensors import indices_along, one_of_each


class Observation(NamedTuple):
    """Action `a` puts the ready operation of `job[:, a]` on `machine[:, a]`."""

    features: Features  # each [B, ...]; all that the network sees
    job: Tensor  # [B, A] long
    machine: Tensor  # [B, A] long
    mask: Tensor  # [B, A] bool, True where allowed

    def move(self, action: Tensor) -> tuple[Tensor, Tensor]:
        """Turn [B] actions into [B] jobs and [B] machines."""
        return one_of_each(self.job, action), one_of_each(self.machine, action)


class Network(Agent):
    """An agent that train.py can train and a checkpoint can hold. It is an ordinary `nn.Module`.

    Keep what only the critic needs under `self.critic`, so that `--export` can drop it.
    """

    hyperparameters: ClassVar[dict[str, Any]] = {}  # defaults for train.py's flags, where not the paper's
    gpu_hyperparameters: ClassVar[dict[str, Any]] = {}  # those of them that differ on CUDA
    trained_moves = "all"  # or "non-delay", if its checkpoint was trained with those
    constructor_arguments: dict[str, Any]  # by name, so that a checkpoint can build the network again

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        record_arguments(cls)

    def design(self) -> dict[str, Any]:
        """Return the attributes of a base class on which the layers depend. A checkpoint restores them."""
        return {}


class Policy(Network):
    """Subclass this: write `observe`, and `logits` and `value` as for any `Agent`."""

    view: ClassVar[int | None] = None  # if set, a larger shop is shown in subshops of at least so many jobs

    def prepare(self, shops: Shops) -> Features:
        """Optional: work out tables once for a pool of shops, for `observe`. They must not depend on the weights.

        Raise InputError here for a shop that the policy cannot take.
        """
        return {}

    def prepare_subshop(self, shops: Shops) -> Features:
        """Optional: do the same for a subshop, which holds the next jobs of a large shop."""
        return self.prepare(shops)

    def observe(self, state: State, tables: Features) -> Observation:
        """Return features and moves. Their shapes may depend on the pool of shops, but not on the step."""
        raise NotImplementedError(f"{type(self).__name__} must define `observe`")

    def reward(self, before: State, after: State, step: Step) -> Tensor:
        """Optional: return what training rewards, [B]. Validation goes by the objective, whatever this is."""
        return step.reward

    def known_cost(self, features: Features) -> Tensor | float:
        """Optional: return the part of the cost to go that a formula knows, [B], in the shop's `typical_cost`."""
        return 0.0


def observe(policy: Policy, state: State, tables: Features, moves: str = "all") -> Observation:
    """Return the policy's observation. With `moves="non-delay"`, it allows only those that start the soonest."""
    observation = policy.observe(state, tables)
    if moves == "all":
        return observation
    machine = state.of_ready(state.shops.machine)  # [B, J, K]
    start = state.start_on(machine, state.of_ready(state.shops.minutes))
    soonest, first_move = start.masked_fill(~state.open[..., None], torch.inf).flatten(1).min(1, keepdim=True)  # [B, 1]
    mask = observation.mask & (time_moves(state, observation.job, observation.machine).start <= soonest)

    # If the policy's shortlist holds no such move, one takes the place of its first action.
    is_forced = ~mask.any(1, keepdim=True) & (indices_along(mask, 1) == 0)  # [B, A]
    job = observation.job.where(~is_forced, first_move // machine.shape[2])
    machine = observation.machine.where(~is_forced, machine.flatten(1).gather(1, first_move))
    return Observation(observation.features, job, machine, mask | is_forced)


def illegal_move(policy: Agent) -> InputError:
    """Return the error for a move that the mask allowed and the environment found illegal."""
    cause = "a finished job or a machine that is not eligible, or no action at all"
    return InputError(f"{type(policy).__name__}: the mask allowed an illegal move: {cause} (True means allowed)")


def mlp(*widths: int, last_gain: float) -> nn.Sequential:
    """Make linear layers with ReLU between them, initialised orthogonally."""
    layers: list[nn.Module] = []
    for i in range(1, len(widths)):
        linear = nn.Linear(widths[i - 1], widths[i])
        nn.init.orthogonal_(linear.weight, last_gain if i == len(widths) - 1 else 2**0.5)
        nn.init.zeros_(linear.bias)
        layers += [linear, nn.ReLU()]
    return nn.Sequential(*layers[:-1])
