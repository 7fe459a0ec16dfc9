"""The train command."""

import argparse
import signal
import tempfile
import time
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import torch

from prolns import parallel
from prolns.cli.common import Parser, exit_status, progress_bar
from prolns.devices import pick_device
from prolns.errors import InputError, at
from prolns.rl import checkpoint
from prolns.rl.policies.scorer import Scorer
from prolns.training.run import run
from prolns.training.settings import Settings, flag, settings_for
from prolns.training.trainer import Trainer

HELP = {
    "policy": "mlp (the paper's), scorer, or FILE.py:CLASS; a policy brings its own defaults for the flags below",
    "total_timesteps": "environment steps over all ranks, rounded up to whole rollouts",
    "shops": "what to train on: paper (its pool of 20), varied (drawn afresh), or a folder of instances",
    "carbon_weight": "train at this one weight, 0 to 1; without it, 0.5 on the paper's pool and all weights elsewhere",
    "seed": "seed of the weights, the shops and the actions",
    "n_envs": "parallel environments of each rank",
    "n_steps": "steps of each environment in a rollout",
    "batch_size": "steps in a minibatch",
    "n_epochs": "passes over each rollout",
    "learning_rate": "Adam's step size",
    "anneal_timesteps": "steps over which the learning rate falls linearly to 3%%; 0 keeps it constant",
    "gamma": "discount per step",
    "gae_lambda": "GAE's lambda: 0 trusts the critic, 1 the rewards",
    "clip_range": "how far the probability ratio may move from 1",
    "ent_coef": "weight of the entropy bonus",
    "vf_coef": "weight of the value loss",
    "max_grad_norm": "gradients are scaled down to this norm",
    "group_size": "environments that schedule the same shop and are each other's baseline; 1 is plain PPO",
    "scale_rewards": "divide rewards by each shop's typical cost of a step",
    "validate_every": "rollouts between validations",
}


def make_parser() -> Parser:
    parser = Parser("Train a scheduling policy with PPO. With no flags, this is the paper's protocol.")
    defaults = {field.name: field.default for field in fields(Settings)}
    for name, text in HELP.items():
        default = defaults[name]
        scorer = f"; scorer: {Scorer.hyperparameters[name]}" if name in Scorer.hyperparameters else ""
        kind: dict[str, Any] = {"type": float if default is None else type(default)}
        if isinstance(default, bool):
            kind = {"action": argparse.BooleanOptionalAction}
        parser.add_argument(flag(name), help=f"{text} (default: {default}{scorer})", **kind)
    add = parser.add_argument
    add("--device", default="auto", help="auto, cpu, cuda, cuda:1, ... (default: auto, CUDA where there is one)")
    add("--out", type=Path, metavar="DIR", help="an empty or new folder for the run (default: a new one under runs/)")
    add(
        "--resume",
        type=Path,
        metavar="DIR",
        help="go on in DIR with its settings; --total-timesteps may rise (default: off)",
    )
    add("--checkpoint", type=Path, metavar="FILE", help="fine-tune: start from these weights (default: random ones)")
    add(
        "--export",
        type=Path,
        metavar="FILE",
        help="only write --checkpoint's actor to FILE, in half precision (default: off)",
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    return exit_status(lambda: _train(make_parser().parse_args(argv)))


def _train(flags: argparse.Namespace) -> int:
    if flags.export:
        return _export(flags)
    given = {name: getattr(flags, name) for name in HELP if getattr(flags, name) is not None}
    device = pick_device(flags.device)
    torch.set_flush_denormal(True)  # Adam's moments for unused inputs decay into denormals, which are slow
    with parallel.process_group(device):
        trainer, folder = _resumed(flags, given, device) if flags.resume else _fresh(flags, given, device)
        _run_with_progress(trainer, folder)
    return 0


def _export(flags: argparse.Namespace) -> int:
    if not flags.checkpoint:
        raise InputError("--export needs --checkpoint, the file to export")
    if flags.export.exists():
        raise InputError(f"{flags.export}: exists already, and is not overwritten")
    checkpoint.save(checkpoint.for_shipping(checkpoint.load(flags.checkpoint)), flags.export)
    return 0


def _fresh(flags: argparse.Namespace, given: dict[str, Any], device: torch.device) -> tuple[Trainer, Path]:
    folder: Path | None = flags.out
    if any(parallel.from_every_rank(bool(folder and folder.exists() and any(folder.iterdir())))):
        raise InputError(f"{folder}: is not empty; choose another --out, or go on with --resume")
    name = given.get("policy", "mlp")
    if flags.checkpoint:
        start = checkpoint.load(flags.checkpoint)
        with at(flags.checkpoint):
            name = checkpoint.policy_name(start, flags.policy)
    trainer = Trainer(settings_for(name, given), device)
    if flags.checkpoint:
        with at(flags.checkpoint):
            checkpoint.load_weights(trainer.policy, start)
    if folder is None and parallel.rank() == 0:
        Path("runs").mkdir(exist_ok=True)
        prefix = f"{name.rpartition(':')[2]}-{time.strftime('%Y%m%d-%H%M%S')}-"
        folder = Path("runs", Path(tempfile.mkdtemp(prefix=prefix, dir="runs")).name)
    return trainer, parallel.from_every_rank(folder)[0]


def _resumed(flags: argparse.Namespace, given: dict[str, Any], device: torch.device) -> tuple[Trainer, Path]:
    if flags.checkpoint or (flags.out and flags.out.resolve() != flags.resume.resolve()):
        raise InputError("--resume goes on in its own folder and from its own weights: drop --out and --checkpoint")
    path = flags.resume / "last.pt"
    saved = checkpoint.load(path)
    with at(path):
        stored = saved["settings"]
        if "resume" not in saved or set(stored) - set(HELP):
            raise InputError("cannot be resumed; fine-tune from it with --checkpoint")
        for name in given.keys() - {"total_timesteps", "policy"}:
            if given[name] != stored.get(name):
                raise InputError(f"was trained with {flag(name)} {stored.get(name)}, which --resume cannot change")
        settings = Settings(**stored | given | {"policy": checkpoint.policy_name(saved, flags.policy)})
    trainer = Trainer(settings, device)
    with at(path):
        try:
            trainer.restore(saved)
        except (KeyError, TypeError, AttributeError):
            raise InputError("is damaged: its record of the run is incomplete") from None
    return trainer, flags.resume


def _run_with_progress(trainer: Trainer, folder: Path) -> None:
    total, is_writer = trainer.settings.total_timesteps, parallel.rank() == 0
    for number in (signal.SIGINT, signal.SIGTERM):  # a cluster's stop saves too, and so does a background job's
        signal.signal(number, signal.default_int_handler)
    if is_writer:
        print(f"training {trainer.settings.policy} on {trainer.device} in {folder}", flush=True)
    try:
        with progress_bar(is_writer) as bar:
            task = bar.add_task("training", total=total, completed=trainer.steps, status="")

            def report(figures: dict[str, float]) -> None:
                status = f"step {trainer.steps:,}, {figures['time/steps_per_second']:,.0f} a second"
                bar.update(task, completed=trainer.steps, status=status)
                if score := figures.get("validation/objective_over_rule"):
                    print(f"{status}, validation {score:.4f} of the rule's objective", flush=True)

            run(trainer, folder, report)
    finally:
        if is_writer and (folder / "last.pt").exists():
            print(f"saved {folder / 'last.pt'}; go on with --resume {folder}")
