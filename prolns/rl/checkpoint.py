"""Checkpoints: plain types and tensors only, so that loading one runs no code."""

import warnings
import zipfile
from pathlib import Path
from typing import Any

import torch

from prolns.errors import InputError, at, quoted
from prolns.files import atomic_write
from prolns.rl.loading import BUILT_IN, PolicyChoice, design_of, make_policy
from prolns.rl.migration import from_format_1
from prolns.rl.policy import Policy

KIND, FORMAT = "prolns checkpoint", 2
MOST = {"width": 4096, "depth": 64, "spread": 64}  # of a design
Checkpoint = dict[str, Any]


def describe(policy: Policy, settings: dict[str, Any], steps: int) -> Checkpoint:
    """A copy of the weights, with what they are and how they were trained."""
    return {
        "kind": KIND,
        "format": FORMAT,
        "policy": settings["policy"],
        "network": str(policy),
        "design": design_of(policy),
        "settings": settings,
        "steps": steps,
        "actor_only": False,
        "weights": {name: tensor.to("cpu", copy=True) for name, tensor in policy.state_dict().items()},
    }


def for_shipping(checkpoint: Checkpoint) -> Checkpoint:
    """The actor alone, and smaller: enough to schedule with or to fine-tune, but not to resume."""
    weights = {name: _smaller(x) for name, x in checkpoint["weights"].items() if not name.startswith("critic.")}
    for name, tensor in weights.items():
        _check_finite(name, tensor)
    return without_resume(checkpoint) | {"weights": weights, "actor_only": True}


def _smaller(tensor: torch.Tensor) -> torch.Tensor:
    """A large matrix in half precision, if its numbers fit: that ends at 65,504, and is coarse near 0."""
    large = tensor.is_floating_point() and tensor.dim() > 1 and tensor.numel() > 10_000
    return tensor.half() if large and 1e-3 < tensor.abs().max() < 1e3 else tensor


def _check_finite(name: str, tensor: torch.Tensor) -> None:
    if not tensor.isfinite().all():
        raise InputError(f"is damaged: {name} holds NaN or infinite values")


def without_resume(checkpoint: Checkpoint) -> Checkpoint:
    return {key: value for key, value in checkpoint.items() if key != "resume"}


def save(checkpoint: Checkpoint, path: Path) -> None:
    with atomic_write(path) as file:
        torch.save(checkpoint, file)


def load(path: Path) -> Checkpoint:
    with at(path):
        if not path.is_file():
            raise InputError("no such checkpoint file")
        try:
            with zipfile.ZipFile(path) as archive, warnings.catch_warnings():
                warnings.simplefilter("ignore")
                intact = archive.testzip() is None  # torch.load itself ignores the checksums
                checkpoint = torch.load(path, map_location="cpu", weights_only=True)
        except Exception:  # a damaged file can fail in any way
            intact = False
        if not intact:
            raise InputError("is cut short, damaged, or not a prolns checkpoint")
        if not isinstance(checkpoint, dict) or checkpoint.get("kind") != KIND:
            raise InputError("is not a prolns checkpoint")
        if checkpoint.get("format") not in (1, FORMAT):
            raise InputError(f"has checkpoint format {quoted(checkpoint.get('format'))}; this version reads 1 and 2")
        for key, kind in {"policy": str, "settings": dict, "steps": int, "actor_only": bool, "weights": dict}.items():
            if not isinstance(checkpoint.get(key), kind):
                raise InputError(f"is damaged: it has no usable {key!r}")
        if checkpoint["format"] == 1:
            checkpoint = from_format_1(checkpoint)
        if not _is_design(checkpoint.get("design")):
            raise InputError("is damaged: it has no usable 'design'")
    return checkpoint


def _is_design(design: Any) -> bool:
    if not isinstance(design, dict) or set(design) != {*MOST, "reads"}:
        return design == {}
    lists = design["reads"].values() if isinstance(design["reads"], dict) else [None]
    sizes_fit = all(type(design[key]) is int and 0 < design[key] <= most for key, most in MOST.items())
    return sizes_fit and all(isinstance(names, list) and all(type(x) is str for x in names) for names in lists)


def policy_name(checkpoint: Checkpoint, named: PolicyChoice | None) -> PolicyChoice:
    """The policy to build for a checkpoint. Code from outside the package must be named again by the user."""
    stored: str = checkpoint["policy"]
    if named is None and stored not in BUILT_IN:
        raise InputError(f"was trained with the policy {stored}; a checkpoint imports no code, so name it in --policy")
    return named or stored


def load_weights(policy: Policy, checkpoint: Checkpoint) -> None:
    own, saved = policy.state_dict(), checkpoint["weights"]
    needed = {name for name in own if not (checkpoint["actor_only"] and name.startswith("critic."))}
    for name in sorted(needed | set(saved), key=str):
        if name not in own or not isinstance(saved.get(name), torch.Tensor) or own[name].shape != saved[name].shape:
            raise InputError(
                f"holds a {checkpoint['policy']} network, whose {name} does not fit {type(policy).__name__}"
            )
        _check_finite(name, saved[name])
    policy.load_state_dict(saved, strict=False)


def load_policy(path: Path, named: PolicyChoice | None = None) -> Policy:
    checkpoint = load(path)
    with at(path):
        name = policy_name(checkpoint, named)
    with torch.random.fork_rng(devices=[]):  # the initial weights are thrown away; leave the caller's seed alone
        policy = make_policy(name, checkpoint["design"])
    with at(path):
        load_weights(policy, checkpoint)
    return policy.eval()
