"""prolns: schedule flexible job shops, trading carbon against lateness. `__all__` is the whole public surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prolns.compat import forward_old_imports
from prolns.problem.calendar import Downtime, Grid
from prolns.problem.instance import Baselines, Instance, Job, Machine, Option
from prolns.problem.result import Result
from prolns.support.errors import InputError

__version__ = "4.0.0"

forward_old_imports()

# These load at their first use, so that `--help` answers without torch.
_HOMES = {
    "FeaturePolicy": "policies.feature_policy",
    "GraphPolicy": "policies.graph_policy",
    "Env": "policies.interactive",
    "Dispatcher": "online.dispatcher",
    "OnlinePolicy": "online.policy",
    "generate": "training.dataset",
    "load_policy": "policies.checkpoint",
    "rollout": "policies.interactive",
    "save_policy": "policies.checkpoint",
    "Step": "rl.env",
    "Observation": "rl.policy",
    "Policy": "rl.policy",
    "Shops": "problem.shops",
    "State": "rl.env",
    "read": "formats.reader",
    "read_result": "formats.results",
    "solve": "solver.solve",
    "train": "training.train",
    "write_instance": "formats.shops.json_writer",
    "write_result": "formats.results",
}

if TYPE_CHECKING:
    from prolns.formats.reader import read
    from prolns.formats.results import read_result, write_result
    from prolns.formats.shops.json_writer import write_instance
    from prolns.online.dispatcher import Dispatcher
    from prolns.online.policy import OnlinePolicy
    from prolns.policies.checkpoint import load_policy, save_policy
    from prolns.policies.feature_policy import FeaturePolicy
    from prolns.policies.graph_policy import GraphPolicy
    from prolns.policies.interactive import Env, rollout
    from prolns.problem.shops import Shops
    from prolns.rl import ppo
    from prolns.rl.env import State, Step
    from prolns.rl.policy import Observation, Policy
    from prolns.solver.solve import solve
    from prolns.training.dataset import generate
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
    "Dispatcher",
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
    "OnlinePolicy",
    "Option",
    "Policy",
    "Result",
    "Shops",
    "State",
    "Step",
    "generate",
    "load_policy",
    "ppo",
    "read",
    "read_result",
    "rollout",
    "save_policy",
    "solve",
    "train",
    "write_instance",
    "write_result",
]
