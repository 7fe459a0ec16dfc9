"""From a name such as `mlp` or `my_net.py:MyNet` to a network."""

import inspect
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any

from pydantic import Field
from typing_extensions import TypedDict

from prolns.rl.policy import Network
from prolns.support.errors import InputError, at, quoted
from prolns.support.settings import checked_value
from prolns.support.user_code import load_object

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


class Design(TypedDict, total=False):
    """The attributes of `GraphPolicy` and `FeaturePolicy` on which a subclass's layers depend, with their limits."""

    width: Annotated[int, Field(strict=True, ge=1, le=4096)]
    depth: Annotated[int, Field(strict=True, ge=1, le=64)]
    spread: Annotated[int, Field(strict=True, ge=1, le=64)]
    reads: dict[str, list[str]]


def name_of(policy: PolicyChoice) -> str:
    """Return what a checkpoint calls the policy."""
    if isinstance(policy, str):
        return policy
    place = f"{policy_class(policy).__module__}:{policy.__name__}"
    return next((name for name, known in BUILT_IN.items() if known == place), place)


def policy_class(choice: PolicyChoice) -> type[Network]:
    """A file's code is run, so this is only ever called with a built-in name or with what the user gave."""
    found: Any = choice
    if isinstance(choice, str):
        found = pkgutil.resolve_name(BUILT_IN[choice]) if choice in BUILT_IN else load_object(choice)
    if not (isinstance(found, type) and issubclass(found, Network)):
        raise InputError(f"{quoted(choice)} is not a subclass of prolns.Policy")
    return found


def make_policy(choice: PolicyChoice, arguments: dict[str, Any] | None = None, design: Design | None = None) -> Any:
    """Build a network from its constructor's arguments, and from the `design` that a checkpoint stored.

    A constructor that has no `width` or `depth` of its own leaves them to its base class, and finds them on `self`.
    """
    constructor = policy_class(choice)
    signature = inspect.signature(constructor.__init__)
    arguments = dict(arguments or {})
    inherited = [name for name in SIZES if hasattr(constructor, name) and name not in signature.parameters]
    sizes = {name: arguments.pop(name) for name in inherited if name in arguments}
    with at(name_of(choice)):
        checked_value("size", Design, sizes | (arguments if name_of(choice) in BUILT_IN else {}))
        try:
            signature.bind(None, **arguments)
        except TypeError as error:
            raise InputError(f"its constructor does not take these arguments: {error}") from None
        return constructor(**arguments, _attributes={**(design or {}), **sizes})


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
