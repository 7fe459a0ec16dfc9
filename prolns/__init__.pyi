# The whole public surface. `__init__.py` reads this file, and so do editors and type checkers.
from . import lns as lns
from .cli.suites import suite as suite
from .formats.instance_json import write_instance as write_instance
from .formats.reader import read as read
from .formats.results import read_result as read_result
from .formats.results import write_result as write_result
from .online.dispatcher import Dispatcher as Dispatcher
from .online.policy import OnlinePolicy as OnlinePolicy
from .policies.checkpoint import load_policy as load_policy
from .policies.checkpoint import save_policy as save_policy
from .policies.feature_policy import FeaturePolicy as FeaturePolicy
from .policies.graph import GraphNet as GraphNet
from .policies.graph_policy import GraphPolicy as GraphPolicy
from .policies.interactive import Env as Env
from .policies.interactive import log_likelihood as log_likelihood
from .policies.interactive import rollout as rollout
from .problem.calendar import Downtime as Downtime
from .problem.calendar import Grid as Grid
from .problem.instance import Baselines as Baselines
from .problem.instance import Instance as Instance
from .problem.instance import Job as Job
from .problem.instance import Machine as Machine
from .problem.instance import Option as Option
from .problem.result import Result as Result
from .problem.shops import Shops as Shops
from .rl import ppo as ppo
from .rl.env import State as State
from .rl.env import Step as Step
from .rl.policy import Observation as Observation
from .rl.policy import Policy as Policy
from .rl.vector_env import VectorEnv as VectorEnv
from .solver.solve import solve as solve
from .support.errors import InputError as InputError
from .training.dataset import generate as generate
from .training.train import train as train

__version__: str
