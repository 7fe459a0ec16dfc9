"""`prolns.train`, which is also what train.py does: set a run up, show it as it goes, and say what to do with it."""

import os
import shlex
import sys
import tempfile
import time
from dataclasses import fields
from pathlib import Path
from typing import Any

import torch

from prolns import parallel
from prolns.checks import plain_number
from prolns.devices import pick_device, torch_defaults
from prolns.errors import InputError, at, check_names
from prolns.report.screen import progress_bar
from prolns.rl import checkpoint as checkpoints
from prolns.rl.loading import BUILT_IN, PolicyChoice, name_of
from prolns.training.run import run
from prolns.training.settings import Settings, flag, settings_for
from prolns.training.trainer import Trainer

Place = str | os.PathLike[str] | None


def train(
    *,
    policy: PolicyChoice | None = None,
    device: str = "auto",
    out: Place = None,
    resume: Place = None,
    checkpoint: Place = None,
    export: Place = None,
    **settings: Any,
) -> Path:
    """Train a policy with PPO, and return the path of `last.pt`. The arguments are train.py's flags.

    `policy` may be a class, as in `train(policy=MyNet, total_timesteps=100_000, out="runs/mine")`.
    """
    check_names(settings, [field.name for field in fields(Settings)], "setting")
    given = {name: plain_number(value) for name, value in settings.items() if value is not None}
    if isinstance(given.get("shops"), os.PathLike):
        given["shops"] = os.fspath(given["shops"])
    folder, start = Path(out) if out else None, Path(checkpoint) if checkpoint else None
    if export:
        return _export(start, Path(export))
    chosen = pick_device(device)
    with (
        torch_defaults(one_thread=False),
        torch.random.fork_rng(devices=[]),
        parallel.process_group(chosen, str(device)),
    ):
        if resume and (start or (folder and folder.resolve() != Path(resume).resolve())):
            raise InputError("--resume goes on in its own folder and from its own weights: drop --out and --checkpoint")
        if resume:
            trainer, folder = _resumed(Path(resume), policy, given, chosen), Path(resume)
        else:
            trainer, folder = _fresh(folder, start, policy, given, chosen)
        torch.set_flush_denormal(True)  # Adam's moments for unused inputs decay into denormals, which are slow
        try:
            with torch.enable_grad():
                _run_on_screen(trainer, folder)
        finally:
            torch.set_flush_denormal(False)
    return folder / "last.pt"


def _export(source: Path | None, target: Path) -> Path:
    if source is None:
        raise InputError("--export needs --checkpoint, the file to export")
    if target.exists():
        raise InputError(f"{target}: exists already, and is not overwritten")
    whole = checkpoints.load(source)
    with at(source):
        checkpoints.save(checkpoints.for_shipping(whole), target)
    return target


def _fresh(
    folder: Path | None, start: Path | None, policy: PolicyChoice | None, given: dict[str, Any], device: torch.device
) -> tuple[Trainer, Path]:
    if any(parallel.from_every_rank(bool(folder and folder.exists() and any(folder.iterdir())))):
        raise InputError(f"{folder}: is not empty; choose another --out, or go on with --resume")
    saved = checkpoints.load(start) if start else {}
    with at(start):
        policy = checkpoints.policy_name(saved, policy) if saved else policy or Settings.policy
    trainer = Trainer(settings_for(policy, given), device, policy, saved.get("design"))
    if saved:
        with at(start):
            checkpoints.load_weights(trainer.policy, saved)
    if folder is None and parallel.rank() == 0:
        Path("runs").mkdir(exist_ok=True)
        prefix = f"{name_of(policy).rpartition(':')[2]}-{time.strftime('%Y%m%d-%H%M%S')}-"
        folder = Path("runs", Path(tempfile.mkdtemp(prefix=prefix, dir="runs")).name)
    return trainer, parallel.from_every_rank(folder)[0]


def _resumed(folder: Path, policy: PolicyChoice | None, given: dict[str, Any], device: torch.device) -> Trainer:
    path = folder / "last.pt"
    saved = checkpoints.load(path)
    with at(path):
        if "resume" not in saved or set(saved["settings"]) - set(vars(Settings())):
            raise InputError("cannot be resumed; fine-tune from it with --checkpoint")
        stored = vars(Settings()) | saved["settings"]
        for name in given.keys() - {"total_timesteps"}:
            if given[name] != stored[name]:
                raise InputError(f"was trained with {flag(name)} {stored[name]}, which --resume cannot change")
        policy = checkpoints.policy_name(saved, policy)
        settings = Settings(**stored | given | {"policy": name_of(policy)})
    trainer = Trainer(settings, device, policy, saved["design"])
    with at(path):
        try:
            trainer.restore(saved)
        except InputError:
            raise
        except (KeyError, TypeError, AttributeError, ValueError):
            raise InputError("is damaged: its record of the run is incomplete") from None
    return trainer


def _run_on_screen(trainer: Trainer, folder: Path) -> None:
    if parallel.rank() > 0:
        return run(trainer, folder)
    print(f"training {trainer.settings.policy} on {trainer.device} in {folder}", flush=True)
    try:
        with progress_bar(True) as bar:
            task = bar.add_task("training", total=trainer.settings.total_timesteps, completed=trainer.steps, status="")

            def report(figures: dict[str, float]) -> None:
                status = f"step {trainer.steps:,}, {figures['time/steps_per_second']:,.0f} a second"
                bar.update(task, completed=trainer.steps, status=status)
                if "episode/return" in figures:
                    status += f", return {figures['episode/return']:.3f}"
                if score := figures.get("validation/objective_over_rule"):
                    print(f"{status}, validation {score:.4f} of the rule's objective", flush=True)

            run(trainer, folder, report)
    finally:
        if (folder / "last.pt").exists():
            print(f"saved {folder / 'last.pt'}; go on with --resume {folder}")

    from prolns.report import curves, plots  # matplotlib is slow to import

    plots.save_plot(curves.training_curves(folder), folder / "curves.png")
    print(f"its curves are in {folder / 'curves.png'}; schedule with it:")
    print(f"  {_how_to_schedule(trainer.settings, folder)}")


def _how_to_schedule(settings: Settings, folder: Path) -> str:
    last, name = str(folder / "last.pt"), settings.policy
    objective = "makespan" if settings.objective == "makespan" else "weighted"
    if name not in BUILT_IN and not name.rpartition(":")[0].endswith(".py"):
        own = f"policy={name.rpartition(':')[2]}, objective={objective!r}"
        return f"prolns.solve(shop, method='policy', checkpoint={last!r}, {own})"
    words = ["prolns-evaluate"] if Path(sys.argv[0]).stem == "prolns-train" else ["python", "evaluate.py"]
    words += ["--method", "policy", "--checkpoint", last]
    words += [] if name in BUILT_IN else ["--policy", name]
    return shlex.join(words + (["--objective", objective] if objective == "makespan" else []))
