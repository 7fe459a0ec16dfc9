"""The options of `solve`, from which evaluate.py derives its flags.

Torch loads only in the methods that need it, so that `--help` and a bad flag answer at once.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

from pydantic import BeforeValidator, Field, InstanceOf
from pydantic.json_schema import SkipJsonSchema

from prolns.formats.options import ReadOptions
from prolns.problem.result import Result
from prolns.problem.terms import ObjectiveName, Term
from prolns.support.errors import InputError, quoted
from prolns.support.files import shipped
from prolns.support.settings import Amount, Settings, Share, Whole, as_flag, as_list

if TYPE_CHECKING:
    import torch

    from prolns.policies.decoding import Decoding
    from prolns.rl.policy import Policy

GPU_SAMPLES = 128  # from so many, a GPU repays its launches
FULL_SAMPLES = 4  # of the policy in `full`, unless `samples` says otherwise
SECONDS_AN_OPERATION = 0.02  # the default time limit, which is at least a second

T = TypeVar("T")
Width = Annotated[int, Field(strict=True, ge=1, le=4096)]
Seed = Annotated[int, Field(strict=True, ge=-(2**63), lt=2**63)]
Operators = Annotated[list[T | Callable[..., Any]], Field(min_length=1), BeforeValidator(as_list)]


@dataclass(frozen=True)
class ObjectiveOptions(Settings):
    """What to minimise"""

    objective: ObjectiveName | InstanceOf[Term] = "weighted"
    """What to minimise: weighted, makespan, flow-time, late-jobs, max-tardiness, or FILE.py:NAME."""
    carbon_weight: Share = 0.5
    """0 is tardiness alone, and 1 is carbon alone."""
    energy: Literal["processing", "total"] | None = None
    """Count processing alone, or also idling, restarts and the building. Without it, as the instance says."""
    baselines: Literal["derived", "paper", "ga"] | None = None
    """B1 and B2, by which carbon and tardiness are divided. Without it, the instance's own, or else derived."""
    margin: Annotated[Amount, as_flag(metavar="MINUTES")] = 0.0
    """Plan as if each job were due so many minutes earlier."""
    instance_seed: Seed | None = None
    """Draws power and due dates for files of times only. Without it, 0."""


@dataclass(frozen=True)
class MethodOptions(Settings):
    """How to solve"""

    method: Literal["full", "paper", "policy", "rule", "lns"] = "full"
    """The best there is, the paper's Algorithm 1, a policy alone, the best dispatching rule, or an open LNS."""
    time_limit: Annotated[Annotated[Amount, Field(gt=0)] | None, as_flag(metavar="SECONDS")] = None
    """Seconds for each schedule. Without it, 0.02 an operation and at least 1; the method policy has no limit."""
    iterations: Whole | None = None
    """Search rounds in place of the clock, so that a run repeats exactly."""
    bound: Annotated[Amount, as_flag(metavar="SECONDS")] = 0.0
    """More seconds for each lower bound."""
    seed: Annotated[Seed, Field(ge=0)] = 0
    """The seed of the search and of the policy's samples."""
    device: Annotated[str, BeforeValidator(str)] = "auto"
    """auto, cpu, cuda, cuda:1 and so on. auto takes a GPU only for many samples of a policy."""
    destroy: Operators[Literal["random", "time-window", "critical-path", "related-jobs", "costliest"]] | None = None
    """The destroy operators of the method lns. Without it, all."""
    repair: Operators[Literal["greedy", "shift", "policy"]] | None = None
    """The repair operators of the method lns. Without it, greedy and shift."""
    operators: Operators[Callable[..., Any]] | None = None
    """Your own move operators for the method full, from Python only."""
    acceptance: Callable[..., Any] | None = None
    """The acceptance of the method lns, in place of simulated annealing, from Python only."""
    selection: Any = None
    """What picks each round's operator in the method lns, in place of the roulette wheel, from Python only."""
    parameters: Annotated[dict[str, Any] | None, as_flag(name="--set")] = None
    """The solver's parameters by name, as in annealing.hot=0.1."""


@dataclass(frozen=True)
class PolicyOptions(Settings):
    """The policy"""

    checkpoint: Path | None = None
    """A trained policy. Without it, the one that is shipped for the method."""
    policy: Annotated[Callable[..., Any] | str | None, as_flag(metavar="FILE.py:CLASS")] = None
    """The code of your own checkpoint, as FILE.py:CLASS. From Python it may also be a class or a built network."""
    samples: Width | None = None
    """Schedules to draw from the policy, of which the first is greedy. Without it, 1, and 4 for the method full."""
    beam: Width | None = None
    """The best of so many schedules drawn without replacement (stochastic beam search), in place of samples."""
    moves: Literal["all", "non-delay"] | None = None
    """The policy's action space. Without it, the one that it was trained with."""


@dataclass(frozen=True)
class PastOptions(Settings):
    """Planning again"""

    previous: InstanceOf[Result] | Path | None = None
    """A result to plan again from."""
    now: Annotated[float | datetime | str | None, as_flag(metavar="MINUTES|DATE")] = None
    """The minute or the date before which nothing can change. Without it, the last time in actuals, or else 0."""
    actuals: Path | None = None
    """A table of job, operation, machine, start and end: what has really begun by now."""
    reading: SkipJsonSchema[ReadOptions] = field(default_factory=ReadOptions)
    """The keywords of `read` that say how that table is written. The command passes its own flags."""


@dataclass(frozen=True)
class Options(PastOptions, PolicyOptions, MethodOptions, ObjectiveOptions):
    def __post_init__(self) -> None:
        if self.now is not None and not self.has_past:
            raise InputError("now is the time up to which the past is kept, so it needs previous or actuals too")
        if isinstance(self.policy, str | type) and not self.checkpoint:
            raise InputError("policy names the code of a checkpoint, so it needs a checkpoint too")
        if self.beam and (self.samples or 1) > 1:
            raise InputError("beam takes the place of samples, so give only one of them")
        if self.method == "rule" and (self.beam or self.moves):
            raise InputError("beam and moves say how the policy is decoded, so they do not go with the method rule")
        for name, method in (
            ("destroy", "lns"),
            ("repair", "lns"),
            ("acceptance", "lns"),
            ("selection", "lns"),
            ("operators", "full"),
        ):
            if getattr(self, name) and self.method != method:
                raise InputError(f"{name} is for the method {method}, not {self.method}")

    @property
    def has_past(self) -> bool:
        return bool(self.previous or self.actuals)

    @property
    def recorded(self) -> dict[str, Any]:
        """The options that a result has as its own fields."""
        return {"method": self.method, "seed": self.seed, "margin": self.margin}

    @property
    def has_own_operators(self) -> bool:
        return any(map(callable, [*(self.destroy or ()), *(self.repair or ()), *(self.operators or ())]))

    def seconds_for(self, n_operations: int) -> float:
        """Return the time limit. A run with `iterations` is sized for the default one."""
        if self.time_limit is not None and self.iterations is None:
            return self.time_limit
        return math.inf if self.method == "policy" else max(1.0, SECONDS_AN_OPERATION * n_operations)

    def decoding(self, policy: "Policy") -> "Decoding":
        from prolns.policies.decoding import Decoding

        samples = self.samples or (FULL_SAMPLES if self.method == "full" else 1)
        return Decoding(samples, self.beam, self.moves or policy.trained_moves)

    def chosen_device(self) -> "torch.device":
        """Solving is many small tensor calls with reads between them, so `auto` takes a GPU only for many samples."""
        from prolns.support.devices import pick_device

        many_samples = self.method == "policy" and (self.beam or self.samples or 1) >= GPU_SAMPLES
        return pick_device(self.device, auto="cuda" if many_samples else "cpu")

    def load_policy(self) -> "Policy":
        from prolns.policies.checkpoint import chosen_network
        from prolns.rl.policy import Policy

        usual = shipped("checkpoints", "paper.pt" if self.method == "paper" else "scorer.pt")
        network = chosen_network(self.checkpoint, self.policy, usual, self.chosen_device())
        if not isinstance(network, Policy):
            name = self.checkpoint or quoted(network)
            raise InputError(f"{name}: is an online policy, for --simulate and Dispatcher")
        return network
