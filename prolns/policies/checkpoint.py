"""Checkpoints. They hold plain values and tensors only, so that loading one runs no code."""

import copy
import io
import os
import warnings
import zipfile
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import torch
from pydantic import BaseModel
from torch import Tensor
from torch.utils._pytree import tree_map_only

from prolns.policies.migration import migrated
from prolns.policies.registry import BUILT_IN, Design, PolicyChoice, make_policy, name_of, policy_class
from prolns.rl.policy import Network
from prolns.support.devices import torch_defaults
from prolns.support.errors import InputError, at, quoted
from prolns.support.files import atomic_write
from prolns.support.settings import Whole, checked_value, plain_number

Checkpoint = dict[str, Any]  # the fields of `Contents`
Place = str | os.PathLike[str]


class RunSettings(BaseModel, extra="allow"):
    """The settings of the run. These two are needed to build and use its network."""

    policy_args: dict[str, Any] | None = None
    moves: Literal["all", "non-delay"] = "all"


class Contents(BaseModel, extra="allow"):
    """What a checkpoint holds. A run's `last.pt` also has `resume`, the state of its optimizer and environments."""

    kind: Literal["prolns checkpoint"]
    format: Literal[1, 2, 3, 4]
    policy: str  # a built-in name, or the place of the user's class
    design: Design = {}
    settings: RunSettings
    steps: Whole
    weights: dict[str, Any]
    actor_only: bool  # whether the weights in `critic_only` were dropped
    critic_only: list[str] = []
    unstored_arguments: list[str] = []  # of the constructor, which were no plain values


def save_policy(network: Network, path: Place) -> Path:
    """Write a checkpoint of a network that you built, with its constructor's arguments. Returns the path."""
    if not isinstance(network, Network):
        raise InputError(f"save_policy takes a built prolns.Policy, not {quoted(network)}")
    arguments = {name: plain_number(value) for name, value in network.constructor_arguments.items()}
    plain = {name: value for name, value in arguments.items() if is_plain(value)}
    settings = {"policy": name_of(type(network)), "moves": network.trained_moves, "policy_args": plain}
    save(describe(network, settings, 0) | {"unstored_arguments": sorted(arguments.keys() - plain)}, Path(path))
    return Path(path)


def load_policy(path: Place, policy: PolicyChoice | Network | None = None) -> Any:
    """Return a checkpoint's network, on the CPU and in eval mode.

    A checkpoint never imports code, so a network of your own needs `policy`: its class, `FILE.py:CLASS`, or a built
    network to load the weights into.
    """
    saved = load(Path(path))
    with at(path), torch.random.fork_rng(devices=[]):  # the initial weights are thrown away; keep the caller's seed
        if isinstance(policy, Network):
            return _with_weights(policy, saved).eval()
        return network_of(saved, policy_choice(saved, policy), saved["settings"].get("policy_args")).eval()


def chosen_network(checkpoint: Place | None, policy: Any, default: Path, device: torch.device) -> Any:
    """Return the network that the options `checkpoint` and `policy` name, in eval mode.

    A built network is copied. A checkpoint is loaded once for as long as it and its code stay the same.
    """
    if isinstance(policy, Network):
        network = copy.deepcopy(policy)
        return (load_policy(checkpoint, network) if checkpoint else network).to(device).eval()
    if policy and not checkpoint:
        raise InputError("policy names the code of a checkpoint, so it needs a checkpoint too")
    path = checked_value("checkpoint", Path, checkpoint or default)
    stamp = path.exists() and (path.stat().st_ino, path.stat().st_mtime_ns)
    constructor: Any = policy and policy_class(policy)  # mypy does not know that a class is hashable
    return _cached_policy(path, constructor, device, stamp)


@lru_cache(maxsize=8)
def _cached_policy(path: Path, choice: PolicyChoice | None, device: torch.device, stamp: object) -> Network:
    with torch_defaults(one_thread=True):
        return load_policy(path, choice).to(device)


def policy_choice(saved: Checkpoint, named: PolicyChoice | None) -> PolicyChoice:
    """Return the policy to build for a checkpoint. Code from outside the package must be named again by the user."""
    stored: str = saved["policy"]
    if unstored := saved["unstored_arguments"]:
        raise InputError(f"could not store the arguments {quoted(unstored)}; give load_policy a built network")
    if named is None and stored not in BUILT_IN:
        raise InputError(
            f"was trained with the policy {stored}; a checkpoint imports no code, so name it in --policy, "
            "or a teacher's in --teacher-policy"
        )
    return named or stored


def network_of(
    saved: Checkpoint, choice: PolicyChoice, arguments: dict[str, Any] | None, add_features: bool = False
) -> Any:
    """Build the checkpoint's network. With `add_features`, it also reads what its class has come to read since."""
    network: Any = _with_weights(make_policy(choice, arguments, saved["design"]), saved)
    if not add_features:
        return network
    if "reads" not in saved["design"]:
        raise InputError("--add-features is for a prolns.FeaturePolicy")
    wider = make_policy(choice, arguments, Design(width=network.width, depth=network.depth))
    wider.take_weights(network)
    return wider


def _with_weights(network: Network, saved: Checkpoint) -> Network:
    """Load weights that fit the network, or raise. An exported checkpoint may lack the critic's."""
    try:
        missing, unexpected = network.load_state_dict(saved["weights"], strict=False)
    except RuntimeError as error:  # torch names each tensor whose shape differs
        missing, unexpected = [], str(error).splitlines()[1:]
    needed = [name for name in missing if not (saved["actor_only"] and name.startswith("critic."))]
    if unfit := needed + unexpected:
        raise InputError(f"its {saved['policy']} network does not fit {type(network).__name__}: {unfit[0].strip()}")
    for name, weights in network.named_parameters():  # a buffer may be infinite, as an attention mask is
        if name in saved["weights"] and not weights.isfinite().all():
            raise InputError(f"is damaged: {name} holds NaN or infinite values")
    network.trained_moves = saved["settings"].get("moves", "all")
    return network


def describe(network: Network, settings: dict[str, Any], steps: int, critic_only: Collection[str] = ()) -> Checkpoint:
    """Copy the weights, and say what they are and how they were trained. The actor does not need `critic_only`."""
    return {
        "kind": "prolns checkpoint",
        "format": 4,
        "policy": settings["policy"],
        "design": network.design(),
        "settings": settings,
        "steps": steps,
        "actor_only": False,
        "critic_only": sorted(critic_only),
        "weights": on_host(dict(network.state_dict())),
    }


def is_plain(value: object) -> bool:
    """Return whether a checkpoint and a settings file can both hold the value."""
    if isinstance(value, dict):
        return all(type(key) is str and is_plain(item) for key, item in value.items())
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return type(value) in (bool, int, float, str, type(None))


def on_host(state: Any) -> Any:
    """Return a copy of nested dicts and lists, with all their tensors on the CPU."""
    return tree_map_only(Tensor, lambda tensor: tensor.detach().to("cpu", copy=True), state)


def without_resume(saved: Checkpoint) -> Checkpoint:
    return {key: value for key, value in saved.items() if key != "resume"}


def for_shipping(saved: Checkpoint) -> Checkpoint:
    """Keep the actor alone, and smaller. That is enough to schedule with or to fine-tune, but not to resume."""
    weights = {name: _smaller(x) for name, x in saved["weights"].items() if name not in saved["critic_only"]}
    return without_resume(saved) | {"weights": weights, "actor_only": True}


def _smaller(tensor: Any) -> Any:
    """Store a large matrix in half precision if its numbers fit: that ends at 65,504, and is coarse near 0."""
    is_matrix = isinstance(tensor, Tensor) and tensor.is_floating_point() and tensor.dim() > 1
    return tensor.half() if is_matrix and tensor.numel() > 10_000 and 1e-3 < tensor.abs().max() < 1e3 else tensor


def save(saved: Checkpoint, path: Path) -> None:
    content = io.BytesIO()  # torch.save would turn a full disk into an error that names neither file nor cause
    torch.save(saved, content)
    with atomic_write(path) as file:
        file.write(content.getbuffer())


def load(path: Path) -> Checkpoint:
    """Read and check a checkpoint of any format, and return it in the present one."""
    with at(path):
        if not path.is_file():
            raise InputError("no such checkpoint file")
        try:
            with zipfile.ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
                is_intact = archive.testzip() is None  # torch.load itself ignores the checksums
                stored = torch.load(path, map_location="cpu", weights_only=True)
        except Exception:  # a damaged file can fail in any way
            is_intact = False
        if not is_intact:
            raise InputError("is cut short, damaged, or not a prolns checkpoint")
        contents = checked_value("is damaged, or not a prolns checkpoint that this version reads", Contents, stored)
    return migrated(dict(contents) | {"settings": stored["settings"]})
