"""`prolns.train`, which is also what train.py does: settle the settings, build the policy once, and hand it down."""

import os
import time
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import torch

from prolns.policies import checkpoint as checkpoints
from prolns.policies.loading import PolicyChoice, design_of, make_policy, name_of
from prolns.policies.widening import with_all_features
from prolns.support import parallel
from prolns.support.checks import check_whole, plain_number
from prolns.support.devices import pick_device, torch_defaults
from prolns.support.errors import InputError, at, check_names, quoted
from prolns.support.files import make_writable_folder
from prolns.training.acceleration import pays_to_compile
from prolns.training.config import read_config, write_config
from prolns.training.dataset import GivenShops, ShopSource, name_of_shops
from prolns.training.run import Callback, run
from prolns.training.seeds import folder_of, sum_up
from prolns.training.settings import Settings, flag, settings_for
from prolns.training.trainer import Trainer

Place = str | os.PathLike[str] | None

SETTINGS = [field.name for field in fields(Settings)]
STORED = [*SETTINGS, "seeds", "checkpoint", "add_features", "device", "out"]  # what a settings file may hold


class Wish(NamedTuple):
    """What the user asked of one run."""

    policy: PolicyChoice | None
    given: dict[str, Any]  # settings, in which shops are named
    shops: GivenShops | None
    validation: GivenShops | None
    start: Path | None  # a checkpoint to fine-tune
    add_features: bool
    device: torch.device


def train(
    *,
    config: Place = None,
    resume: Place = None,
    export: Place = None,
    callback: Callback | None = None,
    **keywords: Any,
) -> Path:
    """Train a policy with PPO, and return the path of `last.pt`; with `seeds`, the first one's.

    The arguments are train.py's flags, as in `train(policy=MyNet, total_timesteps=100_000, out="runs/mine")`.
    `callback(figures, policy)` is called after each iteration, and ends the run by returning True.
    """
    check_names(keywords, STORED, "setting")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the figures and the policy, not {quoted(callback)}")
    given = _merged(read_config(Path(config), STORED) if config else {}, keywords)
    folder, start = (Path(place) if (place := given.pop(name, None)) else None for name in ("out", "checkpoint"))
    if export:
        return _export(start, Path(export))
    if resume and (start or (folder and folder.resolve() != Path(resume).resolve())):
        raise InputError("--resume goes on in its own folder and from its own weights: drop --out and --checkpoint")
    folder, seeds, device = Path(resume) if resume else folder, given.pop("seeds", None), given.pop("device", "auto")
    if resume and folder and not (folder / "last.pt").exists() and (folder / "settings.toml").exists():
        given = _merged(read_config(folder / "settings.toml", STORED), given)  # several seeds, not all begun
        stored_seeds, stored_start = given.pop("seeds", None), given.pop("checkpoint", None)
        seeds, start = seeds or stored_seeds, Path(stored_start) if stored_start else None
    policy, add_features = given.pop("policy", None), given.pop("add_features", False)
    shops, validation = given.get("shops"), given.get("validation")
    given |= {name: name_of_shops(given[name]) for name in ("shops", "validation") if name in given}
    given |= {"teacher": os.fspath(given["teacher"])} if isinstance(given.get("teacher"), os.PathLike) else {}
    wish = Wish(policy, given, shops, validation, start, add_features, pick_device(device))

    with (
        torch_defaults(one_thread=False),
        torch.random.fork_rng(devices=[]),
        parallel.process_group(wish.device, str(device)),
    ):
        if not resume and any(parallel.from_every_rank(bool(folder and folder.is_dir() and any(folder.iterdir())))):
            raise InputError(f"{folder}: is not empty; choose another --out, or go on with --resume")
        folder = parallel.from_every_rank(folder or _new_folder(wish))[0]
        if seeds is None:
            return _one_run(wish, folder, bool(resume), callback)
        return _several_runs(wish, folder, _checked(seeds, given), callback)


def _merged(stored: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """What was given wins, also among a policy's arguments, and `seed` over `seeds` or the other way round."""
    given = {name: plain_number(value) for name, value in given.items() if value is not None}
    if all(isinstance(side.get("policy_args"), dict) for side in (stored, given)):
        given["policy_args"] = stored["policy_args"] | given["policy_args"]
    overruled = ("seed", "seeds") if "seed" in given or "seeds" in given else ()
    return {name: value for name, value in stored.items() if name not in overruled} | given


def _checked(seeds: Any, given: dict[str, Any]) -> list[int]:
    if isinstance(seeds, str) or not hasattr(seeds, "__iter__") or "seed" in given or not (seeds := list(seeds)):
        raise InputError("--seeds takes a list of whole numbers, in place of --seed")
    for seed in seeds:
        check_whole("--seeds", plain_number(seed), high=1e15)
    return list(dict.fromkeys(map(int, seeds)))


def _export(source: Path | None, target: Path) -> Path:
    if source is None:
        raise InputError("--export needs --checkpoint, the file to export")
    if target.exists():
        raise InputError(f"{target}: exists already, and is not overwritten")
    whole = checkpoints.load(source)
    with at(source):
        checkpoints.save(checkpoints.for_shipping(whole), target)
    return target


def _new_folder(wish: Wish) -> Path:
    name = name_of(wish.policy or (checkpoints.load(wish.start)["policy"] if wish.start else Settings.policy))
    return Path("runs", f"{name.rpartition(':')[2]}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid4().hex[:6]}")


def _several_runs(wish: Wish, folder: Path, seeds: Sequence[int], callback: Callback | None) -> Path:
    for seed in seeds:
        own, resumes = wish._replace(given=wish.given | {"seed": seed}), (folder_of(folder, seed) / "last.pt").exists()
        _one_run(own, folder_of(folder, seed), resumes, callback, seeds)
    if parallel.rank() == 0:
        sum_up(folder, seeds)
    return folder_of(folder, seeds[0]) / "last.pt"


def _one_run(wish: Wish, folder: Path, resumes: bool, callback: Callback | None, seeds: Sequence[int] = ()) -> Path:
    trainer = _resumed(wish, folder / "last.pt") if resumes else _fresh(wish)
    if parallel.rank() == 0:
        make_writable_folder(folder)
        began = {"checkpoint": wish.start and str(wish.start), "add_features": wish.add_features or None}
        if resumes and (folder / "settings.toml").exists():
            stored = read_config(folder / "settings.toml", STORED)
            began = {name: stored.get(name) for name in began}
        settings = asdict(trainer.settings) | began
        write_config(settings, folder / "settings.toml")
        if seeds:
            write_config(settings | {"seed": None, "seeds": seeds}, folder.parent / "settings.toml")
    torch.set_flush_denormal(True)  # Adam's moments for unused inputs decay into denormals, which are slow
    try:
        with torch.enable_grad():
            run(trainer, folder, callback)
    finally:
        torch.set_flush_denormal(False)
    return folder / "last.pt"


def _fresh(wish: Wish) -> Trainer:
    if wish.start is None:
        choice = wish.policy or Settings.policy
        return _built(wish, choice, settings_for(choice, wish.given), None, None)
    saved = checkpoints.load(wish.start)
    with at(wish.start):
        choice = checkpoints.policy_name(saved, wish.policy)
    inherited = {
        "objective": saved["settings"].get("objective"),
        "policy_args": checkpoints.arguments_of(saved) or None,
    }
    settings = settings_for(choice, _merged({name: x for name, x in inherited.items() if x}, wish.given))
    if "objective" not in wish.given and settings.objective != "weighted" and parallel.rank() == 0:
        print(f"{wish.start} was trained with --objective {settings.objective}, and this run goes on with that")
    return _built(wish, choice, settings, saved, wish.start)


def _resumed(wish: Wish, path: Path) -> Trainer:
    saved = checkpoints.load(path)
    with at(path):
        if "resume" not in saved or set(saved["settings"]) - set(SETTINGS):
            raise InputError("cannot be resumed; fine-tune from it with --checkpoint")
        stored = vars(Settings(compile=False)) | saved["settings"]
        for name in wish.given.keys() - {"total_timesteps", "compile"}:
            if wish.given[name] != stored[name]:
                raise InputError(f"was trained with {flag(name)} {stored[name]}, which --resume cannot change")
        choice = checkpoints.policy_name(saved, wish.policy)
        settings = Settings(**stored | wish.given | {"policy": name_of(choice)})
    trainer = _built(wish._replace(add_features=False), choice, settings, saved, path)
    with at(path):
        try:
            trainer.restore(saved)
        except InputError:
            raise
        except (KeyError, TypeError, AttributeError, ValueError, RuntimeError):
            raise InputError("is damaged: its record of the run is incomplete") from None
    return trainer


def _built(
    wish: Wish, choice: PolicyChoice, settings: Settings, saved: checkpoints.Checkpoint | None, path: Path | None
) -> Trainer:
    if settings.compile is None:
        settings = replace(settings, compile=pays_to_compile(settings, wish.device))
    torch.manual_seed(settings.seed)  # every rank starts from the same weights
    sizes = {name: size for name in ("width", "depth") if (size := getattr(settings, name))}
    policy = make_policy(choice, (saved["design"] if saved else {}) | sizes, settings.policy_args)
    if sizes and not design_of(policy):
        raise InputError(
            f"--width and --depth size a prolns.FeaturePolicy or GraphPolicy, which {settings.policy} is not"
        )
    if saved:
        with at(path):
            checkpoints.load_weights(policy, saved)
    if wish.add_features:
        policy = with_all_features(policy, choice, settings.policy_args)
    return Trainer(policy, settings, ShopSource(settings, wish.shops, wish.validation), wish.device)
