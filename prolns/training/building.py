"""Build a `Trainer`: afresh, from a checkpoint to fine-tune, or from a run to resume.

`given` holds the settings that the user gave. From Python, some are objects: a class, shops, a term, or a network.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
from pydantic import InstanceOf

from prolns.online.settings import StreamSettings
from prolns.policies import checkpoint
from prolns.policies.registry import PolicyChoice, make_policy, name_of, policy_class
from prolns.problem.terms import NAMED, Term
from prolns.rl.policy import Policy
from prolns.support.errors import InputError, at, check_names, first_lines, quoted
from prolns.support.settings import checked, checked_value, flag
from prolns.support.user_code import load_object
from prolns.training.compiling import pays_to_compile
from prolns.training.config import TRAIN_KEYS, TrainConfig, merged
from prolns.training.dataset import Dataset, name_of_shops
from prolns.training.run import say
from prolns.training.trainer import Trainer

INHERITED = ("objective", "moves", "policy_args")  # from a checkpoint that is fine-tuned
MAY_CHANGE_ON_RESUME = {"total_timesteps", "compile", "cuda_graphs", "tf32", "policy", "teacher", "teacher_policy"}
SIZES = {"n_envs", "n_steps", "batch_size", "pool_size"}  # a user who gives one of these gets no GPU preset
LEAST_ROLLOUTS = 50  # nor does a run that would have fewer of the preset's rollouts
BUILT_TEACHER = "<network>"


def new_trainer(given: dict[str, Any], device: torch.device, start: Path | None = None, widen: bool = False) -> Trainer:
    """Begin a run, perhaps from the weights of the checkpoint `start`. `widen` is `--add-features`."""
    choice = chosen_policy(given)
    settings = _named(given)
    saved = None
    if start:
        saved = checkpoint.load(start)
        with at(start):
            choice = checkpoint.policy_choice(saved, given.get("policy"))
        settings = merged({key: value for key in INHERITED if (value := saved["settings"].get(key))}, settings)
    config = config_for(choice, settings)
    if device.type == "cuda":
        config = with_gpu_preset(config, choice, settings)
    torch.manual_seed(config.seed)  # every rank starts from the same weights
    if saved:
        with at(start):
            policy = checkpoint.network_of(saved, choice, config.policy_args, widen)
    else:
        policy = make_policy(choice, config.policy_args)
    return _trainer(policy, config, given, device, [], Path)


def resumed_trainer(given: dict[str, Any], device: torch.device, path: Path) -> Trainer:
    """Go on from a run's `last.pt`, with its settings."""
    saved = checkpoint.load(path)
    with at(path):
        resume = saved.get("resume")
        if not isinstance(resume, dict) or saved["settings"].keys() - TRAIN_KEYS:
            raise InputError("cannot be resumed; fine-tune from it with --checkpoint")
        choice = checkpoint.policy_choice(saved, given.get("policy"))
        stored = vars(_checked({"compile": False} | saved["settings"]))
        config = _checked(merged(stored, _named(given)))
        may_change = MAY_CHANGE_ON_RESUME if stored["teacher"] else MAY_CHANGE_ON_RESUME - {"teacher"}
        for key in given.keys() - may_change:
            if getattr(config, key) != stored[key]:
                raise InputError(f"was trained with {flag(key)} {stored[key]}, which --resume cannot change")
        policy = checkpoint.network_of(saved, choice, config.policy_args)

    def locate(name: str) -> Path:
        """A relative path starts where the run began; if that is gone or unknown, here or above the run's folder."""
        places = (Path(folder, name) for folder in (resume.get("began_in", "."), ".", *path.resolve().parents))
        return next(filter(Path.exists, places), Path(name))

    trainer = _trainer(policy, config, given, device, resume.get("held_out", []), locate)
    try:
        trainer.restore(resume, saved["steps"])
    except (KeyError, TypeError, AttributeError, ValueError, RuntimeError) as error:
        raise InputError(f"{path}: is damaged, and cannot be resumed ({first_lines(error)})") from None
    return trainer


def chosen_policy(given: dict[str, Any]) -> PolicyChoice:
    return given.get("policy", "online" if given.get("online") else TrainConfig.policy)


def config_for(choice: PolicyChoice, settings: dict[str, Any]) -> TrainConfig:
    """Return a new run's settings. The user's win, then the policy's own hyperparameters, and then the paper's."""
    constructor = policy_class(choice)
    name = name_of(choice)
    is_online = not issubclass(constructor, Policy)
    with at(name):
        settings = constructor.hyperparameters | settings
        check_names(settings, TRAIN_KEYS, "hyperparameter")
        if settings.get("online", is_online) != is_online:
            raise InputError("--online needs a prolns.OnlinePolicy, and any other run a prolns.Policy")
    config = _checked(settings | {"policy": name, "online": is_online})
    for key, default in vars(StreamSettings()).items():
        if not is_online and getattr(config, key) != default:
            raise InputError(f"{flag(key)} needs --online")
    return config


def _checked(settings: dict[str, Any]) -> TrainConfig:
    """Check the settings. `--width 8` is short for `--policy-arg width=8`, and `--depth` likewise."""
    config = checked(TrainConfig, settings)
    if not checkpoint.is_plain(config.policy_args):
        raise InputError(f"policy_args must hold plain values that can be stored, not {quoted(config.policy_args)}")
    sizes = {name: size for name in ("width", "depth") if (size := getattr(config, name))}
    return replace(config, policy_args=(config.policy_args or {}) | sizes)


def with_gpu_preset(config: TrainConfig, choice: PolicyChoice, settings: dict[str, Any]) -> TrainConfig:
    """Add what a policy changes on a GPU. That was tuned as a whole, for its own class and for a long run."""
    preset = vars(policy_class(choice)).get("gpu_hyperparameters")
    if preset and SIZES.isdisjoint(settings):
        large = config_for(choice, preset | settings)
        if large.total_timesteps >= LEAST_ROLLOUTS * large.n_envs * large.n_steps:
            say(f"a long run on a GPU takes {preset}, but for your flags; --n-envs keeps the settings for a CPU")
            return large
    return config


def _named(given: dict[str, Any]) -> dict[str, Any]:
    """Return the settings as a checkpoint stores them, with a name in place of each object."""
    naming: dict[str, Callable[[Any], Any]] = {
        "policy": name_of,
        "teacher_policy": name_of,
        "shops": name_of_shops,
        "validation": name_of_shops,
        "objective": _name_of_objective,
        "teacher": lambda teacher: BUILT_TEACHER if isinstance(teacher, Policy) else str(teacher),
    }
    return {key: naming[key](value) if key in naming else value for key, value in given.items()}


def _name_of_objective(objective: Any) -> Any:
    if isinstance(objective, Term):
        return "<" + " + ".join(f"{factor:g} {term.name}" for factor, term in objective.parts) + ">"
    return objective


def _objective(name: str, given: Any) -> str | Term:
    """Only what the user gave is loaded, as a checkpoint imports no code."""
    if name in (*NAMED, "weighted", "both"):
        return name
    if given is None or str(given).startswith("<"):
        raise InputError(f"--objective: {name} is your own code, which no run stores, so give it again")
    return checked_value("--objective", InstanceOf[Term], load_object(given) if isinstance(given, str) else given)


def _trainer(
    policy: Any,
    config: TrainConfig,
    given: dict[str, Any],
    device: torch.device,
    held_out: list[str],
    locate: Callable[[str], Path],
) -> Trainer:
    if config.compile is None:
        config = replace(config, compile=pays_to_compile(config, device))
    objective = _objective(config.objective, given.get("objective"))
    dataset = Dataset(config, given.get("shops"), given.get("validation"), held_out, locate, objective)
    for note in dataset.notes:
        say(note)
    if config.online:
        from prolns.training.online import OnlineTrainer  # no other run loads the simulator

        return OnlineTrainer(policy, config, dataset, device)
    with at("--teacher"):
        teacher = _teacher(given, config.teacher, locate).to(device) if config.teacher else None
    return Trainer(policy, config, dataset, device, teacher)


def _teacher(given: dict[str, Any], name: str, locate: Callable[[str], Path]) -> Policy:
    if isinstance(given.get("teacher"), Policy):
        return copy.deepcopy(given["teacher"])
    if name == BUILT_TEACHER:
        raise InputError("was a network in Python, so give it again to prolns.train")
    path = Path(name) if "teacher" in given else locate(name)
    return checkpoint.load_policy(path, given.get("teacher_policy"))
