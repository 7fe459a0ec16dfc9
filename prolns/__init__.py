"""prolns schedules flexible job shops, trading carbon against tardiness. `__all__` is the whole public surface."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from prolns.compat import forward_old_imports
from prolns.problem.calendar import Downtime, Grid
from prolns.problem.instance import Baselines, Instance, Job, Machine, Option
from prolns.problem.result import Result
from prolns.support.errors import InputError

__version__ = "4.0.0"

forward_old_imports()

if TYPE_CHECKING:
    from prolns import lns
    from prolns.cli.suites import suite
    from prolns.formats.instance_json import write_instance
    from prolns.formats.reader import read
    from prolns.formats.results import read_result, write_result
    from prolns.online.dispatcher import Dispatcher
    from prolns.online.policy import OnlinePolicy
    from prolns.policies.checkpoint import load_policy, save_policy
    from prolns.policies.feature_policy import FeaturePolicy
    from prolns.policies.graph import GraphNet
    from prolns.policies.graph_policy import GraphPolicy
    from prolns.policies.interactive import Env, log_likelihood, rollout
    from prolns.problem.shops import Shops
    from prolns.rl import ppo
    from prolns.rl.env import State, Step
    from prolns.rl.policy import Observation, Policy
    from prolns.solver.solve import solve
    from prolns.training.dataset import generate
    from prolns.training.train import train
else:
    # The same names, each loaded at its first use, so that `--help` answers without torch.
    _MEMBERS = {
        "cli.suites": ("suite",),
        "formats.instance_json": ("write_instance",),
        "formats.reader": ("read",),
        "formats.results": ("read_result", "write_result"),
        "online.dispatcher": ("Dispatcher",),
        "online.policy": ("OnlinePolicy",),
        "policies.checkpoint": ("load_policy", "save_policy"),
        "policies.feature_policy": ("FeaturePolicy",),
        "policies.graph": ("GraphNet",),
        "policies.graph_policy": ("GraphPolicy",),
        "policies.interactive": ("Env", "log_likelihood", "rollout"),
        "problem.shops": ("Shops",),
        "rl.env": ("State", "Step"),
        "rl.policy": ("Observation", "Policy"),
        "solver.solve": ("solve",),
        "training.dataset": ("generate",),
        "training.train": ("train",),
    }
    _MODULES = {"lns": "prolns.lns", "ppo": "prolns.rl.ppo"}

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            return import_module(_MODULES[name])
        for module, names in _MEMBERS.items():
            if name in names:
                return getattr(import_module(f"prolns.{module}"), name)
        raise AttributeError(f"module 'prolns' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


__all__ = [
    "Baselines",
    "Dispatcher",
    "Downtime",
    "Env",
    "FeaturePolicy",
    "GraphNet",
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
    "lns",
    "load_policy",
    "log_likelihood",
    "ppo",
    "read",
    "read_result",
    "rollout",
    "save_policy",
    "solve",
    "suite",
    "train",
    "write_instance",
    "write_result",
]
