"""From a name such as `mlp` or `my_net.py:MyNet` to a policy that is known to work."""

import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from torch import Tensor

from prolns.errors import InputError, at
from prolns.problem.shops import Shops
from prolns.rl.env import State, advance, initial_state, reset_where
from prolns.rl.policies.mlp import PaperMLP
from prolns.rl.policies.scorer import Scorer
from prolns.rl.policy import Observation, Policy
from prolns.rl.ppo import Features

BUILT_IN: dict[str, type[Policy]] = {"mlp": PaperMLP, "scorer": Scorer}


def policy_class(name: str) -> type[Policy]:
    """Only ever called with a built-in name or with what the user typed: a file's code is run."""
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
    with at(file), _users_code("importing it"):
        spec.loader.exec_module(module)
    found = getattr(module, class_name, None)
    if found is None:
        raise InputError(f"{file}: has no class {class_name!r}")
    if not (isinstance(found, type) and issubclass(found, Policy)):
        raise InputError(f"{file}: {class_name} is not a subclass of prolns.Policy")
    return found


def make_policy(name: str) -> Policy:
    constructor = policy_class(name)
    with at(name), _users_code("the constructor"):
        return constructor()


@torch.no_grad()
def check_policy(policy: Policy, shops: Shops) -> None:
    """Play a few steps, and say what is wrong if the policy does not keep to the interface."""
    with at(type(policy).__name__):
        if not list(policy.parameters()):
            raise InputError("has no weights to train")
        with _users_code("prepare"):
            tables = policy.prepare(shops)
        shop = torch.arange(3, device=shops.device) % len(shops.due)
        state, shapes = initial_state(shops, shop), []
        for _ in range(3):
            seen = _checked_step(policy, state, tables)
            shapes.append([x.shape for x in (seen.mask, *seen.features.values())])
            if shapes[-1] != shapes[0]:
                raise InputError("observe must return the same shapes at every step")
            state, step = advance(state, *seen.move(seen.mask.byte().argmax(1)))
            state = reset_where(state, step.done, shop)


def _checked_step(policy: Policy, state: State, tables: Features) -> Observation:
    batch = len(state.shop)
    with _users_code("observe"):
        seen = policy.observe(state, tables)
    if not isinstance(seen, Observation) or not isinstance(seen.features, dict):
        raise InputError("observe must return an Observation whose features are a dict of tensors")
    if not isinstance(seen.mask, Tensor) or seen.mask.dtype != torch.bool or seen.mask.dim() != 2:
        raise InputError("the mask must be a bool tensor of shape [B, A]")
    actions = (batch, seen.mask.shape[1])
    for name in ("mask", "job", "machine"):
        _expect(name, getattr(seen, name), actions)
    for name, feature in seen.features.items():
        _expect(f"feature {name!r}", feature, (batch, *getattr(feature, "shape", ())[1:]))
    if not seen.mask.any(1).all():
        raise InputError("the mask allows no action (True means allowed)")
    with _users_code("using job and machine as indices"):
        row, action = seen.mask.nonzero().unbind(1)
        job, machine = seen.job[row, action], seen.machine[row, action]
        eligible = (state.of_ready(state.shops.machine)[row, job] == machine[:, None]).any(1)
    if not (eligible & state.open[row, job]).all():
        raise InputError("the mask allows a finished job or a machine that is not eligible (True means allowed)")
    for name, shape in (("logits", actions), ("value", (batch,))):
        with _users_code(name):
            output = getattr(policy, name)(seen.features)
        _expect(name, output, shape)
    return seen


def _expect(name: str, tensor: object, shape: tuple[int, ...]) -> None:
    if not isinstance(tensor, Tensor):
        raise InputError(f"{name} must be a tensor, not {type(tensor).__name__}")
    if tensor.shape != shape:
        raise InputError(f"{name} has shape {list(tensor.shape)}, but must have shape {list(shape)}")
    if not tensor.isfinite().all():
        raise InputError(f"{name} holds NaN or infinite values")


@contextmanager
def _users_code(doing: str) -> Iterator[None]:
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
