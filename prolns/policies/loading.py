"""From a name such as `mlp` or `my_net.py:MyNet` to a policy that is known to work."""

import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from prolns.policies.attention import Attention
from prolns.policies.feature_policy import FeaturePolicy
from prolns.policies.features.table import TABLES, table_of
from prolns.policies.graph import GraphNet
from prolns.policies.graph_policy import GraphPolicy
from prolns.policies.paper_mlp import PaperMLP
from prolns.policies.scorer import Scorer
from prolns.policies.shared_mlp import SharedMLP
from prolns.rl.policy import Policy
from prolns.support.errors import InputError, at, quoted

BUILT_IN: dict[str, type[Policy]] = {
    "shared": SharedMLP,
    "mlp": PaperMLP,
    "scorer": Scorer,
    "attention": Attention,
    "graph": GraphNet,
}

PolicyChoice = str | type[Policy]  # a built-in name, FILE.py:CLASS, or the class itself
Design = dict[str, Any]  # `width` and `depth`; of a FeaturePolicy also `spread`, and the features that it `reads`


def name_of(policy: PolicyChoice) -> str:
    """What a checkpoint calls the policy."""
    if isinstance(policy, str):
        return policy
    built_in = [name for name, known in BUILT_IN.items() if known is policy_class(policy)]
    return built_in[0] if built_in else f"{policy.__module__}:{policy.__name__}"


def policy_class(name: PolicyChoice) -> type[Policy]:
    """Only ever called with a built-in name or with what the user gave: a file's code is run."""
    if isinstance(name, type) and issubclass(name, Policy):
        return name
    if not isinstance(name, str):
        raise InputError(f"policy must be a name or a subclass of prolns.Policy, not {quoted(name)}")
    if name in BUILT_IN:
        return BUILT_IN[name]
    file, _, class_name = name.rpartition(":")
    if not file.endswith(".py"):
        raise InputError(f"policy {name!r} is neither {', '.join(BUILT_IN)} nor FILE.py:CLASS")
    path = Path(file)
    spec = importlib.util.spec_from_file_location(f"prolns_user_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"{file}: no such policy file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.resolve().parent))  # so that the file can import its neighbours
    with at(file), users_code("importing it"):
        spec.loader.exec_module(module)
    found = getattr(module, class_name, None)
    if found is None:
        raise InputError(f"{file}: has no class {class_name!r}")
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(f"{file}: {class_name} is not a subclass of prolns.Policy")
    return found


def make_policy(choice: PolicyChoice, design: Design | None = None, arguments: dict[str, Any] | None = None) -> Policy:
    """`arguments` go to the constructor."""
    constructor = policy_class(choice)
    with at(name_of(choice)):
        if design and issubclass(constructor, FeaturePolicy | GraphPolicy):
            constructor = type(constructor.__name__, (constructor,), design | {"__module__": constructor.__module__})
        if issubclass(constructor, FeaturePolicy):
            _check_reads(constructor)
        with users_code("the constructor"):
            return constructor(**arguments or {})


def design_of(policy: Policy) -> Design:
    if not isinstance(policy, FeaturePolicy | GraphPolicy):
        return {}
    sizes = {"width": policy.width, "depth": policy.depth}
    return (
        sizes | {"spread": policy.spread, "reads": dict(policy.names)} if isinstance(policy, FeaturePolicy) else sizes
    )


def _check_reads(policy: type[FeaturePolicy]) -> None:
    for kind in (*policy.inputs, *policy.reads):
        if kind not in TABLES:
            raise InputError(f"there are features of {', '.join(TABLES)}, but not of {quoted(kind)}")
        for name in policy.reads.get(kind, ()):
            if name not in table_of(kind):
                raise InputError(
                    f"reads the {kind} feature {quoted(name)}, which policies/features/table.py does not have"
                )


@contextmanager
def users_code(doing: str) -> Iterator[None]:
    """Turn a crash in a policy's own code into one line that says where."""
    try:
        yield
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{doing} is not implemented") from None
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        frame = [frame for frame in frames if "torch" not in Path(frame.filename).parts][-1]
        where = "" if isinstance(error, SyntaxError) else f" at {Path(frame.filename).name}, line {frame.lineno}"
        raise InputError(f"{doing} failed{where}: {type(error).__name__}: {error}") from None
