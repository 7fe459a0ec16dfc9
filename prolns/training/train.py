"""`prolns.train`, which is also what train.py does: settle the settings, claim a folder, and run each seed."""

import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any
from uuid import uuid4

import torch

from prolns.policies import checkpoint
from prolns.support import parallel
from prolns.support.checks import plain_number
from prolns.support.devices import matmul_precision, on_device, pick_device, torch_defaults, why_no_cuda
from prolns.support.errors import InputError, at, check_names, quoted
from prolns.support.settings import checked
from prolns.training.building import Request, fine_tuning_trainer, fresh_trainer, resumed_trainer
from prolns.training.config import RUN_KEYS, TRAIN_KEYS, RunConfig, TrainConfig, merged, read_settings, write_settings
from prolns.training.run import Callback, claimed, run, summarise_seeds


def train(*, callback: Callback | None = None, **settings: Any) -> Path:
    """Train a policy with PPO, and return the path of `last.pt`; with `seeds`, the first one's.

    The arguments are train.py's flags, as in `train(policy=MyNet, total_timesteps=100_000, out="runs/mine")`.
    `callback(metrics, policy)` is called after each iteration, and ends the run by returning True.
    """
    check_names(settings, (*TRAIN_KEYS, *RUN_KEYS), "setting")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of the metrics and the policy, not {quoted(callback)}")
    options, given = _settled(settings)
    if options.export:
        return _export(options.checkpoint, options.export)
    request = Request(given, pick_device(options.device))
    if options.device == "auto" and request.device.type == "cpu" and parallel.rank() == 0:
        print(f"using the CPU: {why_no_cuda()}")

    with torch_defaults(one_thread=False), parallel.process_group(request.device, options.device), ExitStack() as stack:
        stack.enter_context(on_device(request.device))
        folder = parallel.from_every_rank(options.resume or options.out or _new_folder(request, options))[0]
        with parallel.refusing_together():
            if parallel.rank() == 0:
                stack.enter_context(claimed(folder, resumes=bool(options.resume)))
        if options.seeds is None:
            return _one_run(request, options, folder, bool(options.resume), callback)
        runs = {seed: folder / f"seed-{seed}" for seed in options.seeds}
        for seed, subfolder in runs.items():
            seeded = replace(request, given=given | {"seed": seed})
            _one_run(seeded, options, subfolder, (subfolder / "last.pt").exists(), callback)
        if parallel.rank() == 0:
            summarise_seeds(folder, runs)
        return runs[options.seeds[0]] / "last.pt"


def _settled(settings: dict[str, Any]) -> tuple[RunConfig, dict[str, Any]]:
    """Merge the keywords with the settings files. Returns the run's options, and what was given of `TrainConfig`."""
    settings = {key: plain_number(value) for key, value in settings.items() if value is not None}
    if isinstance(settings.get("seeds"), Iterable) and not isinstance(settings["seeds"], str):
        settings["seeds"] = [plain_number(seed) for seed in settings["seeds"]]
    if "device" in settings:
        settings["device"] = str(settings["device"])

    def options() -> RunConfig:
        return checked(RunConfig, {key: settings[key] for key in RUN_KEYS if key in settings})

    if path := options().config:
        settings = merged(read_settings(path), settings)
    if "seed" in settings and "seeds" in settings:
        raise InputError("--seeds takes a list of whole numbers, in place of --seed")
    if folder := options().resume:
        if options().checkpoint or (options().out or folder).resolve() != folder.resolve():
            raise InputError("--resume goes on in its own folder and from its own weights: drop --out and --checkpoint")
        if not (folder / "last.pt").exists() and (folder / "settings.toml").exists():  # several seeds, not all begun
            settings = merged(read_settings(folder / "settings.toml"), settings)
    return options(), {key: settings[key] for key in TRAIN_KEYS if key in settings}


def _export(source: Path | None, target: Path) -> Path:
    if source is None:
        raise InputError("--export needs --checkpoint, the file to export")
    if target.exists():
        raise InputError(f"{target}: exists already, and is not overwritten")
    whole = checkpoint.load(source)
    with at(source):
        checkpoint.save(checkpoint.for_shipping(whole), target)
    return target


def _new_folder(request: Request, options: RunConfig) -> Path:
    usual = checkpoint.load(options.checkpoint)["policy"] if options.checkpoint else request.policy
    name = str(request.named().get("policy", usual)).rpartition(":")[2]
    return Path("runs", f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid4().hex[:6]}")


def _one_run(request: Request, options: RunConfig, folder: Path, resumes: bool, callback: Callback | None) -> Path:
    if resumes:
        trainer = resumed_trainer(request, folder / "last.pt")
    elif options.checkpoint:
        trainer = fine_tuning_trainer(request, options.checkpoint, options.add_features)
    else:
        trainer = fresh_trainer(request)
    if parallel.rank() == 0:
        _write_settings(trainer.config, options, folder, resumes)
    try:
        with _training_mode(), matmul_precision(trainer.config.tf32 and request.device.type == "cuda"):
            run(trainer, folder, callback)
    finally:
        trainer.graphs.discard()
    return folder / "last.pt"


def _write_settings(config: TrainConfig, options: RunConfig, folder: Path, resumes: bool) -> None:
    """Write the file that repeats the run, which names the checkpoint that it started from, if any."""
    start = {"checkpoint": options.checkpoint and str(options.checkpoint), "add_features": options.add_features or None}
    if resumes and (folder / "settings.toml").exists():
        stored = read_settings(folder / "settings.toml")
        start = {key: stored.get(key) for key in start}
    write_settings(asdict(config) | start, folder / "settings.toml")
    if options.seeds:
        write_settings(asdict(config) | start | {"seed": None, "seeds": options.seeds}, folder.parent / "settings.toml")


@contextmanager
def _training_mode() -> Iterator[None]:
    torch.set_flush_denormal(True)  # Adam's moments for unused inputs decay into denormals, which are slow
    try:
        with torch.enable_grad(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", message=".*capturable=True")  # Adam is so on purpose, for CUDA graphs
            warnings.filterwarnings("ignore", message="TensorFloat32 tensor cores")  # that is the setting `tf32`
            yield
    finally:
        torch.set_flush_denormal(False)
