"""Build a `Trainer` from what the user gave: afresh, from a checkpoint to fine-tune, or from a run to resume."""

import copy
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from prolns.online.policy import OnlinePolicy
from prolns.policies import checkpoint
from prolns.policies.checkpoint import Checkpoint
from prolns.policies.registry import (
    BUILT_IN,
    SIZES,
    PolicyChoice,
    make_policy,
    name_of,
    policy_class,
)
from prolns.rl.policy import Network, Policy
from prolns.support import parallel
from prolns.support.errors import InputError, at, check_names
from prolns.support.settings import checked, flag
from prolns.training.acceleration import pays_to_compile
from prolns.training.config import TRAIN_KEYS, TrainConfig, merged
from prolns.training.dataset import Dataset, name_of_shops
from prolns.training.online import OnlineTrainer
from prolns.training.trainer import Trainer

MAY_CHANGE_ON_RESUME = {"total_timesteps", "compile", "cuda_graphs", "tf32", "policy", "teacher", "teacher_policy"}
BUILT_TEACHER = "<network>"


@dataclass(frozen=True)
class Request:
    """The settings that the user gave for one run. From Python, some are objects: a class, shops, or a network."""

    given: dict[str, Any]
    device: torch.device

    @property
    def policy(self) -> PolicyChoice:
        return self.given.get("policy", "online" if self.given.get("online") else TrainConfig.policy)

    def named(self) -> dict[str, Any]:
        """Return the settings as a checkpoint stores them, with a name in place of each object."""
        naming: dict[str, Callable[[Any], Any]] = {
            "policy": name_of,
            "teacher_policy": name_of,
            "shops": name_of_shops,
            "validation": name_of_shops,
            "teacher": _name_of_teacher,
        }
        return {key: naming[key](value) if key in naming else value for key, value in self.given.items()}


def _name_of_teacher(teacher: Any) -> Any:
    if isinstance(teacher, Policy):
        return BUILT_TEACHER
    return os.fspath(teacher) if isinstance(teacher, os.PathLike) else teacher


def config_for(choice: PolicyChoice, given: dict[str, Any], device_type: str = "cpu") -> TrainConfig:
    """What was given wins, then the policy's own hyperparameters, and then the paper's."""
    constructor = policy_class(choice)
    own = constructor.hyperparameters | (constructor.gpu_hyperparameters if device_type == "cuda" else {})
    with at(name_of(choice)):
        check_names(own, TRAIN_KEYS, "hyperparameter")
    is_online = issubclass(constructor, OnlinePolicy)
    if given.get("online", is_online) != is_online or not issubclass(constructor, OnlinePolicy | Policy):
        wanted = "prolns.OnlinePolicy, as --online needs" if given.get("online") else "prolns.Policy"
        raise InputError(f"{name_of(choice)}: is not a subclass of {wanted}")
    config = checked(TrainConfig, own | given | {"policy": name_of(choice), "online": is_online})
    if sizes := _sizes(config):
        config = replace(config, policy_args=(config.policy_args or {}) | sizes)
    return config


def fresh_trainer(request: Request) -> Trainer:
    choice = request.policy
    config = config_for(choice, request.named(), request.device.type)
    return _trainer(request, config, _network(choice, config))


def fine_tuning_trainer(request: Request, path: Path, add_features: bool) -> Trainer:
    """Start from a checkpoint's weights. Its objective, action space and constructor's arguments carry over."""
    saved = checkpoint.load(path)
    with at(path):
        choice = checkpoint.policy_choice(saved, request.given.get("policy"))
    inherited = {key: value for key in ("objective", "moves", "policy_args") if (value := saved["settings"].get(key))}
    config = config_for(choice, merged(inherited, request.named()), request.device.type)
    if "objective" not in request.given and config.objective != "weighted" and parallel.rank() == 0:
        print(f"{path} was trained with --objective {config.objective}, and this run goes on with that")
    return _trainer(request, config, _network(choice, config, saved, path, add_features))


def resumed_trainer(request: Request, path: Path) -> Trainer:
    """Go on from a run's `last.pt`, with its settings."""
    saved = checkpoint.load(path)
    with at(path):
        if not isinstance(saved.get("resume"), dict) or set(saved["settings"]) - set(TRAIN_KEYS):
            raise InputError("cannot be resumed; fine-tune from it with --checkpoint")
        stored = vars(TrainConfig(compile=False)) | saved["settings"]
        given = request.named()
        for key in given.keys() - MAY_CHANGE_ON_RESUME:
            if merged(stored, {key: given[key]})[key] != stored[key]:
                raise InputError(f"was trained with {flag(key)} {stored[key]}, which --resume cannot change")
        if "teacher" in given and not stored["teacher"]:
            raise InputError("was trained with no --teacher, which --resume cannot change")
        choice = checkpoint.policy_choice(saved, request.given.get("policy"))
        config = checked(TrainConfig, merged(stored, given) | {"policy": name_of(choice)})

    def locate(name: str) -> Path:
        """A relative path starts where the run began; if that is gone or unknown, here or above the run's folder."""
        folders = [saved["resume"].get("began_in", "."), ".", *path.resolve().parents]
        return next((Path(folder, name) for folder in folders if Path(folder, name).exists()), Path(name))

    policy = _network(choice, config, saved, path)
    trainer = _trainer(request, config, policy, saved["resume"].get("held_out", []), locate)
    with at(path):
        try:
            trainer.restore(saved)
        except InputError:
            raise
        except (KeyError, TypeError, AttributeError, ValueError, RuntimeError):
            raise InputError("is damaged: its record of the run is incomplete") from None
    return trainer


def _sizes(config: TrainConfig) -> dict[str, int]:
    return {name: size for name in SIZES if (size := getattr(config, name))}


def _network(
    choice: PolicyChoice,
    config: TrainConfig,
    saved: Checkpoint | None = None,
    path: Path | None = None,
    add_features: bool = False,
) -> Network:
    torch.manual_seed(config.seed)  # every rank starts from the same weights
    if saved is None:
        return make_policy(choice, config.policy_args)
    with at(path):
        return checkpoint.network_of(saved, choice, config.policy_args, add_features)


def _trainer(
    request: Request,
    config: TrainConfig,
    policy: Network,
    held_out: list[str] | None = None,
    locate: Callable[[str], Path] = Path,
) -> Trainer:
    if config.compile is None:
        config = replace(config, compile=pays_to_compile(config, request.device))
    dataset = Dataset(config, request.given.get("shops"), request.given.get("validation"), held_out or [], locate)
    with at("--teacher"):
        teacher = _teacher(request, config, Path if "teacher" in request.given else locate) if config.teacher else None
    return (OnlineTrainer if config.online else Trainer)(policy, config, dataset, request.device, teacher)


def _teacher(request: Request, config: TrainConfig, locate: Callable[[str], Path]) -> Policy:
    if isinstance(request.given.get("teacher"), Policy):
        return copy.deepcopy(request.given["teacher"]).to(request.device)
    if config.teacher == BUILT_TEACHER:
        raise InputError("was a network in Python, so give it again to prolns.train")
    path = locate(str(config.teacher))
    stored = checkpoint.load(path)["policy"]
    code = request.given.get("teacher_policy")
    if code is None and stored not in BUILT_IN:  # a file's settings import no code, but the student's class may fit
        if stored.rpartition(":")[2] != config.policy.rpartition(":")[2]:
            raise InputError(f"{path}: was trained with the policy {stored}; name it in --teacher-policy")
        code = request.given.get("policy")
    return checkpoint.load_policy(path, code).to(request.device)
