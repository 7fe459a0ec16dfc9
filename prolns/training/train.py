"""`prolns.train`, which is also what train.py does: gather the settings, claim a folder, and run each seed."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Any
from uuid import uuid4

import torch

from prolns.policies import checkpoint
from prolns.policies.registry import name_of
from prolns.support import parallel
from prolns.support.devices import matmul_precision, on_device, pick_device, torch_defaults, why_no_cuda
from prolns.support.errors import InputError, at
from prolns.training.building import chosen_policy, new_trainer, resumed_trainer
from prolns.training.config import RunConfig, TrainConfig, gather_settings, read_settings, write_settings
from prolns.training.run import Callback, is_empty, locked, run, say, summarise_seeds


def train(*, callback: Callback | None = None, **settings: Any) -> Path:
    """Train a policy with PPO, and return the path of `last.pt`; with `seeds`, the first one's.

    The arguments are train.py's flags, as in `train(policy=MyNet, total_timesteps=100_000, out="runs/mine")`.
    `callback(metrics, policy)` is called after each iteration. Numbers that it adds to `metrics` reach TensorBoard,
    and it ends the run by returning True.
    """
    options, given = gather_settings(settings)
    if options.export:
        return _export(options.checkpoint, options.export)
    device = pick_device(options.device)
    if options.device == "auto" and device.type == "cpu":
        say(f"using the CPU: {why_no_cuda()}")
    if options.out and not options.resume and not is_empty(options.out):
        raise InputError(f"{options.out}: is not empty; choose another --out, or go on with --resume")

    with torch_defaults(one_thread=False), on_device(device), parallel.process_group(device, options.device):
        folder = parallel.from_every_rank(options.resume or options.out or _new_folder(given, options))[0]
        with _training_mode(), nullcontext() if parallel.rank() else locked(folder):
            if options.seeds is None:
                return _one_run(given, options, device, folder, callback)
            runs = {seed: folder / f"seed-{seed}" for seed in options.seeds}
            for seed, subfolder in runs.items():
                _one_run(given | {"seed": seed}, options, device, subfolder, callback)
            if parallel.rank() == 0:
                summarise_seeds(folder, runs)
            return runs[options.seeds[0]] / "last.pt"


def _one_run(
    given: dict[str, Any], options: RunConfig, device: torch.device, folder: Path, callback: Callback | None
) -> Path:
    last = folder / "last.pt"
    if options.resume and (last.exists() or not options.seeds):  # of several seeds, not all may have begun
        trainer = resumed_trainer(given, device, last)
    else:
        trainer = new_trainer(given, device, options.checkpoint, options.add_features)
    if parallel.rank() == 0:
        _write_settings(trainer.config, options, folder / "settings.toml")
    with matmul_precision(trainer.config.tf32 and device.type == "cuda"):
        run(trainer, folder, callback)
    return last


def _export(source: Path | None, target: Path) -> Path:
    if source is None:
        raise InputError("--export needs --checkpoint, the file to export")
    if target.exists():
        raise InputError(f"{target}: exists already, and is not overwritten")
    whole = checkpoint.load(source)
    with at(source):
        checkpoint.save(checkpoint.for_shipping(whole), target)
    return target


def _new_folder(given: dict[str, Any], options: RunConfig) -> Path:
    name = options.checkpoint.stem if options.checkpoint else name_of(chosen_policy(given)).rpartition(":")[2]
    return Path("runs", f"{name}-{time.strftime('%Y%m%d-%H%M%S')}-{uuid4().hex[:6]}")


def _write_settings(config: TrainConfig, options: RunConfig, path: Path) -> None:
    """Write the file that repeats the run. It names the checkpoint that the run began with, also after a resume."""
    settings = (read_settings(path) if path.exists() else {}) | asdict(config)
    if options.checkpoint:
        settings |= {"checkpoint": str(options.checkpoint), "add_features": options.add_features}
    write_settings(settings, path)
    if options.seeds:
        write_settings(settings | {"seed": None, "seeds": options.seeds}, path.parents[1] / path.name)


@contextmanager
def _training_mode() -> Iterator[None]:
    torch.set_flush_denormal(True)  # Adam's moments for unused inputs decay into denormals, which are slow
    try:
        with torch.enable_grad(), warnings.catch_warnings():
            # These three are so on purpose: for CUDA graphs, for their check, and by the setting `tf32`.
            warnings.filterwarnings("ignore", ".*capturable=True|Synchronization debug mode|TensorFloat32 tensor cores")
            yield
    except torch.OutOfMemoryError as error:
        raise InputError("the GPU is out of memory; try a smaller --batch-size, or fewer --n-envs") from error
    finally:
        torch.set_flush_denormal(False)
