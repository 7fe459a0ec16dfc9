"""prolns: schedule flexible job shops, trading carbon against lateness. `__all__` is the whole public surface."""

__version__ = "1.0.0"

from prolns.errors import InputError
from prolns.formats.instance_json import write_instance
from prolns.formats.reader import read
from prolns.formats.results import read_result, write_result
from prolns.problem.instance import Baselines, Instance, Job, Machine, Option
from prolns.problem.result import Result
from prolns.problem.shops import Shops
from prolns.rl.env import State
from prolns.rl.policy import Observation, Policy
from prolns.solver.solve import solve

__all__ = [
    "Baselines",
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
    "read",
    "read_result",
    "solve",
    "write_instance",
    "write_result",
]
