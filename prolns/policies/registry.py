"""From a name such as `mlp` or `my_net.py:MyNet` to a network."""

import importlib.util
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

from prolns.policies.feature_policy import FeaturePolicy
from prolns.policies.graph_policy import GraphPolicy
from prolns.rl.policy import Network
from prolns.support.errors import USERS_FILES, InputError, at, quoted

BUILT_IN = {  # each is imported when it is asked for, like an entry point
    "shared": "prolns.policies.shared_mlp:SharedMLP",
    "mlp": "prolns.policies.paper_mlp:PaperMLP",
    "scorer": "prolns.policies.shared_mlp:Scorer",
    "attention": "prolns.policies.attention:Attention",
    "graph": "prolns.policies.graph:GraphNet",
    "online": "prolns.online.policy:OnlineMLP",
}
SIZES = ("width", "depth")

PolicyChoice = str | type[Network]  # a built-in name, FILE.py:CLASS, or the class itself
Design = dict[str, Any]  # `width` and `depth`; of a FeaturePolicy also `spread`, and the features that it `reads`


def name_of(policy: PolicyChoice) -> str:
    """Return what a checkpoint calls the policy."""
    if isinstance(policy, str):
        return policy
    place = f"{policy_class(policy).__module__}:{policy.__name__}"
    return next((name for name, known in BUILT_IN.items() if known == place), place)


def policy_class(choice: PolicyChoice) -> type[Network]:
    """A file's code is run, so this is only ever called with a built-in name or with what the user gave."""
    if isinstance(choice, type) and issubclass(choice, Network):
        return choice
    if not isinstance(choice, str):
        raise InputError(f"policy must be a name or a subclass of prolns.Policy, not {quoted(choice)}")
    place, _, class_name = BUILT_IN.get(choice, choice).rpartition(":")
    if choice in BUILT_IN:
        return getattr(importlib.import_module(place), class_name)
    if not place.endswith(".py"):
        raise InputError(f"policy {choice!r} is neither {', '.join(BUILT_IN)} nor FILE.py:CLASS")
    if not Path(place).is_file():
        raise InputError(f"{place}: no such policy file")
    path = Path(place).resolve()
    USERS_FILES.add(path)
    found = getattr(_import_file(path, path.read_bytes()), class_name, None)
    if found is None:
        raise InputError(f"{place}: has no class {class_name!r}")
    if not (isinstance(found, type) and issubclass(found, Network)):
        raise InputError(f"{place}: {class_name} is not a subclass of prolns.Policy")
    return found


@cache
def _import_file(path: Path, content: bytes) -> ModuleType:
    """Run the file once for each content. It keeps its own name if that is free, so other processes can unpickle."""
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that the file can import its neighbours
    name = path.stem.replace(".", "_")
    importlib.invalidate_caches()
    found = None if name == "__main__" else importlib.util.find_spec(name)
    if found is None or found.origin != str(path):
        name = f"prolns_user_{name}"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(content, path, "exec"), vars(module))
    return module


def make_policy(choice: PolicyChoice, design: Design | None = None, arguments: dict[str, Any] | None = None) -> Any:
    """Build a network. `arguments` go to its constructor, which finds the `design` in `self.width` and the like."""
    constructor = policy_class(choice)
    design = design or {}
    arguments = arguments or {}
    if name_of(choice) in BUILT_IN:
        arguments = sizes_as_arguments(constructor, design) | arguments
    with at(name_of(choice)):
        try:
            inspect.signature(constructor.__init__).bind(None, **arguments)
        except TypeError as error:
            raise InputError(f"its constructor does not take these --policy-arg values: {error}") from None
        policy = constructor.__new__(constructor, **arguments)
        vars(policy).update(design)
        constructor.__init__(policy, **arguments)
    return policy


def sizes_as_arguments(constructor: type[Network], design: Design) -> dict[str, int]:
    """Return those of `width` and `depth` that the constructor has a parameter for."""
    parameters = inspect.signature(constructor.__init__).parameters
    return {name: design[name] for name in SIZES if name in design and name in parameters}


def design_of(policy: Network) -> Design:
    if not isinstance(policy, FeaturePolicy | GraphPolicy):
        return {}
    design: Design = {"width": policy.width, "depth": policy.depth}
    if isinstance(policy, FeaturePolicy):
        design |= {"spread": policy.spread, "reads": dict(policy.names)}
    return design


@contextmanager
def evaluation_mode(network: Network) -> Iterator[None]:
    """Put a network in eval mode, and then give each layer its own mode back."""
    modes = {layer: layer.training for layer in network.modules()}
    network.eval()
    try:
        yield
    finally:
        for layer, mode in modes.items():
            layer.training = mode
