"""Checkpoints. They hold plain values and tensors only, so that loading one runs no code."""

import copy
import inspect
import io
import math
import os
import warnings
import zipfile
from collections.abc import Collection
from functools import lru_cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from prolns.policies.registry import BUILT_IN, PolicyChoice, design_of, make_policy, name_of, policy_class
from prolns.rl.policy import Network
from prolns.support.checks import is_plain, plain_number
from prolns.support.devices import torch_defaults
from prolns.support.errors import InputError, at, quoted
from prolns.support.files import atomic_write

KIND = "prolns checkpoint"
FORMAT = 3
LARGEST_DESIGN = {"width": 4096, "depth": 64, "spread": 64}  # a damaged file must not ask for all memory
SCORER_1 = {  # the scorer's design in format 1, which stored none
    "width": 48,
    "depth": 2,
    "spread": 3,
    "reads": {
        "candidate": [
            *("extra carbon", "regret at the outset", "regret", "second choice's regret", "minutes"),
            *("cost of occupying", "price", "machine's load", "start", "idle made", "price of idling", "job's wait"),
            *("margin", "margin over horizon", "risk", "urgency", "work after", "steps left", "work over horizon"),
            *("relative work", "relative burden", "modified due", "rivals", "delay to rivals", "worst delay"),
            *("room for a rival", "case for yielding", "rivals' urgency", "cost of lateness", "share at risk"),
            *("open jobs", "wait 0", "load 0", "minutes 0", "wait 1", "load 1", "minutes 1", "wait 2", "load 2"),
            "minutes 2",
        ],
        "job": [
            *("slack", "job's relative work", "job's relative burden", "job's work", "ready in", "could start in"),
            *("job's steps left", "horizon", "cost of lateness", "share at risk", "open jobs"),
        ],
    },
}

Checkpoint = dict[str, Any]
Place = str | os.PathLike[str]


def save_policy(network: Network, path: Place) -> Path:
    """Write a checkpoint of a network that you built, with its constructor's arguments. Returns the path."""
    if not isinstance(network, Network):
        raise InputError(f"save_policy takes a built prolns.Policy, not {quoted(network)}")
    arguments = {name: plain_number(value) for name, value in _constructor_arguments(network).items()}
    settings = {"policy": name_of(type(network)), "moves": getattr(network, "trained_moves", "all")}
    settings["policy_args"] = {name: value for name, value in arguments.items() if is_plain(value)}
    unstored = [name for name, value in arguments.items() if not is_plain(value)]
    save(describe(network, settings, steps=0) | {"unstored_arguments": unstored}, Path(path))
    return Path(path)


def _constructor_arguments(network: Network) -> dict[str, Any]:
    """Return the arguments by name. Those that have no name stand under `*`, as a value that cannot be stored."""
    positional, keywords = network.constructor_call
    parameters = list(inspect.signature(type(network).__init__).parameters.values())[1:]
    names = [one.name for one in parameters if one.kind == one.POSITIONAL_OR_KEYWORD]
    unnamed = {"*": object} if len(positional) > len(names) else {}
    return dict(zip(names, positional, strict=False)) | keywords | unnamed


def load_policy(path: Place, policy: PolicyChoice | Network | None = None) -> Any:
    """Return a checkpoint's network, on the CPU and in eval mode.

    A checkpoint never imports code, so a network of your own needs `policy`: its class, `FILE.py:CLASS`, or a built
    network to load the weights into.
    """
    checkpoint = load(Path(path))
    if not isinstance(policy, Network):
        with at(path):
            choice = policy_choice(checkpoint, policy)
        with torch.random.fork_rng(devices=[]):  # the initial weights are thrown away; leave the caller's seed alone
            policy = make_policy(choice, checkpoint["design"], _arguments_of(checkpoint))
    with at(path):
        load_weights(policy, checkpoint)
    vars(policy)["trained_moves"] = checkpoint["settings"].get("moves") or "all"
    return policy.eval()


def chosen_network(checkpoint: Place | None, policy: Any, default: Path, device: torch.device) -> Any:
    """Return the network that the options `checkpoint` and `policy` name, in eval mode.

    A built network is copied. A checkpoint is loaded once for as long as it and its code stay the same.
    """
    if isinstance(policy, Network):
        network = copy.deepcopy(policy)
        return (load_policy(checkpoint, network) if checkpoint else network).to(device).eval()
    if policy and not checkpoint:
        raise InputError("policy names the code of a checkpoint, so it needs a checkpoint too")
    if not isinstance(checkpoint, str | os.PathLike | None):
        raise InputError(f"checkpoint must be a path, not {quoted(checkpoint)}; a built network goes in `policy`")
    path = Path(checkpoint or default)
    stat = path.stat() if path.exists() else None
    constructor: Any = policy and policy_class(policy)  # mypy does not know that a class is hashable
    return _cached_policy(path, constructor, device, stat and (stat.st_ino, stat.st_mtime_ns))


@lru_cache(maxsize=8)
def _cached_policy(path: Path, choice: PolicyChoice | None, device: torch.device, stamp: object) -> Network:
    with torch_defaults(one_thread=True):
        return load_policy(path, choice).to(device)


def describe(policy: Network, settings: dict[str, Any], steps: int, critic_only: Collection[str] = ()) -> Checkpoint:
    """Copy the weights, and say what they are and how they were trained. The actor does not need `critic_only`."""
    return {
        "kind": KIND,
        "format": FORMAT,
        "policy": settings["policy"],
        "network": str(policy),
        "design": design_of(policy),
        "settings": settings,
        "steps": steps,
        "actor_only": False,
        "critic_only": sorted(critic_only),
        "weights": on_host(dict(policy.state_dict())),
    }


def on_host(state: Any) -> Any:
    """Return a copy of nested dicts and lists, with all their tensors on the CPU."""
    if isinstance(state, dict):
        return {key: on_host(value) for key, value in state.items()}
    if type(state) in (list, tuple):
        return type(state)(map(on_host, state))
    return state.detach().to("cpu", copy=True) if isinstance(state, Tensor) else state


def without_resume(checkpoint: Checkpoint) -> Checkpoint:
    return {key: value for key, value in checkpoint.items() if key != "resume"}


def for_shipping(checkpoint: Checkpoint) -> Checkpoint:
    """Keep the actor alone, and smaller. That is enough to schedule with or to fine-tune, but not to resume."""
    weights = {name: _smaller(x) for name, x in checkpoint["weights"].items() if name not in checkpoint["critic_only"]}
    for name, tensor in weights.items():
        _check_numbers(name, tensor)
    return without_resume(checkpoint) | {"weights": weights, "actor_only": True}


def _smaller(tensor: Any) -> Any:
    """Store a large matrix in half precision if its numbers fit: that ends at 65,504, and is coarse near 0."""
    is_matrix = isinstance(tensor, Tensor) and tensor.is_floating_point() and tensor.dim() > 1
    return tensor.half() if is_matrix and tensor.numel() > 10_000 and 1e-3 < tensor.abs().max() < 1e3 else tensor


def _check_numbers(name: str, tensor: object, is_weight: bool = False) -> None:
    """A buffer may be infinite, as an attention mask is. A module's extra state may be any plain value."""
    if isinstance(tensor, Tensor) and (~tensor.isfinite() if is_weight else tensor.isnan()).any():
        raise InputError(f"is damaged: {name} holds NaN or infinite values")


def save(checkpoint: Checkpoint, path: Path) -> None:
    content = io.BytesIO()  # torch.save would turn a full disk into an error that names neither file nor cause
    torch.save(checkpoint, content)
    with atomic_write(path) as file:
        file.write(content.getbuffer())


def load(path: Path) -> Checkpoint:
    """Read and check a checkpoint of any format, and return it in the present one."""
    with at(path):
        if not path.is_file():
            raise InputError("no such checkpoint file")
        try:
            with zipfile.ZipFile(path) as archive, warnings.catch_warnings(action="ignore"):
                intact = archive.testzip() is None  # torch.load itself ignores the checksums
                checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        except Exception:  # a damaged file can fail in any way
            intact = False
        if not intact:
            raise InputError("is cut short, damaged, or not a prolns checkpoint")
        if not isinstance(checkpoint, dict) or checkpoint.get("kind") != KIND:
            raise InputError("is not a prolns checkpoint")
        if checkpoint.get("format") not in (1, 2, FORMAT):
            raise InputError(f"has checkpoint format {quoted(checkpoint.get('format'))}; this version reads 1 to 3")
        for key, kind in {"policy": str, "settings": dict, "steps": int, "actor_only": bool, "weights": dict}.items():
            if not isinstance(checkpoint.get(key), kind):
                raise InputError(f"is damaged: it has no usable {key!r}")
        checkpoint = _migrated(checkpoint)
        if not _is_design(checkpoint.get("design")):
            raise InputError("is damaged: it has no usable 'design'")
        if not isinstance(checkpoint.get("critic_only"), list) or not isinstance(_arguments_of(checkpoint), dict):
            raise InputError("is damaged: it has no usable 'critic_only' or 'policy_args'")
    return checkpoint


def _migrated(checkpoint: Checkpoint) -> Checkpoint:
    """Return the same weights as format 3. The validation shops differ, so a run's best score starts afresh."""
    if checkpoint["format"] == 3:
        return checkpoint
    changes = {"format": 3, "critic_only": [name for name in checkpoint["weights"] if str(name).startswith("critic.")]}
    if checkpoint["format"] == 1:
        changes["design"] = SCORER_1 if checkpoint["policy"] == "scorer" else {}
    if isinstance(checkpoint.get("resume"), dict) and checkpoint["settings"].get("shops") != "paper":
        changes["resume"] = checkpoint["resume"] | {"best_validation": math.inf}
    return checkpoint | changes


def _is_design(design: Any) -> bool:
    """Whether this has the form that `design_of` returns."""
    if not isinstance(design, dict) or set(design) not in (set(), {"width", "depth"}, {*LARGEST_DESIGN, "reads"}):
        return False
    sizes = design.keys() & LARGEST_DESIGN
    reads = design.get("reads", {})
    lists = reads.values() if isinstance(reads, dict) else [None]
    sizes_fit = all(type(design[key]) is int and 0 < design[key] <= LARGEST_DESIGN[key] for key in sizes)
    return sizes_fit and all(isinstance(names, list) and all(type(x) is str for x in names) for names in lists)


def _arguments_of(checkpoint: Checkpoint) -> dict[str, Any]:
    """Return the arguments for the policy's constructor."""
    return checkpoint["settings"].get("policy_args") or {}


def policy_choice(checkpoint: Checkpoint, named: PolicyChoice | None) -> PolicyChoice:
    """Return the policy to build for a checkpoint. Code from outside the package must be named again by the user."""
    stored: str = checkpoint["policy"]
    if unstored := checkpoint.get("unstored_arguments"):
        raise InputError(f"could not store the arguments {quoted(unstored)}; give load_policy a built network")
    if named is None and stored not in BUILT_IN:
        raise InputError(f"was trained with the policy {stored}; a checkpoint imports no code, so name it in --policy")
    return named or stored


def load_weights(policy: Network, checkpoint: Checkpoint) -> None:
    """Load weights that fit the policy, or raise. An exported checkpoint may lack the critic's."""
    own = policy.state_dict()
    saved = checkpoint["weights"]
    parameters = dict(policy.named_parameters())
    needed = {name for name in own if not (checkpoint["actor_only"] and name.startswith("critic."))}
    for name in sorted(needed | set(saved), key=str):
        if name not in own or name not in saved or not _fits(own[name], saved[name]):
            kind = type(policy).__name__
            raise InputError(f"holds a {checkpoint['policy']} network, whose {name} does not fit {kind}")
        _check_numbers(name, saved[name], name in parameters)
    policy.load_state_dict(saved, strict=False)


def _fits(own: object, saved: object) -> bool:
    """A lazy layer has no shape yet, and a module's extra state has none at all."""
    if not isinstance(own, Tensor):
        return True
    return isinstance(saved, Tensor) and (torch.nn.parameter.is_lazy(own) or own.shape == saved.shape)
