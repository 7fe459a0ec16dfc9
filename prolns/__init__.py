"""prolns: schedule flexible job shops, trading carbon against lateness. `__all__` is the whole public surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prolns.problem.calendar import Downtime, Grid
from prolns.problem.instance import Baselines, Instance, Job, Machine, Option
from prolns.problem.result import Result
from prolns.support.errors import InputError

__version__ = "3.0.0"

# These load at their first use, so that `--help` answers without torch.
_HOMES = {
    "FeaturePolicy": "policies.feature_policy",
    "GraphPolicy": "policies.graph_policy",
    "Env": "solver.by_hand",
    "Step": "rl.env",
    "Observation": "rl.policy",
    "Policy": "rl.policy",
    "Shops": "problem.shops",
    "State": "rl.env",
    "read": "formats.reader",
    "read_result": "formats.results",
    "solve": "solver.solve",
    "train": "training.train",
    "write_instance": "formats.instance_json",
    "write_result": "formats.results",
}

if TYPE_CHECKING:
    from prolns.formats.instance_json import write_instance
    from prolns.formats.reader import read
    from prolns.formats.results import read_result, write_result
    from prolns.policies.feature_policy import FeaturePolicy
    from prolns.policies.graph_policy import GraphPolicy
    from prolns.problem.shops import Shops
    from prolns.rl import ppo
    from prolns.rl.env import State, Step
    from prolns.rl.policy import Observation, Policy
    from prolns.solver.by_hand import Env
    from prolns.solver.solve import solve
    from prolns.training.train import train
else:

    def __getattr__(name: str) -> Any:
        if name == "ppo":
            return import_module("prolns.rl.ppo")
        if name not in _HOMES:
            raise AttributeError(f"module 'prolns' has no attribute {name!r}")
        return getattr(import_module(f"prolns.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*globals(), *_HOMES, "ppo"]


__all__ = [
    "Baselines",
    "Downtime",
    "Env",
    "FeaturePolicy",
    "GraphPolicy",
    "Grid",
    "InputError",
    "Instance",
    "Job",
    "Machine",
    "Observation",
    "Option",
    "Policy",
    "Result",
    "Shops",
    "State",
    "Step",
    "ppo",
    "read",
    "read_result",
    "solve",
    "train",
    "write_instance",
    "write_result",
]
