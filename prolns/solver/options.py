"""The options of `solve`. evaluate.py has a flag of the same name for each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import torch

from prolns.policies.checkpoint import chosen_network
from prolns.policies.decoding import Decoding
from prolns.policies.registry import PolicyChoice
from prolns.problem.result import Result
from prolns.rl.policy import Policy
from prolns.solver.parameters import Parameters
from prolns.support.checks import check_choice, check_number, check_whole, plain_number
from prolns.support.choices import BASELINES, DESTROYS, METHODS, MOVES, OBJECTIVES, REPAIRS
from prolns.support.devices import pick_device
from prolns.support.errors import InputError, quoted
from prolns.support.files import shipped

GPU_SAMPLES = 128  # from so many, a GPU repays its launches
FULL_SAMPLES = 4  # of the policy in `full`, unless --samples says otherwise
SECONDS_AN_OPERATION, LEAST_SECONDS = 0.02, 1.0  # the default time limit
WHOLE_RANGES = {"iterations": (0, 1e9), "samples": (1, 4096), "beam": (1, 4096), "instance_seed": (-(2**63), 2**63)}


@dataclass(frozen=True)
class Options:
    method: str = "full"
    carbon_weight: float = 0.5
    time_limit: float | None = None
    iterations: int | None = None
    bound: float = 0.0
    samples: int | None = None
    checkpoint: str | Path | None = None
    policy: PolicyChoice | Policy | None = None
    baselines: str | None = None
    instance_seed: int | None = None
    seed: int = 0
    device: str = "auto"
    objective: str = "weighted"
    previous: Result | str | Path | None = None
    now: float | str | datetime | None = None
    beam: int | None = None
    moves: str | None = None
    destroy: Sequence[str | Callable[..., Any]] | None = None
    repair: Sequence[str | Callable[..., Any]] | None = None
    operators: Sequence[Callable[..., Any]] | None = None
    parameters: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, plain_number(value))
        check_choice("method", self.method, METHODS)
        check_choice("objective", self.objective, OBJECTIVES)
        if self.baselines is not None:
            check_choice("baselines", self.baselines, BASELINES)
        if self.now is not None and self.previous is None:
            raise InputError("now is the time up to which a previous result is kept, so it needs previous too")
        check_number("carbon-weight", self.carbon_weight, high=1)
        check_number("bound", 0 if self.bound is None else self.bound)
        check_whole("seed", self.seed, high=2**63 - 1)
        if self.time_limit is not None:
            check_number("time-limit", self.time_limit)
            if self.time_limit == 0:
                raise InputError("time-limit must be above 0 seconds")
        for name, (low, high) in WHOLE_RANGES.items():
            if getattr(self, name) is not None:
                check_whole(name.replace("_", "-"), getattr(self, name), low, high)
        if self.policy and not (self.checkpoint or isinstance(self.policy, torch.nn.Module)):
            raise InputError("policy names the code of a checkpoint, so it needs a checkpoint too")
        if self.moves is not None:
            check_choice("moves", self.moves, MOVES)
        if self.beam and (self.samples or 1) > 1:
            raise InputError("beam takes the place of samples, so give only one of them")
        if self.method == "rule" and (self.beam or self.moves):
            raise InputError("beam and moves say how the policy is decoded, so they do not go with the method rule")
        self._check_operators("destroy", "lns", DESTROYS)
        self._check_operators("repair", "lns", REPAIRS)
        self._check_operators("operators", "full", ())
        if not isinstance(self.parameters, Mapping | None):
            raise InputError(
                f"parameters must be a dict such as {{'annealing.hot': 0.1}}, not {quoted(self.parameters)}"
            )
        Parameters().overridden(self.parameters or {})

    def _check_operators(self, name: str, method: str, known: tuple[str, ...]) -> None:
        """Make the option a list. A single operator may be given without one."""
        given = getattr(self, name)
        if given is None:
            return
        if self.method != method:
            raise InputError(f"{name} is for the method {method}, not {self.method}")
        operators = list(given) if isinstance(given, list | tuple) else [given]
        if not operators:
            raise InputError(f"{name} must have at least one operator")
        for operator in operators:
            if not (callable(operator) or (isinstance(operator, str) and operator in known)):
                names = f" or the names {', '.join(known)}" if known else ""
                raise InputError(f"{name} takes functions{names}, not {quoted(operator)}")
        object.__setattr__(self, name, operators)

    @property
    def has_own_operators(self) -> bool:
        return any(map(callable, [*(self.destroy or ()), *(self.repair or ()), *(self.operators or ())]))

    def seconds_for(self, n_operations: int) -> float:
        """Return the time limit. A run with `iterations` is sized for the default one."""
        if self.time_limit is not None and self.iterations is None:
            return self.time_limit
        return math.inf if self.method == "policy" else max(LEAST_SECONDS, SECONDS_AN_OPERATION * n_operations)

    def decoding(self, policy: Policy) -> Decoding:
        """Without `moves`, a policy has the action space that it was trained with."""
        samples = self.samples or (FULL_SAMPLES if self.method == "full" else 1)
        return Decoding(samples, self.beam, self.moves or policy.trained_moves)

    def chosen_device(self) -> torch.device:
        """Solving is many small tensor calls with reads between them, so `auto` takes a GPU only for many samples."""
        many_samples = self.method == "policy" and (self.beam or self.samples or 1) >= GPU_SAMPLES
        return pick_device(self.device, auto="cuda" if many_samples else "cpu")

    def load_policy(self) -> Policy:
        usual = shipped("checkpoints", "paper.pt" if self.method == "paper" else "scorer.pt")
        network = chosen_network(self.checkpoint, self.policy, usual, self.chosen_device())
        if not isinstance(network, Policy):
            raise InputError(
                f"{self.checkpoint or quoted(network)}: is an online policy, for --simulate and Dispatcher"
            )
        return network
