"""The options of `solve`. evaluate.py has a flag of the same name for each."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import torch

from prolns.policies.checkpoint import chosen_network
from prolns.policies.registry import PolicyChoice
from prolns.problem.result import Result
from prolns.rl.policy import Policy
from prolns.support.checks import check_number, check_whole, plain_number
from prolns.support.choices import BASELINES, METHODS, OBJECTIVES
from prolns.support.devices import pick_device
from prolns.support.errors import InputError, quoted
from prolns.support.files import shipped

GPU_SAMPLES = 128  # from so many, a GPU repays its launches
SECONDS_AN_OPERATION, LEAST_SECONDS = 0.02, 1.0  # the default time limit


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

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, plain_number(value))
        for name, known in (("method", METHODS), ("objective", OBJECTIVES), ("baselines", BASELINES)):
            if getattr(self, name) not in known and (name != "baselines" or self.baselines is not None):
                raise InputError(f"{name} must be one of {', '.join(known)}, not {quoted(getattr(self, name))}")
        if self.now is not None and self.previous is None:
            raise InputError("now is the time up to which a previous result is kept, so it needs previous too")
        check_number("carbon-weight", self.carbon_weight, high=1)
        check_number("bound", 0 if self.bound is None else self.bound)
        check_whole("seed", self.seed, high=2**63 - 1)
        if self.time_limit is not None:
            check_number("time-limit", self.time_limit)
            if self.time_limit == 0:
                raise InputError("time-limit must be above 0 seconds")
        for name, low, high in (("iterations", 0, 1e9), ("samples", 1, 4096), ("instance_seed", -(2**63), 2**63)):
            if getattr(self, name) is not None:
                check_whole(name.replace("_", "-"), getattr(self, name), low, high)
        if self.policy and not (self.checkpoint or isinstance(self.policy, Policy)):
            raise InputError("policy names the code of a checkpoint, so it needs a checkpoint too")

    def seconds_for(self, n_operations: int) -> float:
        default = max(LEAST_SECONDS, SECONDS_AN_OPERATION * n_operations)
        return default if self.time_limit is None or self.iterations is not None else self.time_limit

    def chosen_device(self) -> torch.device:
        """Solving is many small tensor calls with reads between them, so `auto` takes a GPU only for many samples."""
        many_samples = self.method == "policy" and (self.samples or 1) >= GPU_SAMPLES
        return pick_device(self.device, auto="cuda" if many_samples else "cpu")

    def load_policy(self) -> Policy:
        usual = shipped("checkpoints", "paper.pt" if self.method == "paper" else "scorer.pt")
        return chosen_network(self.checkpoint, self.policy, usual, self.chosen_device())
